/* Steps in words. */
#include "fs/history.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

struct step_title step_title(const struct history_step *step)
{
    struct step_title title = {"edits"};
    const char *paths = strchrnul(step->note, ' ');
    if (step->cause == STEP_CHECKPOINT || (step->cause == STEP_COMMIT && step->note[0] != '\0'))
        snprintf(title.text, sizeof title.text, "%s", step->note);
    else if (step->cause == STEP_COMMIT)
        snprintf(title.text, sizeof title.text, "commit %s", step->name);
    else if (step->cause == STEP_ROLLBACK)
        snprintf(title.text, sizeof title.text, "rollback%s%s", step->name[0] ? " to " : "",
                 step->name);
    else if (step->cause == STEP_RESTORE)
        snprintf(title.text, sizeof title.text, "restore %s", step->note[0] ? step->note : ".");
    else if (step->cause == STEP_UNDO)
        snprintf(title.text, sizeof title.text, "undo %" PRIu64 "%s", step->undone, paths);
    return title;
}

const char *step_cause_name(enum step_cause cause)
{
    static const char *const names[] = {
        [STEP_EDITS] = "edits",     [STEP_COMMIT] = "commit", [STEP_ROLLBACK] = "rollback",
        [STEP_RESTORE] = "restore", [STEP_UNDO] = "undo",     [STEP_CHECKPOINT] = "checkpoint"};
    return names[cause];
}
