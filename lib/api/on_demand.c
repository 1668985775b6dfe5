#include "api/on_demand.h"

#include "api/control.h"
#include "api/launch.h"
#include "api/query.h"
#include "base/arith.h"
#include "base/env.h"
#include "base/file.h"
#include "base/mounts.h"
#include "base/path.h"
#include "registry/runtime.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

/* How long a daemon may take to open or close its image. */
#define IMAGE_WAIT_NS (120 * NS_PER_S)
/* How long its mount may be out of reach before it is asked to make way, and how long a stop waits
 * for other commands to end. */
#define REACH_WAIT_NS (NS_PER_S / 2)
/* How long it may take to stop serving. */
#define END_WAIT_NS (3 * NS_PER_S)
#define PAUSE_US 2000

enum presence {
    DAEMON_ABSENT,
    DAEMON_REACHED,
    DAEMON_HIDDEN, /* its mount is not in this namespace, or has been taken off */
    DAEMON_STUCK,  /* it is still opening or closing the image */
};

struct daemon_sighting {
    enum presence presence;
    struct daemon_record record;
    pid_t pid;
    int control; /* open for DAEMON_REACHED */
};

/* Waits until the daemon is absent or reached, or has been in another state for too long. With
 * `awaits_end`, it does not try to reach it. */
static void observe(int store, bool awaits_end, struct daemon_sighting *daemon)
{
    int64_t start_ns = clock_steady_ns();
    for (int64_t mounted_ns = start_ns;; usleep(PAUSE_US)) {
        int64_t now_ns = clock_steady_ns();
        const char *mount_point = daemon->record.mount_point;
        if (!store_dir_find_daemon(store, &daemon->record, &daemon->pid))
            daemon->presence = DAEMON_ABSENT;
        else if (mount_point[0] && !awaits_end &&
                 (daemon->control = control_open(mount_point)) >= 0)
            daemon->presence = DAEMON_REACHED;
        else if (mount_point[0] && now_ns - mounted_ns > (awaits_end ? END_WAIT_NS : REACH_WAIT_NS))
            daemon->presence = DAEMON_HIDDEN;
        else if (now_ns - start_ns > IMAGE_WAIT_NS)
            daemon->presence = DAEMON_STUCK;
        else {
            mounted_ns = mount_point[0] ? mounted_ns : now_ns;
            continue;
        }
        return;
    }
}

static int explain_presence(const struct daemon_sighting *daemon, struct error *error)
{
    if (daemon->presence == DAEMON_STUCK)
        return error_set(error, -EHOSTDOWN,
                         "its daemon, process %d, has been opening or closing the store for two "
                         "minutes; try again later",
                         daemon->pid);
    if (daemon->pid == 0)
        return error_set(error, -EBUSY,
                         "its daemon runs outside this container or sandbox; give the command "
                         "there, or stop the daemon there with 'vofs unmount'");
    return error_set(error, -EBUSY,
                     "its daemon, process %d, is in use in another mount namespace, or through a "
                     "mount that was taken off; try again when those programs have ended",
                     daemon->pid);
}

static int tell(const char *mount_point, const char *const *words)
{
    struct vofs_mount *mount;
    int result = mount_open_real(mount_point, &mount);
    if (result != 0)
        return result;
    result = query_once(mount, words, NULL);
    vofs_mount_close(mount);
    return result;
}

static int unmount(const char *mount_point, struct error *error)
{
    struct mount_entry entry;
    (void)tell(mount_point, (const char *[]){"leave", "force", NULL}); /* it may be ending anyway */
    int result = mounts_find_at(mount_point, &entry);
    if (result == 0)
        result = mounts_detach(&entry, false, NULL, NULL);
    if (result == 0 || result == -ENOENT)
        return 0;
    (void)tell(mount_point, (const char *[]){"stay", NULL});
    if (result == -EBUSY)
        return error_set(error, -EBUSY,
                         "is busy: a program works in one of its transactions or snapshots; 'fuser "
                         "-vm %s' shows which",
                         path_as_word(mount_point).text);
    return error_set(error, result, "its daemon's mount %s cannot be taken off from here: %s",
                     path_quoted(mount_point).text, strerror(-result));
}

/* The caller has the start lock, and the use lock alone. It has closed `daemon->control`. */
static int end_daemon(int store, struct daemon_sighting *daemon, struct error *error)
{
    if (daemon->presence == DAEMON_REACHED) {
        int result = unmount(daemon->record.mount_point, error);
        if (result < 0)
            return result;
    } else if (daemon->presence != DAEMON_HIDDEN || daemon->pid == 0 ||
               kill(daemon->pid, DAEMON_LEAVE_SIGNAL) < 0) {
        return explain_presence(daemon, error);
    }
    observe(store, true, daemon);
    return daemon->presence == DAEMON_ABSENT ? 0 : explain_presence(daemon, error);
}

