/* The inode numbers that programs see.
 *
 * cp and diff take equal numbers for one file, so views must differ. git keeps only the low 32
 * bits, so with a tag for the view in the high ones a repository is clean inside a transaction.
 * Node keeps a number in a double, so the whole must stay below 2^53. That leaves too few tags to
 * give each view that there ever was its own, so a tag is used again once its view has gone. */
#ifndef VOFS_FUSE_NODES_INODE_NUMBERS_H
#define VOFS_FUSE_NODES_INODE_NUMBERS_H

#include "fs/fs.h"

#include <pthread.h>

enum {
    /* The live tree has tag 0, and .vofs has this one, which is also a prime. */
    CONTROL_TAG = (1 << (53 - FS_INO_BITS)) - 1
};

struct view_tags {
    pthread_mutex_t mutex;                 /* for changes */
    _Atomic version_t owners[CONTROL_TAG]; /* the view that has each tag, or 0 */
};

/* Gives a view a tag of its own, unless it has one. Call it before the kernel learns of the view,
 * and not under the store's lock. With thousands of views in use there may be none left, and the
 * view's numbers are then above 2^53. */
void view_tags_assign(struct view_tags *tags, struct fs *fs, const struct view_info *view);
/* Takes no lock. */
uint64_t inode_number(const struct view_tags *tags, struct view_id view, uint64_t ino);

#endif
