#include "src/tree/chosen_paths.h"

#include "base/console.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"
#include "src/tree/tree_path.h"

#include <errno.h>

bool has_chosen_paths(const struct call *call)
{
    return call->path_count > 0 || call->excluded.length > 0;
}

static bool add_path(const struct call *call, char sign, const char *given,
                     struct path_filter *filter)
{
    struct tree_path target;
    int result = given[0] == '\0' ? -EINVAL : tree_path_resolve(call, given, &target);
    if (result == 0)
        result = path_filter_add(filter, sign, target.path);
    if (given[0] == '\0')
        console_error("''", "is no path; give . for all that is in the working directory");
    else if (result == -EMEDIUMTYPE)
        console_error(given, "is outside the tree; a path starts from the working directory");
    else if (result < 0)
        fail_on_mount(given, result);
    return result == 0;
}

bool read_chosen_paths(const struct call *call, struct path_filter *filter)
{
    *filter = (struct path_filter){0};
    for (size_t i = 0; i < call->path_count; i++)
        if (!add_path(call, FILTER_INCLUDE, call->paths[i], filter))
            return false;
    for (const char *given = NULL; (given = paths_next(&call->excluded, given));)
        if (!add_path(call, FILTER_EXCLUDE, given, filter))
            return false;
    return true;
}
