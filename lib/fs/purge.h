/* Removing the content and the xattrs of some paths from every view. fs/fs.h has the rules for all
 * calls.
 *
 * A purge takes each inode that any view has at one of the paths or below it, and changes all of
 * its versions, whatever names they have. It also takes the inodes that an editor has given such a
 * file under another name. A file becomes empty, and a symlink leads to FS_PURGED_TARGET.
 * Names, modes, owners and times stay. */
#ifndef VOFS_FS_PURGE_H
#define VOFS_FS_PURGE_H

#include "base/buffer.h"
#include "fs/types.h"

#define FS_PURGED_TARGET "purged"

struct fs_purge_request {
    /* Pairs of words, as path_pattern_append() makes them. The glob of a pair counts only if no
     * view has its path as it is spelled. */
    const struct buffer *patterns;
    const char *spared_xattr; /* a file that has this one is passed over; may be NULL */
    /* Whether a program has the file open. It is called under the store's lock, and may be NULL. */
    bool (*is_open)(void *context, struct fs_ref file);
    void *context;
};

/* A name of a file that has something to remove. */
struct fs_purged_path {
    uint64_t ino;
    size_t path_at; /* in the plan's `text`. A name that is no longer known is "?" */
    uint64_t size;  /* of the largest version */
    bool is_directory;
    bool is_other_name; /* it is outside the paths that were asked for */
};

struct fs_purge_plan {
    struct buffer inos;  /* uint64_t, sorted: those that have something to remove */
    struct buffer paths; /* struct fs_purged_path, by path and without repeats */
    struct buffer text;
    struct buffer views; /* struct view_id, sorted: those that have any of it, or whose base has */
    uint64_t digest;     /* of `inos`; never 0 */
    struct buffer obstacle; /* a path and its NUL, after the failures that say so */
    struct view_id obstacle_view;
};

/* Finds what a purge would remove. The caller frees the plan in any case. These failures set the
 * obstacle:
 *
 *   -ENOENT   no view has one of the paths, and the flash has no trace of it either
 *   -EEXIST   the live tree has one of the paths
 *   -EMLINK   the live tree has one of the files under another name
 *   -ETXTBSY  one of them is open in a transaction, or is deleted in the live tree but still open
 *   -EBUSY    a temporary transaction, such as that of a restore, is writing one of them */
int fs_plan_purge(struct fs *fs, const struct fs_purge_request *request,
                  struct fs_purge_plan *plan);
/* Makes a plan and carries it out at one instant, and starts a wipe of the store. Fails as
 * fs_plan_purge() and store_purge() do, and with -ESTALE unless `digest` is 0 or that of the plan.
 */
int fs_purge(struct fs *fs, const struct fs_purge_request *request, uint64_t digest,
             struct fs_purge_plan *plan);
/* Frees the plan's memory. */
void fs_purge_plan_free(struct fs_purge_plan *plan);

#endif
