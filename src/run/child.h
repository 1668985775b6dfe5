/* The command, as the vofs process sees it. vofs stands in for it until it ends: it passes signals
 * on, and stops when the command does. */
#ifndef VOFS_SRC_RUN_CHILD_H
#define VOFS_SRC_RUN_CHILD_H

#include "src/run/subreaper.h"

struct child {
    pid_t subreaper;
    int socket;           /* to that, or -1 once no process of the run is left */
    struct run_event end; /* how the command ended */
};

/* Call this first: while SIGCHLD is ignored, no child's status can be had. The command still gets
 * it as we did. */
void child_init(void);

/* Runs the command to its end. False, after saying why, if it could not be started. Call
 * child_release() either way. */
bool child_run(const struct run_plan *plan, struct child *child);
/* After the command's end, the first of the signals that ask a program to end is only noted, so
 * that the work can still be shelved. Returns its number, or 0. A terminal that was closed under
 * the command counts as SIGHUP. */
int child_interruption(void);

/* Waits up to that long for the last process of the run to end, and returns whether it has. */
bool child_await_all(struct child *child, int timeout_ms);
/* Leaves any leftover processes to themselves. */
void child_release(struct child *child);

/* What a shell would make of a status from wait(2). */
int exit_status_of(int status);
/* Returns that, unless the status tells of a signal: that ends us too. */
int child_follow(int status);

#endif
