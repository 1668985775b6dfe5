/* The command unmount. */
#include "api/on_demand.h"
#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/error.h"
#include "base/mounts.h"
#include "flash/flash.h"
#include "registry/find.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/mount/commands.h"
#include "src/mount/mount_point.h"

#include <errno.h>
#include <poll.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SILENT_WAIT_MS = 5000,
    FURTHER_WAIT_MS = 55000,
};

/* The input and results of one exchange with the daemon. It holds no pointers, since
 * mount_point_as_owner() may copy it from a child process. */
struct daemon_exchange {
    int result; /* 0, or the error from reaching or asking the daemon */
    bool is_forced;
    int synced;         /* 0, or the error from the sync */
    struct error cause; /* the daemon's message, if the sync failed */
    pid_t pid;          /* the daemon's id, or 0 if it is not known in our pid namespace */
};

/* The answer has the daemon's process id and the inode of its pid namespace. Returns the id, or 0
 * if that namespace is not ours. */
static pid_t pid_in(const char *answer)
{
    char *rest;
    struct stat pids;
    pid_t pid = (pid_t)strtol(answer, &rest, 10);
    return stat("/proc/self/ns/pid", &pids) == 0 && pids.st_ino == strtoull(rest, NULL, 10) ? pid
                                                                                            : 0;
}

/* Returns a descriptor for queries to the daemon of `entry`, or a negative errno. Checks the
 * device, since the path may lead to another mount by now. */
static int open_query(const struct mount_entry *entry)
{
    struct vofs_mount *mount = NULL;
    int result = mount_open_real(entry->path, &mount);
    int query = result < 0 ? result : query_open(mount);
    vofs_mount_close(mount);
    struct stat status;
    if (query < 0 || (fstat(query, &status) == 0 && status.st_dev == entry->device))
        return query;
    close(query);
    return -ENOTCONN;
}

/* Makes everything durable, and tells the daemon that an unmount is coming. */
static void announce_unmount(const struct mount_entry *entry, void *outcome)
{
    struct daemon_exchange *exchange = outcome;
    int query = exchange->result = open_query(entry);
    if (query < 0)
        return;
    struct buffer answer = {0};
    exchange->synced = fsync(query) < 0 ? -errno : 0;
    if (exchange->synced < 0 && query_ask(query, (const char *[]){"message", NULL}, NULL) == 0 &&
        pread(query, exchange->cause.text, sizeof exchange->cause.text - 1, 0) < 0)
        exchange->cause = (struct error){0};
    exchange->result = query_ask(
        query, (const char *[]){"leave", exchange->is_forced ? "force" : NULL, NULL}, &answer);
    if (exchange->result == 0)
        exchange->pid = pid_in(answer.data);
    buffer_free(&answer);
    close(query);
}

/* Tells the daemon that the announced unmount will not end it after all. */
static void cancel_unmount(const struct mount_entry *entry, void *outcome)
{
    struct daemon_exchange *exchange = outcome;
    int query = exchange->result = open_query(entry);
    if (query < 0)
        return;
    exchange->result = query_ask(query, (const char *[]){"stay", NULL}, NULL);
    close(query);
}

/* Runs `act`, and if access is denied, runs it again as the mount's owner. */
static struct daemon_exchange
talk_to_daemon(const struct mount_entry *entry,
               void (*act)(const struct mount_entry *entry, void *outcome), bool is_forced)
{
    struct daemon_exchange exchange = {.is_forced = is_forced};
    act(entry, &exchange);
    if (exchange.result == -EACCES)
        mount_point_as_owner(entry, act, &exchange, sizeof exchange);
    return exchange;
}

static bool ends_within(int daemon, int wait_ms)
{
    return poll(&(struct pollfd){.fd = daemon, .events = POLLIN}, 1, wait_ms) == 1;
}

/* Waits for the daemon to exit. `daemon` is its pidfd, or -1 if there is none. */
static enum exit_status await_end(const struct mount_entry *entry, pid_t pid, int daemon)
{
    if (daemon < 0) {
        console_error(entry->path, "is unmounted; its daemon is out of reach from here, and may "
                                   "still be closing the image");
        return STATUS_DONE;
    }
    if (ends_within(daemon, SILENT_WAIT_MS))
        return STATUS_DONE;
    console_error(entry->path, "is unmounted; waiting for its daemon to close the image");
    if (ends_within(daemon, FURTHER_WAIT_MS))
        return STATUS_DONE;
    console_error(entry->path,
                  "its daemon still has the image open, as it is in use in another namespace; "
                  "'kill %d' makes it close the image now",
                  pid);
    return STATUS_FAILED;
}

