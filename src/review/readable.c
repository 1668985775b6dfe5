#include "src/review/readable.h"

#include "api/query.h"
#include "fs/reserved.h"
#include "src/cli/paths.h"
#include "src/cli/reports.h"
#include "src/tree/views.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static json_t *list_open(struct vofs_mount *mount)
{
    char *text = NULL;
    int result = vofs_report(mount, VOFS_REPORT_TRANSACTIONS, &text);
    json_t *list = result == 0 ? json_loads(text, 0, NULL) : NULL;
    free(text);
    return list;
}

/* An open transaction's directory has its name, and a shelved one's has its version. */
static bool may_be_serializable(struct vofs_mount *mount, const char *view)
{
    const char *name = path_within(view, FS_CONTROL_NAME "/" FS_TRANSACTIONS_NAME);
    const char *version = path_within(view, FS_CONTROL_NAME "/" FS_VERSIONS_NAME);
    if (!name && !version)
        return false;
    json_t *list = name ? list_open(mount) : list_shelved(mount);
    bool may = !list;
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *one = json_array_get(list, i);
        if (name ? strcmp(text_of(one, "name"), name + 1) == 0
                 : number_of(one, "version") == strtoll(version + 1, NULL, 10))
            may = strcmp(text_of(one, "isolation"), "serializable") == 0;
    }
    json_decref(list);
    return may;
}

char *readable_view(struct vofs_mount *mount, const char *view)
{
    char *path;
    if (may_be_serializable(mount, view))
        return NULL;
    return asprintf(&path, "%s/%s", mount_views_root(mount), view) < 0 ? NULL : path;
}
