/* Shared by the files of the command diff. */
#ifndef VOFS_SRC_DIFF_H
#define VOFS_SRC_DIFF_H

#include "src/cli.h"

struct difference {
    char letter;
    const char *path;
    const char *new_path; /* of a move, or NULL */
};

struct differences {
    const char *views[2]; /* the old and the new, as directories from the root, or empty */
    const struct difference *items;
    size_t count;
};

/* patch.c */
enum exit_status print_patch(const char *root, const struct differences *differences);

#endif
