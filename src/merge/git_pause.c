#include "src/merge/git_pause.h"

#include "base/arith.h"
#include "base/file.h"
#include "fs/types.h"
#include "src/cli/paths.h"
#include "src/tree/tracked.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <time.h>
#include <unistd.h>

enum {
    LEASE_TRIES = 10, /* a lease is refused while another program has the file open */
    LEASE_PAUSE_US = 500,
    AGE_SECONDS_MAX = 3,  /* an older command has its lock, or waits for a hook or a user */
    START_TIME_FIELD = 22 /* in /proc/PID/stat */
};

/* --- Commands that are under way --- */

static bool read_about(const char *pid, const char *name, struct buffer *text)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "/proc/%s/%s", pid, name);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    text->length = 0;
    bool is_read = fd >= 0 && file_read_text(fd, text) == 0;
    if (fd >= 0)
        close(fd);
    return is_read;
}

static bool is_git(const char *pid)
{
    char path[PATH_MAX], program[PATH_MAX] = "";
    snprintf(path, sizeof path, "/proc/%s/exe", pid);
    return readlink(path, program, sizeof program - 1) > 0 && strcmp(basename(program), "git") == 0;
}

static bool is_young(const char *pid, struct buffer *text)
{
    struct timespec now;
    const char *at = read_about(pid, "stat", text) ? strrchr(text->data, ')') : NULL;
    for (int field = 2; at && field < START_TIME_FIELD; field++)
        at = strchr(at + 1, ' ');
    return at && clock_gettime(CLOCK_BOOTTIME, &now) == 0 &&
           now.tv_sec - strtoll(at, NULL, 10) / sysconf(_SC_CLK_TCK) <= AGE_SECONDS_MAX;
}

static bool writes_index(const struct buffer *arguments)
{
    static const char *const commands[] = {"am",     "checkout", "cherry-pick", "commit",
                                           "merge",  "rebase",   "reset",       "restore",
                                           "revert", "stash",    "switch"};
    for (const char *word = NULL; (word = paths_next(arguments, word));)
        for (size_t i = 0; i < COUNT_OF(commands); i++)
            if (strcmp(word, commands[i]) == 0)
                return true;
    return false;
}

/* On a mount, the high bits of an inode number tell the view. */
static bool works_in_view_of(const struct git_pause *pause, const char *pid,
                             const struct stat *file)
{
    char path[PATH_MAX], target[PATH_MAX] = "";
    struct stat directory;
    snprintf(path, sizeof path, "/proc/%s/cwd", pid);
    if (stat(path, &directory) < 0 || directory.st_dev != file->st_dev)
        return false;
    if (pause->tracked)
        return readlink(path, target, sizeof target - 1) > 0 && path_within(target, pause->tracked);
    return (uint64_t)directory.st_ino >> FS_INO_BITS == (uint64_t)file->st_ino >> FS_INO_BITS;
}

static bool has_writer(const struct git_pause *pause)
{
    struct stat status;
    struct buffer text = {0};
    DIR *processes = stat(pause->heads.data, &status) == 0 ? opendir("/proc") : NULL;
    bool is_found = false;
    for (const struct dirent *entry; processes && !is_found && (entry = readdir(processes));) {
        const char *pid = entry->d_name;
        is_found = is_git(pid) && read_about(pid, "cmdline", &text) && writes_index(&text) &&
                   works_in_view_of(pause, pid, &status) && is_young(pid, &text);
    }
    if (processes)
        closedir(processes);
    buffer_free(&text);
    return is_found;
}

/* --- Holding up new ones --- */

/* On tmpfs, every scan reads every file. */
static bool will_be_scanned(const char *path)
{
    struct statfs filesystem;
    return tracked_is_newer_than_scan(path) || statfs(path, &filesystem) < 0 ||
           filesystem.f_type == TMPFS_MAGIC;
}

static bool locate(const char *top, const char *directory, const char *name, char path[PATH_MAX])
{
    return snprintf(path, PATH_MAX, "%s/%s%s", top, directory, name) < PATH_MAX;
}

/* Returns the version that last changed a file of one view, or 0. */
static uint64_t last_change(const char *top, const char *directory, const char *name)
{
    char path[PATH_MAX];
    char text[24] = "";
    if (locate(top, directory, name, path))
        (void)lgetxattr(path, "user.vofs.version", text, sizeof text - 1);
    return strtoull(text, NULL, 10);
}

