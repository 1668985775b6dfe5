#include "backing/file.h"

#include "backing/host_file.h"
#include "base/arith.h"
#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

/* Writeback is started after this many bytes, so that a later sync finds little to do. */
#define WRITE_BEHIND_BYTES MIB

/* Reads of at least STREAM_READ_BYTES, at most STREAM_GAP_BYTES apart, count as a sequential
 * stream. The host's cache is dropped behind a stream that is longer than STREAM_CACHED_BYTES. */
#define STREAM_READ_BYTES (64 * KIB)
#define STREAM_GAP_BYTES (2 * MIB)
#define STREAM_CACHED_BYTES (32 * MIB)

#define DEFAULT_BYTES (16 * GIB)
/* A host without holes, such as exFAT, allocates and writes the whole image at once. */
#define DEFAULT_UNSPARSE_BYTES (256 * MIB)

/* O_DIRECT needs an aligned buffer. DIRECT_BYTES holds one erase block of the usual size. */
#define DIRECT_ALIGNMENT (4 * KIB)
#define DIRECT_BYTES (132 * KIB)

/* A daemon that was just killed holds its lock until the kernel has torn it down. */
enum {
    LOCK_TRIES = 100,
    CLOSING_TRIES = 6000,
    LOCK_PAUSE_US = 10000
};

struct file_backing {
    struct backing backing;
    int fd;
    int direct_fd; /* the same file opened with O_DIRECT, or -1 if the host has no direct I/O */
    int claim_fd;  /* an O_EXCL descriptor of a device that is written, or -1 */
    int watch_fd;  /* an inotify descriptor, or -1 before the first watch */
    bool had_name; /* it is a regular file, not from memfd_create() or O_TMPFILE */
    bool hides_deleted;           /* the host renames an open file instead of deleting it */
    bool may_be_remote;           /* other machines may change the file */
    uint64_t sure_headroom_bytes; /* the headroom that the file is known to have */
    _Atomic uint64_t unsent_bytes;
    _Atomic uint64_t stream_start, stream_at; /* only hints, so readers may race */
};

static int fd_of(const struct backing *backing)
{
    return ((const struct file_backing *)backing)->fd;
}

/* Drops the host's cache of the image behind a long sequential read. The kernel already caches
 * the file that is read from the mount, and a second copy would only waste memory. */
static void drop_behind(struct file_backing *self, uint64_t offset)
{
    uint64_t last = atomic_exchange(&self->stream_at, offset);
    if (max_u64(offset, last) - min_u64(offset, last) > STREAM_GAP_BYTES)
        self->stream_start = offset;
    else if (offset > self->stream_start + STREAM_CACHED_BYTES &&
             offset / STREAM_GAP_BYTES > last / STREAM_GAP_BYTES)
        posix_fadvise(self->fd, (off_t)((offset / STREAM_GAP_BYTES - 3) * STREAM_GAP_BYTES),
                      2 * STREAM_GAP_BYTES, POSIX_FADV_DONTNEED);
}

static ssize_t file_read(struct backing *backing, uint64_t offset, void *bytes, size_t length)
{
    if (length >= STREAM_READ_BYTES)
        drop_behind((struct file_backing *)backing, offset);
    ssize_t moved = pread(fd_of(backing), bytes, length, (off_t)offset);
    return moved < 0 ? -errno : moved;
}

/* The kernel first writes back what is dirty in the range. EINVAL means that the host cannot read
 * this range directly, for example because its sectors are larger than a page. */
static ssize_t file_read_uncached(struct backing *backing, uint64_t offset, void *bytes,
                                  size_t length)
{
    const struct file_backing *self = (struct file_backing *)backing;
    alignas(DIRECT_ALIGNMENT) uint8_t aligned[DIRECT_BYTES];
    if (self->direct_fd >= 0) {
        ssize_t moved =
            pread(self->direct_fd, aligned, min_u64(length, sizeof aligned), (off_t)offset);
        if (moved > 0)
            memcpy(bytes, aligned, (size_t)moved);
        if (moved >= 0 || errno != EINVAL)
            return moved < 0 ? -errno : moved;
    }
    posix_fadvise(self->fd, (off_t)offset, (off_t)length, POSIX_FADV_DONTNEED);
    return file_read(backing, offset, bytes, length);
}

static bool file_release_headroom(struct backing *backing, uint64_t bytes)
{
    ((struct file_backing *)backing)->sure_headroom_bytes = 0;
    return host_file_release_headroom(fd_of(backing), backing->size_bytes, bytes);
}

