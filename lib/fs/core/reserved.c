#include "fs/reserved.h"

#include <inttypes.h>
#include <stdio.h>

struct fs_place fs_view_place(const struct view_info *view)
{
    struct fs_place place = {""};
    if (view->kind == VIEW_POINT || view->kind == VIEW_BASE || view->kind == VIEW_SHELVED)
        snprintf(place.text, sizeof place.text, FS_CONTROL_NAME "/" FS_VERSIONS_NAME "/%" PRIu64,
                 view->id.number);
    else if (view->kind != VIEW_LIVE)
        snprintf(place.text, sizeof place.text, FS_CONTROL_NAME "/%s/%s",
                 view->kind == VIEW_SNAPSHOT ? FS_SNAPSHOTS_NAME : FS_TRANSACTIONS_NAME,
                 view->name);
    return place;
}

struct fs_place fs_shelter_name(unsigned taken)
{
    struct fs_place name = {FS_SHELTER_NAME};
    if (taken > 0)
        snprintf(name.text, sizeof name.text, FS_SHELTER_NAME ".%u", taken + 1);
    return name;
}
