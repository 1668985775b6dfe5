/* A signal does not tell whether it was sent to one process or to its whole group. A witness, an
 * idle process in the same group, does: it gets only the latter. */
#ifndef VOFS_SRC_WITNESS_H
#define VOFS_SRC_WITNESS_H

#include <stdbool.h>
#include <sys/types.h>

struct witness {
    pid_t pid; /* -1 if it could not be started, and then it sees nothing */
    int socket;
};

/* Call it with all signals blocked. The witness also wakes the caller if that is stopped when
 * `child` ends. */
struct witness witness_start(pid_t child);
/* Whether it has got this signal since it was last asked. */
bool witness_saw(const struct witness *witness, int signal);
void witness_stop(const struct witness *witness);

#endif
