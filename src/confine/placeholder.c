#include "src/confine/placeholder.h"

#include "base/buffer.h"
#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* The content of a new .json placeholder. A program would consider an empty file damaged. */
static const char empty_json[] = "{}\n";

enum {
    HOLD_TRIES = 100, /* a try fails only if another run removes the path at that moment */
    FLOCK_TRIES = 1000,
    FLOCK_PAUSE_US = 1000,
};

static bool is_marked(const struct stat *status)
{
    return (status->st_mode & (S_ISVTX | S_IWGRP | S_IWOTH)) == S_ISVTX;
}

/* Takes the flock(2) under which runs join and leave a placeholder one at a time. The wait is
 * limited, because a command may hold flock(2) on the same path for its own purposes. For the same
 * reason, the lock that a run holds throughout is an OFD lock instead. */
static bool lock_exclusively(int fd)
{
    for (int tries = 0; flock(fd, LOCK_EX | LOCK_NB) < 0; tries++) {
        if (errno != EWOULDBLOCK || tries == FLOCK_TRIES)
            return false;
        usleep(FLOCK_PAUSE_US);
    }
    return true;
}

static bool is_held_by_another(int fd)
{
    struct flock lock = {.l_type = F_WRLCK};
    return fcntl(fd, F_OFD_GETLK, &lock) < 0 || lock.l_type != F_UNLCK;
}

static int make_json(const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_ISVTX | 0600);
    if (fd < 0)
        return -errno;
    int result = write(fd, empty_json, strlen(empty_json)) < 0 ? -errno : 0;
    close(fd);
    if (result < 0)
        unlink(path);
    return result;
}

static int make(const char *path, bool is_json, mode_t mode, dev_t tree_device)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    const char *parent = dirname(copy);
    struct stat status;
    int result = stat(parent, &status) < 0 ? -errno : 0;
    if (result == -ENOENT && (result = make(parent, false, mode, tree_device)) == 0)
        result = stat(parent, &status) < 0 ? -errno : 0;
    if (result != 0 || status.st_dev == tree_device)
        return result != 0 ? result : -EXDEV;
    result = is_json ? make_json(path) : mkdir(path, S_ISVTX | mode) < 0 ? -errno : 0;
    /* Give the path to the owner of its parent. Under sudo, HOME may still be that of the user,
     * whose own programs need the path too. */
    if (result == 0 && geteuid() == 0) {
        int ignored = lchown(path, status.st_uid, status.st_gid);
        (void)ignored;
    }
    return result == -EEXIST ? 0 : result;
}

/* If `path` is a placeholder, takes a shared lock on it and appends the descriptor to `locks`.
 * Returns -ENOENT if the path is missing, or was removed while we waited. */
static int lock_if_marked(const char *path, dev_t tree_device, struct buffer *locks)
{
    struct stat status;
    if (stat(path, &status) < 0)
        return -errno;
    if (!is_marked(&status) || status.st_dev == tree_device)
        return 0;
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    (void)lock_exclusively(fd); /* if locking fails here, no run can remove it either */
    (void)fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK});
    (void)flock(fd, LOCK_UN);
    int result = fstat(fd, &status) < 0 || status.st_nlink == 0
                     ? -ENOENT
                     : buffer_append(locks, &fd, sizeof fd);
    if (result < 0)
        close(fd);
    return result;
}

static bool is_dangling_link(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 && S_ISLNK(status.st_mode);
}

int placeholder_hold(const char *path, mode_t mode, dev_t tree_device, struct buffer *locks)
{
    const char *suffix = strrchr(path, '.');
    bool is_json = suffix && strcmp(suffix, ".json") == 0;
    int result = lock_if_marked(path, tree_device, locks);
    for (int tries = 0;
         result == -ENOENT && mode != 0 && tries < HOLD_TRIES && !is_dangling_link(path); tries++) {
        result = make(path, is_json, mode, tree_device);
        if (result == 0)
            result = lock_if_marked(path, tree_device, locks);
    }
    return result;
}

static bool remove_if_unused(int fd, const struct stat *status, const char *path)
{
    char content[sizeof empty_json + 1] = "";
    if (S_ISDIR(status->st_mode))
        return rmdir(path) == 0;
    return pread(fd, content, sizeof empty_json, 0) >= 0 && strcmp(content, empty_json) == 0 &&
           unlink(path) == 0;
}

/* What to do with a placeholder that no other run holds. */
enum release_action {
    REMOVE_OR_KEEP,  /* an allowed path: if it has been used, it stays for good */
    REMOVE_IF_EMPTY, /* the parent of a removed one; it may hold other placeholders */
    KEEP,            /* the parent of one that stays */
};

/* Releases one placeholder and closes `fd`, and then releases the parents that were created for
 * it. */
static void release(int fd, enum release_action action)
{
    struct stat status;
    bool is_ours = lock_exclusively(fd) && !is_held_by_another(fd) && fstat(fd, &status) == 0 &&
                   is_marked(&status) && status.st_nlink > 0;
    char *path = is_ours ? file_path_of(fd) : NULL;
    bool is_removed = path && action != KEEP && remove_if_unused(fd, &status, path);
    bool stays = path && !is_removed && action != REMOVE_IF_EMPTY;
    if (stays)
        fchmod(fd, status.st_mode & ACCESSPERMS);
    (void)fcntl(fd, F_OFD_SETLK,
                &(struct flock){.l_type = F_UNLCK}); /* before close() drops the flock */
    close(fd);
    const char *parent = is_removed || stays ? dirname(path) : NULL;
    if (parent && stat(parent, &status) == 0 && is_marked(&status))
        release(open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC), stays ? KEEP : REMOVE_IF_EMPTY);
    free(path);
}

static size_t path_length(int fd)
{
    char *path = file_path_of(fd);
    size_t length = path ? strlen(path) : 0;
    free(path);
    return length;
}

void placeholders_release(struct buffer *locks)
{
    /* One placeholder may lie in another, so the longest paths go first. */
    struct ranked {
        uint64_t rank;
        int fd;
    };
    struct buffer order = {0};
    const int *fds = locks->data;
    for (size_t i = 0; i < locks->length / sizeof *fds; i++) {
        struct ranked item = {PATH_MAX - path_length(fds[i]), fds[i]};
        if (buffer_append(&order, &item, sizeof item) < 0)
            close(fds[i]); /* a later run removes it */
    }
    buffer_sort(&order, sizeof(struct ranked));
    const struct ranked *items = order.data;
    for (size_t i = 0; i < order.length / sizeof *items; i++)
        release(items[i].fd, REMOVE_OR_KEEP);
    buffer_free(&order);
    buffer_free(locks);
}