static bool lock_out_others(int use_lock, int64_t wait_ns)
{
    for (int64_t end_ns = clock_steady_ns() + wait_ns; flock(use_lock, LOCK_EX | LOCK_NB) < 0;
         usleep(PAUSE_US))
        if (clock_steady_ns() >= end_ns)
            return false;
    return true;
}

static void clear_remains(const struct daemon_record *record)
{
    if (record->mount_point[0] && runtime_clear(record->mount_point) == 0)
        runtime_seal(record->mount_point);
}

int daemon_stop(int store, struct error *error)
{
    if (launch_is_confined())
        return launch_refuse_confined(error);
    struct daemon_sighting daemon;
    int use_lock = file_open_locked(store, STORE_DIR_USERS, LOCK_SH);
    if (use_lock < 0 && use_lock != -ENOENT)
        return use_lock;
    int result = use_lock < 0 || lock_out_others(use_lock, REACH_WAIT_NS)
                     ? 0
                     : error_set(error, -EBUSY,
                                 "is busy: another vofs command is at work in it, such as a run");
    if (result == 0)
        observe(store, false, &daemon);
    if (result == 0 && daemon.presence == DAEMON_REACHED)
        close(daemon.control);
    if (result == 0 && daemon.presence != DAEMON_ABSENT)
        result = end_daemon(store, &daemon, error);
    if (result == 0)
        clear_remains(&daemon.record);
    if (use_lock >= 0)
        close(use_lock);
    return result;
}

static bool is_out_of_date(const struct daemon_record *record, const struct tracked_place *place)
{
    char program[PATH_MAX];
    launch_find_daemon(program);
    struct program_stamp stamp = program_stamp_of(program);
    return stamp.size > 0 && (memcmp(&stamp, &record->program, sizeof stamp) != 0 ||
                              strcmp(record->store, place->store) != 0);
}

/* Ends the daemon unless it is in use, and observes it anew. A flock that fails to become exclusive
 * is lost, so the shared one is taken again either way. */
static int try_to_replace(int store, int use_lock, struct daemon_sighting *daemon)
{
    if (daemon->presence == DAEMON_REACHED)
        close(daemon->control);
    if (lock_out_others(use_lock, 0))
        (void)end_daemon(store, daemon, &(struct error){0});
    if (TEMP_FAILURE_RETRY(flock(use_lock, LOCK_SH)) < 0)
        return -errno;
    observe(store, false, daemon);
    return 0;
}

static int reach_or_start(const struct tracked_place *place, int store, int use_lock,
                          struct daemon_sighting *daemon, struct error *error)
{
    int result = 0;
    observe(store, false, daemon);
    if (daemon->presence == DAEMON_HIDDEN ||
        (daemon->presence == DAEMON_REACHED && is_out_of_date(&daemon->record, place)))
        result = try_to_replace(store, use_lock, daemon);
    if (result == 0 && daemon->presence == DAEMON_ABSENT) {
        clear_remains(&daemon->record);
        result = launch_daemon(place, error);
        if (result == 0)
            observe(store, false, daemon);
    }
    if (result < 0 || daemon->presence == DAEMON_REACHED)
        return result;
    if (daemon->presence == DAEMON_ABSENT)
        return error_set(error, -EHOSTDOWN, "its daemon has ended as soon as it had started");
    (void)explain_presence(daemon, error);
    return -EHOSTDOWN;
}

static int reach(int store, struct daemon_sighting *daemon)
{
    return store_dir_find_daemon(store, &daemon->record, &daemon->pid) &&
                   daemon->record.mount_point[0] &&
                   (daemon->control = control_open(daemon->record.mount_point)) >= 0
               ? 0
               : -ESRCH;
}

int daemon_connect(const struct tracked_place *place, bool may_start, struct daemon_link *link,
                   struct error *error)
{
    struct daemon_sighting daemon;
    int store = store_dir_open(place->store, may_start ? LOCK_EX : 0);
    int use_lock =
        store < 0 ? store
                  : file_open_locked(store, STORE_DIR_USERS, LOCK_SH | (may_start ? 0 : LOCK_NB));
    int result = use_lock == -EWOULDBLOCK ? -ESRCH
                 : use_lock < 0 ? error_set(error, -ENOMEDIUM, "the store %s cannot be opened: %s",
                                            path_quoted(place->store).text, strerror(-use_lock))
                 : may_start    ? reach_or_start(place, store, use_lock, &daemon, error)
                                : reach(store, &daemon);
    /* A child that another thread has forked meanwhile would keep the lock after a close. */
    if (store >= 0) {
        flock(store, LOCK_UN);
        close(store);
    }
    if (result != 0) {
        if (use_lock >= 0)
            close(use_lock);
        return result;
    }
    *link = (struct daemon_link){.control = daemon.control, .use_lock = use_lock};
    memcpy(link->mount_point, daemon.record.mount_point, PATH_MAX);
    return 0;
}
