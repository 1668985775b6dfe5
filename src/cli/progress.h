/* A progress line for long copies. It is shown only if standard error is a terminal. */
#ifndef VOFS_SRC_CLI_PROGRESS_H
#define VOFS_SRC_CLI_PROGRESS_H

#include <stdint.h>

struct amount {
    uint64_t files;
    uint64_t bytes;
};

/* To begin, set `verb` and `total`, and zero the rest. */
struct progress {
    const char *verb;    /* starts the line, such as "copied in" */
    struct amount total; /* zeros if the total is not known */
    struct amount done;
    int64_t due_ns; /* the earliest time of the next redraw */
};

/* Counts `more` as done. Redraws the line at most ten times a second. */
void progress_add(struct progress *progress, struct amount more);
/* Prints the final figures, and leaves them on the screen. */
void progress_end(struct progress *progress);

#endif
