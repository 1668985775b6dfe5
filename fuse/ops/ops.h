/* The FUSE requests, with one file for each group.
 *
 * To serve a new request, write its handler in the file of its group, and set it in that file's
 * install function. A new group also gets a line here and in session/serve.c. If it can be slow,
 * list it in device_request_may_be_slow().
 *
 * A handler that writes bytes calls cache_write() (cache/io.h), which takes the gate and answers.
 * Any other handler that reads an inode for the kernel, or changes one, shares the gate itself
 * (cache/cache.h), and answers through cache/entries.h or kernel/reply.h. Before changing a size or
 * attributes it calls window_on_update(), and before changing content privileges_drop(). For that,
 * the kernel says whether set-id bits must go only with a write or a truncation. serve_fallocate()
 * is the simplest model. */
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
