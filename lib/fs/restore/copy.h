/* Making a transaction's file equal to a file of another view.
 *
 * These functions take the store's lock themselves. The copies work in steps through the public
 * calls, so the tree is consistent after each step. A failure can leave the file half copied. */
#ifndef VOFS_FS_RESTORE_COPY_H
#define VOFS_FS_RESTORE_COPY_H

#include "fs/types.h"

/* Returns 1 if the files differ, 0 if not, or an error, as files_differ() does. It ignores their
 * mtimes unless `compares_mtimes` is set. */
int copy_is_needed(struct fs *fs, struct fs_ref from, struct fs_ref to, bool compares_mtimes);
/* Makes a name in a directory for a new inode of the same type, owner, device or target as `from`.
 * Its number is `ino`, or a fresh one for 0. Its attributes are returned in `*made`. */
int copy_create(struct fs *fs, struct fs_ref from, struct fs_ref directory, const char *name,
                uint64_t ino, struct fs_attr *made);
/* Copies a regular file's size and content, holes included, and skips the chunks that the two files
 * share. Fails with -EBADMSG if the source has lost data. */
int copy_content(struct fs *fs, struct fs_ref from, struct fs_ref to);
/* Copies mode, owner, group, atime, mtime and xattrs. Removes the xattrs that `from` lacks. */
int copy_attributes(struct fs *fs, struct fs_ref from, struct fs_ref to);

#endif
