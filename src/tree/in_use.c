#include "src/tree/in_use.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/json.h"
#include "base/mounts.h"
#include "base/text.h"
#include "src/cli/exit_status.h"
#include "src/tree/tracked.h"

#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

/* How a descriptor holds a file, from weakest to strongest. */
enum hold {
    HOLDS_NOTHING,
    HOLDS_OPEN,
    HOLDS_FOR_WRITING,
    HOLDS_LOCK,
};

static bool is_on_device(const char *fdinfo, dev_t device)
{
    char link[64];
    snprintf(link, sizeof link, "/proc/%ld/fd/%s", strtol(fdinfo + strlen("/proc/"), NULL, 10),
             basename(fdinfo));
    struct statx status;
    return statx(AT_FDCWD, link, AT_STATX_DONT_SYNC, 0, &status) == 0 &&
           makedev(status.stx_dev_major, status.stx_dev_minor) == device;
}

/* Finds out from a file in /proc/PID/fdinfo/ how its descriptor holds the inode. */
static enum hold hold_of(const char *fdinfo, dev_t device, uint64_t ino)
{
    char file[64];
    char number[32];
    snprintf(file, sizeof file, " %02x:%02x:%" PRIu64 " ", major(device), minor(device), ino);
    snprintf(number, sizeof number, "ino:\t%" PRIu64 "\n", ino);
    FILE *info = fopen(fdinfo, "re");
    enum hold hold = HOLDS_NOTHING;
    unsigned flags = O_RDONLY;
    for (char line[256]; info && hold != HOLDS_LOCK && fgets(line, sizeof line, info);) {
        if (strncmp(line, "lock:", strlen("lock:")) == 0 &&
            (hold != HOLDS_NOTHING || strstr(line, file)))
            hold = HOLDS_LOCK;
        else if (strcmp(line, number) == 0 && is_on_device(fdinfo, device))
            hold = (flags & O_ACCMODE) == O_RDONLY ? HOLDS_OPEN : HOLDS_FOR_WRITING;
        else if (strncmp(line, "flags:", strlen("flags:")) == 0)
            flags = (unsigned)strtoul(line + strlen("flags:"), NULL, 8);
    }
    if (info)
        fclose(info);
    return hold;
}

/* Returns the id of a process that holds the inode at least as strongly as `least`, or 0 if none
 * that we may inspect does. /proc/locks would not do: it names no process for an OFD lock, and for
 * flock(2) it names the one that took the lock, which may be long gone. */
static long find_holder(dev_t device, uint64_t ino, enum hold least)
{
    glob_t infos;
    long holder = 0;
    if (glob("/proc/[0-9]*/fdinfo/*", GLOB_NOSORT, NULL, &infos) == 0)
        for (size_t i = 0; i < infos.gl_pathc && holder == 0; i++)
            if (hold_of(infos.gl_pathv[i], device, ino) >= least)
                holder = strtol(infos.gl_pathv[i] + strlen("/proc/"), NULL, 10);
    globfree(&infos);
    return holder;
}

static void describe_process(long pid, char *text, size_t size)
{
    char line[64];
    snprintf(line, sizeof line, "/proc/%ld/comm", pid);
    FILE *comm = pid > 0 ? fopen(line, "re") : NULL;
    snprintf(text, size, "a process of another user or another pid namespace");
    if (comm && fgets(line, sizeof line, comm)) {
        char name[32];
        line[strcspn(line, "\n")] = '\0';
        text_truncate(name, sizeof name, line);
        snprintf(text, size, "%s (%ld)", name, pid);
    }
    if (comm)
        fclose(comm);
}

enum exit_status explain_file_in_use(const struct vofs_mount *mount, const char *outcome,
                                     const char *advice, json_t *paths)
{
    struct buffer answer = {0};
    const char *path = "";
    long holder = 0;
    struct tracked_failure failure;
    bool is_opaque = false;
    if (tracked_fetch_failure(mount, &failure) && failure.words[FAILURE_PATH][0] != '\0') {
        is_opaque = failure.words[FAILURE_IS_OPAQUE][0] != '\0';
        path = failure.words[FAILURE_PATH];
        holder = find_holder(mounts_device_at(vofs_mount_root(mount)),
                             strtoull(failure.words[FAILURE_USED_INO], NULL, 10),
                             failure.words[FAILURE_IS_LOCKED][0] ? HOLDS_LOCK : HOLDS_FOR_WRITING);
    } else if (query_once(mount, (const char *[]){"in-use", NULL}, &answer) == 0) {
        /* The answer is a path, and then three numbers: the inode that is held or 0, the process id
         * of a database server, and whether the file is only open and not locked. */
        char *rest;
        path = answer.data;
        uint64_t locked = strtoull(path + strlen(path) + 1, &rest, 10);
        long server = strtol(rest, &rest, 10);
        enum hold least = strtol(rest, NULL, 10) != 0 ? HOLDS_OPEN : HOLDS_LOCK;
        holder = locked != 0 ? find_holder(mounts_device_at(mount_views_root(mount)), locked, least)
                             : server;
        path = locked == 0 && path[0] == '\0' ? "." : path;
    }
    char process[80];
    describe_process(holder, process, sizeof process);
    if (is_opaque)
        console_error(path,
                      "belongs to another user, and vofs cannot tell whether a program is writing "
                      "it, so %s. If none is, %s with --force",
                      outcome, advice);
    else
        console_error(
            path[0] ? path : "a deleted file",
            "is in use by %s, so %s. Stop that program, then %s; --force goes ahead under it, "
            "which can crash it and lose its data",
            process, outcome, advice);
    if (paths && path[0])
        json_array_append_new(paths, text_json(path));
    buffer_free(&answer);
    buffer_free(&failure.storage);
    return STATUS_CONFLICT;
}
