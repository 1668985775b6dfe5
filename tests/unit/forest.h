/* Random changes to the rig's trees, of the kinds that users make, and listings to compare them. */
#ifndef VOFS_TESTS_FOREST_H
#define VOFS_TESTS_FOREST_H

#include "tests/unit/rig.h"

enum {
    LISTING_MAX = 200,
    LISTED_PATH_MAX = 64,
};

/* A name in a tree. Every name is one letter. */
struct entry {
    char path[LISTED_PATH_MAX];
    char name;
    uint64_t parent, ino;
    bool is_directory;
    uint32_t links;
    uint32_t state; /* a checksum of its type, mode, xattrs and content */
};

/* All the names of a view, sorted by path. The first is the root, whose path is ".". */
struct listing {
    struct entry entries[LISTING_MAX];
    struct entry *end;
};

void list_view(struct view_id view, struct listing *listing);
/* Each returns the first entry that fits, or NULL. */
const struct entry *entry_at(const struct listing *listing, const char *path);
const struct entry *entry_of(const struct listing *listing, uint64_t ino);
const struct entry *entry_like(const struct listing *listing, uint32_t state);
/* Returns a random entry, and the root only if there is no other. */
const struct entry *pick_entry(struct random *random, const struct listing *listing);
/* Whether `path` is `top` or lies below it. */
bool is_within(const char *path, const char *top);
/* Returns a path at or below `top` that the two listings have in different states, or NULL. */
const char *find_difference(const struct listing *a, const struct listing *b, const char *top);

/* Makes so many random changes. With `only_grows`, they only make things. */
void change_at_random(struct random *random, struct view_id view, uint32_t count, bool only_grows);

#endif
