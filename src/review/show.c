/* The command show. */
#include "base/arith.h"
#include "base/text.h"
#include "src/cli/output.h"
#include "src/cli/terminal.h"
#include "src/review/commands.h"
#include "src/review/diff.h"
#include "src/tree/step.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static void print_heading(FILE *out, const struct history_step *step)
{
    char when[32] = "";
    struct tm parts;
    time_t seconds = step->time_ns / NS_PER_S;
    if (localtime_r(&seconds, &parts))
        strftime(when, sizeof when, "%Y-%m-%d %H:%M:%S", &parts);
    struct step_title title = step_title(step);
    fprintf(out, "%sstep %" PRIu64 "%s  %s  %s", colour(COLOUR_YELLOW), step->before.number,
            colour(COLOUR_NONE), when, colour(COLOUR_BOLD));
    text_put_escaped(out, title.text, strlen(title.text));
    fprintf(out, "%s\n", colour(COLOUR_NONE));
    if (!step->is_exact)
        fputs(!step_is_command(step)
                  ? "This step is not exact: it may include what commands did meanwhile.\n"
                  : "This step is not exact: it may include edits that came after the command.\n",
              out);
}

/* Returns the lines to put above the changes, which the caller frees, or NULL without memory. */
static char *heading_of(const struct history_step *step)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    print_heading(out, step);
    if (fclose(out) == 0)
        return text;
    free(text);
    return NULL;
}

enum exit_status run_show(const struct call *call)
{
    struct history_step step;
    struct differences changes;
    if (!check_diff_options(call))
        return STATUS_USAGE;
    if (!step_find(call->mount, call->operands[0], &step))
        return STATUS_FAILED;
    int result = step_changes(call->mount, &step, &changes);
    char *heading = heading_of(&step);
    enum exit_status status = STATUS_FAILED;
    if (result < 0 || !heading)
        fail_on_mount(call->operands[0], result < 0 ? result : -ENOMEM);
    else if (choose_differences(call, &changes))
        status = print_diff_under_heading(call, &changes, heading);
    free(heading);
    differences_free(&changes);
    return status;
}
