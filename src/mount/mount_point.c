#include "src/mount/mount_point.h"

#include "api/query.h"
#include "base/console.h"
#include "base/mounts.h"
#include "src/cli/exit_status.h"

#include <errno.h>
#include <grp.h>
#include <libgen.h>
#include <paths.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* A dead mount fails every request, so only its parent is resolved, and the last name is used as
 * given. */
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

void mount_point_as_owner(const struct mount_entry *entry,
                          void (*act)(const struct mount_entry *entry, void *outcome),
                          void *outcome, size_t size)
{
    if (geteuid() != 0 || entry->owner == 0)
        return;
    void *shared = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        return;
    memcpy(shared, outcome, size);
    pid_t child = fork();
    if (child == 0) {
        if (setgroups(0, NULL) == 0 && setgid(entry->group) == 0 && setuid(entry->owner) == 0)
            act(entry, shared);
        _exit(EXIT_SUCCESS);
    }
    if (child > 0 && waitpid(child, NULL, 0) == child)
        memcpy(outcome, shared, size);
    munmap(shared, size);
}

/* Runs a probe whose outcome is a bool. If that is false, runs it again as the mount's owner. */
static bool probe_succeeds(const struct mount_entry *entry,
                           void (*probe)(const struct mount_entry *entry, void *outcome))
{
    bool outcome = false;
    probe(entry, &outcome);
    if (!outcome)
        mount_point_as_owner(entry, probe, &outcome, sizeof outcome);
    return outcome;
}

/* The type in the table of mounts is not enough to recognise a vofs, since the mount option subtype
 * can set any type. */
static void probe_for_vofs(const struct mount_entry *entry, void *outcome)
{
    struct vofs_mount *mount = NULL;
    *(bool *)outcome = mount_open_real(entry->path, &mount) == 0;
    vofs_mount_close(mount);
}

static void probe_for_death(const struct mount_entry *entry, void *outcome)
{
    *(bool *)outcome = mounts_is_dead(entry);
}

static bool has_died(const void *entry)
{
    return probe_succeeds(entry, probe_for_death);
}

enum mount_state mount_point_state(const char *directory, struct mount_entry *entry)
{
    if (mounts_find_at(directory, entry) < 0 || !entry->is_fuse)
        return MOUNT_NONE;
    if (geteuid() != 0 && entry->owner != getuid())
        return entry->is_vofs ? MOUNT_FOREIGN : MOUNT_NONE;
    if (has_died(entry))
        return MOUNT_DEAD;
    bool is_vofs = entry->is_vofs || probe_succeeds(entry, probe_for_vofs);
    if (!is_vofs || mounts_device_at(directory) != entry->device)
        return MOUNT_NONE;
    return entry->is_part ? MOUNT_PART : MOUNT_ALIVE;
}

enum exit_status mount_point_detach(const struct mount_entry *entry, bool is_dead)
{
    const char *directory = entry->path;
    int result = mounts_detach(entry, is_dead, is_dead ? has_died : NULL, entry);
    if (result == 0 || result == -ENOENT)
        return STATUS_DONE;
    if (result == -EBUSY)
        console_error(directory, "is busy: a program has a file open or works in it ('fuser -vm' "
                                 "shows which), or something is mounted inside it");
    else if (result == -EPERM && access(_PATH_MOUNTED, F_OK) < 0)
        console_error(directory, "cannot be unmounted, as fusermount3 needs " _PATH_MOUNTED
                                 "; as root, run 'ln -s /proc/self/mounts " _PATH_MOUNTED "'");
    else if (result == -EPERM)
        console_error(directory, "cannot be unmounted from here: fusermount3 lacks the right, as "
                                 "it does inside 'vofs run' and under no_new_privs");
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
