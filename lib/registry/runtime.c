#include "registry/runtime.h"

#include "base/mounts.h"
#include "base/path.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Anybody can take a name in /tmp first, so what is found there is checked. */
static bool make_private(const char *parent, const char *name, char path[PATH_MAX])
{
    char resolved[PATH_MAX];
    struct stat status;
    return realpath(parent, resolved) && path_in_directory(path, resolved, name) == 0 &&
           (mkdir(path, 0700) == 0 || errno == EEXIST) && lstat(path, &status) == 0 &&
           S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
           (status.st_mode & ACCESSPERMS) == S_IRWXU;
}

/* After su, the variable may still name the directory of the former user. */
static bool is_own(const char *directory)
{
    struct stat status;
    return directory && directory[0] == '/' && stat(directory, &status) == 0 &&
           status.st_uid == geteuid();
}

int runtime_directory(char path[PATH_MAX], struct error *error)
{
    const char *runtime = secure_getenv("XDG_RUNTIME_DIR");
    char name[32];
    snprintf(name, sizeof name, "vofs-%u", geteuid());
    if ((is_own(runtime) && make_private(runtime, "vofs", path)) ||
        make_private("/tmp", name, path) || make_private("/var/tmp", name, path))
        return 0;
    return error_set(error, -EACCES,
                     "there is no private place for the daemon to mount; set XDG_RUNTIME_DIR to a "
                     "directory of your own");
}

static bool has_died(const void *entry)
{
    return mounts_is_dead(entry);
}

int runtime_clear(const char *mount_point)
{
    struct mount_entry entry;
    int result = 0;
    while (result == 0 && (result = mounts_find_at(mount_point, &entry)) == 0)
        result = mounts_detach(&entry, true, has_died, &entry);
    return result == -ENOENT ? 0 : result;
}

int runtime_prepare(struct store_id id, char path[PATH_MAX], struct error *error)
{
    char parent[PATH_MAX];
    int result = runtime_directory(parent, error);
    if (result < 0)
        return result;
    result = path_in_directory(path, parent, id.text);
    if (result == 0)
        result = runtime_clear(path);
    if (result == 0 && mounts_device_at(path) != 0 &&
        mounts_device_at(path) != mounts_device_at(parent))
        result = -EBUSY;
    if (result == 0 && ((mkdir(path, 0700) < 0 && errno != EEXIST) || chmod(path, 0700) < 0))
        result = -errno;
    return result == 0 ? 0
                       : error_set(error, result, "the mount point %s cannot be made ready: %s",
                                   path_quoted(path).text, strerror(-result));
}

/* Removing the directory also takes the copies of the mount out of other namespaces. */
void runtime_seal(const char *mount_point)
{
    if (rmdir(mount_point) == 0)
        mkdir(mount_point, 0500);
}
