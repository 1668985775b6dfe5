/* Printing differences in the format that the options choose, for all commands that show changes.
 */
#ifndef VOFS_SRC_REVIEW_DIFF_H
#define VOFS_SRC_REVIEW_DIFF_H

#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/tree/differences.h"

#include <stdbool.h>

/* Returns true if the call's options choose one format. Otherwise prints why not. */
bool check_diff_options(const struct call *call);

/* The calls below need `call->mount`. */

/* Removes the differences that the call's paths and --exclude leave out. On failure it prints why,
 * and returns false. */
bool choose_differences(const struct call *call, struct differences *differences);
/* Prints the differences on standard output: as a patch, with --stat, as JSON, with NULs, or by
 * default as a list. A terminal gets colour and a pager, a list that is folded to fit the screen,
 * and control and direction characters escaped. It returns once the user has left the pager. The
 * call's paths only choose what is unfolded, and which files of a moved directory a patch has. */
enum exit_status print_diff(const struct call *call, const struct differences *differences);
/* Like print_diff(), but a list or --stat gets no pager, and leaves `free_rows` of the screen for
 * what the caller prints below it. */
enum exit_status print_diff_above_prompt(const struct call *call,
                                         const struct differences *differences, unsigned free_rows);
/* Like print_diff(), for a command that takes paths. A terminal first gets the heading, which is
 * whole lines or "", unless the format is JSON or has NULs. */
enum exit_status print_diff_under_heading(const struct call *call,
                                          const struct differences *differences,
                                          const char *heading);
/* Like print_diff() with --patch, whatever format the options choose. */
enum exit_status print_diff_as_patch(const struct call *call,
                                     const struct differences *differences);

#endif