static ssize_t file_write(struct backing *backing, uint64_t offset, const void *bytes,
                          size_t length)
{
    struct file_backing *self = (struct file_backing *)backing;
    for (;;) {
        ssize_t moved = pwrite(self->fd, bytes, length, (off_t)offset);
        if (moved >= 0) {
            self->unsent_bytes += (uint64_t)moved;
            return moved;
        }
        int error = errno;
        if ((error != ENOSPC && error != EDQUOT) || !backing->can_be_shared ||
            !file_release_headroom(backing, length))
            return -error;
    }
}

static void file_push(struct backing *backing)
{
    struct file_backing *self = (struct file_backing *)backing;
    if (self->unsent_bytes >= WRITE_BEHIND_BYTES && atomic_exchange(&self->unsent_bytes, 0) > 0)
        sync_file_range(self->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
}

static int file_sync(struct backing *backing)
{
    ((struct file_backing *)backing)->unsent_bytes = 0;
    if (fdatasync(fd_of(backing)) == 0)
        return 0;
    int result = -errno;
    /* Linux keeps pages that it failed to write, marked clean. Drop them, or the next mount would
     * build on bytes that the disk never got. */
    posix_fadvise(fd_of(backing), 0, 0, POSIX_FADV_DONTNEED);
    return result;
}

static int file_reserve(struct backing *backing, uint64_t offset, uint64_t length)
{
    return backing->is_device ? 0 : host_file_reserve(fd_of(backing), offset, length);
}

static int file_discard(struct backing *backing, uint64_t offset, uint64_t length)
{
    return backing->is_device ? 0 : host_file_discard(fd_of(backing), offset, length);
}

static uint64_t file_skip_holes(struct backing *backing, uint64_t offset)
{
    off_t data = lseek(fd_of(backing), (off_t)offset, SEEK_DATA);
    return data >= 0 ? (uint64_t)data : errno == ENXIO ? UINT64_MAX : offset;
}

static int file_keep_headroom(struct backing *backing, uint64_t bytes)
{
    struct file_backing *self = (struct file_backing *)backing;
    if (self->sure_headroom_bytes >= bytes)
        return 0;
    int result = host_file_grow_headroom(self->fd, backing->size_bytes, bytes);
    if (result == 0)
        self->sure_headroom_bytes = bytes;
    return result;
}

static struct host_blocks file_count_blocks(struct backing *backing, uint64_t offset,
                                            uint64_t length)
{
    return host_file_blocks(fd_of(backing), offset, length);
}

static int file_measure_host(struct backing *backing, struct host_space *space)
{
    return backing->is_device ? -EOPNOTSUPP : host_file_measure(fd_of(backing), space);
}

/* Another tool may have enlarged the device since it was opened. */
static int resize_device(struct backing *backing, uint64_t size_bytes)
{
    off_t end = lseek(fd_of(backing), 0, SEEK_END);
    if (end < 0)
        return -errno;
    if (size_bytes > (uint64_t)end)
        return -EFBIG;
    backing->size_bytes = (uint64_t)end;
    return 0;
}

static int file_resize(struct backing *backing, uint64_t size_bytes)
{
    if (backing->is_device)
        return resize_device(backing, size_bytes);
    if (ftruncate(fd_of(backing), (off_t)size_bytes) < 0)
        return -errno;
    backing->size_bytes = size_bytes;
    ((struct file_backing *)backing)->sure_headroom_bytes = 0;
    return 0;
}

static bool is_deleted(const struct file_backing *self, const struct statx *file)
{
    if (!self->had_name || file->stx_nlink > 1)
        return false;
    return file->stx_nlink == 0 ||
           (self->hides_deleted && file_is_renamed_for_deletion(self->fd, file->stx_ino));
}

/* This runs at every write, so it uses the kernel's cached attributes and asks no file server. */
static int file_inspect(struct backing *backing, bool with_time, struct backing_state *state)
{
    const struct file_backing *self = (struct file_backing *)backing;
    struct statx file;
    if (statx(self->fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC,
              STATX_INO | STATX_NLINK | STATX_SIZE | (with_time ? STATX_MTIME : 0), &file) < 0)
        return -errno;
    *state = (struct backing_state){
        .is_deleted = is_deleted(self, &file),
        .size_bytes = backing->is_device ? backing->size_bytes : file.stx_size,
        .modified_ns = with_time ? (int64_t)((uint64_t)file.stx_mtime.tv_sec * NS_PER_S +
                                             file.stx_mtime.tv_nsec)
                                 : 0};
    return 0;
}

/* The watch ends with its first event, so it costs a busy store nothing. A network filesystem
 * raises no event for what another machine does. */
static int file_watch(struct backing *backing)
{
    struct file_backing *self = (struct file_backing *)backing;
    if (self->may_be_remote)
        return -EOPNOTSUPP;
    if (self->watch_fd < 0 && (self->watch_fd = inotify_init1(IN_CLOEXEC | IN_NONBLOCK)) < 0)
        return -errno;
    for (struct inotify_event old; read(self->watch_fd, &old, sizeof old) > 0;)
        continue;
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", self->fd);
    return inotify_add_watch(self->watch_fd, path, IN_MODIFY | IN_ATTRIB | IN_ONESHOT) < 0
               ? -errno
               : self->watch_fd;
}

static void file_close(struct backing *backing)
{
    const struct file_backing *self = (struct file_backing *)backing;
    if (self->watch_fd >= 0)
        close(self->watch_fd);
    if (self->claim_fd >= 0)
        close(self->claim_fd);
    if (self->direct_fd >= 0)
        close(self->direct_fd);
    close(self->fd);
    free(backing);
}

/* The announcement is an OFD read lock on the first byte, which is independent of the flock. */
static void file_closing(struct backing *backing)
{
    (void)fcntl(fd_of(backing), F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK, .l_len = 1});
}

