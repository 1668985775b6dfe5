#include "src/merge/request.h"

#include "api/query.h"
#include "base/console.h"
#include "fs/reserved.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"
#include "src/plan/plan.h"
#include "src/tree/tree_path.h"
#include "src/tree/views.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static enum fs_side side_named(const char *text, size_t length)
{
    return length == strlen("txn") && strncmp(text, "txn", length) == 0     ? SIDE_TRANSACTION
           : length == strlen("live") && strncmp(text, "live", length) == 0 ? SIDE_LIVE
                                                                            : SIDE_BASE;
}

static bool read_preference(struct merge_request *request, const char *given)
{
    size_t length = strcspn(given, ":");
    const char *path = given[length] == ':' ? given + length + 1 : NULL;
    enum fs_side side = side_named(given, length);
    struct tree_path target = {.path = "."};
    if (side == SIDE_BASE || (path && path[0] == '\0')) {
        console_error(given, "%s",
                      side == SIDE_BASE
                          ? "not a side to prefer; choose txn or live, or txn:PATH or live:PATH"
                          : "has no path after the colon");
        return false;
    }
    int result = path ? tree_path_resolve(request->call, path, &target) : 0;
    struct preference preference = {side, result == 0 ? strdup(target.path) : NULL, !path};
    if (result == 0 && (!preference.pattern ||
                        buffer_append(&request->preferences, &preference, sizeof preference) < 0)) {
        free(preference.pattern);
        result = -ENOMEM;
    }
    if (result == -EMEDIUMTYPE)
        console_error(path,
                      "is outside the tree; a path for --prefer starts from the working directory");
    else if (result < 0)
        fail_on_mount(path, result);
    if (!path)
        request->preferred_everywhere = side;
    return result == 0;
}

bool request_read_preferences(struct merge_request *request)
{
    for (const char *given = NULL; (given = paths_next(&request->call->preferred, given));)
        if (!read_preference(request, given))
            return false;
    return true;
}

char *request_directory(const struct merge_request *request)
{
    const struct vofs_mount *mount = request->call->mount;
    char *path;
    if (request->scope == SCOPE_WHOLE)
        return view_directory(mount, NAME_OF_TRANSACTION, request->name);
    return asprintf(&path, "%s/" FS_CONTROL_NAME "/" FS_VERSIONS_NAME "/%s",
                    mount_views_root(mount), request->version) < 0
               ? NULL
               : path;
}

void request_free(struct merge_request *request)
{
    struct preference *all = request->preferences.data;
    for (size_t i = 0; i < request->preferences.length / sizeof *all; i++)
        free(all[i].pattern);
    buffer_free(&request->preferences);
}
