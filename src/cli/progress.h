/* A line on the terminal that tells how far long work has come. Elsewhere it prints nothing. */
#ifndef VOFS_SRC_CLI_PROGRESS_H
#define VOFS_SRC_CLI_PROGRESS_H

#include <stdint.h>

struct amount {
    uint64_t files;
    uint64_t bytes;
};

/* Start with the first two set. */
struct progress {
    const char *verb;
    struct amount total; /* zeros if it is not known */
    struct amount done;
    int64_t due_ns;
};

void progress_add(struct progress *progress, struct amount more);
/* Leaves the last figures standing. */
void progress_end(struct progress *progress);

#endif
