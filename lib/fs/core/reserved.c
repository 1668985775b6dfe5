/* The paths of views in the control directory, and the names for lost+found. */
#include "fs/reserved.h"

#include <inttypes.h>
#include <stdio.h>

struct fs_short_path fs_view_path(const struct view_info *view)
{
    struct fs_short_path path = {""};
    if (view->kind == VIEW_POINT || view->kind == VIEW_BASE || view->kind == VIEW_SHELVED ||
        (view->kind == VIEW_TRANSACTION && view->name[0] == '\0'))
        snprintf(path.text, sizeof path.text, FS_CONTROL_NAME "/" FS_VERSIONS_NAME "/%" PRIu64,
                 view->id.number);
    else if (view->kind != VIEW_LIVE)
        snprintf(path.text, sizeof path.text, FS_CONTROL_NAME "/%s/%s",
                 view->kind == VIEW_SNAPSHOT ? FS_SNAPSHOTS_NAME : FS_TRANSACTIONS_NAME,
                 view->name);
    return path;
}

struct fs_short_path fs_lost_found_name(unsigned taken)
{
    struct fs_short_path name = {FS_LOST_FOUND_NAME};
    if (taken > 0)
        snprintf(name.text, sizeof name.text, FS_LOST_FOUND_NAME ".%u", taken + 1);
    return name;
}
