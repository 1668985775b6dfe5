#include "fuse/session/stopper.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/env.h"
#include "base/mounts.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/loop.h"
#include "fuse/kernel/unmount.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"
#include "fuse/process/residence.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

enum {
    WAKE_SIGNAL = SIGUSR1,
    WAKE_PAUSE_US = 10000,
    EXPECT_LOOKS = 100,
    LOOK_PAUSE_MS = 100,
};

static void interrupt(int signal)
{
}

static bool is_mounted(const struct stopper *stopper)
{
    struct mount_entry entry;
    return mounts_find(stopper->daemon->device, 0, &entry) != -ENOENT;
}

/* Files of a view that has ended do not count. */
static bool has_open_files(struct daemon *daemon)
{
    struct buffer list = {0};
    bool has = nodes_list_open_views(daemon->nodes, &list) < 0;
    const struct view_id *views = list.data;
    for (size_t i = 0; i < list.length / sizeof *views && !has; i++)
        has = fs_describe_view(daemon->fs, views[i], &(struct view_info){0}) == 0;
    buffer_free(&list);
    return has;
}

/* Once the connection has ended, another filesystem may have the device's number. */
static bool is_connected(const void *context)
{
    const struct stopper *stopper = context;
    return poll(&(struct pollfd){.fd = fuse_session_fd(stopper->daemon->session)}, 1, 0) == 0;
}

/* Unmounts unless the mount is in use. Only the kernel knows whose working directory is in it, and
 * only the daemon knows of files that are open in other namespaces. */
static bool unmount_if_unused(const struct stopper *stopper)
{
    struct mount_entry entry;
    if (has_open_files(stopper->daemon))
        return false;
    int result = mounts_find(stopper->daemon->device, 0, &entry);
    return result == -ENOENT ||
           (result == 0 && mounts_detach(&entry, false, is_connected, stopper) == 0);
}

/* Is called after each idle period. `*activity` is as of the last call. */
static bool leave_if_idle(const struct stopper *stopper, uint64_t *activity)
{
    struct residence *residence = stopper->daemon->residence;
    if (loop_activity() == *activity && residence_shut_out_commands(residence)) {
        if (unmount_if_unused(stopper))
            return true;
        residence_admit_commands(residence);
    }
    *activity = loop_activity();
    return false;
}

static void await_cause(const struct stopper *stopper)
{
    const struct residence *residence = stopper->daemon->residence;
    const struct timespec pause = {.tv_nsec = LOOK_PAUSE_MS * NS_PER_MS};
    const struct timespec *idle = residence ? &residence->idle_period : NULL;
    uint32_t expected = 0;
    uint64_t activity = 0;
    for (int looks_left = 0;;) {
        int signal = sigtimedwait(&stopper->signals, NULL, looks_left > 0 ? &pause : idle);
        if (residence && signal == DAEMON_LEAVE_SIGNAL) {
            if (unmount_if_unused(stopper))
                return;
        } else if (residence && signal < 0 && looks_left == 0) {
            if (leave_if_idle(stopper, &activity))
                return;
        } else if (signal == UNMOUNT_SIGNAL && !stopper->loop_ended) {
            expected = unmounts_expected();
            looks_left = expected > 0 ? EXPECT_LOOKS : 0;
        } else if (signal < 0 && looks_left > 0 && is_mounted(stopper)) {
            if (--looks_left == 0)
                unmounts_give_up(expected);
        } else if (signal > 0 || (looks_left > 0 && !has_open_files(stopper->daemon))) {
            return;
        }
    }
}

/* Unmounts the mount, wherever it is by now. One copy may hide another, and a copy that another
 * filesystem hides has to stay. */
static void unmount(const struct stopper *stopper)
{
    struct mount_entry entry;
    for (size_t index = 0; mounts_find(stopper->daemon->device, index, &entry) == 0;) {
        int result = mounts_detach(&entry, true, is_connected, stopper);
        if (result < 0 && result != -ENOENT)
            env_report(store_env(stopper->daemon->store), SEVERITY_WARNING,
                       "leaves a dead mount (%s); 'vofs unmount' clears it", strerror(-result));
        index = result == 0 ? 0 : index + 1;
    }
}

/* Requests are still served while commands finish, paths are walked and mapped pages come in. */
static void *stop(void *context)
{
    struct stopper *stopper = context;
    await_cause(stopper);
    backing_path_closing(stopper->daemon->backing);
    jobs_stop(stopper->daemon);
    if (!stopper->loop_ended) {
        unmount(stopper);
        (void)notify_mappable_files(stopper->daemon, NULL);
    }
    while (!stopper->loop_ended) {
        fuse_session_exit(stopper->daemon->session);
        pthread_kill(stopper->loop_thread, WAKE_SIGNAL);
        usleep(WAKE_PAUSE_US);
    }
    return NULL;
}

void stopper_init(struct stopper *stopper, struct daemon *daemon)
{
    *stopper = (struct stopper){.daemon = daemon, .loop_thread = pthread_self()};
    sigemptyset(&stopper->signals);
    sigaddset(&stopper->signals, SIGTERM);
    sigaddset(&stopper->signals, SIGINT);
    struct sigaction hangup;
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* as by nohup */
        sigaddset(&stopper->signals, SIGHUP);
    sigaddset(&stopper->signals, UNMOUNT_SIGNAL);
    if (daemon->residence)
        sigaddset(&stopper->signals, DAEMON_LEAVE_SIGNAL);
    pthread_sigmask(SIG_BLOCK, &stopper->signals, NULL);
    sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = interrupt}, NULL);
}

int stopper_start(struct stopper *stopper)
{
    return -pthread_create(&stopper->thread, NULL, stop, stopper);
}

void stopper_join(struct stopper *stopper)
{
    stopper->loop_ended = true;
    pthread_kill(stopper->thread, UNMOUNT_SIGNAL);
    pthread_join(stopper->thread, NULL);
}
