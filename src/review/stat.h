/* Counting the lines that changes add and remove, and printing them for a pipe. */
#ifndef VOFS_SRC_REVIEW_STAT_H
#define VOFS_SRC_REVIEW_STAT_H

#include "base/buffer.h"
#include "src/cli/exit_status.h"
#include "src/tree/differences.h"

/* Sets `lines` and `is_binary` in an array of struct change, which were collected from
 * `differences`. It reads the files of both views through the mount at `root`. A file that a patch
 * would leave out for its size counts as binary. */
enum exit_status count_lines(const char *root, const struct differences *differences,
                             struct buffer *changes);
/* Prints a line for each file and for each moved directory, and the totals, as git does. */
enum exit_status print_stat(const char *root, const struct differences *differences);

#endif
