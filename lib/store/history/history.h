/* History is the restore points and the shelved transactions. This subsystem decides when they go,
 * drops them, and keeps the times of views. operations/ makes them. Callers hold the write lock, or
 * the read lock for calls that only look.
 *
 * 1. The store never drops a pinned view by itself.
 * 2. The points of the latest commit, rollback and restore are the undo points. The store drops
 *    one only when a write needs its space, and only after the container's ordinary history. It
 *    then writes an expired point: a fact that tells of the loss. In a store that manages its
 *    space, an undo point also ages out.
 * 3. A jump of the wall clock alone makes no view old enough to go. */
#ifndef VOFS_STORE_HISTORY_HISTORY_H
#define VOFS_STORE_HISTORY_HISTORY_H

#include "store/parts.h"

/* Which history may be dropped for space. Each level includes those before it. */
enum yield_level {
    YIELD_ORDINARY,
    YIELD_PROTECTED, /* also undo points, and the latest shelved work */
    YIELD_OPEN,      /* also views in which a program has a file open */
};

/* --- Dropping history: drop.c --- */

/* Drops one view that retention_victim() selects, or else deletes the facts of expired points that
 * a later undo point has superseded. Returns 1 if it dropped a view, 0 if not, or an error. */
int history_drop_step(struct container *container);
/* Drops the one view that will be missed least, up to the level `most`, because a write needs
 * space. Returns 1, 0 if no view may go, or an error. */
int history_yield(struct store *store, enum yield_level most);

/* --- Undo points, end points and expired points: points.c --- */

/* The kind of undo point that a point with this cause can be. Not for CAUSE_TIME. */
enum undo_kind undo_kind_of(enum point_cause cause);
/* The newest restore point of this kind that is still kept, or NULL. */
struct view *undo_point(const struct container *container, enum undo_kind kind);
/* Whether the view is the undo_point() of its kind. */
bool is_undo_point(const struct view *view);
/* Whether there is an undo point of this kind that is newer than the expired one, if any. */
bool has_current_undo_point(const struct container *container, enum undo_kind kind);
/* An end point is stored as a point of CAUSE_TIME with this name, which a timer's point never has.
 * To release 1 it is thus an ordinary point. */
#define END_POINT_NAME "after"
/* The id that the end point of a command has, given the point that the command made. */
version_t end_point_id(const struct view *start);
/* Takes a FACT_EXPIRED_POINT while the store is opened. The newest of each kind counts. */
void expired_point_load(struct container *container, const struct fact *fact);
/* Starts the clock of a view that was just listed, and has the points thinned if it is history. */
void history_on_view_added(struct view *view);

/* --- Marks: labels.c --- */

/* A mark is stored as a point of CAUSE_TIME with this name, and so is an ordinary point to release
 * 1. If it has a label, the name goes on with a space and the id of the label's start. */
#define MARK_NAME "checkpoint"

/* --- Choosing what goes: retention.c --- */

/* The point or shelved transaction that should go now although no write needs its space, or
 * NULL. */
struct view *retention_victim(struct container *container);
/* The time until a view may age out in a store that manages its space, or -1. Any other store looks
 * at each step of the patrol, which is at least hourly. */
int64_t retention_wait_ns(const struct container *container);
/* Ends a period of pressure. Call it when no container has a victim. */
void retention_on_idle(struct store *store);
/* The oldest view of the container's history that may go at this level, or NULL. */
struct view *retention_oldest(const struct container *container, enum yield_level level);
/* Estimates the part of history_bytes that is held by views with pins or readers. */
uint64_t retention_bytes_in_use(const struct store *store);
/* Counts a write that adds so many bytes, and now and then reviews the pressure of history. */
void retention_on_growth(struct store *store, uint64_t bytes);
/* Counts bytes that the groomer has copied, for that review. */
static inline void retention_on_move(struct store *store, uint64_t bytes)
{
    store->pressure.moved_bytes += bytes;
}

/* --- The times of views: timeline.c --- */

/* Starts the container's clocks, and estimates the ages of the views that it was loaded with. */
void timeline_load(struct container *container);
/* At a mount, if the live view equals `point`, takes the time of the last change from that
 * point. */
void timeline_resume_from(const struct view *point);
/* Records that the live view has changed just now. */
void timeline_on_change(struct container *container);
/* Records that the view was made, shelved or reopened just now. */
void timeline_on_view(struct view *view);
/* The steady time from which a day has surely passed for the view, if the wall clock agrees. */
int64_t view_day_ends_ns(const struct view *view);
/* Whether a day has surely passed since the point was made, or the transaction was shelved. */
bool view_is_a_day_old(const struct view *view);
/* The nanoseconds between the making of two views, by the wall clock. Never negative. */
double time_between_views(const struct view *one, const struct view *other);

#endif
