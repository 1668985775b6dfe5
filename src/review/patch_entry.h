/* Printing the part of a patch that covers one file, on standard output. */
#ifndef VOFS_SRC_REVIEW_PATCH_ENTRY_H
#define VOFS_SRC_REVIEW_PATCH_ENTRY_H

#include "base/error.h"
#include "src/review/patch_side.h"

#include <stdbool.h>

struct patch_output {
    bool for_terminal;
    struct error error; /* the cause of a failure, if its errno says too little */
};

/* Prints what turns the old side into the new, which may be nothing. If their paths differ, both
 * must be regular files, and the entry is a rename. A file that is too large is named on standard
 * error and gets an entry that cannot be applied; that is no failure. Returns 0 or a negative
 * errno. */
int patch_entry_print(struct patch_output *output, struct patch_side sides[PATCH_SIDES]);
/* Prints an entry for `path` that cannot be applied, so that a patch that was cut short is not
 * taken for a whole one. A terminal gets nothing. */
void patch_entry_print_failure(struct patch_output *output, const char *path);

#endif
