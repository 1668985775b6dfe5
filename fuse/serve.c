/* The session with the kernel: mounting, serving, and stopping at a signal. */
#include "api/wire.h"
#include "fuse/daemon.h"
#include "fuse/guard.h"
#include "fuse/process.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    THREADS_MAX = 16,
    /* Reads that a window holds must not keep back those that it waits for. */
    BACKGROUND_REQUESTS_MAX = 1024,
    WAKE_SIGNAL = SIGUSR1,
    WAKE_PAUSE_US = 10000,
};

static void serve_init(void *context, struct fuse_conn_info *connection)
{
    /* With the writeback cache, the kernel would ignore a size that a commit has changed. The
     * others would leave truncation, the clearing of setuid bits and the order of writes to us. */
    connection->want &=
        ~(unsigned)(FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_ATOMIC_O_TRUNC |
                    FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_ASYNC_DIO);
    connection->want |= connection->capable & (FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_PARALLEL_DIROPS |
                                               FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK);
    connection->max_read = ((const struct daemon *)context)->options->max_read;
    connection->max_background = BACKGROUND_REQUESTS_MAX;
    connection->time_gran = 1;
    process_ready();
}

struct stopper {
    struct daemon *daemon;
    const char *directory;
    uint64_t device; /* of the mount */
    pthread_t loop_thread;
    sigset_t signals;
    atomic_bool loop_ended;
};

static void interrupt(int signal)
{
}

/* This asks nothing of the daemon. 0 if there is no such path. */
static uint64_t device_of(const char *path)
{
    struct statx status;
    return statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &status) < 0
               ? 0
               : makedev(status.stx_dev_major, status.stx_dev_minor);
}

static bool is_in_place(const struct stopper *stopper)
{
    return device_of(stopper->directory) == stopper->device;
}

/* The kernel goes on while any namespace has a copy of the mount, as each 'vofs run' makes one. */
static bool is_left_over(const struct stopper *stopper)
{
    struct daemon *daemon = stopper->daemon;
    struct buffer list = {0};
    bool is_used = is_in_place(stopper) || nodes_list_open_views(&daemon->nodes, &list) < 0;
    const struct view_id *views = list.data;
    for (size_t i = 0; i < list.length / sizeof *views && !is_used; i++)
        is_used = fs_describe_view(daemon->fs, views[i], &(struct view_info){0}) == 0;
    buffer_free(&list);
    return !is_used;
}

/* libfuse unmounts whatever is at the path by now, unless its descriptor polls as broken. */
static void unmount(const struct stopper *stopper)
{
    int ends[2];
    if (!is_in_place(stopper) && pipe2(ends, O_CLOEXEC) == 0) {
        dup3(ends[1], fuse_session_fd(stopper->daemon->session), O_CLOEXEC);
        close(ends[0]);
        close(ends[1]);
    }
    fuse_session_unmount(stopper->daemon->session);
}

/* Requests are still served while commands finish and mapped pages come in. */
static void *await_signal(void *context)
{
    struct stopper *stopper = context;
    int signal;
    do
        sigwait(&stopper->signals, &signal);
    while (signal == WIRE_SIGNAL_LEAVE && !is_left_over(stopper));
    notifiers_stop(stopper->daemon);
    if (!stopper->loop_ended)
        (void)notify_open_files(stopper->daemon, NULL, true);
    while (!stopper->loop_ended) {
        fuse_session_exit(stopper->daemon->session);
        pthread_kill(stopper->loop_thread, WAKE_SIGNAL);
        usleep(WAKE_PAUSE_US);
    }
    return NULL;
}

static int run_loop(struct stopper *stopper)
{
    struct fuse_loop_config *config = fuse_loop_cfg_create();
    if (!config)
        return -ENOMEM;
    fuse_loop_cfg_set_max_threads(config, THREADS_MAX);
    pthread_t thread;
    int result = -pthread_create(&thread, NULL, await_signal, stopper);
    if (result == 0) {
        result = fuse_session_loop_mt(stopper->daemon->session, config);
        stopper->loop_ended = true;
        pthread_kill(thread, SIGHUP);
        pthread_join(thread, NULL);
    }
    fuse_loop_cfg_destroy(config);
    return result < 0 ? result : 0;
}

static int mount_and_loop(struct daemon *daemon, const char *directory, struct error *error)
{
    struct stopper stopper = {
        .daemon = daemon, .directory = directory, .loop_thread = pthread_self()};
    sigemptyset(&stopper.signals);
    sigaddset(&stopper.signals, SIGTERM);
    sigaddset(&stopper.signals, SIGINT);
    sigaddset(&stopper.signals, SIGHUP);
    sigaddset(&stopper.signals, WIRE_SIGNAL_LEAVE);
    pthread_sigmask(SIG_BLOCK, &stopper.signals, NULL);
    sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = interrupt}, NULL);

    if (fuse_session_mount(daemon->session, directory) != 0)
        return error_set(error, -EIO,
                         "cannot be mounted. That needs the fuse3 package, the right to use "
                         "/dev/fuse, a mount point that you may write to, and for allow_other the "
                         "line user_allow_other in /etc/fuse.conf");
    stopper.device = device_of(directory);
    guard_watch(minor(stopper.device));
    int result = run_loop(&stopper);
    unmount(&stopper);
    return result;
}

static void init_locks(struct daemon *daemon)
{
    pthread_rwlockattr_t gate;
    pthread_rwlockattr_init(&gate);
    pthread_rwlockattr_setkind_np(&gate, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&daemon->gate, &gate);
    pthread_rwlockattr_destroy(&gate);

    pthread_condattr_t done;
    pthread_condattr_init(&done);
    pthread_condattr_setclock(&done, CLOCK_MONOTONIC);
    pthread_cond_init(&daemon->notice_done, &done);
    pthread_condattr_destroy(&done);

    pthread_mutex_init(&daemon->switch_mutex, NULL);
    pthread_mutex_init(&daemon->reaper_mutex, NULL);
    pthread_mutex_init(&daemon->notice_mutex, NULL);
}

int serve(struct daemon *daemon, const char *directory, struct error *error)
{
    struct fuse_lowlevel_ops ops = {.init = serve_init};
    names_install(&ops);
    listing_install(&ops);
    content_install(&ops);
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

    init_locks(daemon);
    nodes_init(&daemon->nodes);
    clock_gettime(CLOCK_REALTIME, &daemon->started);
    int result = mount_and_loop(daemon, directory, error);
    fuse_session_destroy(daemon->session);
    reports_close_all(daemon);
    stages_drop(daemon, 0);
    nodes_free(&daemon->nodes);
    return result;
}
