/* The part of a step that lies outside the tree of a tracked directory by now. A run may have made
 * an excluded path, for example. An undo, a rollback and a restore leave that part alone, and a
 * restore refuses to be given such a path. */
#ifndef VOFS_SRC_HISTORY_OUTSIDE_H
#define VOFS_SRC_HISTORY_OUTSIDE_H

#include "base/path_filter.h"
#include "src/tree/step.h"

struct outside_part {
    struct buffer paths; /* from the top of the tree, as a list of paths.h */
    bool is_whole;       /* there are such paths, and an undo could change no other */
};

/* Finds the paths outside the tree that the step has changed, or changed something in. On an
 * ordinary mount there are none. Returns 0 or a negative errno. The caller frees `paths` either
 * way. */
int outside_part_find(const struct vofs_mount *mount, const struct history_step *step,
                      struct outside_part *part);
/* Fills a zeroed filter with the patterns of `chosen`, and excludes the part's paths. Returns 0 or
 * -ENOMEM. The caller frees the filter either way. */
int outside_part_exclude(const struct outside_part *part, const struct path_filter *chosen,
                         struct path_filter *filter);
/* Fills a zeroed filter that excludes all that is outside the tree, which on an ordinary mount is
 * nothing. Returns 0 or a negative errno. The caller frees the filter either way. */
int outside_exclude_all(const struct vofs_mount *mount, struct path_filter *filter);
/* Prints on standard error which of the part's paths `chosen` takes, and that they stay. */
void outside_part_tell(const struct outside_part *part, const struct path_filter *chosen);
/* Does the same for the rollback or restore that has just been made. `version` is from
 * undo_version(), and may be NULL. */
void outside_tell_spared(const struct vofs_mount *mount, const json_t *version);

#endif
