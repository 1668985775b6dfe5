#include "src/review/stat.h"

#include "base/error.h"
#include "src/cli/output.h"
#include "src/libgit2/calls.h"
#include "src/libgit2/library.h"
#include "src/review/change.h"
#include "src/review/patch_side.h"
#include "src/review/row.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

struct counting {
    int views[PATCH_SIDES]; /* the open top directories, or negative */
    struct fs_moves moves;
    struct error error;
};

static int count_line(const git_diff_delta *delta, const git_diff_hunk *hunk,
                      const git_diff_line *line, void *context)
{
    struct line_count *lines = context;
    lines->added += line->origin == GIT_DIFF_LINE_ADDITION;
    lines->removed += line->origin == GIT_DIFF_LINE_DELETION;
    return 0;
}

static uint64_t lines_in(const struct patch_side *side)
{
    uint64_t lines = 0;
    for (off_t i = 0; i < side->size; i++)
        lines += side->bytes[i] == '\n' || i == side->size - 1;
    return lines;
}

static int compare_sides(struct counting *counting, struct patch_side sides[PATCH_SIDES],
                         struct change *change)
{
    const struct patch_side *old = &sides[PATCH_OLD], *new = &sides[PATCH_NEW];
    for (int i = PATCH_OLD; i < PATCH_SIDES; i++) {
        int is_text = patch_side_load_if_text(&sides[i]);
        change->is_binary = is_text == 0;
        if (is_text <= 0)
            return is_text;
    }
    if (old->size == 0 || new->size == 0) {
        change->lines = (struct line_count){lines_in(new), lines_in(old)};
        return 0;
    }
    if (!git_library_load(&counting->error))
        return -ENOPKG;
    const git_diff_options options = {.version = GIT_DIFF_OPTIONS_VERSION,
                                      .flags = GIT_DIFF_FORCE_TEXT};
    if (git.diff_buffers(old->bytes, (size_t)old->size, NULL, new->bytes, (size_t) new->size, NULL,
                         &options, NULL, NULL, NULL, count_line, &change->lines) == 0)
        return 0;
    return error_set(&counting->error, -EIO, "libgit2 has failed: %s",
                     git.error_last() ? git.error_last()->message : "no reason given");
}

static int count_in_file(struct counting *counting, struct change *change)
{
    const struct fs_difference *item = change->item;
    char *origin = fs_moves_follow(&counting->moves, item->path, true);
    const char *paths[] = {change->kind == CHANGE_EDITED ? origin : item->path,
                           item->new_path ? item->new_path : item->path};
    const bool exists[] = {change->kind != CHANGE_ADDED, change->kind != CHANGE_DELETED};
    struct patch_side sides[] = {{.fd = -1}, {.fd = -1}};
    int result = origin ? 0 : -ENOMEM;
    for (int i = PATCH_OLD; i < PATCH_SIDES && result == 0; i++)
        if (exists[i])
            result = patch_side_open(counting->views[i], paths[i], &sides[i]);
    if (result == 0)
        result = compare_sides(counting, sides, change);
    patch_side_close(&sides[PATCH_OLD]);
    patch_side_close(&sides[PATCH_NEW]);
    free(origin);
    return result;
}

static bool has_other_content(const struct change *change)
{
    return !change_is_directory(change) &&
           (change->kind == CHANGE_ADDED || change->kind == CHANGE_DELETED ||
            change->aspects & DIFFERS_IN_CONTENT);
}

enum exit_status count_lines(const char *root, const struct differences *differences,
                             struct buffer *changes)
{
    struct counting counting = {0};
    struct change *all = changes->data;
    const char *subject = NULL;
    int result = fs_moves_find(&differences->all_moves, &counting.moves);
    for (int i = PATCH_OLD; i < PATCH_SIDES; i++) {
        counting.views[i] = patch_view_open(root, differences->views[i]);
        result = counting.views[i] < 0 ? counting.views[i] : result;
    }
    for (size_t i = 0; i < changes->length / sizeof *all && result == 0; i++) {
        subject = all[i].item->path;
        if (has_other_content(&all[i]))
            result = count_in_file(&counting, &all[i]);
    }
    for (int i = PATCH_OLD; i < PATCH_SIDES; i++)
        if (counting.views[i] >= 0)
            close(counting.views[i]);
    fs_moves_free(&counting.moves);
    return result < 0 ? fail_to_read(subject, &counting.error, result) : STATUS_DONE;
}

static void print_rows(const struct buffer *changes)
{
    const struct change *all = changes->data;
    struct row_format format = {.is_stat = true};
    struct tally total = {0};
    bool has_rows = false;
    for (int prints = false; prints <= true; prints++)
        for (size_t i = 0; i < changes->length / sizeof *all; i++) {
            struct row row = {.change = &all[i], .tally = tally_of(&all[i])};
            if (change_is_directory(&all[i]) && all[i].kind != CHANGE_MOVED)
                continue;
            has_rows = true;
            if (prints) {
                row_print(stdout, &format, &row);
            } else {
                row_measure(&format, &row);
                tally_add(&total, &row.tally);
            }
        }
    if (has_rows)
        row_print_totals(stdout, &format, &total);
}

enum exit_status print_stat(const char *root, const struct differences *differences)
{
    struct buffer changes = {0};
    int result = changes_collect(differences, &changes);
    enum exit_status status =
        result < 0 ? fail_on_mount(NULL, result) : count_lines(root, differences, &changes);
    if (status == STATUS_DONE)
        print_rows(&changes);
    buffer_free(&changes);
    return status;
}
