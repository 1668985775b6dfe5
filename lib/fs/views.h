/* The views of a tree: finding, making and ending them.
 *
 * Most of these calls wrap one of the store's. They take the lock, and name a view by its id, which
 * is safe even if the view has gone: the lookups then give -ENOENT, and the other calls -ESTALE.
 * fs/fs.h has the rules for all calls. */
#ifndef VOFS_FS_VIEWS_H
#define VOFS_FS_VIEWS_H

#include "fs/types.h"

/* --- Finding a view. Each call fills `*info`, or fails with -ENOENT. --- */

/* Finds the snapshot or open transaction with this name, provided that it is of the given kind. */
int fs_find_view(struct fs *fs, enum view_kind kind, const char *name, struct view_info *info);
/* Finds the view with the next higher id. Start from LIVE_VIEW to list all the others. */
int fs_next_view(struct fs *fs, struct view_id after, struct view_info *info);
/* Finds a view of any kind by its id. */
int fs_describe_view(struct fs *fs, struct view_id id, struct view_info *info);
/* Finds the undo point: the restore point from just before the last commit, rollback or restore,
 * whichever `cause` names. */
int fs_find_undo(struct fs *fs, enum point_cause cause, struct view_info *info);
/* Finds a past state from a user's text. The text is tried as the name of a snapshot, and then as
 * the version number or the time of a snapshot or a restore point. A time since which nothing has
 * changed gives the live view. A time before all views fails with -ERANGE, and one that the clock
 * has shown twice with -ENOTUNIQ. */
int fs_find_point(struct fs *fs, const char *point, struct view_info *info);
/* Finds a shelved transaction: the newest with this name, or else the one with this version. */
int fs_find_shelved(struct fs *fs, const char *name, struct view_info *info);
/* Finds any view that a user can name. It tries the names of snapshots and open transactions first,
 * then fs_find_shelved(), and then fs_find_point(). */
int fs_find_any_view(struct fs *fs, const char *name, struct view_info *info);

/* --- Making and ending views --- */

/* Makes a snapshot or begins a transaction, and sets `*id`. Fails with -EINVAL for a bad name,
 * -EEXIST for a taken one, and -EMLINK if there are too many views. */
int fs_create_view(struct fs *fs, const struct view_request *request, struct view_id *id);
/* Deletes a snapshot, a restore point or a shelved transaction, or aborts an open one. It works on
 * a full store. */
int fs_drop(struct fs *fs, struct view_id id);
/* Marks a transaction as interrupted, which means that its work may be incomplete. Does nothing to
 * any other view. */
int fs_interrupt(struct fs *fs, struct view_id id);
/* Sets a named transaction aside, read-only. It keeps its id, and its name becomes free. Fails with
 * -EPROTONOSUPPORT if the store's mirror is too old for shelving. */
int fs_shelve(struct fs *fs, struct view_id id);
/* Makes a shelved transaction an open one again. Fails with -EEXIST if its name is taken, and
 * -EMLINK if there are too many views. */
int fs_reopen(struct fs *fs, struct view_id id);
/* Seals or unseals a transaction. A sealed one can be committed, aborted or shelved, but a change
 * to it fails with -EROFS. The seal is kept in memory only. */
int fs_seal(struct fs *fs, struct view_id id, bool is_sealed);

/* --- Restore points and space --- */

/* Has the store make restore points from now on: while the live view changes, and before each
 * commit. */
int fs_keep_history(struct fs *fs);
/* Deletes the tree's shelved transactions, and those of its restore points that are not pinned. */
int fs_drop_history(struct fs *fs);
/* Takes or releases a pin, which keeps the store from dropping a restore point. Each pin needs its
 * own release. */
int fs_pin(struct fs *fs, struct view_id id, bool pinned);
/* Counts a file of the view that a program has opened, or has closed again. An open file holds a
 * restore point as a pin does, except against fs_drop_history() and a deletion that needs the
 * space. Ignores a view that has gone. */
void fs_count_reader(struct fs *fs, struct view_id id, bool is_added);
/* Whether the view is the end point of a command whose own point is still kept. */
bool fs_is_end_point(struct fs *fs, struct view_id id);
/* Lists the expired points: the undo points that the store had to drop for lack of space.
 * `*dropped_ns` is when it did. Count `index` up from 0 until the result is false. */
bool fs_expired_point(struct fs *fs, uint32_t index, struct view_info *point, int64_t *dropped_ns);
/* Estimates the bytes that dropping a snapshot or a transaction would free; 0 if it has gone. */
uint64_t fs_view_bytes(struct fs *fs, struct view_id id);
/* Estimates the bytes that only snapshots, or only transactions, keep in use. */
int fs_holdings(struct fs *fs, struct store_holdings *holdings);

/* --- The history of a path --- */

/* Whether the view is a state in the history of the live tree: a restore point or a named snapshot.
 */
static inline bool fs_view_is_in_log(const struct view_info *view)
{
    return view->kind == VIEW_POINT || (view->kind == VIEW_SNAPSHOT && view->name[0] != '\0');
}
/* `attr->mode` is 0 if the path does not exist in the view, and S_IFMT if it cannot be read. A
 * negative result stops the walk. The visitor may run under the store's lock, so it must not call
 * this layer. */
typedef int fs_state_visitor(void *context, const struct view_info *view,
                             const struct fs_attr *attr);
/* Visits each state that a path has had in the live view, the named snapshots and the restore
 * points, newest first. Each state comes with the oldest view that has it. It works in steps. */
int fs_path_history(struct fs *fs, const char *path, fs_state_visitor *visit, void *context);

#endif
