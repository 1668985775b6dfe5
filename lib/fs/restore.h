/* Restoring paths from other views. fs/fs.h has the rules for all calls.
 *
 * A restore has two parts. First its paths are chosen, each with the view to take it from. Then it
 * is carried out, either for the live tree or in an open transaction. A path is from the root,
 * which itself is "". */
#ifndef VOFS_FS_RESTORE_H
#define VOFS_FS_RESTORE_H

#include "base/path_pattern.h"
#include "fs/merge.h"
#include "fs/types.h"

#include <limits.h>

struct fs_restore_item {
    char *path;
    struct view_id source;
    /* For a deleted path, the last state that had it. That is later than `source` for a directory
     * whose deletion took several steps. */
    struct view_id last_seen;
};

/* Start from zeros. */
struct fs_restore {
    /* Restored files get their old mtimes. Otherwise they get the present mtime, and a file that
     * differs only in its times is left alone. */
    bool keeps_times;
    const char *note; /* for the restore point, or NULL */

    /* Choosing the paths fills in the next three members. */
    struct buffer items; /* struct fs_restore_item, sorted by path */
    bool only_adds;      /* the paths are deleted ones, and must not replace anything */
    bool takes_back;     /* the source is the transaction's base, and may lack the paths */

    /* If a call fails with -ENODATA, -EEXIST or -ENOTDIR, this is the path that it fails for. */
    char culprit[2 * PATH_MAX];
};

/* Adds a copy of the path to the items. Returns 0 or -ENOMEM. */
int fs_restore_add(struct fs_restore *restore, const char *path, struct view_id source);
/* Frees the items, so that paths can be chosen anew. */
void fs_restore_clear(struct fs_restore *restore);

/* --- Choosing the paths. Each call works in steps, and fails with -ENODATA for a pattern that
 * matches nothing. A pattern counts as a glob only if its own spelling is not found. --- */

/* Chooses the paths that `source` has. */
int fs_choose_from(struct fs *fs, struct view_id source, const struct path_pattern *patterns,
                   size_t count, struct fs_restore *restore);
/* Chooses the paths that a transaction or its base has, to take them from the base. */
int fs_choose_from_base(struct fs *fs, const struct view_info *transaction,
                        const struct path_pattern *patterns, size_t count,
                        struct fs_restore *restore);
/* Chooses the last version of paths that the live tree has lost. A directory is taken as it was
 * before its deletion began: fs/restore/deleted.c tells when that was. Fails with -EEXIST if the
 * live tree has a path, and with -ESTALE if a restore point goes during the search. */
int fs_choose_deleted(struct fs *fs, const struct path_pattern *patterns, size_t count,
                      struct fs_restore *restore);

/* --- Carrying it out. Pin the sources first. The calls fail with -ENODATA if a source lacks its
 * path, -ENOTDIR if the target has a file where a directory above a path should be, and -ENOSPC if
 * the copy does not fit. --- */

/* Begins a restore transaction on the live tree, and makes each path and everything below it the
 * same as in its source. The caller then commits or drops `*transaction`. The call works in steps,
 * but reads a source that is a transaction at one instant. With `only_adds` it fails with -EEXIST
 * if the live tree has one of the paths. */
int fs_prepare_restore(struct fs *fs, struct fs_restore *restore, struct view_id *transaction);

/* A restore in an open transaction, which has no history to keep what is replaced. */
struct fs_restore_in {
    struct fs_restore *restore; /* all of its items have the same source */
    struct view_id transaction;
    /* A second open transaction, best one on the same base. If the restore replaces anything that
     * the first has written, this one is given the paths as they were. */
    struct view_id backup;
    bool has_changed, has_backed_up; /* set by fs_restore_in() */
};
/* Makes the restore, and appends to `changes`. After a failure only the backup may have changed. It
 * fails with -EBUSY if the transaction has a new base since the paths were chosen from its base. */
int fs_restore_in(struct fs *fs, struct fs_restore_in *request, struct fs_changes *changes);
/* Previews fs_restore_in(): appends what it would change now. */
int fs_preview_restore_in(struct fs *fs, const struct fs_restore_in *request,
                          struct fs_changes *changes);

/* Makes a path of an open transaction the same as in `source`, with the present mtimes. It works in
 * steps, so after a failure the transaction may have a part of the copy. */
int fs_copy_path(struct fs *fs, struct view_id source, const char *path,
                 struct view_id transaction);

#endif