static void file_remove(struct backing *backing, const char *path)
{
    unlink(path);
}

static const struct backing_ops file_ops = {
    .read = file_read,
    .write = file_write,
    .read_uncached = file_read_uncached,
    .push = file_push,
    .sync = file_sync,
    .reserve = file_reserve,
    .discard = file_discard,
    .skip_holes = file_skip_holes,
    .keep_headroom = file_keep_headroom,
    .release_headroom = file_release_headroom,
    .count_blocks = file_count_blocks,
    .measure_host = file_measure_host,
    .resize = file_resize,
    .inspect = file_inspect,
    .watch = file_watch,
    .close = file_close,
    .closing = file_closing,
    .remove = file_remove,
};

static int in_use(struct error *error)
{
    return error_set(error, -EBUSY, BACKING_IN_USE);
}

static bool is_closing(int fd)
{
    struct flock marker = {.l_type = F_WRLCK, .l_len = 1};
    return fcntl(fd, F_OFD_GETLK, &marker) == 0 && marker.l_type == F_RDLCK && marker.l_len == 1;
}

static int lock(int fd, enum backing_mode mode, struct error *error)
{
    for (int tries = 0, left = LOCK_TRIES; left > 0 && tries < CLOSING_TRIES; tries++) {
        if (flock(fd, (mode == BACKING_READ ? LOCK_SH : LOCK_EX) | LOCK_NB) == 0)
            return 0;
        if (errno != EWOULDBLOCK)
            return error_set(error, -ENOLCK, "cannot be locked: %s", strerror(errno));
        left = is_closing(fd) ? LOCK_TRIES : left - 1;
        usleep(LOCK_PAUSE_US);
    }
    return in_use(error);
}

/* Opens a device exclusively. The kernel then cannot mount it, and the open fails if it is
 * mounted. */
static int claim(struct file_backing *self, const char *path, struct error *error)
{
    int is_read_only = 0;
    if (ioctl(self->fd, BLKROGET, &is_read_only) == 0 && is_read_only)
        return -EROFS;
    for (int tries = 0; tries < LOCK_TRIES; tries++) {
        self->claim_fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);
        if (self->claim_fd >= 0 || errno != EBUSY)
            return self->claim_fd >= 0 ? 0 : -errno;
        usleep(LOCK_PAUSE_US);
    }
    return in_use(error);
}

/* A new image must not vanish from its directory in a power cut. */
static int sync_directory_of(const char *path)
{
    char *copy = realpath(path, NULL);
    if (!copy)
        return -errno;
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    free(copy);
    if (fd < 0)
        return errno == EACCES ? 0 : -errno;
    int result = fsync(fd) < 0 && errno != EINVAL ? -errno : 0;
    close(fd);
    return result;
}

