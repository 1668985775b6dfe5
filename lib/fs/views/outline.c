/* Choosing between a diff, whose cost follows the change, and a walk, whose cost can be limited. */
#include "fs/outline.h"

#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/core/work.h"
#include "fs/layout/key.h"
#include "fs/views/clues.h"
#include "fs/views/tree_walk.h"

#include <errno.h>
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
    /* With a limit on the work: what a diff tends to take for each record that is no deletion, how
     * many deletions are searched for clues whatever is left, and how many names are compared then.
     */
    DIFF_WORK_PER_WRITE = 2 * WORK_PER_LOOKUP,
    SEARCHED_DELETIONS = 2 * FS_OUTLINE_FILES,
    RECORDS_PER_FILE = 3,
    HASTY_NAMES = 16,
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

static int append_walk(const struct tree_walk *walk, struct buffer *list)
{
    struct buffer array = {0};
    int result = fs_differences_parse(&walk->found, 0, &array);
    if (result == 0 && array.length > 0)
        qsort(array.data, array.length / sizeof(struct fs_difference), sizeof(struct fs_difference),
              by_path);
    if (result == 0)
        result = append_unrepeated(&array, list);
    buffer_free(&array);
    return result;
}

static int end_walk(const struct tree_walk *walk, struct buffer *list, bool *is_partial)
{
    *is_partial = !has_seen_all(walk);
    return append_walk(walk, list);
}

int fs_outline(struct fs *fs, struct view_id old, struct view_id new, struct buffer *list,
               bool *is_partial)
{
    struct tree_walk walk = {.fs = fs, .old = old, .new = new};
    size_t weight;
    int result = measure(&walk, LARGE_WEIGHT, &weight);
    *is_partial = false;
    if (result < 0 || weight < LARGE_WEIGHT)
        return result < 0 ? result : fs_diff_folded(fs, old, new, NULL, list);
    result = tree_walk_add(&walk, ".");
    if (result == 0)
        result = tree_walk_advance(&walk, SLICE_NAMES);
    if (result == 0)
        result = end_walk(&walk, list, is_partial);
    tree_walk_free(&walk);
    return result;
}

static int count_records(const struct tree_walk *walk, struct store_change_counts *counts)
{
    struct op old;
    struct op new;
    int result = op_begin_read(&old, walk->fs, walk->old);
    if (result == 0)
        result = op_join(&new, walk->fs, walk->new);
    if (result == 0)
        *counts = store_count_changes_by_kind(old.view, new.view);
    return op_end_read(&old, result);
}

static int walk_to_clues(struct tree_walk *walk)
{
    struct buffer paths = {0};
    int result = clues_find(walk->fs, walk->old, walk->new, &paths);
    const char *text = paths.data;
    for (size_t at = 0; at < paths.length && result == 0; at += strlen(text + at) + 1)
        result = tree_walk_add(walk, text + at);
    buffer_free(&paths);
    return result;
}

static int sketch(struct tree_walk *walk, struct store_change_counts counts, size_t *work_left,
                  struct buffer *list)
{
    size_t work = (counts.deletions + counts.in_old) * WORK_PER_LOOKUP;
    size_t names = HASTY_NAMES;
    int result = 0;
    if (counts.deletions + counts.in_old / RECORDS_PER_FILE <= SEARCHED_DELETIONS ||
        work <= *work_left) {
        result = walk_to_clues(walk);
    } else {
        names = max_u64(names, min_u64(SLICE_NAMES, *work_left / WORK_PER_READ));
        work = names * WORK_PER_READ;
    }
    *work_left = excess_u64(*work_left, work);
    if (result == 0)
        result = tree_walk_add(walk, ".");
    if (result == 0)
        result = tree_walk_advance(walk, names);
    return result < 0 ? result : append_walk(walk, list);
}

/* The diff counts only the records that it visits, and a deletion also costs it a look at the
 * file's orphan mark. It is not begun if it is likely to fail. */
static int diff_within(const struct tree_walk *walk, struct store_change_counts counts,
                       size_t *work_left, struct buffer *list)
{
    size_t others = counts.writes + counts.in_old;
    size_t uncounted =
        (counts.deletions + others) / 2 + min_u64(counts.deletions, others) * WORK_PER_LOOKUP;
    if (uncounted + others * DIFF_WORK_PER_WRITE > *work_left)
        return -E2BIG;
    *work_left -= uncounted;
    return fs_diff_folded(walk->fs, walk->old, walk->new, work_left, list);
}

int fs_outline_within(struct fs *fs, struct view_id old, struct view_id new, size_t *work_left,
                      struct buffer *list, bool *is_partial)
{
    struct tree_walk walk = {.fs = fs, .old = old, .new = new, .is_hasty = true};
    struct store_change_counts counts = {0};
    int result = count_records(&walk, &counts);
    /* Every visible change writes an inode. Deletions alone have only freed orphans. */
    if (result == 0 && counts.writes + counts.in_old > 0)
        result = diff_within(&walk, counts, work_left, list);
    *is_partial = result == -E2BIG;
    if (*is_partial)
        result = sketch(&walk, counts, work_left, list);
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
    return is_large || has_seen_all(walk) ? end_walk(walk, list, is_partial)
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
        result = has_seen_all(&walk) ? end_walk(&walk, list, is_partial)
                                     : finish_below(&walk, list, is_partial);
    tree_walk_free(&walk);
    return result;
}
