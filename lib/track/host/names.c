/* The real host's calls on names. The kernel itself refuses symlinks and other mounts on the way.
 */
#include "base/arith.h"
#include "base/timespec.h"
#include "track/host/real.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    LISTING_BYTES = 32 * 1024
};

static int open_beneath(int directory, const char *path, int flags)
{
    struct open_how how = {.flags = (unsigned)(flags | O_CLOEXEC),
                           .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV};
    int fd = (int)syscall(SYS_openat2, directory, path, &how, sizeof how);
    return fd >= 0 ? fd : errno == ELOOP || errno == ENOTDIR || errno == ENXIO ? -ENOENT : -errno;
}

int real_descend(struct host *host, int from, const char *path)
{
    if (strnlen(path, PATH_MAX) < PATH_MAX)
        return open_beneath(from, path[0] != '\0' ? path : ".", O_PATH | O_DIRECTORY);
    int directory = fcntl(from, F_DUPFD_CLOEXEC, 0);
    if (directory < 0)
        return -errno;
    while (directory >= 0 && path[0] != '\0') {
        char part[PATH_MAX];
        size_t length = strnlen(path, PATH_MAX);
        const char *slash = length == PATH_MAX ? memrchr(path, '/', PATH_MAX) : NULL;
        length = slash ? (size_t)(slash - path) : length;
        snprintf(part, sizeof part, "%.*s", (int)length, path);
        path += length + (slash != NULL);
        int next = open_beneath(directory, part, O_PATH | O_DIRECTORY);
        close(directory);
        directory = next;
    }
    return directory;
}

static struct timespec timespec_of(struct statx_timestamp time)
{
    return (struct timespec){time.tv_sec, time.tv_nsec};
}

/* It asks no other filesystem for news, as one that is mounted inside may hang. */
int real_stat(struct host *host, struct host_name name, struct host_stat *stat)
{
    const struct statx *top = &real_of(host)->top_status;
    struct statx status;
    int flags = AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC;
    if (statx(name.directory, name.name, flags, STATX_BASIC_STATS | STATX_BTIME, &status) < 0) {
        int result = -errno;
        int fd = open_beneath(name.directory, name.name, O_PATH | O_NOFOLLOW);
        if (fd >= 0)
            close(fd);
        *stat = (struct host_stat){
            .mode = S_IFDIR, .uid = host->uid, .gid = top->stx_gid, .is_mount = true};
        return fd == -EXDEV ? 0 : result; /* the FUSE mount of another user tells nothing */
    }
    bool is_subvolume = S_ISDIR(status.stx_mode) && (status.stx_dev_major != top->stx_dev_major ||
                                                     status.stx_dev_minor != top->stx_dev_minor);
    bool is_top = name.name[0] == '\0' || strcmp(name.name, ".") == 0;
    *stat = (struct host_stat){
        .id = {status.stx_ino,
               status.stx_mask & STATX_BTIME ? ns_of(timespec_of(status.stx_btime)) : 0},
        .mode = status.stx_mode,
        .uid = status.stx_uid,
        .gid = status.stx_gid,
        .links = status.stx_nlink,
        .size = status.stx_size,
        .device = makedev(status.stx_rdev_major, status.stx_rdev_minor),
        .accessed = timespec_of(status.stx_atime),
        .modified = timespec_of(status.stx_mtime),
        .changed_ns = ns_of(timespec_of(status.stx_ctime)),
        .is_mount = is_subvolume || (!is_top && (status.stx_attributes & STATX_ATTR_MOUNT_ROOT))};
    return 0;
}

/* Waits until a file server has given up its lease, which the kernel takes from it after 45 s. The
 * type is checked first, since a FIFO could keep the open waiting for ever. */
static int open_leased(struct host_name name)
{
    struct stat status;
    int path = open_beneath(name.directory, name.name, O_PATH | O_NOFOLLOW);
    if (path < 0)
        return path;
    int fd = fstat(path, &status) < 0 ? -errno : S_ISREG(status.st_mode) ? 0 : -ENOENT;
    if (fd == 0 &&
        (fd = (int)TEMP_FAILURE_RETRY(open(fd_path(path).text, O_RDONLY | O_CLOEXEC))) < 0)
        fd = -errno;
    close(path);
    return fd;
}

/* Only the owner of a file may keep its atime. O_NONBLOCK is for a FIFO that has just taken the
 * name. */
