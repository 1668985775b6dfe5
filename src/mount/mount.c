/* The command mount. */
#include "base/console.h"
#include "base/mounts.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/mount/commands.h"
#include "src/mount/mount_point.h"
#include "src/mount/remount.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static enum exit_status check_mount_point(const char *given, const char *directory)
{
    struct stat status;
    struct mount_entry entry;
    if (mount_point_clear(directory) != STATUS_DONE)
        return STATUS_FAILED;
    if (mount_point_state(directory, &entry) != MOUNT_NONE)
        console_error(given, "is busy: a vofs is mounted there already; unmount it first");
    else if (stat(directory, &status) < 0)
        console_error(given, "%s", strerror(errno));
    else if (!S_ISDIR(status.st_mode))
        console_error(given, "the mount point is not a directory");
    else
        return STATUS_DONE;
    return STATUS_FAILED;
}

/* Executes vofsd, which is installed in the same directory as this program. */
static enum exit_status exec_daemon(const struct call *call, const char *directory)
{
    char *self = realpath("/proc/self/exe", NULL);
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/vofsd", self ? dirname(self) : "");
    free(self);
    const char *options = call->options[OPTION_OPTIONS];
    const char *passfile = call->options[OPTION_PASSFILE];
    char first[sizeof "-fmo"];
    snprintf(first, sizeof first, "-%s%so", call->options[OPTION_FOREGROUND] ? "f" : "",
             call->is_for_mount_8 ? "m" : "");
    if (passfile)
        execl(path, "vofsd", first, options ? options : "", "-p", passfile, "--", call->operands[0],
              directory, (char *)NULL);
    else
        execl(path, "vofsd", first, options ? options : "", "--", call->operands[0], directory,
              (char *)NULL);
    console_error(path, "cannot be run (%s); install vofs again", strerror(errno));
    return STATUS_FAILED;
}

enum exit_status run_mount(const struct call *call)
{
    const char *given = call->operands[1];
    char *directory = mount_point_resolve(given);
    if (!directory) {
        console_error(given, "%s",
                      errno == ENOENT ? "the mount point does not exist; make it with mkdir"
                                      : strerror(errno));
        return STATUS_FAILED;
    }
    bool remounts = has_mount_option(call, "remount");
    enum exit_status status =
        remounts ? remount(call, directory) : check_mount_point(given, directory);
    if (status == STATUS_DONE && !remounts)
        status = exec_daemon(call, directory);
    free(directory);
    return status;
}
