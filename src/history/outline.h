/* What a step has changed, as the log fetches it from the daemon: see fs/outline.h. The calls
 * return 0 or a negative errno, and print nothing. Call differences_free() on `changes` either way.
 */
#ifndef VOFS_SRC_HISTORY_OUTLINE_H
#define VOFS_SRC_HISTORY_OUTLINE_H

#include "base/path_filter.h"
#include "fs/outline.h"
#include "src/tree/step.h"

struct outline {
    struct differences changes; /* its `views` are not set */
    bool is_partial;
};

/* Fetches the changes that the filter takes, with added and deleted trees folded. */
int outline_fetch(const struct vofs_mount *mount, const struct history_step *step,
                  const struct path_filter *filter, struct outline *outline);
/* Fetches all changes as the next row of a screen, which someone waits for. The rows share
 * `*work_left`, which starts at FS_WORK_SAVED_MAX: each takes what it needs, and then adds
 * FS_WORK_PER_ROW. A row for which too little is left is partial. */
int outline_fetch_for_screen(const struct vofs_mount *mount, const struct history_step *step,
                             size_t *work_left, struct outline *outline);
/* Whether a step with this outline gets a row in a log with this filter. */
bool outline_is_worth_a_row(const struct outline *outline, const struct history_step *step,
                            const struct path_filter *filter);
/* Fetches what fs_list_deleted() lists for the step. */
int outline_fetch_deleted(const struct vofs_mount *mount, const struct history_step *step,
                          struct outline *outline);

#endif
