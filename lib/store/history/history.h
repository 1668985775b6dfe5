/* Shared by the files that keep restore points and shelved work. */
#ifndef VOFS_STORE_HISTORY_HISTORY_H
#define VOFS_STORE_HISTORY_HISTORY_H

#include "store/internal.h"

/* history.c */
/* The point of the latest commit, rollback or restore, or NULL. */
struct view *guarded_point(const struct container *container, enum guard guard);
bool is_guarded_point(const struct view *point);

/* retention.c */
/* The point or shelved transaction that should go now, or NULL. */
struct view *retention_victim(struct container *container);
/* Call it when no container has a victim. */
void retention_rest(struct store *store);
/* The one that goes next if space is needed, or NULL. */
struct view *retention_oldest(const struct container *container, enum yield_level level);

/* timeline.c */
void timeline_note_change(struct container *container);
/* Whether a day has surely passed since the point was made, or the transaction shelved. */
bool is_a_day_old(const struct view *view);
/* How far apart the clock says that two points are. */
double time_between(const struct view *one, const struct view *other);

#endif
