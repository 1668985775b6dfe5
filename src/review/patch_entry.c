/* libgit2 makes the hunks and the binary data. The headers are printed here, because the library
 * knows neither modes nor renames when it compares two buffers. */
#include "src/review/patch_entry.h"

#include "base/console.h"
#include "base/text.h"
#include "src/cli/terminal.h"
#include "src/libgit2/calls.h"
#include "src/libgit2/library.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    CONTEXT_LINES = 3,
};

struct entry {
    struct patch_output *output;
    struct patch_side *old, *new;
    char *labels[PATCH_SIDES]; /* the paths after "a/" and "b/" */
};

static int entry_init(struct entry *entry, struct patch_output *output,
                      struct patch_side sides[PATCH_SIDES])
{
    *entry = (struct entry){output, &sides[PATCH_OLD], &sides[PATCH_NEW], {NULL, NULL}};
    for (int i = PATCH_OLD; i < PATCH_SIDES; i++)
        if (asprintf(&entry->labels[i], "%c/%s", "ab"[i], sides[i].path) < 0) {
            entry->labels[i] = NULL;
            return -ENOMEM;
        }
    return 0;
}

static void entry_free(struct entry *entry)
{
    free(entry->labels[PATCH_OLD]);
    free(entry->labels[PATCH_NEW]);
}

static void print_name(const struct entry *entry, const char *before, const char *name,
                       const char *after)
{
    printf("%s%s", colour(COLOUR_BOLD), before);
    text_put_quoted_for(stdout, name, entry->output->for_terminal);
    fputs(colour(COLOUR_NONE), stdout);
    fputs(after, stdout);
}

static const char *label_or_null_device(const struct entry *entry, int side)
{
    return (side == PATCH_OLD ? entry->old : entry->new)->mode ? entry->labels[side] : "/dev/null";
}

static void print_header(const struct entry *entry)
{
    mode_t old = entry->old->mode;
    mode_t new = entry->new->mode;
    printf("%sdiff --git", colour(COLOUR_BOLD));
    for (int i = PATCH_OLD; i < PATCH_SIDES; i++) {
        /* Without quotes, git cannot split this line if a directory's name ends in a space. */
        const char *label = entry->labels[i];
        bool adds_quotes =
            strstr(label, " /") && !text_needs_quotes(label, entry->output->for_terminal);
        print_name(entry, adds_quotes ? " \"" : " ", label, adds_quotes ? "\"" : "");
    }
    putchar('\n');
    if (!old || !new)
        printf("%s file mode %o\n", new ? "new" : "deleted", old | new);
    else if (old != new)
        printf("old mode %o\nnew mode %o\n", old, new);
    if (strcmp(entry->old->path, entry->new->path) != 0) {
        print_name(entry, "rename from ", entry->old->path, "\n");
        print_name(entry, "rename to ", entry->new->path, "\n");
    }
}

static void print_binary_notice(const struct entry *entry)
{
    print_name(entry, "Binary files ", label_or_null_device(entry, PATCH_OLD), " and ");
    print_name(entry, "", label_or_null_device(entry, PATCH_NEW), " differ\n");
}

/* git refuses a binary change whose index line has no full hashes. Without any index line it would
 * skip the entry, or take it for the start of the next one. The last line makes patch(1) refuse. */
static void print_refusal(const struct entry *entry, const char *reason)
{
    print_header(entry);
    if (entry->output->for_terminal)
        return;
    puts("index fffffff..fffffff");
    print_binary_notice(entry);
    printf("GIT binary patch left out: %s\n", reason);
}

static int check_libgit2(const struct entry *entry, int result)
{
    return result >= 0
               ? 0
               : error_set(&entry->output->error, -EIO, "libgit2 has failed: %s",
                           git.error_last() ? git.error_last()->message : "no reason given");
}

/* libgit2 takes NULL for a missing file. */
static const char *content_of(const struct patch_side *side)
{
    return side->mode ? side->bytes : NULL;
}

/* Leaves out the name of the function, which libgit2 puts after the second "@@". */
static int print_hunk_header(const git_diff_delta *delta, const git_diff_hunk *hunk, void *entry)
{
    (void)delta;
    (void)entry;
    int length = 2 + (int)strcspn(hunk->header + 2, "@");
    printf("%s%.*s@@%s\n", colour(COLOUR_CYAN), length, hunk->header, colour(COLOUR_NONE));
    return 0;
}

static int print_text_line(const git_diff_delta *delta, const git_diff_hunk *hunk,
                           const git_diff_line *line, void *entry)
{
    (void)delta;
    (void)hunk;
    bool is_added = line->origin == GIT_DIFF_LINE_ADDITION;
    bool is_changed = is_added || line->origin == GIT_DIFF_LINE_DELETION;
    if (is_changed)
        fputs(colour(is_added ? COLOUR_GREEN : COLOUR_RED), stdout);
    if (is_changed || line->origin == GIT_DIFF_LINE_CONTEXT)
        putchar(line->origin);
    if (!((const struct entry *)entry)->output->for_terminal) {
        fwrite(line->content, 1, line->content_len, stdout);
        return 0;
    }
    bool ends_line = line->content_len > 0 && line->content[line->content_len - 1] == '\n';
    text_put_escaped(stdout, line->content, line->content_len - ends_line);
    printf("%s%s", is_changed ? colour(COLOUR_NONE) : "", ends_line ? "\n" : "");
    return 0;
}

