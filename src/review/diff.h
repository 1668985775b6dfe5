/* Printing differences in the format that the options choose, as both 'diff' and 'run' do. */
#ifndef VOFS_SRC_REVIEW_DIFF_H
#define VOFS_SRC_REVIEW_DIFF_H

#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/tree/differences.h"

#include <stdbool.h>

/* Returns true if the call has at most one of --patch, -z and --json. Otherwise prints why not. */
bool check_diff_options(const struct call *call);
/* Prints the differences on standard output: as a patch, as JSON, with NULs, or by default one on
 * each line. A terminal gets control and direction characters escaped. Needs `call->mount`. */
enum exit_status print_diff(const struct call *call, const struct differences *differences);

#endif
