/* The subreaper: the process between vofs and the command. It lives until the last process of the
 * run has ended, which can be after vofs has exited. It has three jobs that vofs cannot do itself:
 *
 * - It adopts orphans (see PR_SET_CHILD_SUBREAPER), so its descendants are exactly the processes of
 *   the run. vofs may have inherited unrelated children from the program that executed it.
 * - It holds the placeholders and answers the seccomp filter, also for leftover processes that
 *   outlive vofs.
 * - It is the signal probe. vofs must forward a signal that was sent to vofs alone, but not one
 *   that was sent to the process group, which the command has already received. The signal itself
 *   does not tell which it is. The subreaper is in the same group and nobody addresses it directly,
 *   so it has the signal pending exactly if the group got it. Giving the command a group of its own
 *   instead would cut it, or the rest of its pipeline, off from the terminal. */
#ifndef VOFS_SRC_CONFINE_SUBREAPER_H
#define VOFS_SRC_CONFINE_SUBREAPER_H

#include "src/confine/launch.h"
#include "src/confine/plan.h"

#include <stdbool.h>
#include <sys/types.h>

/* A message from the subreaper to vofs. The socket closes once no process of the run is left. */
struct run_event {
    enum {
        EVENT_NOT_STARTED, /* the reason has been printed */
        EVENT_STOPPED,
        EVENT_ENDED,
    } kind;
    int status;       /* the command's status from wait(2) */
    pid_t id_in_proc; /* the subreaper's id, for processes.h */
    bool has_leftovers;
    bool was_confined; /* the command was executed, with paths outside the tree read-only */
};

/* A message from vofs to the subreaper. */
struct relayed_signal {
    int number;   /* a signal that vofs received, or 0 to acknowledge EVENT_ENDED */
    pid_t sender; /* 0 for the kernel */
};

/* Turns the calling process, a new child of vofs with all signals blocked, into the subreaper, and
 * starts the command. `socket` leads to vofs, and must preserve message boundaries. */
_Noreturn void subreaper_run(const struct run_plan *plan, const struct inherited_signals *signals,
                             int socket);

#endif
