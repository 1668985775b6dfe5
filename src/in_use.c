#include "src/in_use.h"

#include "api/query.h"
#include "base/json.h"
#include "base/mounts.h"

#include <glob.h>
#include <inttypes.h>
#include <string.h>
#include <sys/sysmacros.h>

static bool has_lock_line(const char *fdinfo, const char *file)
{
    FILE *info = fopen(fdinfo, "re");
    bool found = false;
    for (char line[256]; info && !found && fgets(line, sizeof line, info);)
        found = strncmp(line, "lock:", strlen("lock:")) == 0 && strstr(line, file);
    if (info)
        fclose(info);
    return found;
}

/* /proc/locks would not do: it has no process for an OFD lock, and for flock(2) the one that took
 * the lock, which may be long gone. Returns 0 if no process that we may look at holds one. */
static long find_holder(dev_t device, uint64_t ino)
{
    char file[64];
    snprintf(file, sizeof file, " %02x:%02x:%" PRIu64 " ", major(device), minor(device), ino);
    glob_t infos;
    long holder = 0;
    if (glob("/proc/[0-9]*/fdinfo/*", GLOB_NOSORT, NULL, &infos) == 0)
        for (size_t i = 0; i < infos.gl_pathc && holder == 0; i++)
            if (has_lock_line(infos.gl_pathv[i], file))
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
        text_abridge(name, sizeof name, line);
        snprintf(text, size, "%s (%ld)", name, pid);
    }
    if (comm)
        fclose(comm);
}

enum exit_status tell_in_use(const struct vofs_mount *mount, const char *outcome,
                             const char *way_on, json_t *paths)
{
    struct buffer answer = {0};
    const char *path = "";
    long holder = 0;
    if (query_once(mount, (const char *[]){"in-use", NULL}, &answer) == 0) {
        char *rest;
        path = answer.data;
        uint64_t locked = strtoull(path + strlen(path) + 1, &rest, 10);
        holder = locked != 0 ? find_holder(mounts_device_at(vofs_mount_root(mount)), locked)
                             : strtol(rest, NULL, 10);
        path = locked == 0 && path[0] == '\0' ? "." : path;
    }
    char process[80];
    describe_process(holder, process, sizeof process);
    console_error(
        path[0] ? path : "a deleted file",
        "is in use by %s, so %s. Stop that program, then %s; --force goes ahead under it, "
        "which can crash it and lose its data",
        process, outcome, way_on);
    if (paths && path[0])
        json_array_append_new(paths, text_json(path));
    buffer_free(&answer);
    return STATUS_CONFLICT;
}
