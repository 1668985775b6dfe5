/* Finds the files that a patch covers, and which of them it renames. */
#include "src/review/patch.h"

#include "api/query.h"
#include "base/buffer.h"
#include "base/error.h"
#include "src/cli/exit_status.h"
#include "src/cli/terminal.h"
#include "src/review/change_tree.h"
#include "src/review/git_path.h"
#include "src/review/ignored.h"
#include "src/review/patch_entry.h"
#include "src/review/patch_side.h"
#include "src/review/readable.h"
#include "src/tree/differences.h"

#include <errno.h>
#include <fts.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A path that may differ between the two views. */
struct candidate {
    char *path;
    char *moved_to; /* where its file was moved, or NULL */
    bool is_done;
    bool is_late; /* it is printed after the others */
};

struct patch {
    const char *root;
    const struct differences *differences;
    const struct path_filter *filter;
    struct buffer candidates;
    const char *subject;    /* the path that is being worked on */
    int views[PATCH_SIDES]; /* the open top directories, or negative */
    struct patch_output output;
};

static char *full_path(const struct patch *patch, int side, const char *path)
{
    const char *view = patch->differences->views[side];
    char *full;
    return asprintf(&full, "%s/%s%s%s", patch->root, view, view[0] ? "/" : "", path) < 0 ? NULL
                                                                                         : full;
}

/* Adds a candidate, and takes ownership of both paths. A NULL `path`, or a NULL `moved_to` with
 * `moves`, is an allocation that failed and gives -ENOMEM. */
static int add(struct patch *patch, char *path, char *moved_to, bool moves)
{
    struct candidate candidate = {.path = path, .moved_to = moved_to};
    if (path && (moved_to || !moves) &&
        buffer_append(&patch->candidates, &candidate, sizeof candidate) == 0)
        return 0;
    free(path);
    free(moved_to);
    return -ENOMEM;
}

static char *joined(const char *first, const char *second)
{
    char *path;
    return asprintf(&path, "%s%s", first, second) < 0 ? NULL : path;
}

/* Adds the candidate for one file on one side of a move, if the filter takes it. `rest` is its path
 * below what was moved. */
static int add_moved_file(struct patch *patch, int side, const struct fs_difference *move,
                          const char *rest)
{
    char *from = joined(move->path, rest);
    char *to = joined(move->new_path, rest);
    const struct fs_difference file = {.letter = 'R', .path = from, .new_path = to};
    int result = !from || !to ? -ENOMEM
                 : rest[0] == '\0'
                     ? 1
                     : fs_difference_is_chosen(&file, &(struct fs_moves){0}, patch->filter);
    if (result > 0 && side == PATCH_OLD)
        return add(patch, from, to, true);
    free(from);
    if (result > 0)
        return add(patch, to, NULL, false);
    free(to);
    return result;
}

/* Adds a candidate for each file on one side of a move. A patch cannot move a directory, only each
 * file in it. */
