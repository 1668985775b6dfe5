#include "src/mount/remount.h"

#include "api/mount_options.h"
#include "api/query.h"
#include "api/vofs.h"
#include "base/arith.h"
#include "base/console.h"
#include "base/mounts.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/mount/mount_point.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <unistd.h>

/* The option suid is missing on purpose: a mount with uid= or gid= must stay nosuid. */
static const struct {
    const char *name;
    uint64_t set, cleared;
} changes[] = {
    {"ro", MOUNT_ATTR_RDONLY, 0},
    {"rw", 0, MOUNT_ATTR_RDONLY},
    {"noexec", MOUNT_ATTR_NOEXEC, 0},
    {"exec", 0, MOUNT_ATTR_NOEXEC},
    {"nodev", MOUNT_ATTR_NODEV, 0},
    {"dev", 0, MOUNT_ATTR_NODEV},
    {"nosymfollow", MOUNT_ATTR_NOSYMFOLLOW, 0},
    {"symfollow", 0, MOUNT_ATTR_NOSYMFOLLOW},
    {"nosuid", MOUNT_ATTR_NOSUID, 0},
};

static bool apply_option(const char *option, struct mount_attr *attributes)
{
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        if (strcmp(option, changes[i].name) != 0)
            continue;
        attributes->attr_set = (attributes->attr_set & ~changes[i].cleared) | changes[i].set;
        attributes->attr_clr = (attributes->attr_clr & ~changes[i].set) | changes[i].cleared;
        return true;
    }
    return false;
}

/* mount(8) repeats all the options that the mount has, so with it the others are passed over. */
static enum exit_status read_options(const struct call *call, struct mount_attr *attributes)
{
    char *list = strdup(call->options[OPTION_OPTIONS]);
    enum exit_status status = list ? STATUS_DONE : fail_on_mount(NULL, -ENOMEM);
    char *rest = list;
    for (const char *option; status == STATUS_DONE && (option = strsep(&rest, ","));) {
        const struct mount_option *row = mount_option_find(option);
        if (apply_option(option, attributes) || strcmp(option, "remount") == 0 ||
            call->is_for_mount_8 || (row && row->kind == MOUNT_IGNORED))
            continue;
        console_error(option, "cannot be set by a remount; unmount, and mount again");
        status = STATUS_USAGE;
    }
    free(list);
    return status;
}

/* What the daemon says. It holds no pointers, as mount_point_as_owner() may copy it. */
struct daemon_state {
    int result;
    bool is_read_only;
};

static void sync_and_ask(const struct mount_entry *entry, void *outcome)
{
    struct daemon_state *state = outcome;
    struct vofs_mount *mount = NULL;
    int result = mount_open_real(entry->path, &mount);
    int query = result < 0 ? result : query_open(mount);
    json_t *status = query >= 0 ? fetch_report(mount, VOFS_REPORT_STATUS) : NULL;
    state->is_read_only = json_is_true(json_object_get(status, "read_only"));
    state->result = query < 0 ? query : !status ? -EIO : fsync(query) < 0 ? -errno : 0;
    json_decref(status);
    if (query >= 0)
        close(query);
    vofs_mount_close(mount);
}

static struct daemon_state sync_daemon(const struct mount_entry *entry)
{
    struct daemon_state state;
    sync_and_ask(entry, &state);
    if (state.result == -EACCES)
        mount_point_as_owner(entry, sync_and_ask, &state, sizeof state);
    return state;
}

/* Changes the filesystem, and so all of its mounts, and then the flags of this mount. The kernel
 * does not tell the daemon. */
static int reconfigure(const char *directory, struct mount_attr *attributes)
{
    const char *mode = attributes->attr_set & MOUNT_ATTR_RDONLY   ? "ro"
                       : attributes->attr_clr & MOUNT_ATTR_RDONLY ? "rw"
                                                                  : NULL;
    int filesystem = fspick(AT_FDCWD, directory, FSPICK_CLOEXEC);
    if (filesystem < 0)
        return -errno;
    bool is_done = (!mode || fsconfig(filesystem, FSCONFIG_SET_FLAG, mode, NULL, 0) == 0) &&
                   fsconfig(filesystem, FSCONFIG_CMD_RECONFIGURE, NULL, NULL, 0) == 0 &&
                   mount_setattr(AT_FDCWD, directory, 0, attributes, sizeof *attributes) == 0;
    int result = is_done ? 0 : -errno;
    close(filesystem);
    return result;
}

static enum exit_status remount_alive(const char *given, const struct mount_entry *entry,
                                      struct mount_attr *attributes)
{
    struct daemon_state state = sync_daemon(entry);
    if (attributes->attr_clr & MOUNT_ATTR_RDONLY) {
        if (state.is_read_only)
            console_error(given, "its daemon has the image open only for reading; unmount, and "
                                 "mount again");
        if (state.is_read_only || state.result < 0)
            return state.is_read_only ? STATUS_FAILED : fail_on_mount(given, state.result);
    }
    int result = reconfigure(entry->path, attributes);
    if (result < 0) {
        console_error(given, "cannot be remounted: %s",
                      result == -EBUSY   ? "a file in it is open for writing, or deleted but open"
                      : result == -EPERM ? "only root can do that"
                                         : strerror(-result));
        return STATUS_FAILED;
    }
    /* Programs could write until the kernel stopped them. */
    result = sync_daemon(entry).result;
    if (result < 0)
        console_error(given, "is remounted, but cannot be synced: %s", strerror(-result));
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}

enum exit_status remount(const struct call *call, const char *directory)
{
    const char *given = call->operands[1];
    struct mount_attr attributes = {0};
    enum exit_status status = read_options(call, &attributes);
    if (status != STATUS_DONE)
        return status;
    struct mount_entry entry;
    enum mount_state state = mount_point_state(directory, &entry);
    if (state == MOUNT_ALIVE)
        return remount_alive(given, &entry, &attributes);
    console_error(given, "cannot be remounted: %s",
                  state == MOUNT_FOREIGN ? "only root can do that"
                  : state == MOUNT_DEAD  ? "its daemon has died; mount again"
                                         : "it is not the top of a vofs mount");
    return STATUS_FAILED;
}
