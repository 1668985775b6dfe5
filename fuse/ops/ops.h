/* The FUSE requests, with one file for each group.
 *
 * To serve a new request, write its handler in the file of its group, and set it in that file's
 * install function. A new group also gets a line here and in session/serve.c. A handler that reads
 * an inode for the kernel, or changes one, shares the gate (cache/cache.h), and it answers through
 * cache/entries.h or kernel/reply.h. If it can be slow, list it in device_request_may_be_slow(). */
#ifndef VOFS_FUSE_OPS_OPS_H
#define VOFS_FUSE_OPS_OPS_H

#include <fuse_lowlevel.h>

/* Sets lookup, forget, mknod, mkdir, symlink, create, link, unlink, rmdir and rename. */
void names_install(struct fuse_lowlevel_ops *ops);
/* Sets opendir, readdir, readdirplus and releasedir. */
void listing_install(struct fuse_lowlevel_ops *ops);
/* Sets open and release. */
void open_install(struct fuse_lowlevel_ops *ops);
/* Sets read, readlink, write, fsync, fsyncdir and fallocate. */
void content_install(struct fuse_lowlevel_ops *ops);
/* Sets lseek. */
void seek_install(struct fuse_lowlevel_ops *ops);
/* Sets getattr, setattr and statfs. */
void attributes_install(struct fuse_lowlevel_ops *ops);
/* Sets getxattr, setxattr, listxattr and removexattr. */
void xattrs_install(struct fuse_lowlevel_ops *ops);
/* Sets ioctl. */
void ioctl_install(struct fuse_lowlevel_ops *ops);

#endif
