/* What commands need on a tracked directory: scanning it, and telling the user what a scan or an
 * apply has met. */
#ifndef VOFS_SRC_TREE_TRACKED_H
#define VOFS_SRC_TREE_TRACKED_H

#include "api/track_report.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/path_filter.h"
#include "src/cli/exit_status.h"

#include <stdbool.h>

/* Why this thread's last scan or change failed. */
struct tracked_failure {
    int error;
    const char *words[FAILURE_WORDS];
    struct buffer storage;
};

/* Asks the daemon for the failure. Returns false if there is none, or on an ordinary mount. The
 * caller frees `storage` either way. */
bool tracked_fetch_failure(const struct vofs_mount *mount, struct tracked_failure *failure);

/* Whether a change has failed with one of the two errors that tracked_explain() takes. */
static inline bool is_tracked_error(int result)
{
    return result == DIRECTORY_UNCHANGED || result == DIRECTORY_UNFINISHED;
}
/* Whether the commit that has just failed with `result` has made its merge all the same: in the
 * store, or in the transaction. */
bool tracked_has_merged(const struct vofs_mount *mount, int result);
/* What a command can do about a path outside the tree that is in its way. */
enum outside_remedy {
    REMEDY_EXCLUDE, /* it takes --exclude */
    REMEDY_MOVE,    /* it does not, so the user has to move the path */
};
/* Prints why a change has failed in the directory, and returns STATUS_FAILED. */
enum exit_status tracked_explain(const struct vofs_mount *mount, int result,
                                 enum outside_remedy remedy);
/* Prints the edits that have stayed in place of a change, and how to get the change. It prints
 * nothing if there are none, or if `mount` is NULL or an ordinary mount. */
void tracked_tell_collisions(const struct vofs_mount *mount);

enum scan_need {
    SCAN_REQUIRED,
    SCAN_OPTIONAL, /* the command only reads, so it can go on with the last scan */
};
/* Scans a tracked directory unless this command has already, and prints what that has met. Returns
 * whether the command may go on. On an ordinary mount it does nothing. */
bool tracked_scan(const struct vofs_mount *mount, enum scan_need need);
/* Like tracked_scan() with SCAN_REQUIRED, but scans in any case. */
bool tracked_scan_again(const struct vofs_mount *mount);
/* Scans in any case, and prints nothing. Returns as query_scan() does. */
int tracked_scan_quietly(const struct vofs_mount *mount);
/* Whether the file at this path of the host has changed since this command's last scan began. */
bool tracked_is_newer_than_scan(const char *path);

/* Appends the path of all that is outside the tree, from the top, as a list of paths.h. */
int tracked_list_outside_from_top(const struct vofs_mount *mount, struct buffer *paths);
/* Appends the absolute path of all that is outside the tree, as a list of paths.h. */
int tracked_list_outside(const struct vofs_mount *mount, struct buffer *paths);
/* Prints the heading on standard error, and under it the first few of the paths that the filter
 * takes. It prints nothing if there are none. `paths` is a list of paths.h. */
void tracked_tell_paths(const char *heading, const struct buffer *paths,
                        const struct path_filter *filter);

#endif
