/* POSIX ACLs, stored as xattrs in the layout that Linux uses. The layer's caller enforces them.
 *
 * Three ACL entries of an access ACL repeat the permission bits of the mode. They are stored as
 * zeros, and filled in from the mode when the ACL is read. That way neither a chmod nor the merge
 * of a directory can make the ACL and the mode disagree.
 *
 * These functions run within an op. They change an inode in memory only, and the caller then calls
 * inode_put(). */
#ifndef VOFS_FS_POSIX_ACL_H
#define VOFS_FS_POSIX_ACL_H

#include "fs/core/op.h"
#include "fs/layout/inode.h"

/* Adds the ACL xattr `name` to the batch. An access ACL also sets the inode's mode, and is not
 * stored if the mode says all of it. Fails with -EINVAL for a malformed ACL, -EACCES for a default
 * ACL on anything but a directory, and -EOPNOTSUPP for an access ACL on a symlink. */
int acl_set(struct op *op, struct inode *inode, const char *name, const void *bytes, size_t length);
/* Gives a new inode the ACLs and the mode that follow from the directory's default ACL. If the
 * directory has none, applies the umask instead. Does nothing to a symlink. */
int acl_inherit(struct op *op, uint64_t directory, struct inode *child, uint32_t umask);
/* Fills the inode's permission bits into the bytes of its stored access ACL. Fails with -EBADMSG if
 * the ACL is malformed. */
int acl_fill_from_mode(const struct op *op, uint64_t ino, uint8_t *bytes, size_t length);

#endif
