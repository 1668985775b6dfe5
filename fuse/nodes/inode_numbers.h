/* The inode numbers that programs see: the store's number in the low bits, and a tag for the view
 * in the high ones.
 *
 * cp and diff take equal numbers for one file, so the numbers must differ between views. git keeps
 * only the low 32 bits, so a repository is still clean inside a transaction. Node keeps a number in
 * a double, so the whole must stay below 2^53. That leaves too few tags for all the views that a
 * store ever has, so a tag is used again once its view has gone. */
#ifndef VOFS_FUSE_NODES_INODE_NUMBERS_H
#define VOFS_FUSE_NODES_INODE_NUMBERS_H

#include "fs/fs.h"
#include "fuse/nodes/node.h"

enum {
    /* The tag of .vofs, and one more than the highest tag of a view. It is prime, so the tags that
     * are tried for a view are all different. The live tree has tag 0. */
    CONTROL_TAG = (1 << (53 - FS_INO_BITS)) - 1
};

/* Returns a table in which no view has a tag, or NULL without memory. */
struct view_tags *view_tags_new(struct nodes *nodes);
/* Frees the table, or does nothing with NULL. */
void view_tags_free(struct view_tags *tags);

/* Gives a view a tag of its own, unless it has one. Call it before the kernel learns of the view,
 * and not under the store's lock. With thousands of views in use there may be no tag left, and the
 * view's numbers are then above 2^53. */
void view_tags_assign(struct view_tags *tags, struct fs *fs, const struct view_info *view);
/* Returns the number that programs see for an inode of a view. It may take the mutex of the node
 * table. */
uint64_t inode_number(const struct view_tags *tags, struct view_id view, uint64_t ino);
/* Returns the ctime that programs see for it. */
struct timespec inode_ctime(const struct view_tags *tags, struct view_id view,
                            const struct fs_attr *attr);
/* Takes over the list that transactions will go by from now on: see likenesses.h. Do not call it
 * under the store's lock. */
void view_tags_follow_host(struct view_tags *tags, struct fs *fs, struct buffer *likenesses);

#endif
