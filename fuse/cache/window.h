/* A window makes a change of many files appear at one instant, although the kernel caches them.
 *
 * Before the change, the kernel is made to drop all that it has of the names and files concerned,
 * and is kept from caching them again. Names and attributes are handed out with no time to live.
 * Pages have no such thing, so requests for them are held, and answered after the change. So are
 * those for a file's attributes: an old size, told after a read has set out, would pad that read.
 * Writers are locked out of the files that are open (see pins.h), and further opens are held.
 *
 * A held request takes no thread, and one window is open at a time. */
#ifndef VOFS_FUSE_CACHE_WINDOW_H
#define VOFS_FUSE_CACHE_WINDOW_H

#include "base/set.h"
#include "fuse/daemon.h"
#include "fuse/kernel/range.h"

struct held_request {
    void (*serve)(const struct held_request *request);
    fuse_req_t req;
    fuse_ino_t id;
    uint64_t handle; /* of an open */
    uint64_t offset; /* this and the next two, of a read */
    size_t size;
    bool is_direct; /* bypasses the cache */
    char name[FS_NAME_MAX + 1];
};

/* Returns once the caches are empty. `source` is a view in which the files have the sizes that they
 * will get, if those are less. On failure no window is open: -EAGAIN if programs were in the way,
 * -ETIMEDOUT if the kernel has stalled, -ENOLCK as for a pin, or -ENOMEM, also for lack of a
 * thread.
 *
 * A window that `takes_late_files` also serves for files and names that programs change while it is
 * being opened. No write to those can come to harm, but the kernel has their old attributes and
 * names until the invalidation. */
int window_open(struct daemon *daemon, struct view_id view, struct view_id source,
                const struct fs_changes *changes, bool takes_late_files);
/* These three are for the thread that has opened the window. The inodes are sorted, and the
 * directory is from private_find_directory(), or NULL. */
const struct buffer *window_inos(const struct daemon *daemon);
bool window_has_name(const struct daemon *daemon, uint64_t directory, const char *name);
const char *window_private_directory(const struct daemon *daemon);
/* These two need the gate, held for the change. The first gives -ENOMEM if the window could not
 * keep track of a request. The second is for changes that may be more than it was opened for, and
 * gives -EAGAIN unless it serves for them. `removes_files` says that files which the source lacks
 * go at once, even if they are open. */
int window_check(struct daemon *daemon);
int window_admit(struct daemon *daemon, const struct fs_changes *changes, bool removes_files);
/* Takes from the changes the files and names that the kernel is sure to have nothing old of. The
 * files in `written` have no old pages either. Needs the gate, still held for the change. */
void window_sum_up(struct daemon *daemon, struct fs_changes *changes, struct set *written);
/* Without the gate: after a change it tells the sizes, and answers the requests that were held. */
void window_close(struct daemon *daemon);

/* For how long the kernel may cache the answer. Ask under the gate, or before reading the store. */
double window_name_seconds(struct daemon *daemon, struct fs_ref directory, const char *name);
double window_attr_seconds(struct daemon *daemon, struct fs_ref ref);

/* These return true if they have taken the request over. None is for a directory. */
bool window_holds_attr(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request);
bool window_holds_read(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request);
/* The file must count as open already. */
bool window_holds_open(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request);
/* For the daemon's own setattr. */
bool window_holds_touch(struct daemon *daemon, struct fs_ref file,
                        const struct held_request *request);

/* Call these before a write, and before any other change that the kernel applies to its caches. */
void window_note_pages(struct daemon *daemon, struct fs_ref file);
void window_note_write(struct daemon *daemon, struct fs_ref file);

#endif
