/* The differences between two views: fetching them, and printing them. */
#ifndef VOFS_SRC_TREE_DIFF_H
#define VOFS_SRC_TREE_DIFF_H

#include "src/cli/cli.h"

struct difference {
    char letter;
    const char *path;
    const char *new_path; /* of a move, or NULL */
};

struct differences {
    const char *views[2]; /* the old and the new, as directories from the root, or empty */
    const struct difference *items;
    size_t count;
    struct buffer answer, item_storage; /* which those point into */
};

/* The names are as the daemon takes them, and `second` may be NULL. Free the result in any case. */
int differences_fetch(const struct vofs_mount *mount, const char *first, const char *second,
                      struct differences *differences);
void differences_free(struct differences *differences);
/* NULL without memory. */
json_t *differences_json(const struct differences *differences);
/* In the form that the call's options ask for. */
enum exit_status differences_print(const struct call *call, const struct differences *differences);

/* patch.c */
enum exit_status print_patch(const char *root, const struct differences *differences);

#endif
