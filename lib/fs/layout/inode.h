/* Inodes, and the invariants of a tree.
 *
 * The functions in fs/layout/ encode and decode single objects. They keep no state, and run under
 * the store's lock. Those that write only add to the op's batch. Their callers keep these
 * invariants:
 *
 * 1. An inode's number is the owner of its family. The inode is the head, and its chunks, directory
 *    entries, aliases and xattrs are the members.
 * 2. Whatever changes a member rewrites the inode in the same batch. Two views that see the same
 *    write of an inode therefore see the same file, and a commit can find conflicts from inodes.
 * 3. Bytes past the end of a file are zeros, even within its last block.
 * 4. A file has inline bytes or chunks, never both.
 * 5. An inode has an orphan mark if and only if it has no links.
 * 6. An inode counts its blocks, or its directory entries. If fewer exist, records were lost. Then
 *    reading a hole of the file, or reaching the end of the directory's listing, gives an error.
 * 7. Each name of a file is either its primary name, which the inode points to, or has an alias. */
#ifndef VOFS_FS_LAYOUT_INODE_H
#define VOFS_FS_LAYOUT_INODE_H

#include "fs/core/op.h"
#include "fs/types.h"

enum {
    INLINE_MAX = 512, /* a file keeps its content in its inode up to this many bytes */
    PERMISSION_BITS = 07777,
};

/* An inode in memory. Changing it has no effect until inode_put(). */
struct inode {
    struct fs_attr attr;
    /* Together with attr.parent, locates the primary name. A file with other hard links keeps both
     * fields after that name has been removed. */
    uint64_t name_hash;
    /* attr.changed as inode_load() found it, before any ctime floor raised it. */
    struct timespec unfloored_ctime;
    uint32_t inline_length;
    uint8_t inline_bytes[INLINE_MAX];
};

/* Sets up an empty inode in memory, with the link count of one name and all times set to `now`. */
void inode_init(struct inode *inode, uint64_t ino, uint32_t mode, struct fs_owner owner,
                struct timespec now);
/* Whether the S_IFMT bits of `mode` are one of the seven POSIX file types. */
bool type_is_valid(uint32_t mode);
/* Reads and validates an inode. Its ctime comes back as the latest of the stored one, the time of
 * the commit that brought the inode in, and the view's ctime floor. Fails with -ESTALE if the view
 * has no such inode, and -EBADMSG if it is damaged. */
int inode_load(const struct view *view, uint64_t ino, struct inode *inode);
/* Loads a directory that can take new names. Fails as inode_load() does, with -ENOTDIR for another
 * type, and with -ENOENT if the directory has been removed. */
int directory_load(const struct view *view, uint64_t ino, struct inode *directory);
/* Adds a write of the inode to the op's batch. It changes no timestamp. */
void inode_put(struct op *op, const struct inode *inode);
/* Changes the stored value of an inode to that of one without content, and returns its new length.
 * A symlink gets the short `target`. An invalid value becomes an empty one, which is invalid too.
 */
uint32_t inode_value_empty(uint8_t value[STORE_BLOCK_BYTES], uint32_t length, const char *target);
/* Returns the attributes to show to a user. They count a regular file's inline bytes as one block,
 * because tar and cp take a file without blocks for one large hole. */
struct fs_attr inode_attr(const struct inode *inode);

#endif
