/* The command unmount. */
#include "api/query.h"
#include "src/mount/mount_point.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SILENT_WAIT_MS = 5000,
    FURTHER_WAIT_MS = 55000,
};

struct farewell {
    int result; /* of reaching the daemon */
    bool is_forced;
    int synced;
    struct error cause; /* if that has failed */
    pid_t pid;          /* 0 if its number is not known here */
};

static pid_t pid_in(const char *answer)
{
    char *rest;
    struct stat pids;
    pid_t pid = (pid_t)strtol(answer, &rest, 10);
    return stat("/proc/self/ns/pid", &pids) == 0 && pids.st_ino == strtoull(rest, NULL, 10) ? pid
                                                                                            : 0;
}

/* Returns a descriptor for questions, or an error. The path may lead elsewhere by now. */
static int reach(const struct mount_entry *entry)
{
    struct vofs_mount *mount = NULL;
    int result = vofs_mount_open(entry->path, &mount);
    int query = result < 0 ? result : query_open(mount);
    vofs_mount_close(mount);
    struct stat status;
    if (query < 0 || (fstat(query, &status) == 0 && status.st_dev == entry->device))
        return query;
    close(query);
    return -ENOTCONN;
}

/* Makes everything durable, and tells the daemon what comes. */
static void take_leave(const struct mount_entry *entry, void *outcome)
{
    struct farewell *farewell = outcome;
    int query = farewell->result = reach(entry);
    if (query < 0)
        return;
    struct buffer answer = {0};
    farewell->synced = fsync(query) < 0 ? -errno : 0;
    if (farewell->synced < 0 && query_ask(query, (const char *[]){"message", NULL}, NULL) == 0 &&
        pread(query, farewell->cause.text, sizeof farewell->cause.text - 1, 0) < 0)
        farewell->cause = (struct error){0};
    farewell->result = query_ask(
        query, (const char *[]){"leave", farewell->is_forced ? "force" : NULL, NULL}, &answer);
    if (farewell->result == 0)
        farewell->pid = pid_in(answer.data);
    buffer_free(&answer);
    close(query);
}

static void stay(const struct mount_entry *entry, void *outcome)
{
    struct farewell *farewell = outcome;
    int query = farewell->result = reach(entry);
    if (query < 0)
        return;
    farewell->result = query_ask(query, (const char *[]){"stay", NULL}, NULL);
    close(query);
}

static struct farewell tell(const struct mount_entry *entry,
                            void (*act)(const struct mount_entry *entry, void *outcome),
                            bool is_forced)
{
    struct farewell farewell = {.is_forced = is_forced};
    act(entry, &farewell);
    if (farewell.result == -EACCES)
        mount_point_as_owner(entry, act, &farewell, sizeof farewell);
    return farewell;
}

static bool ends_within(int daemon, int wait_ms)
{
    return poll(&(struct pollfd){.fd = daemon, .events = POLLIN}, 1, wait_ms) == 1;
}

/* `daemon` is a pidfd, or -1. */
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

static bool is_going(int result)
{
    return result == -ENOTCONN || result == -ECONNABORTED || result == -ESHUTDOWN ||
           result == -EMEDIUMTYPE;
}

/* Modes can shut even the owner out, and a daemon may lack the data or the memory to answer. It
 * still syncs as it closes. */
static bool cannot_be_told(int result)
{
    return result == -EACCES || result == -EIO || result == -ENOMEM;
}

static enum exit_status unmount_alive(const struct mount_entry *entry, bool is_forced)
{
    struct farewell farewell = tell(entry, take_leave, is_forced);
    if (farewell.result == IMAGE_DELETED) {
        console_error(entry->path,
                      "stays mounted: its image was deleted or replaced, so this is the "
                      "only copy of its files; copy them out, then unmount with --force");
        return STATUS_FAILED;
    }
    if (farewell.result < 0 && !cannot_be_told(farewell.result) && !is_going(farewell.result))
        return fail_on_mount(entry->path, farewell.result);
    int daemon = farewell.pid > 0 ? pidfd_open(farewell.pid, 0) : -1;
    /* Without a copy, the device's number is free for any other mount once this one has gone. */
    struct mount_entry copy;
    bool had_copy = mounts_find(entry->device, 1, &copy) == 0;
    enum exit_status status = mount_point_detach(entry, false);
    if (status != STATUS_DONE)
        (void)tell(entry, stay, false);
    if (status == STATUS_DONE && had_copy && mounts_find(entry->device, 0, &copy) == 0) {
        console_error(copy.path, "is another mount of the same image, which stays open until this "
                                 "is unmounted too");
        (void)tell(&copy, stay, false);
        status = STATUS_FAILED;
    }
    if (status == STATUS_DONE)
        status = await_end(entry, farewell.pid, daemon);
    if (status == STATUS_DONE && farewell.synced < 0 && !is_going(farewell.synced)) {
        console_error(entry->path, "is unmounted, but %s",
                      error_text(&farewell.cause, farewell.synced));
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
    else if (vofs_mount_open(directory, &mount) == 0 &&
             strcmp(vofs_mount_root(mount), directory) != 0)
        console_error(given, "is inside a mount; leave that, and name its top directory");
    else
        console_error(given, "no vofs is mounted there; 'findmnt -t fuse.vofs' lists the mounts");
    vofs_mount_close(mount);
}

enum exit_status run_unmount(const struct call *call)
{
    const char *given = call->operands[0];
    char *directory = mount_point_resolve(given);
    if (!directory)
        return fail(given, &(struct error){0}, -errno);
    struct mount_entry entry;
    enum mount_state state = mount_point_state(directory, &entry);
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
