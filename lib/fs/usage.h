/* Which paths hold the space, and in which views. fs/fs.h has the rules for all calls. */
#ifndef VOFS_FS_USAGE_H
#define VOFS_FS_USAGE_H

#include "base/path_pattern.h"
#include "fs/types.h"

/* The bytes that one kind of holder has at a path, and below it. No byte is in two rows. */
struct fs_usage_row {
    char *path; /* from the root, which itself is "." */
    enum holder_kind kind;
    uint64_t bytes;
    uint64_t files; /* how many paths other than directories have some of the bytes */
    bool is_directory;
    bool is_in_live_tree;
    bool is_rest;          /* other rows have parts of this directory */
    struct buffer holders; /* struct store_holder, sorted by id: all that see any of the bytes */
};

struct fs_usage {
    uint64_t bytes[HOLDER_KINDS]; /* what the rows of each kind add up to */
    uint64_t unseen_bytes;        /* in the whole tree: not yet freed, though no view sees them */
    struct buffer rows;           /* struct fs_usage_row, by kind and then the largest first */
};

/* Measures what is stored at and below the paths that match, in all views. A file counts under one
 * name: its present one, or else the last that it had. Small files are folded into directories, so
 * there are a few dozen rows at most. Fails with -ENOENT if no view has a path that matches.
 *
 * It works in steps, and its cost grows with all that the tree has stored, whatever the pattern.
 * Call fs_usage_free() even after a failure. */
int fs_measure_usage(struct fs *fs, const struct path_pattern *pattern, struct fs_usage *usage);
/* Frees the rows. */
void fs_usage_free(struct fs_usage *usage);

#endif
