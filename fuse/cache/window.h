/* A window makes a change of many files appear at one instant, although the kernel caches them.
 *
 * Before the change, the kernel is made to drop all that it has of the names and files concerned
 * (drop.c), and is kept from caching them again (hold.h). Names and attributes are handed out with
 * no time to live. Pages have no time to live, so requests for them are held, and answered after
 * the change. Requests for a file's attributes are held too: if the kernel got the old size after a
 * read had set out, it would pad that read with zeros. Writers are locked out of the files that are
 * open (inode_locks.h), and further opens are held.
 *
 * One window is open at a time. Only the thread that has opened it calls these functions. */
#ifndef VOFS_FUSE_CACHE_WINDOW_H
#define VOFS_FUSE_CACHE_WINDOW_H

#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/daemon.h"

/* Opens a window for these changes to `view`, and returns once the kernel's caches of them are
 * empty. `source` is a view in which any file that will shrink already has its new size, unless
 * `changes` has that.
 *
 * On failure no window is open. The errors are -EAGAIN if programs were in the way, -ETIMEDOUT if
 * the kernel has stalled, -ENOLCK if an open file cannot be locked, and -ENOMEM without memory or a
 * thread.
 *
 * A *late file* is one that programs bring into the change while the window is being opened. A
 * window that `takes_late_files` holds all opens in the view, and so can admit those. Writes to
 * them are safe, but the kernel has their old attributes and names until the invalidation. */
int window_open(struct daemon *daemon, struct view_id view, struct view_id source,
                const struct fs_changes *changes, bool takes_late_files);

/* Returns the uint64_t numbers of the inodes that the window was opened for, sorted. */
const struct buffer *window_inos(const struct daemon *daemon);
/* Whether the window was opened for this name. */
bool window_has_name(const struct daemon *daemon, uint64_t directory, const char *name);
/* Returns the path from self_find_directory(), or NULL if the daemon cannot reach its own mount. */
const char *window_private_directory(const struct daemon *daemon);

/* Returns 0, or -ENOMEM if the window has failed to keep track of a request. Call it with the gate
 * held for the change. */
int window_check(struct daemon *daemon);
/* Checks changes that may be more than the window was opened for. Returns 0 if it covers them,
 * -EAGAIN if a new window is needed, or -ENOMEM. `removes_files` says that files which the source
 * lacks go at once, even if they are open. Call it with the gate held for the change. */
int window_admit(struct daemon *daemon, const struct fs_changes *changes, bool removes_files);
/* Tells the window that the change has been made, with the gate still held. It removes from
 * `changes` the files and names of which the kernel is sure to have nothing old. Of the files that
 * remain, it adds to `written` those that have only old attributes, and no old pages. */
void window_filter_changes(struct daemon *daemon, struct fs_changes *changes, struct set *written);
/* Closes the window, without the gate. After a change it first tells the kernel the new sizes. It
 * then answers the requests that were held. */
void window_close(struct daemon *daemon);

#endif
