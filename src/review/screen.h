/* Fitting a list of changes on one screen of a terminal. docs/review.md has the rules. */
#ifndef VOFS_SRC_REVIEW_SCREEN_H
#define VOFS_SRC_REVIEW_SCREEN_H

#include "base/path_filter.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/tree/differences.h"

#include <stdbool.h>

struct screen {
    const char *heading; /* whole lines to print first */
    unsigned free_rows;  /* are left for the caller */
    /* With a pager, the list may be longer than the screen: to name every deletion, and to unfold
     * the paths that `named` includes. */
    bool has_pager;
    const struct path_filter *named;
    bool tells_how_to_unfold;
};

/* Prints the differences on standard output, with letters or as the call's --stat asks. */
enum exit_status print_on_screen(const struct call *call, const struct differences *differences,
                                 const struct screen *screen);

#endif
