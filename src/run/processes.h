/* The descendants of a process, as /proc shows them. The ids here are those of /proc, which may
 * belong to another pid namespace than ours. */
#ifndef VOFS_SRC_RUN_PROCESSES_H
#define VOFS_SRC_RUN_PROCESSES_H

#include <sys/types.h>

/* That of the calling process, or -1. */
pid_t processes_own_id(void);

/* Sends a signal to each. */
void processes_signal(pid_t ancestor, int signal);

struct process_names {
    char text[256];
};
/* The first few, as in "make (412), cc (415) and 3 more". Empty if there are none. */
struct process_names processes_name(pid_t ancestor);

#endif
