#include "src/run/ask.h"

#include "base/console.h"
#include "src/cli/input.h"
#include "src/review/diff.h"
#include "src/run/choose.h"
#include "src/run/partial.h"
#include "src/run/prompt.h"
#include "src/run/shell.h"

#include <stdio.h>

#define MENU "y commit, n decline, p see the patch, c choose paths, s shell, k keep it open\n"

enum {
    ROWS_BELOW_LIST = 4 /* for a note, the menu, and a question that may be long */
};

bool show_changes(const struct run *run)
{
    struct differences shown;
    bool asks = has_option(run, OPTION_ASK);
    bool is_shown = partial_select(run, &run->filter, &shown) &&
                    (asks ? print_diff_above_prompt(run->call, &shown, ROWS_BELOW_LIST)
                          : print_diff(run->call, &shown)) == STATUS_DONE;
    size_t hidden = run->changes.count - shown.count;
    differences_free(&shown);
    fflush(stdout);
    if (is_shown && run->changes.count == 0)
        console_error(NULL, "the diff is empty; it covers only the files in the tree");
    else if (is_shown && hidden > 0)
        console_error(NULL, "--exclude leaves out %zu change%s%s", hidden, hidden == 1 ? "" : "s",
                      asks ? ", which will be shelved" : "");
    return is_shown;
}

/* Returns VERDICT_UNDECIDED if the question can be asked now. */
static enum verdict present(const struct run *run)
{
    bool is_shown = child_interruption() || (show_changes(run) && !ferror(stdout));
    if (child_interruption())
        return VERDICT_DECLINE;
    if (is_shown)
        return tty_drop_typeahead(&run->tty) ? VERDICT_UNDECIDED : VERDICT_DECLINE;
    console_error(run->name.text, "is kept open, as its changes could not be shown");
    return VERDICT_FAILED;
}

static void show_patch(const struct run *run)
{
    struct differences shown;
    if (partial_select(run, &run->filter, &shown))
        (void)print_diff_as_patch(run->call, &shown); /* it prints why it fails */
    differences_free(&shown);
}

static enum verdict follow(struct run *run, enum choice choice)
{
    switch (choice) {
    case CHOICE_YES:
        return VERDICT_COMMIT;
    case CHOICE_KEEP:
        return VERDICT_KEEP;
    case CHOICE_PATCH:
        show_patch(run);
        return VERDICT_UNDECIDED;
    case CHOICE_PATHS:
        return choose_paths(run);
    case CHOICE_SHELL:
        return shell_visit(run) ? present(run) : VERDICT_FAILED;
    case CHOICE_UNKNOWN:
        fputs("Please answer with one of these letters.\n", stderr);
        return VERDICT_UNDECIDED;
    case CHOICE_NO:
    case CHOICE_END:
        break;
    }
    return VERDICT_DECLINE;
}

enum verdict ask_user(struct run *run)
{
    const char *question = run->status == 0 ? "Commit these changes?"
                                            : "The command failed. Commit these changes anyway?";
    enum verdict verdict = present(run);
    if (verdict == VERDICT_UNDECIDED && !run->tty.has_keyboard)
        return is_confirmed(question) ? VERDICT_COMMIT : VERDICT_DECLINE;
    char prompt[2 * sizeof MENU];
    snprintf(prompt, sizeof prompt, MENU "%s [y/N] ", question);
    while (verdict == VERDICT_UNDECIDED)
        verdict = follow(run, prompt_for_choice(&run->tty, prompt));
    return verdict;
}