static bool is_daemon_stopping(int result)
{
    return result == -ENOTCONN || result == -ECONNABORTED || result == -ESHUTDOWN ||
           result == -EMEDIUMTYPE;
}

/* The unmount goes ahead despite these errors. File modes can shut out even the owner, and a daemon
 * may lack the data or the memory to answer. It still syncs as it closes the image. */
static bool is_daemon_unreachable(int result)
{
    return result == -EACCES || result == -EIO || result == -ENOMEM;
}

static enum exit_status unmount_alive(const struct mount_entry *entry, bool is_forced)
{
    struct daemon_exchange exchange = talk_to_daemon(entry, announce_unmount, is_forced);
    if (exchange.result == IMAGE_DELETED) {
        console_error(entry->path,
                      "stays mounted: its image was deleted or replaced, so this is the "
                      "only copy of its files; copy them out, then unmount with --force");
        return STATUS_FAILED;
    }
    if (exchange.result < 0 && !is_daemon_unreachable(exchange.result) &&
        !is_daemon_stopping(exchange.result))
        return fail_on_mount(entry->path, exchange.result);
    int daemon = exchange.pid > 0 ? pidfd_open(exchange.pid, 0) : -1;
    /* Look for a second mount of this filesystem before detaching. If there is none, the device
     * number is free afterwards, and an unrelated mount could take it. */
    struct mount_entry copy;
    bool had_copy = mounts_find(entry->device, 1, &copy) == 0;
    enum exit_status status = mount_point_detach(entry, false);
    if (status != STATUS_DONE)
        (void)talk_to_daemon(entry, cancel_unmount, false);
    if (status == STATUS_DONE && had_copy && mounts_find(entry->device, 0, &copy) == 0) {
        console_error(copy.path, "is another mount of the same image, which stays open until this "
                                 "is unmounted too");
        (void)talk_to_daemon(&copy, cancel_unmount, false);
        status = STATUS_FAILED;
    }
    if (status == STATUS_DONE)
        status = await_end(entry, exchange.pid, daemon);
    if (status == STATUS_DONE && exchange.synced < 0 && !is_daemon_stopping(exchange.synced)) {
        console_error(entry->path, "is unmounted, but %s",
                      error_text(&exchange.cause, exchange.synced));
        status = STATUS_FAILED;
    }
    if (daemon >= 0)
        close(daemon);
    return status;
}

static void explain_absence(const char *given, const char *directory)
{
    struct vofs_mount *mount = NULL;
    if (access("/proc/self/mountinfo", R_OK) < 0)
        console_error(given, "the table of mounts cannot be read; mount /proc");
    else if (mount_open_real(directory, &mount) == 0 &&
             strcmp(vofs_mount_root(mount), directory) != 0)
        console_error(given, "is inside a mount; leave that, and name its top directory");
    else
        console_error(given, "no vofs is mounted there; 'findmnt -t fuse.vofs' lists the mounts");
    vofs_mount_close(mount);
}

static bool is_tracked_top(const char *directory)
{
    struct tracked_place place;
    return place_find(directory, true, &place, &(struct error){0}) == 0 &&
           strcmp(place.directory, directory) == 0;
}

/* Ends the daemon of a tracked directory. The next command starts it again. */
static enum exit_status stop_tracked(const char *given, const char *directory)
{
    struct tracked_place place;
    struct error error = {0};
    int result = place_find(directory, true, &place, &error);
    int store = result < 0 ? result : store_dir_open(place.store, LOCK_EX);
    result = store < 0 ? store : daemon_stop(store, &error);
    if (store >= 0)
        close(store);
    return result < 0 ? fail(given, &error, result) : STATUS_DONE;
}

enum exit_status run_unmount(const struct call *call)
{
    const char *given = call->operands[0];
    char *directory = mount_point_resolve(given);
    if (!directory)
        return fail(given, &(struct error){0}, -errno);
    struct mount_entry entry;
    enum mount_state state = mount_point_state(directory, &entry);
    if (state == MOUNT_NONE && is_tracked_top(directory)) {
        enum exit_status status = stop_tracked(given, directory);
        free(directory);
        return status;
    }
    enum exit_status status = state == MOUNT_ALIVE
                                  ? unmount_alive(&entry, call->options[OPTION_FORCE] != NULL)
                              : state == MOUNT_DEAD ? mount_point_clear(directory)
                                                    : STATUS_FAILED;
    if (state == MOUNT_FOREIGN)
        console_error(given, "is another user's mount; only they or root can unmount it");
    if (state == MOUNT_PART)
        console_error(given, "shows only a part of a vofs, through 'vofs run' or a bind mount; "
                             "leave the first, or use umount for the second");
    if (state == MOUNT_NONE)
        explain_absence(given, directory);
    free(directory);
    return status;
}
