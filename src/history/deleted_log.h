/* The paths that some step has deleted and that the live tree lacks, each with the newest step that
 * deleted it. The calls return 0 or a negative errno, and print no message. */
#ifndef VOFS_SRC_HISTORY_DELETED_LOG_H
#define VOFS_SRC_HISTORY_DELETED_LOG_H

#include "src/history/range.h"

/* Prints them: on a terminal under their steps, the newest first and with trees folded, and into a
 * pipe one on each line, the oldest first. Sets `*count` to their number. */
int deleted_log_print(const struct log_range *range, size_t *count);
/* Appends them to a JSON array, the oldest first. */
int deleted_log_list(const struct log_range *range, json_t *items);

#endif
