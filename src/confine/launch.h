/* Starting the command under the best confinement that the host allows. The subreaper calls
 * this. */
#ifndef VOFS_SRC_CONFINE_LAUNCH_H
#define VOFS_SRC_CONFINE_LAUNCH_H

#include "src/confine/policy.h"

#include <signal.h>
#include <stdbool.h>
#include <sys/types.h>

enum confinement {
    CONFINED_BY_NAMESPACE,
    CONFINED_BY_LANDLOCK,
    UNCONFINED,
};

/* The signal settings that vofs was started with, which the command inherits. */
struct inherited_signals {
    sigset_t mask;
    struct sigaction on_child; /* the disposition of SIGCHLD */
    struct sigaction on_pipe;  /* that of SIGPIPE */
};

struct launched {
    pid_t pid;
    enum confinement confinement;
    bool has_executed; /* false if exec failed; the child then exits with 126 or 127 */
    int listener;      /* for filter_answer(), or -1 */
    char *temporary;   /* a directory that was created for $TMPDIR, or NULL */
};

/* Forks a child that confines itself and executes the command. Returns true once the child has
 * attempted the exec; the caller must then wait for it. If the child does not get that far, prints
 * why and returns false. */
bool launch(const struct policy *policy, const struct inherited_signals *signals,
            struct launched *launched);
/* Removes the temporary directory if it is empty. Call it whatever launch() returned, once no
 * process of the run is left. */
void launch_clean_up(struct launched *launched);

#endif
