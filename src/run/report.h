/* The file of --report. It is written at the very end, so that one in the tree is no part of the
 * transaction. */
#ifndef VOFS_SRC_RUN_REPORT_H
#define VOFS_SRC_RUN_REPORT_H

#include "src/tree/diff.h"

enum outcome {
    OUTCOME_DISCARDED,
    OUTCOME_COMMITTED,
    OUTCOME_KEPT,
    OUTCOME_SHELVED,
};

struct run_report {
    const char *name; /* NULL if there was no transaction */
    enum outcome outcome;
    int status;
    const struct differences *changes;
    json_t *conflicts;
};

/* Checks, before anything is run, that the file can be written and is not the image. Returns a path
 * to it that holds even if a commit replaces the working directory, to be freed; or NULL after
 * saying why. */
char *report_prepare(const char *given, const char *image);
/* False after saying why. */
bool report_write(const char *path, const struct run_report *report);

#endif
