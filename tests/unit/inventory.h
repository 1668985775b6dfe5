/* Random trees with large files and holes, and plain lists of their paths to check results against.
 */
#ifndef VOFS_TESTS_INVENTORY_H
#define VOFS_TESTS_INVENTORY_H

#include "tests/unit/rig.h"

enum {
    ITEMS_MAX = 400,
    PATH_BYTES = 200,
    FILE_BYTES_MAX = 40000,
};

struct item {
    char path[PATH_BYTES];
    uint64_t ino;
    bool is_directory;
    uint32_t fingerprint; /* a checksum of everything that a diff compares */
};

struct inventory {
    struct item items[ITEMS_MAX];
    size_t count;
};

/* Lists all the paths of a view. The first is the root, whose path is empty. */
void inventory_take(struct view_id view, struct inventory *inventory);
/* Returns the item with this path, or NULL. */
struct item *inventory_find(struct inventory *inventory, const char *path);
/* Returns what an item has as its fingerprint. */
uint32_t fingerprint_of(struct fs_ref ref, const struct fs_attr *attr);
/* Whether `path` is `top` or lies below it. */
bool lies_within(const char *path, const char *top);
/* Asserts that the two agree on all that lies within `top`, or else on all that is neither within
 * nor above it. */
void assert_same_within(struct inventory *a, struct inventory *b, const char *top, bool inside);

/* Tries so many random changes. */
void change_much(struct random *random, struct view_id view, uint32_t count);

#endif
