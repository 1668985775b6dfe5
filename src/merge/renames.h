/* Finding where a side has moved a file if it did so by deleting one and making another, as git
 * checkout does, or by moving it and then saving it in an editor. Like git, it goes by likeness. */
#ifndef VOFS_SRC_MERGE_RENAMES_H
#define VOFS_SRC_MERGE_RENAMES_H

#include "src/merge/session.h"

struct renames {
    struct session *session;
    struct buffer deleted[2], added[2]; /* struct version, for the transaction and the live tree */
    struct buffer moved[2];             /* struct fs_difference, likewise */
    bool is_listed;
    size_t compared_bytes;
};

/* Returns the new path of a file that the base has at `path` and the side has deleted, or NULL if
 * there is none or the search has used up its limit. The text lasts as long as the session. */
const char *renames_follow(struct renames *renames, enum fs_side side, const char *path);
/* Returns the base's path of a file that the side has moved to `path` in any way, or NULL as
 * renames_follow() does. */
const char *renames_trace_back(struct renames *renames, enum fs_side side, const char *path);
/* Frees the lists. */
void renames_free(struct renames *renames);

#endif
