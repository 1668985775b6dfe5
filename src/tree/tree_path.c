#include "src/tree/tree_path.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/console.h"
#include "fs/reserved.h"
#include "src/cli/call.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"

#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* Resolves the longest leading part of `given` that exists, and points `*rest` at the names after
 * it. The last name is resolved only if it is a directory, since a symlink there is itself the
 * subject. Strips trailing slashes from `given`. */
static int resolve_start(char *given, char resolved[PATH_MAX], const char **rest)
{
    size_t length = strlen(given);
    while (length > 1 && given[length - 1] == '/')
        given[--length] = '\0';
    struct stat status;
    *rest = "";
    if (lstat(given, &status) == 0 && S_ISDIR(status.st_mode))
        return realpath(given, resolved) ? 0 : -errno;
    for (;;) {
        const char *slash = memrchr(given, '/', length);
        length = slash ? (size_t)(slash - given) : 0;
        *rest = slash ? slash + 1 : given;
        char start[PATH_MAX];
        snprintf(start, sizeof start, "%.*s%s", (int)length, given, slash ? "/" : ".");
        if (realpath(start, resolved))
            return 0;
        if (length == 0 || (errno != ENOENT && errno != ENOTDIR))
            return -errno;
    }
}

/* Appends `names` to `path`, and applies "." and ".." as text. That is safe because names that do
 * not exist cannot be symlinks. Returns -EMEDIUMTYPE if ".." leads out of the mount. */
static int follow_names(char *path, size_t size, const char *names)
{
    for (size_t length; names += strspn(names, "/"), (length = strcspn(names, "/")) > 0;
         names += length) {
        char *end = path + strlen(path);
        char *slash = strrchr(path, '/');
        if (length > 2 || strspn(names, ".") < length)
            snprintf(end, size - (size_t)(end - path), "%s%.*s", path[0] ? "/" : "", (int)length,
                     names);
        else if (length == 2 && path[0] == '\0')
            return -EMEDIUMTYPE;
        else if (length == 2)
            *(slash ? slash : path) = '\0';
    }
    return 0;
}

/* Locates `given`, which is relative to `directory` unless that is "". Returns 0 or a negative
 * errno, which is -EMEDIUMTYPE if the path is in no mount. */
static int locate(const char *directory, const char *given, struct tree_path *target)
{
    char copy[PATH_MAX];
    char start[PATH_MAX];
    const char *rest;
    if (given[0] == '\0')
        return -ENOENT;
    if (snprintf(copy, sizeof copy, "%s%s%s", directory, directory[0] ? "/" : "", given) >=
        (int)sizeof copy)
        return -ENAMETOOLONG;
    int result = resolve_start(copy, start, &rest);
    if (result == 0)
        result = mount_open_unscanned(start, &target->mount);
    if (result != 0)
        return result;
    const char *inside = path_within(start, mount_views_root(target->mount));
    inside = inside ? inside : start + strlen(vofs_mount_root(target->mount));
    inside += inside[0] == '/';
    snprintf(target->path, sizeof target->path, "%s", inside);
    result = follow_names(target->path, sizeof target->path, rest);
    if (result < 0)
        vofs_mount_close(target->mount);
    return result;
}

/* If a relative path leads into no mount, tries again from `directory`, the value of -C. */
static int locate_with_fallback(const char *directory, const char *given, struct tree_path *target)
{
    int result = locate("", given, target);
    return result == -EMEDIUMTYPE && directory && given[0] != '/' ? locate(directory, given, target)
                                                                  : result;
}

struct vofs_mount *tree_path_open_mount(const char *directory, const char *given)
{
    struct tree_path target;
    return locate_with_fallback(directory, given, &target) == 0 ? target.mount : NULL;
}

int tree_path_locate(const char *given, struct tree_path *target)
{
    return locate("", given, target);
}

bool tree_path_open(const struct call *call, struct tree_path *target)
{
    const char *given = call->operands[0];
    int result = locate_with_fallback(call->options[OPTION_DIRECTORY], given, target);
    if (result != 0) {
        fail_on_mount(given, result);
        return false;
    }
    if (strcspn(target->path, "/") != strlen(FS_CONTROL_NAME) ||
        strncmp(target->path, FS_CONTROL_NAME, strlen(FS_CONTROL_NAME)) != 0)
        return true;
    console_error(given, "is in " FS_CONTROL_NAME "; name the path in the live tree");
    vofs_mount_close(target->mount);
    return false;
}

bool tree_path_open_in_view(const struct call *call, const char *given, struct tree_path *target,
                            char transaction[STORE_NAME_MAX + 1])
{
    int result = locate_with_fallback(call->options[OPTION_DIRECTORY], given, target);
    if (result != 0) {
        fail_on_mount(given, result);
        return false;
    }
    const char *name = path_within(target->path, FS_CONTROL_NAME "/" FS_TRANSACTIONS_NAME);
    size_t length = name && name[0] != '\0' ? strcspn(++name, "/") : 0;
    transaction[0] = '\0';
    if (length > 0 && length <= STORE_NAME_MAX) {
        snprintf(transaction, STORE_NAME_MAX + 1, "%.*s", (int)length, name);
        const char *rest = name + length + (name[length] == '/');
        memmove(target->path, rest, strlen(rest) + 1);
    }
    if (!path_within(target->path, FS_CONTROL_NAME))
        return true;
    console_error(given, "is in " FS_CONTROL_NAME "; name the path in the live tree, or in an open "
                         "transaction");
    vofs_mount_close(target->mount);
    return false;
}

static int locate_in(const struct vofs_mount *mount, const char *directory, const char *given,
                     struct tree_path *target)
{
    int result = locate(directory, given, target);
    if (result != 0)
        return result;
    result = strcmp(vofs_mount_root(target->mount), vofs_mount_root(mount)) == 0 ? 0 : -EMEDIUMTYPE;
    vofs_mount_close(target->mount);
    target->mount = NULL;
    return result;
}

int tree_path_resolve(const struct call *call, const char *given, struct tree_path *target)
{
    const char *directory = call->options[OPTION_DIRECTORY];
    int result = locate_in(call->mount, "", given, target);
    if (result != 0 && directory && given[0] != '/')
        result = locate_in(call->mount, directory, given, target);
    if (result != 0)
        return result;
    const char *rest = path_within(target->path, FS_CONTROL_NAME "/" FS_TRANSACTIONS_NAME);
    if (rest && rest[0] != '\0') {
        rest = strchrnul(rest + 1, '/');
        rest += rest[0] == '/';
        memmove(target->path, rest, strlen(rest) + 1);
    }
    if (target->path[0] == '\0')
        memcpy(target->path, ".", 2);
    return path_within(target->path, FS_CONTROL_NAME) ? -EMEDIUMTYPE : 0;
}

bool tree_path_needs_directory(const struct call *call)
{
    struct vofs_mount *here = tree_path_open_mount(NULL, ".");
    bool is_needed = !here || call->options[OPTION_DIRECTORY];
    vofs_mount_close(here);
    return is_needed;
}
