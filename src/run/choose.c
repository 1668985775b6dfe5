#include "src/run/choose.h"

#include "base/console.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"
#include "src/cli/shell_words.h"
#include "src/review/diff.h"
#include "src/run/partial.h"
#include "src/run/prompt.h"
#include "src/tree/chosen_paths.h"
#include "src/tree/tracked.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    ROWS_BELOW_LIST = 2
};

/* What the user has typed, as if it had been given on the command line. */
struct selection {
    struct call call;
    struct buffer included; /* a list of paths.h */
    struct buffer pointers; /* to each of those, for `call.paths` */
    struct path_filter filter;
};

/* A mistyped path to leave out would have that path committed, so each must match a change. */
static bool matches_a_change(const struct run *run, char *given)
{
    struct call call = *run->call;
    struct path_filter filter;
    struct differences matched = {0};
    call.paths = &given;
    call.path_count = 1;
    call.excluded = (struct buffer){0};
    bool is_known = read_chosen_paths(&call, &filter) && partial_select(run, &filter, &matched);
    bool matches = is_known && matched.count > 0;
    if (is_known && !matches)
        console_error(given,
                      "matches none of the changes; a path starts from the working directory");
    differences_free(&matched);
    path_filter_free(&filter);
    return matches;
}

/* Splits a line as a shell would, and appends its words to `list`. If one is wrong, it prints why
 * and returns false. */
static bool add_paths(const struct run *run, const char *line, struct buffer *list)
{
    struct shell_words split;
    int result = shell_words_split(line, &split);
    bool is_valid = result == 0 && !split.quote;
    if (result == 0 && split.quote)
        console_error(NULL, "the quote %c is not closed", split.quote);
    for (size_t at = 0; is_valid && at < split.words.length;) {
        char *word = (char *)split.words.data + at;
        at += strlen(word) + 1;
        if (word[0] != '\0')
            is_valid =
                matches_a_change(run, word) && (result = buffer_append_text(list, word)) == 0;
    }
    if (result < 0)
        fail_on_mount(NULL, result);
    buffer_free(&split.words);
    return is_valid;
}

/* Returns CHOICE_YES if the paths are good, CHOICE_NO if one is wrong, or CHOICE_END. */
static enum choice ask_for_paths(const struct run *run, const char *prompt, struct buffer *list)
{
    char *line = prompt_for_line(&run->tty, prompt);
    enum choice choice = !line ? CHOICE_END : add_paths(run, line, list) ? CHOICE_YES : CHOICE_NO;
    free(line);
    return choice;
}

/* Adds the paths of --exclude, which stay left out, and makes the filter. */
static bool complete_selection(const struct run *run, struct selection *selection)
{
    const struct buffer *excluded = &run->call->excluded;
    int result = buffer_append(&selection->call.excluded, excluded->data, excluded->length);
    for (const char *path = NULL; result == 0 && (path = paths_next(&selection->included, path));)
        result = buffer_append(&selection->pointers, &path, sizeof path);
    selection->call.paths = selection->pointers.data;
    selection->call.path_count = selection->pointers.length / sizeof(char *);
    if (result < 0)
        fail_on_mount(NULL, result);
    return result == 0 && read_chosen_paths(&selection->call, &selection->filter);
}

static enum choice confirm(const struct run *run, const struct call *call,
                           const struct differences *changes)
{
    if (print_diff_above_prompt(call, changes, ROWS_BELOW_LIST) != STATUS_DONE)
        return CHOICE_NO;
    for (;;) {
        enum choice choice =
            prompt_for_choice(&run->tty, "Commit this part, and shelve the rest? [y/N] ");
        if (choice == CHOICE_YES || choice == CHOICE_NO || choice == CHOICE_END)
            return choice;
        fputs("Please answer y or n. ", stderr);
    }
}

static enum verdict offer_part(struct run *run, const struct selection *selection)
{
    struct partial partial;
    enum choice choice = partial_begin(run, &selection->filter, &partial)
                             ? confirm(run, &selection->call, &partial.draft.changes)
                             : CHOICE_NO;
    enum verdict verdict = VERDICT_UNDECIDED;
    if (choice == CHOICE_END || child_interruption())
        verdict = VERDICT_DECLINE;
    else if (choice == CHOICE_YES && tracked_scan_again(run->call->mount) &&
             partial_commit(run, &partial))
        verdict = partial_shelve_rest(run) ? VERDICT_DONE : VERDICT_FAILED;
    json_array_clear(run->conflicts); /* a refused part is not how the run ends */
    partial_end(&partial);
    return verdict;
}

enum verdict choose_paths(struct run *run)
{
    struct selection selection = {.call = *run->call};
    selection.call.excluded = (struct buffer){0};
    enum choice choice =
        ask_for_paths(run, "Paths or globs to commit (Enter for all): ", &selection.included);
    if (choice == CHOICE_YES)
        choice = ask_for_paths(
            run, "Paths or globs to leave out (Enter for none): ", &selection.call.excluded);
    enum verdict verdict = choice == CHOICE_END ? VERDICT_DECLINE : VERDICT_UNDECIDED;
    bool has_paths = selection.included.length > 0 || selection.call.excluded.length > 0;
    if (choice == CHOICE_YES && has_paths && complete_selection(run, &selection))
        verdict = offer_part(run, &selection);
    path_filter_free(&selection.filter);
    buffer_free(&selection.pointers);
    buffer_free(&selection.included);
    buffer_free(&selection.call.excluded);
    return verdict;
}
