#include "base/mounts.h"

#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    LOCK_TRIES = 2000,
    LOCK_PAUSE_US = 1000,
    /* The kernel releases a file a moment after its program has ended. */
    BUSY_TRIES = 20,
    BUSY_PAUSE_US = 10000,
};

static char *field_after(char **rest, int skipped)
{
    while (skipped-- > 0)
        strsep(rest, " ");
    return strsep(rest, " ");
}

/* The kernel writes a space, a tab, a newline and a backslash as three octal digits. */
static bool unescape(const char *from, char path[PATH_MAX])
{
    size_t length = 0;
    for (; *from && length < PATH_MAX - 1; length++) {
        bool is_escape = from[0] == '\\' && strspn(from + 1, "01234567") >= 3;
        path[length] = *from;
        if (is_escape)
            path[length] = (char)strtoul((char[]){from[1], from[2], from[3], '\0'}, NULL, 8);
        from += is_escape ? 4 : 1;
    }
    path[length] = '\0';
    return *from == '\0';
}

static unsigned number_after(const char *text, const char *label)
{
    const char *at = strstr(text, label);
    return at ? (unsigned)strtoul(at + strlen(label), NULL, 10) : 0;
}

/* Parses a line of mountinfo, as proc(5) describes it. Using libmount would load four more
 * libraries at the start of each command. */
static bool parse(char *line, struct mount_entry *entry)
{
    char *tail = strstr(line, " - ");
    const char *id = field_after(&line, 0);
    const char *parent_id = field_after(&line, 0);
    const char *device = field_after(&line, 0);
    const char *root = field_after(&line, 0);
    const char *path = field_after(&line, 0);
    const char *type = field_after(&tail, 2);
    const char *source = field_after(&tail, 0);
    const char *options = field_after(&tail, 0);
    if (!id || !parent_id || !device || !root || !path || !type || !source || !options)
        return false;
    entry->id = number_after(id, "");
    entry->parent_id = number_after(parent_id, "");
    entry->device = makedev(number_after(device, ""), number_after(device, ":"));
    entry->is_fuse = strncmp(type, "fuse.", strlen("fuse.")) == 0;
    entry->is_vofs = strcmp(type, "fuse.vofs") == 0;
    entry->is_part = strcmp(root, "/") != 0;
    entry->owner = number_after(options, ",user_id=");
    entry->group = number_after(options, ",group_id=");
    (void)unescape(root, entry->top); /* a truncated `top` is no reason to skip the mount */
    (void)unescape(source, entry->source);
    return unescape(path, entry->path);
}

int mounts_visit(int (*visit)(void *context, const struct mount_entry *entry), void *context)
{
    FILE *table = fopen("/proc/self/mountinfo", "re");
    if (!table)
        return errno == ENOENT ? -ENODEV : -errno;
    char *line = NULL;
    size_t room = 0;
    struct mount_entry entry;
    int result = 0;
    while (result == 0 && getline(&line, &room, table) > 0)
        result = parse(line, &entry) ? visit(context, &entry) : 0;
    if (result == 0 && !feof(table))
        result = -EIO;
    free(line);
    fclose(table);
    return result;
}

struct search {
    dev_t device;
    const char *path; /* or NULL for any */
    uint64_t id;      /* of the mount at that path */
    size_t to_skip;
    struct mount_entry *found;
};

static int keep_if_sought(void *context, const struct mount_entry *entry)
{
    struct search *search = context;
    bool is_sought = search->path
                         ? entry->id == search->id && strcmp(search->path, entry->path) == 0
                         : entry->device == search->device && search->to_skip-- == 0;
    if (is_sought)
        *search->found = *entry;
    return is_sought;
}

static int find(struct search search)
{
    int result = mounts_visit(keep_if_sought, &search);
    return result > 0 ? 0 : result == 0 ? -ENOENT : result;
}

