/* An edit collects many changes to a transaction in one batch.
 *
 * Reads do not see a batch, so the edit keeps each inode that it changes in memory, and writes it
 * once at the end. All calls run under one hold of the store's lock. */
#ifndef VOFS_FS_RESTORE_EDIT_H
#define VOFS_FS_RESTORE_EDIT_H

#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/merge.h"

/* Fill in the first five members, and leave the rest zero. */
struct edit {
    struct op *op;              /* on the transaction; its batch collects the changes */
    const struct op *source;    /* on the view to copy from */
    struct fs_changes *changes; /* collects what the edit changes, or is NULL */
    bool is_dry_run;            /* the batch will not be applied */
    bool keeps_times;           /* as in struct fs_restore */

    bool grows;           /* it adds files or content */
    bool replaces_work;   /* it removes or overwrites something that the transaction has written */
    void *by_ino;         /* a tsearch() tree of the changed inodes */
    struct buffer inodes; /* pointers to the same */
};

/* Whether the edit has changed the inode. */
bool edit_has(const struct edit *edit, uint64_t ino);
/* Makes an inode that has no name yet, to stand for the source's `from`, and sets `*ino`. If the
 * transaction has deleted that very inode, it gets it back, which needs no copy. A directory starts
 * empty. */
int edit_create(struct edit *edit, const struct inode *from, uint64_t *ino);
/* Gives an inode the attributes and xattrs of `from`, which has the same type, and unless it is a
 * directory also the content. */
int edit_overwrite(struct edit *edit, const struct inode *from, uint64_t ino);
/* Gives a directory the mtime of `from`, if it has another one or the edit has changed its names.
 * It serves `keeps_times`, and comes after all other changes. */
int edit_keep_mtime(struct edit *edit, uint64_t from, uint64_t ino);
/* Adds a name for the inode. The directory must lack that name. */
int edit_link(struct edit *edit, uint64_t directory, const char *name, uint64_t ino);
/* Removes a name that the inode had before the edit. The caller also removes all names in a
 * directory that it removes. */
int edit_unlink(struct edit *edit, uint64_t directory, const char *name, uint64_t ino);
/* If `result` is 0, completes the batch with the inodes. Frees the edit's memory in any case, and
 * returns `result` or a new error. */
int edit_finish(struct edit *edit, int result);

#endif
