#include "src/merge/advice.h"

#include "base/text.h"
#include "src/cli/paths.h"
#include "src/merge/findings.h"
#include "src/plan/plan.h"
#include "src/review/origin.h"
#include "src/tree/tree_path.h"

#include <stdlib.h>
#include <string.h>

enum {
    NAMED_PATHS_MAX = 4 /* with more conflicts than this, the advice prefers a side everywhere */
};

struct advice {
    FILE *out;
    const struct merge_request *request;
    const struct buffer *findings;
    bool needs_merge;
    bool has_read_conflict;
    size_t unsettled;        /* the findings that need a preference */
    struct tree_path origin; /* the directory that the user's paths start from */
};

/* Writes one word of a command: the side and a colon, unless `side` is NULL, and then the path.
 * Only a path with a side has its wildcards escaped. */
static void put_path(const struct advice *advice, const char *side, const char *path)
{
    char *spelled = origin_spell(&advice->origin, path, strcmp(path, ".") == 0 ? 0 : strlen(path));
    char *word = NULL;
    size_t size;
    FILE *text = spelled ? open_memstream(&word, &size) : NULL;
    if (!text) {
        free(spelled);
        return;
    }
    if (side)
        fprintf(text, "%s:", side);
    for (const char *at = spelled; *at != '\0'; at++)
        fprintf(text, "%s%c", side && strchr("*?[\\", *at) ? "\\" : "", *at);
    free(spelled);
    if (fclose(text) == 0)
        text_put_word(advice->out, word);
    free(word);
}

static void put_preference(const struct advice *advice, const char *side, const char *path)
{
    fputs(" --prefer ", advice->out);
    put_path(advice, side, path);
}

static void put_filter(const struct advice *advice, const struct buffer *words)
{
    for (const char *word = NULL; (word = paths_next(words, word));) {
        if (word[0] == FILTER_EXCLUDE) {
            fputs(" --exclude ", advice->out);
            put_path(advice, NULL, word + 1);
        }
    }
    const char *separator = " -- ";
    for (const char *word = NULL; (word = paths_next(words, word));) {
        if (word[0] == FILTER_INCLUDE) {
            fputs(separator, advice->out);
            put_path(advice, NULL, word + 1);
            separator = " ";
        }
    }
}

/* Whether a preference that the user has given lies within a conflict that is left. It might then
 * contradict the one that is advised for the whole. */
static bool is_superseded(const struct advice *advice, const struct preference *preference)
{
    const struct finding *all = advice->findings->data;
    for (size_t i = 0; !preference->has_no_path && i < advice->findings->length / sizeof *all; i++)
        if (all[i].kind != FINDING_MERGEABLE && path_within(preference->pattern, all[i].path))
            return true;
    return false;
}

/* `side` is NULL for the command without further preferences. */
static void print_command(const struct advice *advice, const char *side)
{
    FILE *out = advice->out;
    const struct merge_request *request = advice->request;
    const char *directory = request->call->options[OPTION_DIRECTORY];
    fputs("    vofs ", out);
    if (directory && text_is_printable(directory)) {
        fputs("-C ", out);
        text_put_word(out, directory);
        fputc(' ', out);
    }
    bool undoes = request->scope == SCOPE_UNDO;
    fputs(undoes ? "undo " : request->updates ? "txn update " : "txn commit ", out);
    text_put_word(out, request->name);
    fputs(advice->needs_merge && !request->updates && !undoes ? " --merge" : "", out);
    fputs(request->force ? " --force" : "", out);
    const struct preference *preference = request->preferences.data;
    for (const char *given = NULL; (given = paths_next(&request->call->preferred, given));
         preference++) {
        if (is_superseded(advice, preference))
            continue;
        fputs(" --prefer ", out);
        text_put_word(out, given);
    }
    const struct finding *all = advice->findings->data;
    if (side && advice->unsettled > NAMED_PATHS_MAX && advice->has_read_conflict)
        put_preference(advice, side, ".");
    else if (side && advice->unsettled > NAMED_PATHS_MAX)
        fprintf(out, " --prefer %s", side);
    for (size_t i = 0;
         side && advice->unsettled <= NAMED_PATHS_MAX && i < advice->findings->length / sizeof *all;
         i++)
        if (all[i].kind != FINDING_MERGEABLE)
            put_preference(advice, side, all[i].path);
    if (request->filter)
        put_filter(advice, &request->filter->words);
    fputc('\n', out);
}

/* Whether a preference for the path alone is not enough, or could not be shown on a terminal. */
static bool needs_wider_preference(const struct finding *finding)
{
    return !text_is_printable(finding->path) || finding->kind == FINDING_MOVED;
}

void advice_print(FILE *out, const struct merge_request *request, const struct buffer *findings)
{
    struct advice advice = {
        .out = out, .request = request, .findings = findings, .needs_merge = request->merges};
    const struct finding *all = findings->data;
    origin_find(request->call, &advice.origin);
    for (size_t i = 0; i < findings->length / sizeof *all; i++) {
        advice.needs_merge |= all[i].kind == FINDING_MERGEABLE;
        advice.has_read_conflict |= all[i].kind == FINDING_READ;
        if (all[i].kind != FINDING_MERGEABLE)
            advice.unsettled += needs_wider_preference(&all[i]) ? NAMED_PATHS_MAX + 1 : 1;
    }
    if (advice.unsettled == 0) {
        fputs("  To keep the work of both sides:\n", out);
        print_command(&advice, NULL);
        return;
    }
    if (advice.has_read_conflict) {
        fputs("  Its work may rest on what it read, so it is safest to do that work again.\n", out);
    }
    if (request->scope == SCOPE_UNDO)
        fputs("  To undo these paths all the same, and drop the later changes there:\n", out);
    else
        fprintf(out, "  To take the transaction's side in these conflicts, and %s:\n",
                request->updates ? "replace the live tree's changes there at the commit"
                                 : "drop the live tree's changes there");
    print_command(&advice, "txn");
    fputs(request->scope == SCOPE_UNDO
              ? "  To leave these paths as they are, and undo the rest:\n"
              : "  To take the live tree's side, and drop the transaction's changes there:\n",
          out);
    print_command(&advice, "live");
    if (advice.unsettled > 1)
        fputs("  --prefer SIDE:PATH can be repeated, to take a different side for each file or "
              "directory.\n",
              out);
}
