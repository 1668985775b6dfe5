#include "src/merge/listing.h"

#include "base/arith.h"
#include "base/json.h"
#include "base/text.h"
#include "src/git/text.h"
#include "src/merge/findings.h"

#include <stdlib.h>
#include <string.h>

enum {
    ROWS_MAX = 20,       /* in one group */
    UNFOLDED_MAX = 6,    /* names in one directory, in a group that has more than ROWS_MAX */
    CLASH_FILES_MAX = 5, /* in all groups */
    CLASHES_MAX = 3,     /* in one file */
    CLASH_LINES_MAX = 4, /* of one side in one clash */
    LINE_BYTES_MAX = 120,
};

static const struct {
    const char *name; /* in JSON */
    const char *heading;
    const char *heading_of_undo; /* or NULL for the same */
} kinds[FINDING_KINDS] = {
    [FINDING_CHANGED] = {"changed", "Changed on both sides",
                         "Changed by the step, and again since"},
    [FINDING_MADE] = {"made", "Made on both sides",
                      "Deleted or moved by the step, and made anew since"},
    [FINDING_DELETED_IN_TRANSACTION] = {"deleted_in_txn",
                                        "Deleted in the transaction, and changed in the live tree",
                                        "Made by the step, and changed since"},
    [FINDING_DELETED_IN_LIVE] = {"deleted_in_live",
                                 "Changed in the transaction, and deleted in the live tree",
                                 "Changed by the step, and deleted since"},
    [FINDING_DELETED_IN_BOTH] = {"deleted_in_both", "Deleted on both sides", NULL},
    [FINDING_MOVED] = {"moved", "Moved on both sides, in ways that do not fit together", NULL},
    [FINDING_ATTRIBUTES] = {"attributes",
                            "Directories whose mode, owner or xattrs both sides have set", NULL},
    [FINDING_READ] = {"read", "Read by this serializable transaction, and changed in the live tree",
                      NULL},
    [FINDING_GIT] = {"git", "In git", NULL},
    [FINDING_MERGEABLE] = {"mergeable",
                           "Changed on both sides, in ways that --merge brings together", NULL},
};

struct listing {
    FILE *out;
    const char *own_side; /* what the transaction is called */
    unsigned clash_files;
    bool is_abridged;
};

static void put_shortened(FILE *out, const char *text, size_t length)
{
    char whole[2 * LINE_BYTES_MAX];
    char shortened[LINE_BYTES_MAX];
    snprintf(whole, sizeof whole, "%.*s", (int)min_u64(length, sizeof whole), text);
    text_truncate(shortened, sizeof shortened, whole);
    fputs(shortened, out);
}

static void print_lines(FILE *out, const char *label, const char *lines, size_t length)
{
    if (length == 0)
        fprintf(out, "          %-4s  (no lines)\n", label);
    for (unsigned count = 0; length > 0; count++) {
        const char *end = memchr(lines, '\n', length);
        size_t line_length = end ? (size_t)(end - lines) : length;
        if (count == CLASH_LINES_MAX) {
            fprintf(out, "          %-4s  ...\n", label);
            return;
        }
        fprintf(out, "          %-4s| ", label);
        put_shortened(out, lines, line_length);
        fputc('\n', out);
        lines += line_length + (end != NULL);
        length -= line_length + (end != NULL);
    }
}

static void print_clashes(FILE *out, const struct buffer *clashes)
{
    struct text_clash clash;
    size_t count = 0;
    for (size_t at = 0; text_clash_next(clashes, &at, &clash);) {
        if (count++ >= CLASHES_MAX)
            continue;
        fprintf(out, "        at line %zu:\n", clash.line);
        print_lines(out, "txn", clash.transaction, clash.transaction_length);
        print_lines(out, "live", clash.live, clash.live_length);
    }
    if (count > CLASHES_MAX)
        fprintf(out, "        and at %zu more\n", count - CLASHES_MAX);
}

static void print_finding(struct listing *listing, const struct finding *finding)
{
    FILE *out = listing->out;
    fputs("    ", out);
    text_put_quoted(out, finding->path);
    fputc('\n', out);
    for (size_t i = 0; i < COUNT_OF(finding->moved_to); i++) {
        if (!finding->moved_to[i])
            continue;
        fprintf(out, "        moved in %s to ", i == 0 ? listing->own_side : "the live tree");
        text_put_quoted(out, finding->moved_to[i]);
        fputc('\n', out);
    }
    if (finding->reason) {
        char reason[1024];
        text_truncate(reason, sizeof reason, finding->reason);
        fprintf(out, "        %s\n", reason);
    }
    if (finding->clashes.length > 0 && listing->clash_files++ < CLASH_FILES_MAX)
        print_clashes(out, &finding->clashes);
}

