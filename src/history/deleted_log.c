#include "src/history/deleted_log.h"

#include "base/json.h"
#include "base/text.h"
#include "src/cli/paths.h"
#include "src/cli/size.h"
#include "src/cli/terminal.h"
#include "src/history/outline.h"
#include "src/history/row.h"
#include "src/history/step_counts.h"
#include "src/review/origin.h"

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
    struct tree_path origin;    /* a terminal gets the paths from here, as restore takes them */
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

/* Whether the user is looking for something among the packages. */
static bool opens_packages(const struct path_filter *filter)
{
    for (const char *word = NULL; (word = paths_next(&filter->words, word));)
        if (word[0] == FILTER_INCLUDE && package_directory_length(word + 1) > 0)
            return true;
    return filter->included.globs.length > 0;
}

struct deleted_row {
    const struct fs_difference *first;
    size_t length; /* of its path, which is the start of the first one's */
    size_t taken;  /* how many paths it stands for */
    uint64_t files, bytes;
    bool is_tree;
    bool is_part; /* its directory stays, and has lost these files */
};

static struct deleted_row gather(const struct fs_difference *items, size_t count, size_t length)
{
    struct deleted_row row = {.first = items, .length = length};
    row.is_part = items->path[length] != '\0';
    row.is_tree = row.is_part || S_ISDIR(items->old.mode);
    do {
        row.files += !S_ISDIR(items[row.taken].old.mode);
        row.bytes += items[row.taken++].old.size;
    } while (row.is_tree && row.taken < count &&
             is_below(items[row.taken].path, items->path, length));
    return row;
}

/* Returns the row for the first of these paths. */
static struct deleted_row next_row(const struct path_filter *filter,
                                   const struct fs_difference *items, size_t count)
{
    size_t git = filter->included.by_spelling ? 0 : git_directory_length(items->path);
    size_t packages = opens_packages(filter) ? 0 : package_directory_length(items->path);
    if (packages > 0) {
        struct deleted_row row = gather(items, count, packages);
        if (row.taken > UNFOLDED_FILES_MAX)
            return row;
    }
    return gather(items, count, git > 0 ? git - 1 : strlen(items->path));
}

static void put_path(const struct deleted_log *log, const char *path, size_t length)
{
    char *spelled = origin_spell(&log->origin, path, length);
    text_put_quoted_for(stdout, spelled ? spelled : "?", true);
    free(spelled);
}

static void print_row(const struct deleted_log *log, const struct deleted_row *row)
{
    const char *path_now = row->first->new_path;
    printf("%*s%s", log->printer.number_columns + 2, "",
           colour(row->is_part ? COLOUR_DIM : COLOUR_RED));
    put_path(log, row->first->path, row->length);
    printf("%s%s, ", row->is_tree ? "/" : "", colour(COLOUR_NONE));
    if (row->is_tree)
        printf("%s file%s%s, ", count_text(row->files).text, row->files == 1 ? "" : "s",
               row->is_part ? " in it" : "");
    fputs(size_format(row->bytes).text, stdout);
    if (path_now && !row->is_part) {
        const char *slash = strrchr(path_now, '/');
        fputs("; its directory is now ", stdout);
        put_path(log, path_now, slash ? (size_t)(slash - path_now) : 0);
        putchar('/');
    }
    putchar('\n');
}

/* Prints the rows of packages, or all the others. */
static void print_rows(const struct deleted_log *log, const struct differences *paths,
                       bool of_packages)
{
    const struct path_filter *filter = &log->range->filter;
    for (size_t i = 0; i < paths->count;) {
        struct deleted_row row = next_row(filter, paths->items + i, paths->count - i);
        bool is_opened = !row.is_part && row.taken > 1 &&
                         (row.files <= UNFOLDED_FILES_MAX || is_named(filter, row.first->path));
        if (!is_opened && (package_directory_length(row.first->path) > 0) == of_packages)
            print_row(log, &row);
        i += is_opened ? 1 : row.taken;
    }
}

static void print_on_terminal(struct deleted_log *log, const struct deletion *deletion)
{
    const struct history_step *step = &deletion->step;
    const struct differences *paths = &deletion->outline.changes;
    size_t room = row_begin(&log->printer, step->before.number, step->time_ns);
    row_put_title(&log->printer, step_title(step).text, room, 0);
    putchar('\n');
    print_rows(log, paths, false);
    print_rows(log, paths, true);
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

static int add_deletion(struct deleted_log *log, const struct history_step *step)
{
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

/* A file that came and went within a labelled step may still be in one of the points inside it. */
static int visit_step(void *context, const struct history_step *step)
{
    struct deleted_log *log = context;
    struct history_step inner = {.before = step->after};
    int result = add_deletion(log, step);
    while (result == 0 && step->cause == STEP_CHECKPOINT &&
           (result = interval_before(log->range->mount, inner.before, &inner)) == 0 &&
           inner.before.number > step->before.number)
        result = add_deletion(log, &inner);
    return result;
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
    origin_find(range->call, &log.origin);
    int result = log_range_walk(range, BY_STEP, visit_step, &log);
    for (size_t i = deletion_count(&log); result == 0 && !log.printer.out && i-- > 0;)
        print_into_pipe(deletion_at(&log, i));
    if (result == 0 && log.printer.out && log.count > 0)
        printf("\n'vofs restore PATH' brings one back,\n"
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
    int result = log_range_walk(range, BY_STEP, visit_step, &log);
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
