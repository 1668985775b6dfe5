/* The log as a list of steps, each with what it changed. The calls return 0 or a negative errno,
 * and print no message. */
#ifndef VOFS_SRC_HISTORY_STEP_LOG_H
#define VOFS_SRC_HISTORY_STEP_LOG_H

#include "src/history/range.h"

/* Prints the steps, the snapshots and the expired points: on a terminal the newest first, each as
 * soon as it is known, and into a pipe the oldest first. Sets `*rows` to their number. */
int step_log_print(const struct log_range *range, size_t *rows);
/* Prints the newest few of those rows on a terminal, indented, and likewise sets `*rows`. */
int step_log_print_latest(const struct vofs_mount *mount, size_t limit, size_t indent,
                          size_t *rows);
/* Appends the steps to a JSON array, the oldest first. */
int step_log_list(const struct log_range *range, json_t *steps);

#endif