static int print_text(struct entry *entry)
{
    const git_diff_options options = {.version = GIT_DIFF_OPTIONS_VERSION,
                                      .flags = GIT_DIFF_FORCE_TEXT,
                                      .context_lines = CONTEXT_LINES};
    print_header(entry);
    for (int i = PATCH_OLD; i < PATCH_SIDES; i++) {
        /* After a name with spaces, a tab tells patch(1) where it ends. */
        const char *label = label_or_null_device(entry, i);
        print_name(entry, i == PATCH_OLD ? "--- " : "+++ ", label,
                   strchr(label, ' ') ? "\t\n" : "\n");
    }
    return check_libgit2(entry, git.diff_buffers(content_of(entry->old), (size_t)entry->old->size,
                                                 NULL, content_of(entry->new),
                                                 (size_t)entry->new->size, NULL, &options, NULL,
                                                 NULL, print_hunk_header, print_text_line, entry));
}

static int print_binary_data(const git_diff_delta *delta, const git_diff_hunk *hunk,
                             const git_diff_line *line, void *entry)
{
    (void)hunk;
    if (line->origin != GIT_DIFF_LINE_BINARY)
        return 0;
    print_header(entry);
    printf("index %s..", git.oid_tostr_s(&delta->old_file.id));
    puts(git.oid_tostr_s(&delta->new_file.id));
    fwrite(line->content, 1, line->content_len, stdout);
    return 0;
}

static int print_binary(struct entry *entry)
{
    if (entry->output->for_terminal) {
        print_header(entry);
        print_binary_notice(entry);
        return 0;
    }
    const git_diff_options options = {.version = GIT_DIFF_OPTIONS_VERSION,
                                      .flags = GIT_DIFF_FORCE_BINARY | GIT_DIFF_SHOW_BINARY};
    git_patch *patch = NULL;
    int result =
        git.patch_from_buffers(&patch, content_of(entry->old), (size_t)entry->old->size, NULL,
                               content_of(entry->new), (size_t)entry->new->size, NULL, &options);
    if (result == 0)
        result = git.patch_print(patch, print_binary_data, entry);
    result = check_libgit2(entry, result);
    git.patch_free(patch);
    return result;
}

static int print_content(struct entry *entry)
{
    if (entry->old->size > PATCH_FILE_MIB_MAX << 20 || entry->new->size > PATCH_FILE_MIB_MAX
                                                                              << 20) {
        print_refusal(entry, "the file is too large");
        /* A pager would draw over standard error. */
        if (entry->output->for_terminal)
            printf("The file is larger than %d MiB, so its content is not shown.\n",
                   PATCH_FILE_MIB_MAX);
        else
            console_error(
                entry->new->path,
                "is larger than %d MiB, so the patch lacks its content and will not apply",
                PATCH_FILE_MIB_MAX);
        return 0;
    }
    int result = patch_side_load(entry->old);
    if (result == 0)
        result = patch_side_load(entry->new);
    if (result == 0 && !git_library_load(&entry->output->error))
        result = -ENOPKG;
    return result < 0                                                         ? result
           : patch_side_is_text(entry->old) && patch_side_is_text(entry->new) ? print_text(entry)
                                                                              : print_binary(entry);
}

static int print_entry(struct patch_output *output, struct patch_side sides[PATCH_SIDES],
                       bool has_content)
{
    struct entry entry;
    int result = entry_init(&entry, output, sides);
    if (result == 0 && has_content)
        result = print_content(&entry);
    else if (result == 0)
        print_header(&entry);
    entry_free(&entry);
    return result;
}

/* Prints the deletion of the old side, and then the creation of the new. */
static int print_replacement(struct patch_output *output, struct patch_side sides[PATCH_SIDES])
{
    int result = 0;
    for (int i = PATCH_OLD; i < PATCH_SIDES && result == 0; i++) {
        struct patch_side pair[PATCH_SIDES];
        pair[i] = sides[i];
        pair[!i] = (struct patch_side){.path = sides[i].path, .fd = -1};
        result = print_entry(output, pair, sides[i].size > 0);
        sides[i] = pair[i];
        patch_side_close(&pair[!i]);
    }
    return result;
}

int patch_entry_print(struct patch_output *output, struct patch_side sides[PATCH_SIDES])
{
    const struct patch_side *old = &sides[PATCH_OLD];
    const struct patch_side *new = &sides[PATCH_NEW];
    if (old->mode && new->mode && S_ISLNK(old->mode) != S_ISLNK(new->mode))
        return print_replacement(output, sides);
    int differs = patch_sides_differ(sides);
    if (differs < 0 || (!differs && old->mode == new->mode &&strcmp(old->path, new->path) == 0))
        return differs;
    return S_ISLNK(old->mode) && S_ISLNK(new->mode) ? print_replacement(output, sides)
                                                    : print_entry(output, sides, differs);
}

void patch_entry_print_failure(struct patch_output *output, const char *path)
{
    struct patch_side file = {.path = path, .mode = S_IFREG, .fd = -1};
    struct patch_side sides[] = {file, file};
    struct entry entry;
    if (output->for_terminal)
        return;
    if (entry_init(&entry, output, sides) == 0)
        print_refusal(&entry, "vofs has failed here");
    else
        puts("@@ -1 +1 @@"); /* git also refuses a hunk that has no lines */
    entry_free(&entry);
}