/* Whether a scan has read the file as it is, and the transaction leaves it alone. */
static bool is_left_alone(const struct plan *plan, const char *directory, const char *name)
{
    char path[PATH_MAX];
    uint64_t in_base = last_change(plan->roots[SIDE_BASE], directory, name);
    return locate(plan->mount_root, directory, name, path) && !will_be_scanned(path) &&
           in_base != 0 && in_base == last_change(plan->roots[SIDE_TRANSACTION], directory, name);
}

/* `directory` is a git directory's path in the tree, with a slash at its end. */
static void cover(struct git_pause *pause, const struct plan *plan, const char *directory)
{
    const char *name = pause->tracked ? "config" : "HEAD";
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/%sHEAD", plan->mount_root, directory) >= PATH_MAX ||
        paths_cover(&pause->heads, path) || buffer_append_text(&pause->heads, path) < 0)
        return;
    if ((!pause->tracked || is_left_alone(plan, directory, name)) &&
        locate(plan->mount_root, directory, name, path))
        (void)buffer_append_text(&pause->to_lease, path); /* at worst, git does not wait */
    git_pause_end(pause); /* the next one has to cover this repository too */
}

void git_pause_cover(struct git_pause *pause, const struct plan *plan)
{
    struct fs_step step;
    for (size_t at = 0; fs_step_next(&plan->steps, &at, &step);) {
        char directory[PATH_MAX];
        if (step.verb == VERB_GUARD && step.at.side == SIDE_LIVE &&
            strcmp(basename(step.at.path), "index") == 0 &&
            snprintf(directory, sizeof directory, "%.*s",
                     (int)(strlen(step.at.path) - strlen("index")), step.at.path) < PATH_MAX)
            cover(pause, plan, directory);
    }
}

/* The signal that asks for the lease back is changed to one that is ignored. The file is closed
 * after each failure, or two commands would keep each other from getting the lease. If it cannot be
 * opened, another command has that already. */
static void take_lease(struct git_pause *pause, const char *path)
{
    for (int tries = 0; tries < LEASE_TRIES; tries++) {
        int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
        if (fd < 0)
            return;
        bool is_taken = fcntl(fd, F_SETSIG, SIGURG) == 0 && fcntl(fd, F_SETLEASE, F_WRLCK) == 0;
        bool is_busy = !is_taken && errno == EAGAIN;
        if (!is_taken || buffer_append(&pause->leases, &fd, sizeof fd) < 0)
            close(fd);
        if (!is_busy)
            return;
        usleep(LEASE_PAUSE_US);
    }
}

static bool has_lock(const struct buffer *heads)
{
    bool is_found = false;
    for (const char *head = NULL; !is_found && (head = paths_next(heads, head));) {
        char lock[PATH_MAX];
        snprintf(lock, sizeof lock, "%.*sindex.lock", (int)(strlen(head) - strlen("HEAD")), head);
        is_found = access(lock, F_OK) == 0;
    }
    return is_found;
}

bool git_pause_begin(struct git_pause *pause)
{
    if (pause->has_begun || pause->heads.length == 0)
        return true;
    for (const char *path = NULL; (path = paths_next(&pause->to_lease, path));)
        take_lease(pause, path);
    pause->has_begun = !has_writer(pause) && !has_lock(&pause->heads);
    if (!pause->has_begun)
        git_pause_end(pause);
    return pause->has_begun;
}

void git_pause_for_scan(struct git_pause *pause, const char *tracked, const char *git_directory)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/%s/config", tracked, git_directory) < PATH_MAX &&
        !will_be_scanned(path))
        take_lease(pause, path);
}

void git_pause_end(struct git_pause *pause)
{
    const int *fds = pause->leases.data;
    for (size_t i = 0; i < pause->leases.length / sizeof *fds; i++)
        close(fds[i]);
    pause->leases.length = 0;
    pause->has_begun = false;
}

void git_pause_free(struct git_pause *pause)
{
    git_pause_end(pause);
    buffer_free(&pause->heads);
    buffer_free(&pause->to_lease);
    buffer_free(&pause->leases);
}
