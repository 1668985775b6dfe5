#include "fuse/session/serve.h"

#include "api/query.h"
#include "base/arith.h"
#include "base/console.h"
#include "base/error.h"
#include "base/mounts.h"
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/call/lease.h"
#include "fuse/call/outline_cache.h"
#include "fuse/control/control_file.h"
#include "fuse/daemon.h"
#include "fuse/events/events.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/loop.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"
#include "fuse/nodes/reaper.h"
#include "fuse/ops/ops.h"
#include "fuse/ops/staged_write.h"
#include "fuse/process/guard.h"
#include "fuse/process/process.h"
#include "fuse/session/owner_hint.h"
#include "fuse/session/stopper.h"
#include "fuse/switch/switch.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    /* Reads that a window holds must not keep back those that it waits for. */
    BACKGROUND_REQUESTS_MAX = 1024,
    /* A write needs room for all its bytes at once. libfuse allows 256 pages, of whatever size. */
    WRITE_BYTES_MAX = 1024 * 1024,
};

static void serve_init(void *context, struct fuse_conn_info *connection)
{
    const struct daemon *daemon = context;
    /* libfuse's defaults differ by version, so none is kept. With the writeback cache, the kernel
     * would ignore a size that a commit has changed, and with io_uring requests would go past
     * device.c. Parallel lookups are not asked for, as only later versions pass that on. */
    connection->want = connection->capable &
                       (FUSE_CAP_ASYNC_READ | FUSE_CAP_READDIRPLUS | FUSE_CAP_READDIRPLUS_AUTO |
                        FUSE_CAP_IOCTL_DIR | FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_POSIX_ACL |
                        FUSE_CAP_DONT_MASK | FUSE_CAP_EXPORT_SUPPORT);
    connection->max_write = min_u32(connection->max_write, WRITE_BYTES_MAX);
    connection->max_read = daemon->options->max_read;
    connection->max_background = BACKGROUND_REQUESTS_MAX;
    connection->time_gran = 1;
    if (daemon->hides_files)
        console_error(daemon->directory,
                      "is not empty: its files are now hidden, and are not in the store; they will "
                      "be back after an unmount or a reboot");
    hint_at_owner_options(daemon);
    process_ready();
}

static int run_loop(struct stopper *stopper)
{
    int result = stopper_start(stopper);
    if (result == 0) {
        result = loop_run(stopper->daemon->session);
        stopper_join(stopper);
    }
    return result;
}

/* Closes the connection. libfuse would unmount whatever is at the path by now, unless its
 * descriptor polls as broken, so a broken pipe is put in its place first. */
static void disconnect(struct fuse_session *session)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return;
    bool is_replaced = dup3(ends[1], fuse_session_fd(session), O_CLOEXEC) >= 0;
    close(ends[0]);
    close(ends[1]);
    if (is_replaced)
        fuse_session_unmount(session);
}

/* Whether the topmost mount at the directory is a vofs. Its type does not settle that, since the
 * option subtype can give a mount any type. */
static bool has_vofs_on_top(const char *directory)
{
    struct mount_entry top;
    struct vofs_mount *mount = NULL;
    bool has = mounts_find_at(directory, &top) == 0 && top.is_fuse &&
               (top.is_vofs || mount_open_real(directory, &mount) == 0);
    vofs_mount_close(mount);
    return has;
}

static bool has_entries(const char *directory)
{
    DIR *stream = opendir(directory);
    if (!stream)
        return false;
    bool has = false;
    for (const struct dirent *entry; !has && (entry = readdir(stream));)
        has = strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
    closedir(stream);
    return has;
}

/* libfuse 3.14 does not know the option nosymfollow, so it is set on the new mount, before any
 * request is served. */
static int refuse_symlinks(const char *directory, struct error *error)
{
    struct mount_attr attributes = {.attr_set = MOUNT_ATTR_NOSYMFOLLOW};
    if (mount_setattr(AT_FDCWD, directory, AT_NO_AUTOMOUNT, &attributes, sizeof attributes) == 0)
        return 0;
    int result = -errno;
    return error_set(error, result,
                     "cannot be mounted with nosymfollow, which needs root and Linux 5.14: %s",
                     strerror(-result));
}