int mounts_find(dev_t device, size_t index, struct mount_entry *entry)
{
    return find((struct search){.device = device, .to_skip = index, .found = entry});
}

/* With no field asked for, the kernel tells the device and the mount without asking a daemon. */
static int look_at(const char *path, struct statx *status)
{
    return statx(AT_FDCWD, path, AT_STATX_DONT_SYNC | AT_SYMLINK_NOFOLLOW, 0, status);
}

/* The order of the table does not tell which mount is on top. */
int mounts_find_at(const char *path, struct mount_entry *entry)
{
    struct statx status;
    uint64_t id = look_at(path, &status) < 0 ? UINT64_MAX : status.stx_mnt_id;
    return find((struct search){.path = path, .id = id, .found = entry});
}

dev_t mounts_device_at(const char *path)
{
    struct statx status;
    return look_at(path, &status) < 0 ? 0 : makedev(status.stx_dev_major, status.stx_dev_minor);
}

bool mounts_is_dead(const struct mount_entry *entry)
{
    struct statfs status;
    return statfs(entry->path, &status) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

/* Anybody can hold a lock on a directory, so the wait has a limit. */
int mounts_lock(const char *path)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    for (int tries = 0; fd >= 0 && tries < LOCK_TRIES; tries++) {
        if (flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
            break;
        usleep(LOCK_PAUSE_US);
    }
    return fd;
}

void mounts_unlock(int lock)
{
    if (lock >= 0)
        close(lock);
}

static int spawn_fusermount(char *path, bool lazily, int errors, pid_t *child)
{
    char program[] = "fusermount3";
    char options[] = "-uz";
    options[lazily ? 3 : 2] = '\0';
    char *arguments[] = {program, options, path, NULL};
    posix_spawn_file_actions_t actions;
    if (posix_spawn_file_actions_init(&actions) != 0)
        return -ENOMEM;
    int result = -posix_spawn_file_actions_adddup2(&actions, errors, STDERR_FILENO);
    /* Tries the same paths as libfuse, which found the program when it mounted. */
    if (result == 0 &&
        posix_spawn(child, "/usr/bin/fusermount3", &actions, NULL, arguments, environ) != 0)
        result = -posix_spawnp(child, program, &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return result == -ENOENT || result == -EACCES ? -ENOPKG : result;
}

/* fusermount3 tells why it failed only in its message, which it never translates. */
static int run_fusermount(char *path, bool lazily)
{
    int ends[2];
    pid_t child;
    if (pipe2(ends, O_CLOEXEC) < 0)
        return -errno;
    int result = spawn_fusermount(path, lazily, ends[1], &child);
    close(ends[1]);
    struct buffer message = {0};
    bool is_busy = file_read_text(ends[0], &message) == 0 && strstr(message.data, "busy\n");
    buffer_free(&message);
    close(ends[0]);
    int status;
    if (result == 0 && (waitpid(child, &status, 0) != child || status != 0))
        result = is_busy ? -EBUSY : -EPERM;
    return result;
}

int mounts_detach(const struct mount_entry *entry, bool lazily,
                  bool (*should_detach)(const void *context), const void *context)
{
    int lock = mounts_lock(entry->path);
    int result = -EBUSY;
    for (int tries = 0; tries < BUSY_TRIES && result == -EBUSY; tries++) {
        if (tries > 0)
            usleep(BUSY_PAUSE_US);
        struct mount_entry top = {0};
        result = mounts_find_at(entry->path, &top);
        if (result == 0 && (top.device != entry->device || !top.is_fuse ||
                            (should_detach && !should_detach(context))))
            result = -ENOENT;
        if (result == 0 && umount2(top.path, UMOUNT_NOFOLLOW | (lazily ? MNT_DETACH : 0)) < 0)
            result = errno == EPERM ? run_fusermount(top.path, lazily) : -errno;
    }
    mounts_unlock(lock);
    return result;
}