/* Sets the flags that depend on the type of filesystem that holds the image file. */
static void identify_host(struct file_backing *self)
{
    struct statfs host;
    uint32_t type = fstatfs(self->fd, &host) == 0 ? (uint32_t)host.f_type : 0;
    /* On a copy-on-write host, pre-zeroing would gain nothing and would use up the reservation. */
    self->backing.wants_prezeroing = type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC;
    self->backing.copies_on_write = type == BTRFS_SUPER_MAGIC;
    self->backing.can_be_shared = type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC;
    self->hides_deleted = type == NFS_SUPER_MAGIC || type == FUSE_SUPER_MAGIC;
    self->may_be_remote = self->hides_deleted || type == CEPH_SUPER_MAGIC || type == V9FS_MAGIC ||
                          type == CIFS_SUPER_MAGIC || type == SMB2_SUPER_MAGIC;
}

/* O_NONBLOCK keeps a FIFO given by mistake from hanging the open. It also makes the open fail
 * while another program, such as a file server, has a lease on the file. In that case the open
 * is repeated, and waits. */
static int open_existing(const char *path, int flags)
{
    int fd = open(path, flags | O_NONBLOCK);
    return fd < 0 && errno == EWOULDBLOCK ? (int)TEMP_FAILURE_RETRY(open(path, flags)) : fd;
}

/* Opens the file a second time, because O_DIRECT would apply to all users of the first
 * descriptor. */
static int open_direct(struct file_backing *self, const char *path, const struct stat *first,
                       struct error *error)
{
    struct stat second;
    self->direct_fd = open_existing(path, O_RDONLY | O_DIRECT | O_CLOEXEC);
    if (self->direct_fd < 0)
        return errno == EINVAL ? 0 : -errno;
    if (fstat(self->direct_fd, &second) < 0)
        return -errno;
    if (second.st_dev != first->st_dev || second.st_ino != first->st_ino)
        return error_set(error, -ESTALE, "was replaced while it was being opened; try again");
    return 0;
}

static int prepare(struct file_backing *self, const char *path, enum backing_mode mode,
                   struct error *error)
{
    struct stat status;
    if (fstat(self->fd, &status) < 0)
        return -errno;
    if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        return error_set(error, -EINVAL, "not a regular file or a block device");
    int result = lock(self->fd, mode, error);
    if (result == 0 && S_ISBLK(status.st_mode) && mode != BACKING_READ)
        result = claim(self, path, error);
    if (result == 0)
        result = open_direct(self, path, &status, error);
    if (result < 0)
        return result;
    off_t size = lseek(self->fd, 0, SEEK_END);
    if (size < 0)
        return -errno;
    posix_fadvise(self->fd, 0, 0, POSIX_FADV_SEQUENTIAL); /* doubles the host's read-ahead */
    self->backing = (struct backing){.ops = &file_ops,
                                     .size_bytes = (uint64_t)size,
                                     .is_device = S_ISBLK(status.st_mode),
                                     .has_own_size = S_ISBLK(status.st_mode)};
    self->had_name = S_ISREG(status.st_mode) && status.st_nlink > 0;
    if (S_ISREG(status.st_mode))
        identify_host(self);
    return mode == BACKING_CREATE ? sync_directory_of(path) : 0;
}

int backing_open_file(const char *path, enum backing_mode mode, struct backing **backing,
                      struct error *error)
{
    int flags = O_CLOEXEC | (mode == BACKING_READ ? O_RDONLY : O_RDWR);
    int fd = open_existing(path, flags);
    bool is_new = fd < 0 && errno == ENOENT && mode == BACKING_CREATE;
    if (is_new)
        fd = open(path, flags | O_CREAT | O_EXCL, 0600);
    if (fd < 0)
        return errno == EBUSY ? in_use(error) : -errno;
    struct file_backing *self = malloc(sizeof *self);
    if (!self) {
        close(fd);
        return -ENOMEM;
    }
    *self = (struct file_backing){.fd = fd, .direct_fd = -1, .claim_fd = -1, .watch_fd = -1};
    int result = prepare(self, path, mode, error);
    if (result != 0) {
        file_close(&self->backing);
        return result;
    }
    self->backing.is_new = is_new;
    *backing = &self->backing;
    return 0;
}

char *backing_path_locate(const struct backing *backing)
{
    return backing->ops == &file_ops ? file_path_of(((const struct file_backing *)backing)->fd)
                                     : NULL;
}

uint64_t backing_path_default_size(const struct backing *backing, const char *path)
{
    return backing->ops != &file_ops || host_file_can_be_sparse(path) ? DEFAULT_BYTES
                                                                      : DEFAULT_UNSPARSE_BYTES;
}