/* Mounts. The lock makes sure that the mount on top afterwards is this one, and not one that raced
 * with it. */
static int attach(struct daemon *daemon, const char *directory, struct error *error)
{
    int result = 0;
    daemon->hides_files = has_entries(directory);
    int lock = mounts_lock(directory);
    if (has_vofs_on_top(directory))
        result = error_set(error, -EBUSY, "cannot be mounted: a vofs is mounted there already");
    else if (fuse_session_mount(daemon->session, directory) != 0)
        result =
            error_set(error, -EIO,
                      "cannot be mounted. That needs the fuse3 package, the right to use "
                      "/dev/fuse, a mount point that you may write to, and for allow_other the "
                      "line user_allow_other in /etc/fuse.conf");
    daemon->directory = directory;
    daemon->device = mounts_device_at(directory);
    mounts_unlock(lock);
    return result;
}

static int mount_and_loop(struct daemon *daemon, const char *directory, struct error *error)
{
    struct stopper stopper;
    stopper_init(&stopper, daemon);
    int result = attach(daemon, directory, error);
    if (result < 0)
        return result;
    guard_watch(minor(daemon->device));
    if (daemon->options->refuses_symlinks)
        result = refuse_symlinks(directory, error);
    if (result == 0)
        result = run_loop(&stopper);
    disconnect(daemon->session);
    return result;
}

/* Returns false without memory. free_subsystems() must follow either way. */
static bool create_subsystems(struct daemon *daemon)
{
    daemon->jobs = jobs_new();
    daemon->nodes = nodes_new(store_env(daemon->store));
    daemon->tags = view_tags_new(daemon->nodes);
    daemon->notify_queue = notify_queue_new();
    daemon->reaper = reaper_new();
    daemon->cache = cache_new();
    daemon->events = events_new();
    daemon->switcher = switcher_new();
    daemon->leases = leases_new();
    daemon->control_files = control_files_new();
    daemon->outlines = outline_cache_new();
    daemon->staged_writes = staged_writes_new();
    return daemon->jobs && daemon->nodes && daemon->tags && daemon->notify_queue &&
           daemon->reaper && daemon->cache && daemon->events && daemon->switcher &&
           daemon->leases && daemon->control_files && daemon->outlines && daemon->staged_writes;
}

static void free_subsystems(struct daemon *daemon)
{
    staged_writes_free(daemon);
    outline_cache_free(daemon->outlines);
    control_files_free(daemon);
    leases_free(daemon->leases);
    switcher_free(daemon->switcher);
    events_free(daemon->events);
    cache_free(daemon->cache);
    reaper_free(daemon->reaper);
    notify_queue_free(daemon->notify_queue);
    view_tags_free(daemon->tags);
    nodes_free(daemon->nodes);
    jobs_free(daemon->jobs);
}

int serve(struct daemon *daemon, const char *directory, struct error *error)
{
    struct fuse_lowlevel_ops ops = {.init = serve_init};
    names_install(&ops);
    listing_install(&ops);
    open_install(&ops);
    content_install(&ops);
    seek_install(&ops);
    attributes_install(&ops);
    xattrs_install(&ops);
    ioctl_install(&ops);

    struct fuse_args args = FUSE_ARGS_INIT(0, NULL);
    if (fuse_opt_add_arg(&args, "vofs") == 0 && fuse_opt_add_arg(&args, "-o") == 0 &&
        fuse_opt_add_arg(&args, daemon->options->for_kernel) == 0)
        daemon->session = fuse_session_new(&args, &ops, sizeof ops, daemon);
    fuse_opt_free_args(&args);
    if (!daemon->session)
        return error_set(error, -EINVAL, "libfuse refuses the mount options");

    clock_gettime(CLOCK_REALTIME, &daemon->started);
    int result = create_subsystems(daemon) ? mount_and_loop(daemon, directory, error) : -ENOMEM;
    fuse_session_destroy(daemon->session);
    free_subsystems(daemon);
    return result;
}
