#include "backing/host_file.h"

#include "base/arith.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define HEADROOM_PIECE_BYTES MIB
/* An upper bound on any headroom. */
#define HEADROOM_BYTES_MAX GIB
/* More than a host with sparse files may allocate to an empty file. */
#define PROBE_FILE_BYTES MIB

enum {
    EXTENTS_PER_CALL = 64
};

static int allocate(int fd, int mode, uint64_t offset, uint64_t length)
{
    return TEMP_FAILURE_RETRY(fallocate(fd, mode, (off_t)offset, (off_t)length)) < 0 ? -errno : 0;
}

static struct host_blocks count_blocks(int fd, uint32_t flags, uint64_t offset, uint64_t length)
{
    union {
        struct fiemap map;
        uint8_t bytes[sizeof(struct fiemap) + EXTENTS_PER_CALL * sizeof(struct fiemap_extent)];
    } query = {0};
    struct host_blocks blocks = {0};
    for (uint64_t end = offset + length; offset < end;) {
        query.map = (struct fiemap){.fm_start = offset,
                                    .fm_length = end - offset,
                                    .fm_flags = flags,
                                    .fm_extent_count = EXTENTS_PER_CALL};
        if (ioctl(fd, FS_IOC_FIEMAP, &query.map) < 0)
            break;
        for (uint32_t i = 0; i < query.map.fm_mapped_extents; i++) {
            const struct fiemap_extent *extent = &query.map.fm_extents[i];
            uint64_t start = max_u64(extent->fe_logical, offset);
            offset = min_u64(extent->fe_logical + extent->fe_length, end);
            if (!(extent->fe_flags & FIEMAP_EXTENT_UNWRITTEN))
                blocks.written_bytes += excess_u64(offset, start);
            if (extent->fe_flags & FIEMAP_EXTENT_SHARED)
                blocks.shared_bytes += excess_u64(offset, start);
            else
                blocks.own_bytes += excess_u64(offset, start);
        }
        if (query.map.fm_mapped_extents < EXTENTS_PER_CALL)
            break;
    }
    return blocks;
}

/* A block that was just unshared shows as shared until it is written back, so a result with
 * shared blocks is asked for again after a sync. */
struct host_blocks host_file_blocks(int fd, uint64_t offset, uint64_t length)
{
    struct host_blocks blocks = count_blocks(fd, 0, offset, length);
    return blocks.shared_bytes == 0 ? blocks : count_blocks(fd, FIEMAP_FLAG_SYNC, offset, length);
}

/* Only XFS can unshare. The fallback is mode 0, which is the only one that NFS accepts for
 * reserving. */
int host_file_reserve(int fd, uint64_t offset, uint64_t length)
{
    int result = allocate(fd, FALLOC_FL_UNSHARE_RANGE | FALLOC_FL_KEEP_SIZE, offset, length);
    if (result == -EOPNOTSUPP)
        result = allocate(fd, 0, offset, length);
    /* XFS wants free space for the whole range, even if the file has all of it already. */
    if ((result == -ENOSPC || result == -EDQUOT) &&
        host_file_blocks(fd, offset, length).own_bytes == length)
        return 0;
    return result == -EOPNOTSUPP ? 0 : result;
}

int host_file_discard(int fd, uint64_t offset, uint64_t length)
{
    int result = allocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length);
    return result == -EOPNOTSUPP ? 0 : result;
}

int host_file_measure(int fd, struct host_space *space)
{
    struct statvfs host;
    struct statx file;
    if (fstatvfs(fd, &host) < 0 || statx(fd, "", AT_EMPTY_PATH, STATX_BLOCKS, &file) < 0)
        return -errno;
    *space = (struct host_space){.total_bytes = (uint64_t)host.f_blocks * host.f_frsize,
                                 .free_bytes = (uint64_t)host.f_bavail * host.f_frsize,
                                 .image_bytes = file.stx_blocks * S_BLKSIZE};
    return space->total_bytes > 0 ? 0 : -EOPNOTSUPP;
}

static uint64_t headroom_of(int fd, uint64_t size_bytes)
{
    struct host_blocks blocks = count_blocks(fd, 0, size_bytes, HEADROOM_BYTES_MAX);
    return blocks.own_bytes + blocks.shared_bytes;
}

/* btrfs frees an extent only when no part of it is in use, so each piece is allocated by itself. */
int host_file_grow_headroom(int fd, uint64_t size_bytes, uint64_t headroom_bytes)
{
    int result = 0;
    for (uint64_t held = headroom_of(fd, size_bytes); held < headroom_bytes && result == 0;) {
        uint64_t piece = HEADROOM_PIECE_BYTES - held % HEADROOM_PIECE_BYTES;
        result = allocate(fd, FALLOC_FL_KEEP_SIZE, size_bytes + held, piece);
        held += piece;
    }
    return result;
}

bool host_file_release_headroom(int fd, uint64_t size_bytes, uint64_t bytes)
{
    uint64_t held = headroom_of(fd, size_bytes);
    uint64_t kept = excess_u64(held, bytes) / HEADROOM_PIECE_BYTES * HEADROOM_PIECE_BYTES;
    return held > 0 && host_file_discard(fd, size_bytes + kept, HEADROOM_BYTES_MAX) == 0 &&
           headroom_of(fd, size_bytes) < held;
}

/* Returns whether extending the file allocates it. Some network filesystems compute st_blocks
 * from the size, so the free space must have shrunk too. */
static bool fills_probe_file(int fd)
{
    struct statvfs before;
    struct statvfs after;
    struct stat file;
    return fstatvfs(fd, &before) == 0 && ftruncate(fd, PROBE_FILE_BYTES) == 0 &&
           fstat(fd, &file) == 0 && fstatvfs(fd, &after) == 0 &&
           (uint64_t)file.st_blocks * S_BLKSIZE >= PROBE_FILE_BYTES &&
           excess_u64(before.f_bfree, after.f_bfree) * after.f_frsize >= PROBE_FILE_BYTES / 2;
}

bool host_file_can_be_sparse(const char *path)
{
    char real[PATH_MAX];
    char probe[PATH_MAX];
    if (!realpath(path, real) ||
        snprintf(probe, sizeof probe, "%s/.vofs-XXXXXX", dirname(real)) >= (int)sizeof probe)
        return true;
    int fd = mkostemp(probe, O_CLOEXEC);
    if (fd < 0)
        return true;
    bool is_filled = fills_probe_file(fd);
    close(fd);
    unlink(probe);
    return !is_filled;
}
