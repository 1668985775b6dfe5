/* The log as a list of restore points and snapshots, which is what a script gets. */
#ifndef VOFS_SRC_HISTORY_POINT_LOG_H
#define VOFS_SRC_HISTORY_POINT_LOG_H

#include "src/history/range.h"

/* Prints an item of log.json as a line. */
void point_log_print_item(const json_t *item);
/* Appends the items of log.json that are in the range to an array, the oldest first. With paths,
 * those are the points from which a step changes them. An end point, which that report leaves out,
 * is listed if edits follow it. Returns 0 or a negative errno. */
int point_log_list(const struct log_range *range, json_t *items);

#endif
