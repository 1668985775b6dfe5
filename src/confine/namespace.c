#include "src/confine/namespace.h"

#include "base/buffer.h"
#include "base/console.h"
#include "base/mounts.h"
#include "src/cli/paths.h"
#include "src/confine/plan.h"
#include "src/confine/policy.h"
#include "src/confine/ssh_config.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <net/if.h>
#include <sched.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A detached copy of the mounts at and below `path`. It keeps the flags that they had when it was
 * made. */
struct copy {
    const char *path;
    int fd;
};

/* Returns whether a system call succeeded, and prints errno if not. */
static bool check(int result, const char *path)
{
    if (result < 0)
        console_error(path, "cannot be set up for the command: %s", strerror(errno));
    return result >= 0;
}

static int set_flags(const char *path, unsigned how, uint64_t flags)
{
    struct mount_attr attributes = {.attr_set = flags};
    return mount_setattr(AT_FDCWD, path, how | AT_NO_AUTOMOUNT, &attributes, sizeof attributes);
}

/* A filesystem that the host mounts later would appear writable, so none may propagate in. */
int namespace_detach(const struct policy *policy)
{
    unsigned long propagation = policy->allows_all ? MS_SLAVE : MS_PRIVATE;
    bool is_usable = mount(NULL, "/", NULL, MS_REC | propagation, NULL) == 0 &&
                     (policy->allows_all || set_flags("/", 0, 0) == 0);
    return is_usable ? 0 : -errno;
}

static int copy_tree(int directory, const char *path)
{
    return open_tree(directory, path,
                     OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_RECURSIVE | AT_SYMLINK_NOFOLLOW);
}

/* Appends a struct copy for each path. A path that has disappeared since it was listed is
 * skipped. */
static bool copy_all(const struct buffer *paths, struct buffer *copies)
{
    for (const char *path = NULL; (path = paths_next(paths, path));) {
        struct copy copy = {path, copy_tree(AT_FDCWD, path)};
        if (copy.fd < 0 && errno == ENOENT)
            continue;
        if (!check(copy.fd < 0 ? -1 : buffer_append(copies, &copy, sizeof copy), path))
            return false;
    }
    return true;
}

/* Mounts a copy at its path. A missing target gives only a warning: a transaction that began
 * earlier may have a symlink, or nothing, where the live tree has a mount point. */
static bool attach(const struct copy *copy)
{
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_NO_SYMLINKS};
    int target = (int)syscall(SYS_openat2, AT_FDCWD, copy->path, &how, sizeof how);
    if (target < 0 && (errno == ENOENT || errno == ENOTDIR || errno == ELOOP)) {
        console_error(copy->path, "warning: is not there for the command");
        return true;
    }
    unsigned by_descriptors = MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_T_EMPTY_PATH;
    bool is_attached =
        check(target < 0 ? -1 : move_mount(copy->fd, "", target, "", by_descriptors), copy->path);
    close(target);
    return is_attached;
}

static bool attach_all(const struct buffer *copies)
{
    const struct copy *all = copies->data;
    for (size_t i = 0; i < copies->length / sizeof *all; i++)
        if (!attach(&all[i]))
            return false;
    return true;
}

/* Shows the submounts in the transaction. `live` is the live tree, which that has covered. They are
 * copied one at a time, since a tracked directory may have more than there are descriptors. */
static bool attach_submounts(const struct policy *policy, int live)
{
    bool ok = true;
    for (const char *path = NULL; ok && (path = paths_next(&policy->submounts, path));) {
        struct copy copy = {path, copy_tree(live, path_within(path, policy->plan->root) + 1)};
        if (copy.fd < 0 && errno == ENOENT)
            continue;
        ok = check(copy.fd, path) && attach(&copy);
        close(copy.fd);
    }
    return ok;
}

/* Makes one mount read-only, or with AT_RECURSIVE in `reach` also those below it, and sets `flags`
 * too. ENOSYS, from Linux before 5.12, is ignored: on such a kernel only a run with --allow / gets
 * this far. */
static bool protect(const char *path, unsigned reach, uint64_t flags)
{
    return set_flags(path, reach, MOUNT_ATTR_RDONLY | flags) == 0 || errno == ENOSYS ||
           check(-1, path);
}

/* Makes the other mounts of the tree, and the protected paths, read-only. A listed mount whose path
 * now leads elsewhere is skipped, since another mount covers it. */
static bool protect_other_ways_in(const struct policy *policy)
{
    for (const char *path = NULL; (path = paths_next(&policy->tree_mounts, path));) {
        struct statx status;
        bool is_there = strcmp(path, policy->plan->root) != 0 &&
                        mounts_device_at(path) == policy->device &&
                        statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &status) == 0 &&
                        (status.stx_attributes & STATX_ATTR_MOUNT_ROOT);
        if (is_there && !protect(path, 0, 0))
            return false;
    }
    /* A device can be written even on a read-only mount, so the image also gets nodev. */
    for (const char *path = NULL; (path = paths_next(&policy->protected_paths, path));)
        if (!check(mount(path, path, NULL, MS_BIND | MS_REC, NULL), path) ||
            !protect(path, AT_RECURSIVE, MOUNT_ATTR_NODEV))
            return false;
    return true;
}

/* Enters a new network namespace. Its loopback is brought up, for any servers that the command's
 * tests start. */
static bool cut_network(void)
{
    struct ifreq loopback = {.ifr_name = "lo", .ifr_flags = IFF_UP};
    int fd = unshare(CLONE_NEWNET) < 0 ? -1 : socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool is_cut = check(fd < 0 ? -1 : ioctl(fd, SIOCSIFFLAGS, &loopback), "--no-network");
    close(fd);
    return is_cut;
}

/* The order matters, because a copy keeps the flags that it was made with, and a mount covers those
 * attached before it. The writable paths are copied before everything is made read-only, and the
 * submounts afterwards. An allowed path may have the live tree below it, so the transaction is
 * attached after the allowed paths. The submounts, the writable paths inside them and the read-only
 * exceptions come last.
 *
 * The descriptors of the copies are not closed here, since the process execs or exits next. */
bool namespace_confine(const struct policy *policy, const struct buffer *ssh_files)
{
    const struct run_plan *plan = policy->plan;
    struct buffer outside = {0};
    struct buffer inside = {0};
    struct copy transaction = {plan->root, copy_tree(AT_FDCWD, plan->transaction)};
    bool ok = check(transaction.fd, plan->transaction);
    if (ok && !policy->allows_all)
        ok = copy_all(&policy->writable, &outside) &&
             copy_all(&policy->writable_in_submounts, &inside) &&
             check(set_flags("/", AT_RECURSIVE, MOUNT_ATTR_RDONLY), "/");
    int live = open(plan->root, O_PATH | O_DIRECTORY | O_CLOEXEC);
    ok = ok && check(live, plan->root) && attach_all(&outside) &&
         (plan->outside || protect(plan->root, 0, 0));
    if (ok)
        ssh_config_mount_copies(ssh_files, plan->root);
    ok = ok && attach(&transaction) && attach_submounts(policy, live) && attach_all(&inside) &&
         protect_other_ways_in(policy) && (!plan->cuts_network || cut_network());
    buffer_free(&outside);
    buffer_free(&inside);
    return ok;
}
