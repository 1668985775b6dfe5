/* The commands mount and unmount. */
#include "api/wire.h"
#include "src/cli.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <mntent.h>
#include <poll.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    CLOSE_TRIES = 600,
    CLOSE_PAUSE_MS = 100,
    /* The kernel lets go of a file a moment after its program has ended. */
    BUSY_TRIES = 20,
    BUSY_PAUSE_US = 10000,
};

enum mount_state {
    MOUNT_NONE,
    MOUNT_ALIVE,
    MOUNT_FOREIGN, /* another user's, and we are not root */
    MOUNT_DEAD,
};

/* A dead mount answers nothing, so its own name is taken as given. */
static char *resolve(const char *path)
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

static enum mount_state state_of(const char *directory)
{
    bool is_vofs = false;
    bool is_fuse = false;
    bool is_ours = false;
    char owner[32];
    snprintf(owner, sizeof owner, "user_id=%u", getuid());
    FILE *table = setmntent("/proc/self/mounts", "re");
    struct mntent entry;
    char line[8 * PATH_MAX];
    while (table && getmntent_r(table, &entry, line, sizeof line))
        if (strcmp(entry.mnt_dir, directory) == 0) { /* the last is on top */
            is_vofs = strcmp(entry.mnt_type, "fuse.vofs") == 0;
            is_fuse = strncmp(entry.mnt_type, "fuse.", strlen("fuse.")) == 0;
            is_ours = geteuid() == 0 || hasmntopt(&entry, owner);
        }
    if (table)
        endmntent(table);
    if (!is_fuse || !is_ours)
        return is_vofs ? MOUNT_FOREIGN : MOUNT_NONE;
    struct statfs status;
    bool dead = statfs(directory, &status) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);
    return dead ? MOUNT_DEAD : is_vofs || answers_as_vofs(directory) ? MOUNT_ALIVE : MOUNT_NONE;
}

/* The helper gives no cause. Once the mount is known to be the user's, it is that it is busy. */
static int run_fusermount(char *directory, bool lazily)
{
    char program[] = "fusermount3";
    char options[] = "-uqz";
    options[lazily ? 4 : 3] = '\0';
    pid_t child;
    int status;
    int error = posix_spawnp(&child, program, NULL, NULL,
                             (char *[]){program, options, directory, NULL}, environ);
    if (error != 0)
        return -ENOPKG;
    return waitpid(child, &status, 0) == child && status == 0 ? 0 : -EBUSY;
}

static enum exit_status detach(char *directory, bool lazily)
{
    int result = -EBUSY;
    for (int tries = 0; tries < BUSY_TRIES && result == -EBUSY; tries++) {
        if (tries > 0)
            usleep(BUSY_PAUSE_US);
        result = umount2(directory, UMOUNT_NOFOLLOW | (lazily ? MNT_DETACH : 0)) < 0 ? -errno : 0;
        if (result == -EPERM)
            result = run_fusermount(directory, lazily);
    }
    if (result == -EBUSY)
        console_error(directory, "is busy: a program has a file open or works in it; 'fuser -vm' "
                                 "shows which");
    else if (result == -ENOPKG)
        console_error(directory, "cannot be unmounted without fusermount3; install fuse3");
    else if (result < 0)
        console_error(directory, "cannot be unmounted: %s", strerror(-result));
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}

/* Takes away mounts whose daemon has died. */
static enum exit_status clear_dead(char *directory)
{
    enum exit_status status = STATUS_DONE;
    while (status == STATUS_DONE && state_of(directory) == MOUNT_DEAD)
        status = detach(directory, true);
    return status;
}

static enum exit_status check_mount_point(const char *given, char *directory)
{
    struct stat status;
    if (clear_dead(directory) != STATUS_DONE)
        return STATUS_FAILED;
    if (state_of(directory) != MOUNT_NONE)
        console_error(given, "is busy: a vofs is mounted there already; unmount it first");
    else if (stat(directory, &status) < 0)
        console_error(given, "%s", strerror(errno));
    else if (!S_ISDIR(status.st_mode))
        console_error(given, "the mount point is not a directory");
    else
        return STATUS_DONE;
    return STATUS_FAILED;
}

