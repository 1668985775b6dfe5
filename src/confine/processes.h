/* Finding the descendants of a process through /proc. Every process id here is one that /proc
 * shows, and /proc may belong to another pid namespace than ours. */
#ifndef VOFS_SRC_CONFINE_PROCESSES_H
#define VOFS_SRC_CONFINE_PROCESSES_H

#include <sys/types.h>

/* Returns the id that the calling process has in /proc, or -1 if /proc does not show it. */
pid_t processes_own_id(void);

/* Sends `signal` to each descendant of `ancestor`. A process that is forked meanwhile may be
 * missed, and errors are ignored. */
void processes_signal(pid_t ancestor, int signal);

struct process_names {
    char text[256];
};
/* Names the first few descendants of `ancestor`, as in "make (412), cc (415) and 3 more". The text
 * is empty if there are none. */
struct process_names processes_name(pid_t ancestor);

#endif
