#include "src/mount_point.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

enum {
    /* The kernel lets go of a file a moment after its program has ended. */
    BUSY_TRIES = 20,
    BUSY_PAUSE_US = 10000,
};

/* A dead mount answers nothing, so its own name is taken as given. */
char *mount_point_resolve(const char *path)
{
    char *resolved = realpath(path, NULL);
    if (resolved || (errno != ENOTCONN && errno != ECONNABORTED))
        return resolved;
    char *directory = strdup(path);
    char *name = strdup(path);
    char *parent = directory && name ? realpath(dirname(directory), NULL) : NULL;
    if (parent && asprintf(&resolved, "%s/%s", parent[1] ? parent : "", basename(name)) < 0)
        resolved = NULL;
    free(parent);
    free(directory);
    free(name);
    return resolved;
}

/* The option subtype can give a mount any type. */
static bool answers_as_vofs(const char *directory)
{
    struct vofs_mount *mount = NULL;
    int result = vofs_mount_open(directory, &mount);
    vofs_mount_close(mount);
    return result == 0;
}

static bool has_died(const void *directory)
{
    struct statfs status;
    return statfs(directory, &status) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

enum mount_state mount_point_state(const char *directory, struct mount_entry *entry)
{
    if (mounts_find_at(directory, entry) < 0 || !entry->is_fuse)
        return MOUNT_NONE;
    if (geteuid() != 0 && entry->owner != getuid())
        return entry->is_vofs ? MOUNT_FOREIGN : MOUNT_NONE;
    if (has_died(directory))
        return MOUNT_DEAD;
    bool is_vofs = entry->is_vofs || answers_as_vofs(directory);
    return is_vofs && mounts_device_at(directory) == entry->device ? MOUNT_ALIVE : MOUNT_NONE;
}

enum exit_status mount_point_detach(const struct mount_entry *entry, bool is_dead)
{
    const char *directory = entry->path;
    int result = -EBUSY;
    for (int tries = 0; tries < BUSY_TRIES && result == -EBUSY; tries++) {
        if (tries > 0)
            usleep(BUSY_PAUSE_US);
        result = mounts_detach(entry, is_dead, is_dead ? has_died : NULL, directory);
    }
    if (result == 0 || result == -ENOENT)
        return STATUS_DONE;
    if (result == -EBUSY)
        console_error(directory, "is busy: a program has a file open or works in it; 'fuser -vm' "
                                 "shows which");
    else if (result == -ENOPKG)
        console_error(directory, "cannot be unmounted without fusermount3; install fuse3");
    else
        console_error(directory, "cannot be unmounted: %s", strerror(-result));
    return STATUS_FAILED;
}

enum exit_status mount_point_clear(const char *directory)
{
    struct mount_entry entry;
    enum exit_status status = STATUS_DONE;
    while (status == STATUS_DONE && mount_point_state(directory, &entry) == MOUNT_DEAD)
        status = mount_point_detach(&entry, true);
    return status;
}
