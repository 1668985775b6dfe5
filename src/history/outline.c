#include "src/history/outline.h"

#include "api/query.h"
#include "base/arith.h"
#include "src/cli/paths.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* The daemon looks up each path in each step, so with more of them a diff is cheaper. */
    PATHS_MAX = 64,
    FIXED_WORDS = 3,
};

static void point_at_items(struct differences *changes)
{
    changes->items = changes->item_storage.data;
    changes->count = changes->item_storage.length / sizeof *changes->items;
}

/* `more` has the further words, or is NULL. `work_left` is NULL unless the answer tells it. */
static int ask(const struct vofs_mount *mount, const char *question,
               const struct history_step *step, const char *const *more, size_t *work_left,
               struct outline *outline)
{
    char before[24];
    char after[24];
    snprintf(before, sizeof before, "%" PRIu64, step->before.number);
    snprintf(after, sizeof after, "%" PRIu64, step->after.number);
    const char *words[FIXED_WORDS + PATHS_MAX + 1] = {question, before, after};
    for (size_t i = 0; more && more[i]; i++)
        words[FIXED_WORDS + i] = more[i];
    *outline = (struct outline){0};
    struct buffer *answer = &outline->changes.answer;
    int result = query_once(mount, words, answer);
    if (result < 0)
        return result;
    outline->is_partial = strcmp(answer->data, "partial") == 0;
    size_t at = strlen(answer->data) + 1;
    if (work_left) {
        const char *word = (const char *)answer->data + at;
        *work_left = strtoull(word, NULL, 10);
        at += strlen(word) + 1;
    }
    result = fs_differences_parse(answer, at, &outline->changes.item_storage);
    point_at_items(&outline->changes);
    return result;
}

/* Lists the paths that the filter includes, or just the top of the tree if they are globs or are
 * too many for a query. */
static void list_paths(const struct path_filter *filter, const char *paths[PATHS_MAX + 1])
{
    bool is_literal = filter->included.globs.length == 0 && filter->words.length < WIRE_BYTES / 2;
    size_t count = 0;
    for (const char *word = NULL; is_literal && (word = paths_next(&filter->words, word));)
        if (word[0] == FILTER_INCLUDE && (is_literal = count < PATHS_MAX))
            paths[count++] = word + 1;
    if (!is_literal || count == 0) {
        paths[0] = ".";
        count = 1;
    }
    paths[count] = NULL;
}

static bool has_real_change(const struct outline *outline, const struct history_step *step)
{
    return outline->changes.count > 0 && !step_is_noise(step, &outline->changes);
}

int outline_fetch(const struct vofs_mount *mount, const struct history_step *step,
                  const struct path_filter *filter, struct outline *outline)
{
    if (path_filter_is_empty(filter))
        return ask(mount, "outline", step, NULL, NULL, outline);
    const char *paths[PATHS_MAX + 1];
    list_paths(filter, paths);
    int result = ask(mount, "outline", step, paths, NULL, outline);
    if (result == 0)
        result = differences_filter(&outline->changes, filter);
    /* Only the whole diff can tell that a step has left the paths alone. */
    if (result == 0 && outline->is_partial && !has_real_change(outline, step)) {
        differences_free(&outline->changes);
        outline->is_partial = false;
        result = step_changes(mount, step, &outline->changes);
        if (result == 0)
            result = differences_filter(&outline->changes, filter);
    }
    fs_differences_fold(&outline->changes.item_storage);
    point_at_items(&outline->changes);
    return result;
}

int outline_fetch_for_screen(const struct vofs_mount *mount, const struct history_step *step,
                             size_t *work_left, struct outline *outline)
{
    char work[24];
    snprintf(work, sizeof work, "%zu", *work_left);
    int result =
        ask(mount, "outline-within", step, (const char *[]){work, NULL}, work_left, outline);
    if (outline->is_partial || outline->changes.count > 0)
        *work_left = min_u64(*work_left + FS_WORK_PER_ROW, FS_WORK_SAVED_MAX);
    return result;
}

bool outline_is_worth_a_row(const struct outline *outline, const struct history_step *step,
                            const struct path_filter *filter)
{
    return outline->is_partial || has_real_change(outline, step) ||
           (step_is_command(step) && path_filter_is_empty(filter));
}

int outline_fetch_deleted(const struct vofs_mount *mount, const struct history_step *step,
                          struct outline *outline)
{
    return ask(mount, "deleted", step, NULL, NULL, outline);
}
