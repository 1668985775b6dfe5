/* The process between vofs and the command. It lives until the last process of the run has ended.
 *
 * - Orphans are handed to it (see PR_SET_CHILD_SUBREAPER), so its descendants are exactly the
 *   processes of the run. vofs itself may have inherited children that are none of its business.
 * - A signal does not tell whether it was sent to one process or to its whole group. This process
 *   is in the same group, and gets only the latter. So it knows which of the signals that vofs got
 *   the command has not had.
 * - It holds the placeholders, and answers the seccomp filter, for leftover processes too. */
#ifndef VOFS_SRC_RUN_SUBREAPER_H
#define VOFS_SRC_RUN_SUBREAPER_H

#include "src/run/launch.h"

/* From the subreaper to vofs. The socket closes once no process of the run is left. */
struct run_event {
    enum {
        EVENT_NOT_STARTED, /* it has said why */
        EVENT_STOPPED,
        EVENT_ENDED,
    } kind;
    int status;       /* the command's, as wait(2) has it */
    pid_t id_in_proc; /* the subreaper's, for processes.h */
    bool has_leftovers;
    bool was_confined; /* the command itself ran, and could not write outside */
};

/* From vofs to the subreaper: a signal that vofs has got, or with 0 that it has seen EVENT_ENDED.
 */
struct relayed_signal {
    int number;
    pid_t sender; /* or 0 for the kernel */
};

/* For a new child of vofs, with all signals blocked. The socket keeps the bounds of messages. */
_Noreturn void subreaper_run(const struct run_plan *plan, const struct inherited_signals *signals,
                             int socket);

#endif
