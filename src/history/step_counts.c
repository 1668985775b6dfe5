#include "src/history/step_counts.h"

#include "base/arith.h"
#include "base/set.h"
#include "base/text.h"
#include "src/cli/columns.h"
#include "src/cli/terminal.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define MORE ", ..."
#define AND_GIT " (and .git)"

enum {
    NAMES_IN_PIPE = 5,
    /* The other counts are left out before the name of a deleted file is cut shorter than this. */
    NAME_COLUMNS_MIN = 16,
    /* A name is cut to this before the title of its row is. */
    NAME_COLUMNS_ENOUGH = 28,
};

size_t git_directory_length(const char *path)
{
    if (strncmp(path, ".git/", strlen(".git/")) == 0)
        return strlen(".git/");
    const char *found = strstr(path, "/.git/");
    return found ? (size_t)(found - path) + strlen("/.git/") : 0;
}

size_t package_directory_length(const char *path)
{
    static const char *const names[] = {"node_modules", "site-packages"};
    for (const char *end, *name = path; *name != '\0'; name = end + (*end == '/')) {
        end = strchrnul(name, '/');
        for (size_t i = 0; i < COUNT_OF(names); i++)
            if ((size_t)(end - name) == strlen(names[i]) &&
                strncmp(name, names[i], strlen(names[i])) == 0)
                return (size_t)(end - path);
    }
    return 0;
}

struct count_text count_text(uint64_t count)
{
    struct count_text out;
    char digits[24];
    char *end = out.text;
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *end++ = ',';
        *end++ = digits[i];
    }
    *end = '\0';
    return out;
}

static const struct fs_file_state *state_of(const struct fs_difference *item)
{
    return item->letter == 'D' ? &item->old : &item->new;
}

/* Making a repository is a change inside .git, but deleting one is a deletion like any other. */
static enum count_kind kind_of(const struct fs_difference *item)
{
    const char *path = item->new_path ? item->new_path : item->path;
    if (git_directory_length(path) > 0 ||
        (item->letter == 'A' && S_ISDIR(item->new.mode) && strcmp(basename(path), ".git") == 0))
        return COUNT_IN_GIT;
    if (item->letter == 'M')
        return item->aspects == DIFFERS_IN_MTIME ? COUNT_TOUCHED : COUNT_CHANGED;
    return item->letter == 'A' ? COUNT_ADDED : item->letter == 'D' ? COUNT_DELETED : COUNT_MOVED;
}

struct step_counts step_counts_of(const struct outline *outline)
{
    struct step_counts counts = {.outline = outline};
    struct set moved = {0};
    for (size_t i = 0; i < outline->changes.count; i++)
        if (outline->changes.items[i].new_path) /* without memory, such a file counts twice */
            (void)set_add(&moved, outline->changes.items[i].new.ino);
    for (size_t i = 0; i < outline->changes.count; i++) {
        const struct fs_difference *item = &outline->changes.items[i];
        const struct fs_file_state *state = state_of(item);
        if (kind_of(item) != COUNT_TOUCHED || !set_has(&moved, state->ino))
            counts.by_kind[kind_of(item)] += S_ISDIR(state->mode) ? max_u64(state->size, 1) : 1;
    }
    set_free(&moved);
    return counts;
}

static const char *const kind_names[COUNT_KINDS] = {
    [COUNT_ADDED] = "added", [COUNT_CHANGED] = "changed", [COUNT_TOUCHED] = "touched",
    [COUNT_MOVED] = "moved", [COUNT_DELETED] = "deleted", [COUNT_IN_GIT] = "in_git"};

void step_counts_add_json(const struct step_counts *counts, json_t *object)
{
    for (enum count_kind kind = COUNT_ADDED; kind < COUNT_KINDS; kind++)
        json_object_set_new(object, kind_names[kind],
                            counts->outline->is_partial
                                ? json_null()
                                : json_integer((json_int_t)counts->by_kind[kind]));
}

/* --- Names --- */

struct name_cursor {
    size_t rank; /* in the order of next_named() */
    size_t index;
};

static const struct fs_difference *next_named(const struct step_counts *counts,
                                              struct name_cursor *cursor)
{
    static const enum count_kind order[] = {COUNT_DELETED, COUNT_CHANGED, COUNT_ADDED, COUNT_MOVED,
                                            COUNT_TOUCHED};
    const struct differences *changes = &counts->outline->changes;
    size_t kinds = counts->by_kind[COUNT_DELETED] > 0 ? 1 : COUNT_OF(order);
    /* The kinds are gone through twice: for the user's own files, and then for packages. */
    for (; cursor->rank < 2 * kinds; cursor->rank++, cursor->index = 0) {
        enum count_kind kind = order[cursor->rank % kinds];
        while (counts->by_kind[kind] > 0 && cursor->index < changes->count) {
            const struct fs_difference *item = &changes->items[cursor->index++];
            if (kind_of(item) == kind &&
                (package_directory_length(item->path) > 0) == (cursor->rank >= kinds))
                return item;
        }
    }
    return NULL;
}

