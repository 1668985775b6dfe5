#include "src/review/readable.h"

#include "fs/reserved.h"
#include "src/cli/paths.h"
#include "src/cli/reports.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool has_snapshot_isolation(struct vofs_mount *mount, const char *name)
{
    char *text = NULL;
    json_t *list =
        vofs_report(mount, VOFS_REPORT_TRANSACTIONS, &text) == 0 ? json_loads(text, 0, NULL) : NULL;
    bool has = false;
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *transaction = json_array_get(list, i);
        if (strcmp(text_of(transaction, "name"), name) == 0)
            has = strcmp(text_of(transaction, "isolation"), "snapshot") == 0;
    }
    json_decref(list);
    free(text);
    return has;
}

char *readable_view(struct vofs_mount *mount, const char *view)
{
    const char *name = path_within(view, FS_CONTROL_NAME "/" FS_TRANSACTIONS_NAME);
    char *path;
    if (name && !has_snapshot_isolation(mount, name + 1))
        return NULL;
    return asprintf(&path, "%s/%s", vofs_mount_root(mount), view) < 0 ? NULL : path;
}