static int open_to_read(struct host_name name, int flags)
{
    flags |= O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY;
    int fd = open_beneath(name.directory, name.name, flags | O_NOATIME);
    fd = fd == -EPERM ? open_beneath(name.directory, name.name, flags) : fd;
    return fd == -EWOULDBLOCK ? open_leased(name) : fd;
}

int real_open(struct host *host, struct host_name name, uint32_t type, struct host_stat *stat)
{
    int fd = type == S_IFREG || type == S_IFDIR
                 ? open_to_read(name, type == S_IFDIR ? O_DIRECTORY : 0)
                 : open_beneath(name.directory, name.name, O_PATH | O_NOFOLLOW);
    if (fd < 0)
        return fd;
    int result = real_stat(host, (struct host_name){fd, ""}, stat);
    if (result == 0 && (stat->mode & S_IFMT) == type && !stat->is_mount)
        return fd;
    close(fd);
    return result < 0 ? result : stat->is_mount ? -EXDEV : -ENOENT;
}

int real_create(struct host *host, struct host_name name, uint32_t mode, uint64_t device,
                const char *target)
{
    int fd;
    if (S_ISREG(mode)) {
        fd = openat(name.directory, name.name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
                    S_IRUSR | S_IWUSR);
        fd = fd < 0 ? -errno : fd;
    } else {
        fd = result_of(S_ISDIR(mode)   ? mkdirat(name.directory, name.name, S_IRWXU)
                       : S_ISLNK(mode) ? symlinkat(target, name.directory, name.name)
                                       : mknodat(name.directory, name.name,
                                                 (mode & S_IFMT) | S_IRUSR | S_IWUSR, device));
        fd = fd < 0 ? fd : open_beneath(name.directory, name.name, O_PATH | O_NOFOLLOW);
    }
    note_dirty(real_of(host), name.directory);
    if (fd >= 0)
        note_dirty(real_of(host), fd);
    return fd;
}

bool real_may_read(struct host *host, struct host_name name, const struct host_stat *stat)
{
    uint32_t needed = S_ISDIR(stat->mode) ? S_IRUSR | S_IXUSR : S_IRUSR;
    return (stat->uid == host->uid && (stat->mode & needed) == needed) ||
           faccessat(name.directory, name.name, S_ISDIR(stat->mode) ? R_OK | X_OK : R_OK,
                     AT_EACCESS | AT_SYMLINK_NOFOLLOW) == 0 ||
           errno != EACCES;
}

int real_check_writable(struct host *host, int directory)
{
    return result_of(faccessat(directory, ".", W_OK | X_OK, AT_EACCESS));
}

static bool is_listed(const struct real_host *real, const char *name)
{
    return strcmp(name, ".") != 0 && strcmp(name, "..") != 0 &&
           strcmp(name, real->inner_staging) != 0;
}

int real_list(struct host *host, int directory, struct buffer *names)
{
    int fd = open_to_read((struct host_name){directory, "."}, O_DIRECTORY);
    if (fd < 0)
        return fd;
    _Alignas(struct dirent64) char entries[LISTING_BYTES];
    int result = 0;
    for (ssize_t length; result == 0 && (length = getdents64(fd, entries, sizeof entries)) != 0;) {
        result = result_of(length);
        for (ssize_t at = 0; at < length && result == 0;) {
            const struct dirent64 *entry = (const void *)(entries + at);
            at += entry->d_reclen;
            result = is_listed(real_of(host), entry->d_name)
                         ? buffer_append_text(names, entry->d_name)
                         : 0;
        }
    }
    close(fd);
    return result;
}

int real_link(struct host *host, struct host_name from, struct host_name to)
{
    note_dirty(real_of(host), to.directory);
    return result_of(linkat(from.directory, from.name, to.directory, to.name, 0));
}

int real_rename(struct host *host, struct host_name from, struct host_name to, unsigned flags)
{
    note_dirty(real_of(host), from.directory);
    note_dirty(real_of(host), to.directory);
    return result_of(renameat2(from.directory, from.name, to.directory, to.name, flags));
}

int real_remove(struct host *host, struct host_name name, bool is_directory)
{
    note_dirty(real_of(host), name.directory);
    return result_of(unlinkat(name.directory, name.name, is_directory ? AT_REMOVEDIR : 0));
}