/* The daemon is installed beside this program. */
static enum exit_status become_daemon(const struct call *call, const char *directory)
{
    char *self = realpath("/proc/self/exe", NULL);
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/vofsd", self ? dirname(self) : "");
    free(self);
    const char *options = call->options[OPTION_OPTIONS];
    execl(path, "vofsd", call->options[OPTION_FOREGROUND] ? "-fo" : "-o", options ? options : "",
          "--", call->operands[0], directory, (char *)NULL);
    console_error(path, "cannot be run (%s); install vofs again", strerror(errno));
    return STATUS_FAILED;
}

bool has_mount_option(const struct call *call, const char *name)
{
    struct mntent entry = {
        .mnt_opts = call->options[OPTION_OPTIONS] ? strdup(call->options[OPTION_OPTIONS]) : NULL};
    bool has = entry.mnt_opts && hasmntopt(&entry, name);
    free(entry.mnt_opts);
    return has;
}

enum exit_status run_mount(const struct call *call)
{
    const char *given = call->operands[1];
    if (has_mount_option(call, "remount")) {
        console_error(given, "cannot be remounted; unmount, and mount again");
        return STATUS_USAGE;
    }
    char *directory = resolve(given);
    if (!directory) {
        console_error(given, "%s",
                      errno == ENOENT ? "the mount point does not exist; make it with mkdir"
                                      : strerror(errno));
        return STATUS_FAILED;
    }
    enum exit_status status = check_mount_point(given, directory);
    if (status == STATUS_DONE)
        status = become_daemon(call, directory);
    free(directory);
    return status;
}

/* Makes everything durable, and gets a pidfd of the daemon, or -1. Does neither if the
 * mount's modes shut us out; the daemon then still syncs as it closes. */
static int take_leave(const char *directory, int *daemon, int *synced)
{
    struct vofs_mount *mount;
    int result = vofs_mount_open(directory, &mount);
    if (result != 0)
        return result == -EACCES ? 0 : result;
    json_t *status = fetch_report(mount, VOFS_REPORT_STATUS);
    *daemon = pidfd_open((pid_t)json_integer_value(json_object_get(status, "pid")), 0);
    json_decref(status);
    vofs_mount_close(mount);

    char control[PATH_MAX + sizeof "/" FS_CONTROL_NAME];
    snprintf(control, sizeof control, "%s/" FS_CONTROL_NAME, directory);
    int fd = open(control, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    *synced = fd < 0 || fsync(fd) < 0 ? -errno : 0;
    if (fd >= 0)
        close(fd);
    return 0;
}

static bool await_end(int daemon)
{
    for (int tries = 0; tries < CLOSE_TRIES; tries++) {
        if (poll(&(struct pollfd){.fd = daemon, .events = POLLIN}, 1, CLOSE_PAUSE_MS) == 1)
            return true;
        pidfd_send_signal(daemon, WIRE_SIGNAL_LEAVE, NULL, 0);
    }
    return false;
}

static enum exit_status unmount_alive(char *directory)
{
    int daemon = -1;
    int synced = 0;
    int result = take_leave(directory, &daemon, &synced);
    enum exit_status status =
        result < 0 ? fail_on_mount(directory, result) : detach(directory, false);
    if (status == STATUS_DONE && daemon >= 0 && !await_end(daemon)) {
        console_error(directory, "is unmounted, but its daemon still has the image open; it is "
                                 "in use through another mount point or namespace");
        status = STATUS_FAILED;
    }
    if (status == STATUS_DONE && synced < 0) {
        console_error(directory,
                      "is unmounted, but the host failed to write the image (%s); what "
                      "was synced before that is safe",
                      strerror(-synced));
        status = STATUS_FAILED;
    }
    if (daemon >= 0)
        close(daemon);
    return status;
}

enum exit_status run_unmount(const struct call *call)
{
    const char *given = call->operands[0];
    char *directory = resolve(given);
    if (!directory)
        return fail(given, &(struct error){0}, -errno);
    enum mount_state state = state_of(directory);
    enum exit_status status = state == MOUNT_ALIVE  ? unmount_alive(directory)
                              : state == MOUNT_DEAD ? clear_dead(directory)
                                                    : STATUS_FAILED;
    if (state == MOUNT_FOREIGN)
        console_error(given, "is another user's mount; only they or root can unmount it");
    if (state == MOUNT_NONE)
        console_error(given, "no vofs is mounted there; 'findmnt -t fuse.vofs' lists the mounts");
    free(directory);
    return status;
}
