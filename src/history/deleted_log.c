#include "src/history/deleted_log.h"

#include "base/json.h"
#include "base/text.h"
#include "src/cli/paths.h"
#include "src/cli/size.h"
#include "src/cli/terminal.h"
#include "src/history/outline.h"
#include "src/history/row.h"
#include "src/history/step_counts.h"

#include <errno.h>
#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    /* A tree with no more files than this is not folded, so that their names show. */
    UNFOLDED_FILES_MAX = 3
};

/* What one step has deleted. */
struct deletion {
    struct history_step step;
    struct outline outline; /* sorted by by_path() */
};

struct deleted_log {
    const struct log_range *range;
    void *seen;              /* a tsearch() tree of the paths that a newer step has deleted */
    struct buffer deletions; /* struct deletion, the newest first; they own those paths */
    size_t count;
    struct row_printer printer; /* without `out`, nothing is printed during the walk */
};

/* --- Rows on a terminal --- */

static bool is_below(const char *path, const char *directory, size_t length)
{
    return strncmp(path, directory, length) == 0 && path[length] == '/';
}

/* A directory that the user has named is opened, as that is the way to see into a folded one. */
static bool is_named(const struct path_filter *filter, const char *path)
{
    for (const char *word = NULL; (word = paths_next(&filter->words, word));)
        if (word[0] == FILTER_INCLUDE && strcmp(word + 1, path) == 0)
            return true;
    return false;
}

/* Prints the row for the first of these paths, and returns how many of them it stands for. */
static size_t print_path(const struct deleted_log *log, const struct fs_difference *items,
                         size_t count)
{
    const struct path_filter *filter = &log->range->filter;
    const char *path = items->path;
    size_t git = filter->included.by_spelling ? 0 : git_directory_length(path);
    size_t length = git > 0 ? git - 1 : strlen(path);
    bool is_tree = git > 0 || S_ISDIR(items->old.mode);
    uint64_t files = 0;
    uint64_t bytes = 0;
    size_t taken = 0;
    do {
        files += !S_ISDIR(items[taken].old.mode);
        bytes += items[taken++].old.size;
    } while (is_tree && taken < count && is_below(items[taken].path, path, length));
    if (git == 0 && taken > 1 && (files <= UNFOLDED_FILES_MAX || is_named(filter, path)))
        return 1;

    printf("%*s%s", log->printer.number_columns + 2, "", colour(git > 0 ? COLOUR_DIM : COLOUR_RED));
    text_put_quoted_for(stdout, git > 0 ? strndupa(path, length) : path, true);
    printf("%s%s, ", is_tree ? "/" : "", colour(COLOUR_NONE));
    if (is_tree)
        printf("%s file%s%s, ", count_text(files).text, files == 1 ? "" : "s",
               git > 0 ? " in it" : "");
    fputs(size_format(bytes).text, stdout);
    if (items->new_path && git == 0) {
        fputs("; its directory is now ", stdout);
        text_put_quoted_for(
            stdout,
            strndupa(items->new_path, (size_t)(basename(items->new_path) - items->new_path)), true);
    }
    putchar('\n');
    return taken;
}

static void print_on_terminal(struct deleted_log *log, const struct deletion *deletion)
{
    const struct history_step *step = &deletion->step;
    const struct differences *paths = &deletion->outline.changes;
    size_t room = row_begin(&log->printer, step->before.number, step->time_ns);
    row_put_title(&log->printer, step_title(step).text, room, 0);
    putchar('\n');
    for (size_t i = 0; i < paths->count;)
        i += print_path(log, paths->items + i, paths->count - i);
    (void)fflush(stdout);
}

/* --- Finding the paths --- */

/* Sorts a slash before all other characters, so that a directory's contents follow it directly. */
static int by_path(const void *left, const void *right)
{
    const unsigned char *a = (const unsigned char *)((const struct fs_difference *)left)->path;
    const unsigned char *b = (const unsigned char *)((const struct fs_difference *)right)->path;
    while (*a != '\0' && *a == *b)
        a++, b++;
    return (*a == '/' ? 1 : *a * 2) - (*b == '/' ? 1 : *b * 2);
}

static int compare_texts(const void *a, const void *b)
{
    return strcmp(a, b);
}

