/* The JSON file of --report. It is written at the very end of the run, so a report inside the tree
 * is no part of the transaction. */
#ifndef VOFS_SRC_RUN_REPORT_H
#define VOFS_SRC_RUN_REPORT_H

#include "src/tree/differences.h"

#include <jansson.h>
#include <stdbool.h>

/* What became of the transaction. */
enum outcome {
    OUTCOME_DISCARDED,
    OUTCOME_COMMITTED,
    OUTCOME_KEPT,
    OUTCOME_SHELVED,
};

struct run_report {
    const char *name; /* the transaction's name, or NULL if there was none */
    enum outcome outcome;
    int status; /* the exit status of vofs */
    const struct differences *changes;
    json_t *conflicts; /* an array of paths */
};

/* Checks, before anything is run, that the file `given` can be written and is not the image.
 * Returns its absolute path, which stays valid even if a commit replaces the working directory; the
 * caller frees it. "-", for standard output, is returned as it is. On failure, prints why and
 * returns NULL. */
char *report_prepare(const char *given, const char *image);
/* Writes the report to a path from report_prepare(). On failure, prints why and returns false. */
bool report_write(const char *path, const struct run_report *report);

#endif
