/* Starting the command, under the best confinement that the host allows. */
#ifndef VOFS_SRC_RUN_LAUNCH_H
#define VOFS_SRC_RUN_LAUNCH_H

#include "src/run/policy.h"

#include <signal.h>

enum confinement {
    CONFINED_BY_NAMESPACE,
    CONFINED_BY_LANDLOCK,
    UNCONFINED,
};

/* The signal settings that vofs was started with, and that the command gets too. */
struct inherited_signals {
    sigset_t mask;
    struct sigaction on_child;
};

struct launched {
    pid_t pid;
    enum confinement confinement;
    bool has_executed; /* else the child exits as a shell does for a command that it cannot run */
    int listener;      /* for filter_answer(), or -1 */
    char *temporary;   /* a directory that was made for $TMPDIR, or NULL */
};

/* False after saying why. Either way, call launch_clean_up() once no process of the run is left. */
bool launch(const struct policy *policy, const struct inherited_signals *signals,
            struct launched *launched);
void launch_clean_up(struct launched *launched);

#endif
