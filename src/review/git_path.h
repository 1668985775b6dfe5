/* Telling from a path what a file in .git is for. Nothing here reads a file. */
#ifndef VOFS_SRC_REVIEW_GIT_PATH_H
#define VOFS_SRC_REVIEW_GIT_PATH_H

#include "src/review/change.h"

#include <stdbool.h>
#include <stddef.h>

struct git_path {
    /* The length of the leading part that ends in ".git". It is 0 for a path that has none, and
     * then so are the other members. */
    size_t top_length;
    size_t directory_length; /* of its git directory, which for a submodule lies below that */
    const char *name;        /* the path within that directory, or "" */
    bool is_routine;         /* git writes it in everyday work, as it does objects and refs */
};

/* Takes a path from the top of the tree apart. The result points into it. */
struct git_path git_path_parse(const char *path);
/* Whether a change is git's everyday work. A deletion is not, nor is a new hook or setting, or a
 * file of a type that git does not make. */
bool git_change_is_routine(const struct change *change);

#endif