static bool is_chosen(const struct path_filter *filter, const struct fs_difference *item)
{
    const char *path_now = item->new_path ? item->new_path : item->path;
    return (path_filter_includes(filter, item->path) || path_filter_includes(filter, path_now)) &&
           !path_filter_excludes(filter, item->path) && !path_filter_excludes(filter, path_now);
}

/* Keeps the paths that are chosen and have not been seen before. */
static int sift(struct deleted_log *log, struct differences *paths)
{
    struct fs_difference *all = paths->item_storage.data;
    size_t kept = 0;
    for (size_t i = 0; i < paths->count; i++) {
        if (!is_chosen(&log->range->filter, &all[i]))
            continue;
        const char **found = tsearch(all[i].path, &log->seen, compare_texts);
        if (!found)
            return -ENOMEM;
        if (*found == all[i].path)
            all[kept++] = all[i];
    }
    if ((paths->count = kept) > 1)
        qsort(all, kept, sizeof *all, by_path);
    return 0;
}

static int visit_step(void *context, const struct history_step *step)
{
    struct deleted_log *log = context;
    struct deletion deletion = {.step = *step};
    struct differences *paths = &deletion.outline.changes;
    int result = outline_fetch_deleted(log->range->mount, step, &deletion.outline);
    if (result == 0)
        result = sift(log, paths);
    if (result == 0 && paths->count > 0)
        result = buffer_append(&log->deletions, &deletion, sizeof deletion);
    if (result < 0 || paths->count == 0) {
        differences_free(paths);
        return result;
    }
    log->count += paths->count;
    if (log->printer.out)
        print_on_terminal(log, &deletion);
    return 0;
}

static struct deletion *deletion_at(const struct deleted_log *log, size_t index)
{
    return (struct deletion *)log->deletions.data + index;
}

static size_t deletion_count(const struct deleted_log *log)
{
    return log->deletions.length / sizeof(struct deletion);
}

static void keep_key(void *key)
{
}

static void deleted_log_free(struct deleted_log *log)
{
    tdestroy(log->seen, keep_key);
    for (size_t i = 0; i < deletion_count(log); i++)
        differences_free(&deletion_at(log, i)->outline.changes);
    buffer_free(&log->deletions);
}

/* --- The three forms --- */

static void print_into_pipe(const struct deletion *deletion)
{
    for (size_t i = 0; i < deletion->outline.changes.count; i++) {
        row_put_for_pipe(stdout, deletion->step.before.number, deletion->step.time_ns);
        fputs("  ", stdout);
        text_put_quoted_for(stdout, deletion->outline.changes.items[i].path, false);
        putchar('\n');
    }
}

int deleted_log_print(const struct log_range *range, size_t *count)
{
    struct deleted_log log = {.range = range, .printer.out = terminal_is_output() ? stdout : NULL};
    int result = log_range_walk(range, visit_step, &log);
    for (size_t i = deletion_count(&log); result == 0 && !log.printer.out && i-- > 0;)
        print_into_pipe(deletion_at(&log, i));
    if (result == 0 && log.printer.out && log.count > 0)
        printf("\nFrom the top of the tree, 'vofs restore PATH' brings one back,\n"
               "and 'vofs log --deleted DIR' looks into a directory.\n");
    *count = log.count;
    deleted_log_free(&log);
    return result;
}

static json_t *path_json(const struct fs_difference *item, json_t *step)
{
    uint32_t mode = item->old.mode;
    return json_pack("{so ss sI so sO}", "path", text_json(item->path), "type",
                     S_ISREG(mode)   ? "file"
                     : S_ISDIR(mode) ? "directory"
                     : S_ISLNK(mode) ? "symlink"
                                     : "special",
                     "size_bytes", (json_int_t)item->old.size, "path_now",
                     item->new_path ? text_json(item->new_path) : json_null(), "step", step);
}

int deleted_log_list(const struct log_range *range, json_t *items)
{
    struct deleted_log log = {.range = range};
    int result = log_range_walk(range, visit_step, &log);
    for (size_t i = deletion_count(&log); result == 0 && i-- > 0;) {
        const struct differences *paths = &deletion_at(&log, i)->outline.changes;
        json_t *step = step_json(&deletion_at(&log, i)->step);
        for (size_t j = 0; j < paths->count && result == 0; j++)
            if (json_array_append_new(items, path_json(&paths->items[j], step)) < 0)
                result = -ENOMEM;
        json_decref(step);
    }
    deleted_log_free(&log);
    return result;
}
