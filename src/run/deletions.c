#include "src/run/deletions.h"

#include "base/text.h"
#include "src/run/advice.h"
#include "src/tree/step.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Finds the step of the run's commit. Other steps may have followed it. One from before the
 * transaction began is not the run's, even if it has the same name. */
static bool find_step(const struct run *run, struct history_step *step)
{
    version_t begun = strtoull(run->version.data, NULL, 10);
    for (struct view_id version = LIVE_VIEW;
         step_before(run->call->mount, version, step) == 0 && step->before.number >= begun;
         version = step->before)
        if (step->cause == STEP_COMMIT && strcmp(step->name, run->name.text) == 0)
            return true;
    return false;
}

void deletions_tell(const struct run *run, struct deletions deletions)
{
    struct history_step step;
    if (deletions.count == 0)
        return;
    fputs("vofs: deleted ", stderr);
    text_put_quoted(stderr, deletions.examples[0]);
    if (deletions.count > 1)
        fprintf(stderr, " and %zu more", deletions.count - 1);
    if (find_step(run, &step)) {
        char number[24];
        snprintf(number, sizeof number, "%" PRIu64, step.before.number);
        fputs("; ", stderr);
        advice_put_command(run, "undo", number);
        fputs(" takes the run back", stderr);
    }
    fputc('\n', stderr);
}
