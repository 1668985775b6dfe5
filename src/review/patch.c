/* Finds the files that a patch covers, and which of them it renames. */
#include "src/review/patch.h"

#include "base/buffer.h"
#include "base/error.h"
#include "src/cli/exit_status.h"
#include "src/cli/output.h"
#include "src/review/patch_entry.h"
#include "src/review/patch_side.h"
#include "src/tree/differences.h"

#include <errno.h>
#include <fcntl.h>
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
};

struct patch {
    const char *root;
    const struct differences *differences;
    struct buffer candidates;
    int views[PATCH_SIDES]; /* the open top directories, or -1 */
    struct patch_output output;
};

static char *full_path(const struct patch *patch, int side, const char *path)
{
    const char *view = patch->differences->views[side];
    char *full;
    return asprintf(&full, "%s/%s%s%s", patch->root, view, view[0] ? "/" : "", path) < 0 ? NULL
                                                                                         : full;
}

static int open_view(struct patch *patch, int side)
{
    char *top = full_path(patch, side, "");
    patch->views[side] = top ? open(top, O_PATH | O_DIRECTORY | O_CLOEXEC) : -1;
    int result = patch->views[side] < 0 ? -errno : 0;
    free(top);
    return result;
}

/* Adds a candidate, and takes ownership of both paths. A NULL `path`, or a NULL `moved_to` with
 * `moves`, is an allocation that failed and gives -ENOMEM. */
static int add(struct patch *patch, char *path, char *moved_to, bool moves)
{
    struct candidate candidate = {path, moved_to, false};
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
            result =
                add(patch, joined(path, rest),
                    side == PATCH_OLD ? joined(move->new_path, rest) : NULL, side == PATCH_OLD);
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

enum exit_status print_patch(const char *root, const struct differences *differences,
                             bool for_terminal)
{
    if (differences->count == 0)
        return STATUS_DONE;
    struct patch patch = {root, differences, .views = {-1, -1},
                          .output.for_terminal = for_terminal};
    const char *subject = differences->items[0].path;
    int result = 0;
    for (int side = PATCH_OLD; side < PATCH_SIDES && result == 0; side++)
        result = open_view(&patch, side);
    for (size_t i = 0; i < differences->count && result == 0; i++) {
        const struct fs_difference *item = &differences->items[i];
        subject = item->path;
        result = item->new_path ? add_move(&patch, PATCH_OLD, item)
                                : add(&patch, strdup(item->path), NULL, false);
        if (result == 0 && item->new_path)
            result = add_move(&patch, PATCH_NEW, item);
    }
    size_t count = merge_candidates(&patch);
    struct candidate *all = patch.candidates.data;
    /* Two passes over the candidates: first the renames, then all that is left. */
    for (size_t i = 0; i < 2 * count && result == 0; i++) {
        struct candidate *one = &all[i % count];
        struct candidate *to = i < count && one->moved_to
                                   ? bsearch(&(struct candidate){.path = one->moved_to}, all, count,
                                             sizeof *all, compare_paths)
                                   : NULL;
        subject = one->path;
        if (!one->is_done && to && !to->is_done)
            result = print_move(&patch, one, to);
        else if (!one->is_done && i >= count)
            result = print_path(&patch, one->path);
    }
    if (result < 0) {
        patch_entry_print_failure(&patch.output, subject);
        /* Advice on commands to a mount would mislead about a file that may not be read. */
        if (patch.output.error.text[0] || result == -EACCES)
            fail(subject, &patch.output.error, result);
        else
            fail_on_mount(subject, result);
    }
    for (int side = PATCH_OLD; side < PATCH_SIDES; side++)
        if (patch.views[side] >= 0)
            close(patch.views[side]);
    for (size_t i = 0; i < count; i++) {
        free(all[i].path);
        free(all[i].moved_to);
    }
    buffer_free(&patch.candidates);
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}