/* Counts the leading findings whose paths start with the first `length` bytes of the first
 * one's. */
static size_t count_below(const struct finding *const *findings, size_t count, size_t length)
{
    size_t end = 1;
    while (end < count && strncmp(findings[end]->path, findings[0]->path, length) == 0)
        end++;
    return end;
}

/* Whether more than UNFOLDED_MAX names in a directory lead to these findings. Its path has `length`
 * bytes. */
static bool is_crowded(const struct finding *const *findings, size_t count, size_t length)
{
    size_t names = 0;
    for (size_t i = 0; i < count && names <= UNFOLDED_MAX; names++)
        i += count_below(findings + i, count - i,
                         length + strcspn(findings[i]->path + length, "/") + 1);
    return names > UNFOLDED_MAX;
}

/* Returns the length of the topmost crowded directory that starts at the finding with this index,
 * with its slash, or 0 if there is none. */
static size_t find_fold(const struct finding *const *findings, size_t count, size_t index)
{
    const char *path = findings[index]->path;
    for (const char *slash = path; count > ROWS_MAX && (slash = strchr(slash + 1, '/'));) {
        size_t length = (size_t)(slash + 1 - path);
        if ((index == 0 || strncmp(findings[index - 1]->path, path, length) != 0) &&
            is_crowded(findings + index, count_below(findings + index, count - index, length),
                       length))
            return length;
    }
    return 0;
}

static void print_group(struct listing *listing, const struct finding *const *findings,
                        size_t count)
{
    size_t next = 0;
    for (size_t rows = 0; next < count && rows < ROWS_MAX; rows++) {
        size_t length = find_fold(findings, count, next);
        char *directory = length > 0 ? strndup(findings[next]->path, length) : NULL;
        if (!directory) {
            print_finding(listing, findings[next++]);
            continue;
        }
        size_t folded = count_below(findings + next, count - next, length);
        fputs("    ", listing->out);
        text_put_quoted(listing->out, directory);
        fprintf(listing->out, " (%zu paths)\n", folded);
        free(directory);
        next += folded;
        listing->is_abridged = true;
    }
    if (next < count)
        fprintf(listing->out, "    and %zu more\n", count - next);
    listing->is_abridged |= next < count;
}

void listing_print(FILE *out, const struct buffer *findings, bool is_undo)
{
    struct listing listing = {.out = out, .own_side = is_undo ? "the undo" : "the transaction"};
    const struct finding *all = findings->data;
    for (enum finding_kind kind = FINDING_CHANGED; kind < FINDING_KINDS; kind++) {
        struct buffer group = {0};
        for (size_t i = 0; i < findings->length / sizeof *all; i++)
            if (all[i].kind == kind)
                (void)buffer_append(&group, &(const void *){&all[i]}, sizeof(void *));
        if (group.length > 0) {
            fprintf(out, "  %s:\n",
                    is_undo && kinds[kind].heading_of_undo ? kinds[kind].heading_of_undo
                                                           : kinds[kind].heading);
            print_group(&listing, group.data, group.length / sizeof(void *));
        }
        buffer_free(&group);
    }
    if (listing.is_abridged)
        fprintf(out, "  'vofs %s --dry-run --json' lists every path.\n",
                is_undo ? "undo" : "txn commit");
}

static json_t *lines_json(const char *lines, size_t length)
{
    char *copy = strndup(length > 0 ? lines : "", length);
    json_t *json = copy ? text_json(copy) : NULL;
    free(copy);
    return json;
}

static json_t *clashes_json(const struct buffer *clashes)
{
    json_t *list = json_array();
    struct text_clash clash;
    for (size_t at = 0; text_clash_next(clashes, &at, &clash);)
        json_array_append_new(list,
                              json_pack("{sI so so}", "line", (json_int_t)clash.line, "txn",
                                        lines_json(clash.transaction, clash.transaction_length),
                                        "live", lines_json(clash.live, clash.live_length)));
    return list;
}

json_t *listing_json(const struct buffer *findings)
{
    json_t *list = json_array();
    const struct finding *all = findings->data;
    for (size_t i = 0; i < findings->length / sizeof *all; i++)
        json_array_append_new(list,
                              json_pack("{so ss so so}", "path", text_json(all[i].path), "kind",
                                        kinds[all[i].kind].name, "reason",
                                        all[i].reason ? text_json(all[i].reason) : json_null(),
                                        "clashes", clashes_json(&all[i].clashes)));
    return list;
}
