/* The reaper frees orphans: inodes that have lost their last name.
 *
 * A deleted file must keep working until the kernel forgets its node. The forget comes a moment
 * after unlink has returned, so whatever needs the space at once has to wait for it. A command
 * waits only briefly, because a commit can delete millions of files, which take seconds to free.
 *
 * An orphan that cannot be freed for lack of space does no harm. The next wait tries it again, and
 * so does the next mount. */
#ifndef VOFS_FUSE_NODES_REAPER_H
#define VOFS_FUSE_NODES_REAPER_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"

/* Returns the state for `daemon->reaper`, or NULL without memory. */
struct reaper *reaper_new(void);
/* Frees the state, or does nothing with NULL. */
void reaper_free(struct reaper *reaper);

/* Frees an orphan now if the kernel has no node for it, and else when that node is forgotten. Does
 * nothing for the inode number 0. */
void reaper_add(struct daemon *daemon, struct fs_ref orphan);
/* A file of O_TMPFILE is an orphan before it has a node. Make both between these two calls, or the
 * reaper could free the file meanwhile. */
void reaper_begin_unnamed(struct daemon *daemon);
void reaper_end_unnamed(struct daemon *daemon);
/* Takes lookups off a node's count, and frees its inode if that was the end of an orphan. */
void reaper_forget(struct daemon *daemon, fuse_ino_t id, uint64_t lookups);
/* Calls reaper_add() in the background for the orphans of a struct fs_changes of the view, and
 * takes that list over. The caller has called jobs_enter(). */
void reaper_add_all(struct daemon *daemon, struct view_id view, struct buffer *list);

/* Returns once the deleted files that no program holds have been freed. */
void reaper_await(struct daemon *daemon);
/* Calls reaper_await(), and then runs the store's collector, so that the figures of space are
 * exact. */
void reaper_settle(struct daemon *daemon);
/* Like reaper_await(), but returns false after a moment if work is left for the background. */
bool reaper_await_briefly(struct daemon *daemon);
/* Like reaper_settle(), but returns false after a moment if work is left for the background. */
bool reaper_settle_briefly(struct daemon *daemon);

/* For the condition of a loop around a call that needs space. After the first -ENOSPC it frees
 * deleted files, sets `*retried` and returns true. Otherwise it returns false. */
bool retry_when_full(struct daemon *daemon, int result, bool *retried);

#endif