/* Returns the name as it is shown, which the caller frees; or NULL without memory. */
static char *name_of(const struct fs_difference *item)
{
    char *name = NULL;
    size_t size;
    FILE *out = open_memstream(&name, &size);
    if (!out)
        return NULL;
    text_put_quoted_for(out, item->path, terminal_is_output());
    if (item->new_path) {
        fputs(S_ISDIR(item->old.mode) ? "/ -> " : " -> ", out);
        text_put_quoted_for(out, item->new_path, terminal_is_output());
    }
    if (S_ISDIR(state_of(item)->mode))
        fputc('/', out);
    fclose(out);
    return name;
}

/* The first name is cut if need be, and a later one is shown only whole. Returns the room left. */
static size_t print_names(FILE *out, const struct step_counts *counts, size_t room)
{
    size_t limit = room > SIZE_MAX / 2 ? NAMES_IN_PIPE : SIZE_MAX;
    struct name_cursor cursor = {0};
    const struct fs_difference *item = next_named(counts, &cursor);
    for (size_t count = 0; item && room >= strlen(": ..."); count++) {
        char *name = name_of(item);
        item = next_named(counts, &cursor);
        size_t needed =
            name ? strlen(", ") + columns_taken(name) + (item ? strlen(MORE) : 0) : SIZE_MAX;
        bool is_shown = name && (count == 0 || (count < limit && needed <= room));
        fputs(count == 0 ? ": " : ", ", out);
        room -= strlen(", ");
        room -= columns_put_end(out, is_shown ? name : "...", room);
        free(name);
        if (!is_shown)
            return room;
    }
    return room;
}

/* --- Counts --- */

struct counts_text {
    char others[4 * sizeof(struct count_text) + 64];
    char deleted[sizeof(struct count_text) + 16];
    bool mentions_git;
};

static struct counts_text counts_text(const struct step_counts *counts)
{
    struct counts_text text = {0};
    const uint64_t *numbers = counts->by_kind;
    bool is_partial = counts->outline->is_partial;
    char *end = stpcpy(text.others, is_partial ? "a large step, " : "");
    for (enum count_kind kind = COUNT_ADDED; kind < COUNT_DELETED && !is_partial; kind++)
        if (numbers[kind] > 0)
            end += snprintf(end, sizeof text.others - (size_t)(end - text.others), "%s %s, ",
                            count_text(numbers[kind]).text, kind_names[kind]);
    if (numbers[COUNT_DELETED] > 0) {
        snprintf(text.deleted, sizeof text.deleted, "%s deleted",
                 is_partial ? "some" : count_text(numbers[COUNT_DELETED]).text);
    } else if (end > text.others) {
        end[-(ptrdiff_t)strlen(", ")] = '\0';
    } else {
        text.mentions_git = true;
        snprintf(text.others, sizeof text.others, "%s%s",
                 numbers[COUNT_IN_GIT] > 0 ? count_text(numbers[COUNT_IN_GIT]).text : "no change",
                 numbers[COUNT_IN_GIT] > 0 ? " in .git" : "");
    }
    return text;
}

static size_t first_name_columns(const struct step_counts *counts)
{
    const struct fs_difference *item = next_named(counts, &(struct name_cursor){0});
    char *name = item ? name_of(item) : NULL;
    size_t columns = name ? strlen(": ") + columns_taken(name) : 0;
    free(name);
    return columns;
}

size_t step_counts_columns(const struct step_counts *counts)
{
    struct counts_text text = counts_text(counts);
    return strlen(text.others) + strlen(text.deleted) +
           min_u64(first_name_columns(counts), NAME_COLUMNS_ENOUGH + 2);
}

void step_counts_print(FILE *out, const struct step_counts *counts, size_t room)
{
    struct counts_text text = counts_text(counts);
    bool has_deleted = text.deleted[0] != '\0';
    size_t kept = strlen(text.deleted) + min_u64(first_name_columns(counts), NAME_COLUMNS_MIN + 2);
    bool is_crowded = has_deleted && text.others[0] != '\0' && strlen(text.others) + kept > room;
    room -= columns_put_start(out, is_crowded ? "..., " : text.others, room);
    fputs(has_deleted ? colour(COLOUR_RED) : "", out);
    room -= columns_put_start(out, text.deleted, room);
    room = print_names(out, counts, room);
    fputs(has_deleted ? colour(COLOUR_NONE) : "", out);
    if (counts->by_kind[COUNT_IN_GIT] > 0 && !text.mentions_git && room >= strlen(AND_GIT))
        fprintf(out, "%s" AND_GIT "%s", colour(COLOUR_DIM), colour(COLOUR_NONE));
}
