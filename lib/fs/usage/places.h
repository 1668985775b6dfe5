/* One tree of the paths of all views, with the stored bytes that belong to each. */
#ifndef VOFS_FS_USAGE_PLACES_H
#define VOFS_FS_USAGE_PLACES_H

#include "base/hash.h"
#include "fs/core/op.h"

/* A path. Files that have had the same path in different views share one place. */
struct place {
    uint64_t name_hash;
    pool_ref parent; /* 0 for the root */
    pool_ref in_hash;
    size_t name_at; /* in `names`; 0 if no view tells the name */
    bool is_directory, is_in_live_tree;

    /* usage.c keeps the rest. */
    bool is_chosen, has_rows_below;
    uint32_t row; /* counted from 1, or 0 */
    uint32_t files;
    uint64_t bytes;
};

struct share {
    uint64_t ino;
    uint64_t bytes;
    uint32_t first, end; /* as in struct store_share */
    enum holder_kind kind;
    pool_ref place;
};

struct places {
    struct fs *fs;
    struct store_census census;
    struct buffer shares; /* struct share, sorted */
    uint64_t unseen_bytes;
    struct buffer
        in_order; /* the pool_ref of each place, the root first and parents before children */
    struct buffer names;
    struct pool pool;
    struct hash by_name;
    void *directories; /* a tsearch() tree of the places of directory inodes */
};

/* Takes a census, and gives each share its place. What belongs to no path, such as the records of
 * deletions, goes to the root. It takes the store's lock itself, for a step at a time. Call
 * places_free() even after a failure. */
int places_load(struct places *places, struct fs *fs);
/* Frees the memory. */
void places_free(struct places *places);

/* The number of places. */
static inline size_t places_count(const struct places *places)
{
    return places->in_order.length / sizeof(pool_ref);
}
/* Returns the place at an index below places_count(). The root is at 0. */
static inline struct place *place_at(const struct places *places, size_t index)
{
    return pool_at(&places->pool, ((const pool_ref *)places->in_order.data)[index]);
}
/* Returns the place's directory, or NULL for the root. */
static inline struct place *place_parent(const struct places *places, const struct place *place)
{
    return pool_at(&places->pool, place->parent);
}
/* Returns the place at a path from the root, or NULL. */
struct place *places_find(const struct places *places, const char *path);
/* Replaces the content of `path` with the place's path and a NUL. The root is ".", and a name that
 * is not known is "?". Returns 0 or -ENOMEM. */
int place_path(const struct places *places, const struct place *place, struct buffer *path);

#endif
