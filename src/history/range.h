/* The part of the history that a log covers, and going through its steps. */
#ifndef VOFS_SRC_HISTORY_RANGE_H
#define VOFS_SRC_HISTORY_RANGE_H

#include "base/path_filter.h"
#include "src/cli/call.h"
#include "src/tree/step.h"

#include <jansson.h>

/* With only `mount` set, a range has all of the history. */
struct log_range {
    const struct vofs_mount *mount;
    const struct call *call; /* that it was read from, or NULL */
    struct path_filter filter;
    version_t first;  /* the steps that end here or earlier are left out */
    int64_t since_ns; /* the time that --since gave, or 0 */
};

/* Fills the range from the call's paths and options. Its operands count as paths. The caller frees
 * the filter either way. On failure, prints why and returns false. */
bool log_range_read(const struct call *call, struct log_range *range);

/* What a walk visits. fs/history.h tells the difference. */
enum walk_unit {
    BY_STEP,
    BY_INTERVAL,
};

/* Returns 0 to go on, 1 to stop, or a negative errno. It must print nothing before it fails. */
typedef int step_visitor(void *context, const struct history_step *step);
/* Visits the steps from `first` on, the newest first, until the user has left the pager. If a
 * step's point is thinned out during the visit, the step that has replaced it is visited. Returns 0
 * or a negative errno. */
int log_range_walk(const struct log_range *range, enum walk_unit unit, step_visitor *visit,
                   void *context);

/* Fetches what the query "log-row" answers for a version. The caller releases `*row`. Returns 0,
 * -ESTALE if the point has gone, or another negative errno. */
int log_row_fetch(const struct vofs_mount *mount, struct view_id version, json_t **row);
/* Returns the time of an item of log.json. */
int64_t log_row_time(const json_t *row);
/* Fetches the items of log.json for the expired points in the range, as an array that the caller
 * releases. What they changed is not known, so a range with paths has none. Returns 0 or a negative
 * errno. */
int log_range_list_expired(const struct log_range *range, json_t **expired);
/* Takes the newest item out of that array, if its version is above this one. The caller releases
 * it. Returns NULL if there is none. */
json_t *log_take_expired(json_t *expired, version_t above);

#endif
