/* Choosing between a diff, whose cost follows the change, and a walk, whose cost can be limited. */
#include "fs/outline.h"

#include "fs/core/op.h"
#include "fs/layout/key.h"
#include "fs/views/tree_walk.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* The size of a change is measured in the objects that were written. A new file has an inode
     * and a name, and each of those costs a diff much more than a chunk of content does. */
    CHUNK_WEIGHT = 1,
    OBJECT_WEIGHT = 8,
    FILE_WEIGHT = 2 * OBJECT_WEIGHT + CHUNK_WEIGHT,
    LARGE_WEIGHT = FS_OUTLINE_FILES * FILE_WEIGHT,
    /* A change of more records is large without being weighed, which itself takes milliseconds. */
    LARGE_RECORDS = 8 * FS_OUTLINE_FILES,
    /* How many names a walk compares before the change is even measured, each time that it takes
     * the lock, at most to count the differences below some paths, and at most in a search for any
     * difference. */
    FIRST_NAMES = 64,
    SLICE_NAMES = 1000,
    COUNTED_NAMES = 2 * FS_OUTLINE_FILES, /* a name counts once for each side */
    SEARCHED_NAMES = 200 * SLICE_NAMES,
};

static int add_weight(void *context, const struct store_key *key)
{
    size_t *weight = context;
    *weight += key_is(key, MEMBER_CHUNK) ? CHUNK_WEIGHT : OBJECT_WEIGHT;
    return *weight >= LARGE_WEIGHT;
}

/* Stops at LARGE_WEIGHT. It reads nothing from flash. A change that is sure to weigh less than
 * `least` gets the weight 0, which takes no time. */
static int measure(const struct tree_walk *walk, size_t least, size_t *weight)
{
    struct op old;
    struct op new;
    *weight = 0;
    int result = op_begin_read(&old, walk->fs, walk->old);
    if (result == 0)
        result = op_join(&new, walk->fs, walk->new);
    uint64_t records = result == 0 ? store_count_changes(old.view, new.view) : 0;
    if (records > LARGE_RECORDS)
        *weight = LARGE_WEIGHT;
    else if (result == 0 && records * OBJECT_WEIGHT >= least)
        (void)store_scan_changes(old.view, new.view, add_weight, weight);
    return op_end_read(&old, result);
}

/* Sorts as a diff does: at the same path, a file that leaves comes before one that arrives. */
static int by_path(const void *left, const void *right)
{
    static const char letters[] = "DRAM";
    const struct fs_difference *a = left;
    const struct fs_difference *b = right;
    int order = strcmp(a->path, b->path);
    return order != 0 ? order : (int)(strchr(letters, a->letter) - strchr(letters, b->letter));
}

static int append_unrepeated(const struct buffer *array, struct buffer *list)
{
    const struct fs_difference *all = array->data;
    int result = 0;
    for (size_t i = 0; i < array->length / sizeof *all && result == 0; i++)
        if (i == 0 || by_path(&all[i - 1], &all[i]) != 0)
            result = fs_difference_append(list, &all[i]);
    return result;
}

static bool has_seen_all(const struct tree_walk *walk)
{
    return tree_walk_is_done(walk) && !walk->skips_trees;
}

static int append_walk(const struct tree_walk *walk, struct buffer *list, bool *is_partial)
{
    struct buffer array = {0};
    int result = fs_differences_parse(&walk->found, 0, &array);
    if (result == 0 && array.length > 0)
        qsort(array.data, array.length / sizeof(struct fs_difference), sizeof(struct fs_difference),
              by_path);
    if (result == 0)
        result = append_unrepeated(&array, list);
    buffer_free(&array);
    *is_partial = !has_seen_all(walk);
    return result;
}

int fs_outline(struct fs *fs, struct view_id old, struct view_id new, struct buffer *list,
               bool *is_partial)
{
    struct tree_walk walk = {.fs = fs, .old = old, .new = new};
    size_t weight;
    int result = measure(&walk, LARGE_WEIGHT, &weight);
    *is_partial = false;
    if (result < 0 || weight < LARGE_WEIGHT)
        return result < 0 ? result : fs_diff_folded(fs, old, new, list);
    result = tree_walk_add(&walk, ".");
    if (result == 0)
        result = tree_walk_advance(&walk, SLICE_NAMES);
    if (result == 0)
        result = append_walk(&walk, list, is_partial);
    tree_walk_free(&walk);
    return result;
}

/* Goes on until `counted` names have been compared or the result has become partial anyway, and
 * then up to `searched` names for as long as no difference is found. */
static int walk_on(struct tree_walk *walk, size_t counted, size_t searched)
{
    int result = 0;
    for (size_t names = SLICE_NAMES; result == 0 && !tree_walk_is_done(walk);
         names += SLICE_NAMES) {
        size_t limit = walk->found.length == 0 ? searched
                       : walk->skips_trees     ? SLICE_NAMES
                                               : counted;
        if (names > limit)
            break;
        result = tree_walk_advance(walk, SLICE_NAMES);
    }
    return result;
}

/* A small change is diffed unless the walk has seen all. The walk may cost about half as much. */
static int finish_below(struct tree_walk *walk, struct buffer *list, bool *is_partial)
{
    size_t weight;
    int result = measure(walk, 0, &weight);
    bool is_large = weight >= LARGE_WEIGHT;
    if (result == 0)
        result = is_large ? walk_on(walk, COUNTED_NAMES, SEARCHED_NAMES)
                          : walk_on(walk, 0, weight / FILE_WEIGHT);
    if (result < 0)
        return result;
    return is_large || has_seen_all(walk) ? append_walk(walk, list, is_partial)
                                          : fs_diff_in_detail(walk->fs, walk->old, walk->new, list);
}

int fs_outline_below(struct fs *fs, struct view_id old, struct view_id new, const char *paths,
                     size_t paths_length, struct buffer *list, bool *is_partial)
{
    struct tree_walk walk = {.fs = fs, .old = old, .new = new};
    int result = 0;
    *is_partial = false;
    for (size_t at = 0; at < paths_length && result == 0; at += strlen(paths + at) + 1)
        result = tree_walk_add(&walk, paths + at);
    if (result == 0)
        result = tree_walk_advance(&walk, FIRST_NAMES);
    if (result == 0)
        result = has_seen_all(&walk) ? append_walk(&walk, list, is_partial)
                                     : finish_below(&walk, list, is_partial);
    tree_walk_free(&walk);
    return result;
}
