/* What a request must do about an open window (window.h). While none is open, each of these
 * functions costs one atomic load.
 *
 * The window_holds functions are never for a directory. Each returns true if the window has taken
 * the request over, to serve it after the change. */
#ifndef VOFS_FUSE_CACHE_HOLD_H
#define VOFS_FUSE_CACHE_HOLD_H

#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/reply.h"

/* Returns for how long the kernel may cache a name, or its absence. Ask under the gate, or before
 * reading the store. */
double window_name_seconds(struct daemon *daemon, struct fs_ref directory, const char *name);
/* Returns for how long the kernel may cache an inode's attributes. Ask under the gate, or before
 * reading the store. */
double window_attr_seconds(struct daemon *daemon, struct fs_ref ref);

/* For a getattr or a lookup that would give the kernel the file's attributes. */
bool window_holds_attr(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request);
/* For a read. If it returns false, the read must be answered at once, as a drop may wait for it. */
bool window_holds_read(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request);
/* For an open. The file must count as open already. */
bool window_holds_open(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request);
/* For the setattr of self_touch(). */
bool window_holds_touch(struct daemon *daemon, struct fs_ref file,
                        const struct held_request *request);

/* Call it before a write, which leaves pages in the kernel's cache. */
void window_on_write(struct daemon *daemon, struct fs_ref file);
/* Call it before any other request whose outcome the kernel caches without a time to live. */
void window_on_update(struct daemon *daemon, struct fs_ref file);

#endif