static int add_move(struct patch *patch, int side, const struct fs_difference *move)
{
    const char *path = side == PATCH_OLD ? move->path : move->new_path;
    char *top = full_path(patch, side, path);
    FTS *walk = top ? fts_open((char *[]){top, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL) : NULL;
    int result = walk ? 0 : -ENOMEM;
    for (const FTSENT *item; result == 0 && (item = fts_read(walk));) {
        const char *rest = item->fts_path + strlen(top);
        if (item->fts_info == FTS_DNR || item->fts_info == FTS_ERR || item->fts_info == FTS_NS)
            result = -item->fts_errno;
        else if (item->fts_info != FTS_D && item->fts_info != FTS_DP)
            result = add_moved_file(patch, side, move, rest);
    }
    if (walk)
        fts_close(walk);
    free(top);
    return result;
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(((const struct candidate *)a)->path, ((const struct candidate *)b)->path);
}

/* Prints a rename and marks both candidates as done, but only for a regular file whose new path was
 * free before and whose old path is free afterwards. Any other move is left for print_path(). */
static int print_move(struct patch *patch, struct candidate *from, struct candidate *to)
{
    /* In order: `from` in the old view, `to` in the new, `to` in the old, `from` in the new. */
    struct patch_side sides[2 * PATCH_SIDES];
    int result = 0;
    for (int i = 0; i < 2 * PATCH_SIDES; i++) {
        int opened = patch_side_open(patch->views[i % PATCH_SIDES],
                                     (i == 0 || i == 3 ? from : to)->path, &sides[i]);
        result = result < 0 ? result : opened;
    }
    if (result == 0 && S_ISREG(sides[PATCH_OLD].mode) && S_ISREG(sides[PATCH_NEW].mode) &&
        !sides[2].mode && !sides[3].mode) {
        from->is_done = to->is_done = true;
        result = patch_entry_print(&patch->output, sides);
    }
    for (int i = 0; i < 2 * PATCH_SIDES; i++)
        patch_side_close(&sides[i]);
    return result;
}

static int print_path(struct patch *patch, const char *path)
{
    struct patch_side sides[PATCH_SIDES];
    int old = patch_side_open(patch->views[PATCH_OLD], path, &sides[PATCH_OLD]);
    int new = patch_side_open(patch->views[PATCH_NEW], path, &sides[PATCH_NEW]);
    int result = old < 0 ? old : new < 0 ? new : patch_entry_print(&patch->output, sides);
    patch_side_close(&sides[PATCH_OLD]);
    patch_side_close(&sides[PATCH_NEW]);
    return result;
}

/* Sorts the candidates by path, merges duplicates, and returns how many are left. */
static size_t merge_candidates(struct patch *patch)
{
    struct candidate *all = patch->candidates.data;
    size_t count = patch->candidates.length / sizeof *all;
    size_t kept = 0;
    if (count > 1)
        qsort(all, count, sizeof *all, compare_paths);
    for (size_t i = 0; i < count; i++) {
        struct candidate *last = kept > 0 ? &all[kept - 1] : NULL;
        if (!last || compare_paths(last, &all[i]) != 0) {
            all[kept++] = all[i];
            continue;
        }
        free(all[i].path);
        if (last->moved_to)
            free(all[i].moved_to);
        else
            last->moved_to = all[i].moved_to;
    }
    return kept;
}

static int add_both_sides(struct patch *patch, const struct fs_difference *move)
{
    patch->subject = move->path;
    int result = add_move(patch, PATCH_OLD, move);
    return result < 0 ? result : add_move(patch, PATCH_NEW, move);
}

static int add_candidates(struct patch *patch)
{
    const struct differences *differences = patch->differences;
    const struct fs_difference *moves = differences->all_moves.data;
    int result = 0;
    for (size_t i = 0; i < differences->count && result == 0; i++) {
        const struct fs_difference *item = &differences->items[i];
        result = item->new_path ? add_both_sides(patch, item)
                                : add(patch, strdup(item->path), NULL, false);
    }
    /* A glob can match files in a moved directory whose own name it does not match. */
    bool has_globs = patch->filter->included.globs.length > 0;
    for (size_t i = 0; has_globs && i < differences->all_moves.length / sizeof *moves; i++)
        if (result == 0 && S_ISDIR(moves[i].new.mode))
            result = add_both_sides(patch, &moves[i]);
    return result;
}

/* Marks what a reader would have to page through to get to the sources. */
static int mark_late(struct patch *patch, struct vofs_mount *mount, size_t count)
{
    struct candidate *all = patch->candidates.data;
    struct buffer changes = {0};
    struct ignored_trees ignored = {0};
    char *old_view = readable_view(mount, patch->differences->views[PATCH_OLD]);
    int result = changes_collect(patch->differences, &changes);
    changes_sort_as_tree(&changes);
    if (result == 0 && count > 1)
        result = ignored_trees_find(old_view, &changes, patch->filter, &ignored);
    for (size_t i = 0; i < count; i++)
        all[i].is_late =
            git_path_parse(all[i].path).is_routine || ignored_top_length(&ignored, all[i].path) > 0;
    ignored_trees_free(&ignored);
    buffer_free(&changes);
    free(old_view);
    return result;
}

/* Prints the late candidates or the others, in two passes: first the renames, then all that is
 * left. It stops once nobody reads on. */
static int print_candidates(struct patch *patch, size_t count, bool are_late)
{
    struct candidate *all = patch->candidates.data;
    int result = 0;
    for (size_t i = 0; i < 2 * count && result == 0 && !ferror(stdout); i++) {
        struct candidate *one = &all[i % count];
        if (one->is_done || one->is_late != are_late)
            continue;
        struct candidate *to = i < count && one->moved_to
                                   ? bsearch(&(struct candidate){.path = one->moved_to}, all, count,
                                             sizeof *all, compare_paths)
                                   : NULL;
        patch->subject = one->path;
        if (to && !to->is_done) {
            result = print_move(patch, one, to);
        } else if (i >= count) {
            one->is_done = true;
            result = print_path(patch, one->path);
        }
    }
    return result;
}

enum exit_status print_patch(struct vofs_mount *mount, const struct differences *differences,
                             const struct path_filter *filter)
{
    if (differences->count == 0 && differences->all_moves.length == 0)
        return STATUS_DONE;
    struct patch patch = {mount_views_root(mount), differences, filter,
                          .subject = differences->count > 0 ? differences->items[0].path : ".",
                          .output.for_terminal = terminal_is_output()};
    int result = 0;
    for (int side = PATCH_OLD; side < PATCH_SIDES; side++) {
        patch.views[side] = patch_view_open(patch.root, differences->views[side]);
        result = patch.views[side] < 0 ? patch.views[side] : result;
    }
    if (result == 0)
        result = add_candidates(&patch);
    size_t count = merge_candidates(&patch);
    if (result == 0 && patch.output.for_terminal)
        result = mark_late(&patch, mount, count);
    for (int are_late = false; are_late <= true && result == 0; are_late++)
        result = print_candidates(&patch, count, are_late);
    if (result < 0) {
        patch_entry_print_failure(&patch.output, patch.subject);
        pager_end();
        fail_to_read(patch.subject, &patch.output.error, result);
    }
    for (int side = PATCH_OLD; side < PATCH_SIDES; side++)
        if (patch.views[side] >= 0)
            close(patch.views[side]);
    struct candidate *all = patch.candidates.data;
    for (size_t i = 0; i < count; i++) {
        free(all[i].path);
        free(all[i].moved_to);
    }
    buffer_free(&patch.candidates);
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}
