/* The running command, as the vofs process sees it. Until the command ends, vofs acts as its proxy
 * towards the shell: it forwards signals, and stops whenever the command stops. */
#ifndef VOFS_SRC_CONFINE_CHILD_H
#define VOFS_SRC_CONFINE_CHILD_H

#include "src/confine/plan.h"
#include "src/confine/subreaper.h"

#include <stdbool.h>
#include <sys/types.h>

struct child {
    pid_t subreaper;
    int socket;           /* to the subreaper, or -1 once no process of the run is left */
    struct run_event end; /* how the command ended */
};

/* Saves the dispositions of SIGCHLD and SIGPIPE for the command, and resets the first. Call
 * it at startup, before any fork: while SIGCHLD is ignored, no child's status can be collected. */
void child_init(void);

/* Starts the command, and waits until it has ended; processes that it left may still run. If it
 * cannot be started, prints why and returns false. Call child_release() either way. */
bool child_run(const struct run_plan *plan, struct child *child);
/* Returns the SIGHUP, SIGINT, SIGQUIT or SIGTERM that has arrived since the command ended, or 0.
 * The first such signal is only recorded, so that vofs can still shelve the work. A terminal that
 * was closed while the command ran counts as SIGHUP. */
int child_interruption(void);

/* Waits up to `timeout_ms` for the last process of the run to end, and returns whether it has. A
 * timeout of -1 means no limit. */
bool child_await_all(struct child *child, int timeout_ms);
/* Closes the connection to the subreaper. Waits for the subreaper to exit, unless the command left
 * processes behind; those run on. */
void child_release(struct child *child);

/* Converts a status from wait(2) as a shell does: to the exit code, or to 128 plus the signal. */
int exit_status_of(int status);
/* If a status from wait(2) tells of death by a signal, kills this process with the same signal.
 * Otherwise returns exit_status_of(status). */
int child_propagate_status(int status);

#endif
