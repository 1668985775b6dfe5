/* History: restore points and shelved transactions. Any call that writes may drop some of them to
 * get space. store/store.h has the rules for locking. */
#ifndef VOFS_STORE_PUBLIC_HISTORY_H
#define VOFS_STORE_PUBLIC_HISTORY_H

#include "store/public/views.h"

/* Turns history on until the store is closed. Restore points are then made periodically while the
 * live view changes, and before each commit. One is made now, if the live view has changed since
 * the last. */
int store_keep_history(struct container *container);
/* Drops all shelved transactions, and all restore points that are not pinned. */
int store_drop_history(struct container *container);

/* Adds or removes a pin. The store does not drop a pinned restore point by itself. Pins are
 * counted, so each needs its own release. */
void store_pin(struct view *view, bool pinned);
/* Adds or removes a reader: a program that has one of the view's files open. A reader protects a
 * point as a pin does, except from store_drop_history() and from a deletion that needs the space.
 * The read lock is enough for this call. */
void store_count_reader(struct view *view, bool is_added);

/* The undo point of the latest commit, rollback or restore, as `cause` selects. NULL if there has
 * been none, or if its point has expired. */
struct view *store_undo_view(const struct container *container, enum point_cause cause);
/* Lists the expired points: undo points that were dropped for lack of space, with the time at which
 * each was. Count `index` up from 0 until the result is false. */
bool store_expired_point(const struct container *container, uint32_t index, struct view_info *point,
                         int64_t *yielded_ns);

/* Makes the *end point* of the commit, rollback or restore that has just made the point `start`: a
 * second restore point, which keeps the state that the command has left. Call it before the lock is
 * released. It does nothing if `start` is no such point, or if there is no room. */
void store_end_command(struct container *container, struct view_id start);
/* The end point of the command that made this restore point. NULL if it has gone or was never made,
 * and for any other view. */
struct view *store_end_point(const struct view *start);
/* Whether the view is what store_end_point() gives for a point that is still kept. */
bool store_is_end_point(const struct view *view);

/* Makes a *mark*: the restore point of 'vofs checkpoint', and sets `*id`. Unless `start` is NULL,
 * the mark labels the span of history since that point or snapshot, with as much of the text as a
 * note can hold. No other mark may lie in the span. Fails as store_apply() does. */
int store_create_mark(struct container *container, struct view *start, const char *label,
                      struct view_id *id);
/* Whether the view is a mark. Its label, if any, is its note. */
bool store_is_mark(const struct view_info *view);
/* The view at which a mark's label starts. NULL if that has gone or there is no label, and for a
 * view that is no mark. */
struct view *store_label_start(const struct view *mark);
/* The oldest mark with a higher id than this, or NULL. */
struct view *store_mark_after(const struct container *container, struct view_id id);

/* The restore point with the lowest id, or NULL. */
struct view *store_oldest_point(const struct container *container);
/* When the live view last changed, by the wall clock. */
int64_t store_last_change_time(const struct container *container);
/* Whether store_keep_history() has been called. */
bool store_keeps_history(const struct container *container);

/* Finds the newest state of the live view that is still kept and had come about by `wall_ns`.
 * Returns -ERANGE if there is none, and -ENOTUNIQ if the clock was set back and has shown that time
 * in two different states. */
int store_view_at_time(const struct container *container, int64_t wall_ns, struct view **found);
/* The newest state of the live view that is still kept and had come about `age_ns` ago, or NULL.
 * Unlike a time of day, an age is never ambiguous. */
struct view *store_view_of_age(const struct container *container, int64_t age_ns);

/* Sets a named transaction aside. It keeps its id, and its name becomes free. Returns -EINVAL for
 * any other view, and -EPROTONOSUPPORT if the store's mirror is too old. Works on a full store. */
int store_shelve(struct view *transaction);
/* Turns a shelved transaction back into an open one. Returns -EINVAL for any other view, -EEXIST if
 * its name is in use, and -EMLINK past the limit of views. */
int store_reopen(struct view *shelved);
/* Of the shelved transactions with this name, the one that was shelved last, or NULL. */
struct view *store_shelved_named(const struct container *container, const char *name);

#endif
