/* Comparing and copying content. Holes are skipped, on both sides. */
#include "base/arith.h"
#include "track/files/files.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

/* Turns the result of a seek into an offset of at most `size`. */
static int64_t clip(int64_t found, uint64_t size)
{
    return found == -ENXIO || (found >= 0 && (uint64_t)found > size) ? (int64_t)size : found;
}

static int64_t seek_host(const struct copier *copier, int file, uint64_t offset, bool wants_data,
                         uint64_t size)
{
    return clip(copier->host->ops->seek(copier->host, file, offset, wants_data), size);
}

/* A file that has shrunk meanwhile reads as zeros. Its ctime makes the next scan read it again. */
static int read_host(const struct copier *copier, int file, uint64_t offset, size_t length)
{
    ssize_t got = copier->host->ops->read(copier->host, file, offset, copier->bytes, length);
    if (got >= 0)
        memset(copier->bytes + got, 0, length - (size_t)got);
    return got < 0 ? (int)got : 0;
}

/* Reads into the second half of the copier's bytes. */
static int read_store(const struct copier *copier, struct fs_ref ref, uint64_t offset,
                      size_t length)
{
    ssize_t got = fs_read(copier->fs, ref, offset, copier->bytes + COPY_BYTES, length);
    if (got >= 0)
        memset(copier->bytes + COPY_BYTES + got, 0, length - (size_t)got);
    return got < 0 ? (int)got : 0;
}

/* Finds the next offset at which either side has data. */
static int64_t seek_both(const struct copier *copier, int file, struct fs_ref ref, uint64_t offset,
                         uint64_t size)
{
    int64_t in_store = clip(fs_seek(copier->fs, ref, offset, true), size);
    int64_t on_host =
        in_store == (int64_t)offset ? in_store : seek_host(copier, file, offset, true, size);
    return on_host < in_store ? on_host : in_store;
}

static int bytes_differ(const struct copier *copier, int file, struct fs_ref ref, uint64_t size)
{
    int result = 0;
    for (uint64_t offset = 0; offset < size && result == 0;) {
        size_t length = min_u64(COPY_BYTES, size - offset);
        result = read_host(copier, file, offset, length);
        if (result == 0)
            result = read_store(copier, ref, offset, length);
        if (result == 0)
            result = memcmp(copier->bytes, copier->bytes + COPY_BYTES, length) != 0;
        offset += length;
        int64_t next = offset < size && result == 0 ? seek_both(copier, file, ref, offset, size)
                                                    : (int64_t)offset;
        if (next < 0)
            return (int)next;
        offset = (uint64_t)next;
    }
    return result;
}

int content_differs(const struct copier *copier, int file, const struct host_stat *stat,
                    struct fs_ref ref, const struct fs_attr *attr)
{
    if ((stat->mode & S_IFMT) != (attr->mode & S_IFMT))
        return 1;
    if (!S_ISREG(stat->mode) && !S_ISLNK(stat->mode))
        return stat->device != attr->device;
    int result = stat->size != attr->size ? 1 : bytes_differ(copier, file, ref, stat->size);
    return result == -EBADMSG ? 1 : result;
}

/* Writes the blocks in which the two halves of the copier's bytes differ. */
static int write_differences(const struct copier *copier, struct fs_ref ref, uint64_t offset,
                             size_t length)
{
    struct fs_extent extents[COPY_BYTES / STORE_BLOCK_BYTES];
    size_t count = 0;
    bool is_in_run = false;
    for (size_t at = 0; at < length; at += STORE_BLOCK_BYTES) {
        size_t part = min_u64(STORE_BLOCK_BYTES, length - at);
        bool differs = memcmp(copier->bytes + at, copier->bytes + COPY_BYTES + at, part) != 0;
        if (differs && !is_in_run)
            extents[count++] = (struct fs_extent){ref.ino, offset + at, 0, copier->bytes + at};
        if (differs)
            extents[count - 1].length += part;
        is_in_run = differs;
    }
    return count > 0 ? fs_write(copier->fs, ref.view, extents, count) : 0;
}

static int import_range(const struct copier *copier, int file, struct fs_ref ref, uint64_t offset,
                        uint64_t end, uint64_t old_size)
{
    int result = 0;
    for (size_t length; offset < end && result == 0; offset += length) {
        length = min_u64(COPY_BYTES, end - offset);
        tell_progress(copier, 0, length);
        result = read_host(copier, file, offset, length);
        if (result == 0 && offset < old_size && read_store(copier, ref, offset, length) == 0)
            result = write_differences(copier, ref, offset, length);
        else if (result == 0)
            result = fs_write(copier->fs, ref.view,
                              &(struct fs_extent){ref.ino, offset, length, copier->bytes}, 1);
    }
    return result;
}

int content_import(const struct copier *copier, int file, uint64_t size, struct fs_ref ref,
                   uint64_t old_size)
{
    if (size <= STORE_BLOCK_BYTES) { /* most files are this small, and are spared the seeks */
        int result = read_host(copier, file, 0, size);
        if (result < 0 || size == 0)
            return result;
        if (copier->bytes[0] != 0) { /* a hole would read as zeros */
            tell_progress(copier, 0, size);
            return fs_write(copier->fs, ref.view,
                            &(struct fs_extent){ref.ino, 0, size, copier->bytes}, 1);
        }
    }
    int result = 0;
    for (uint64_t offset = 0; offset < size && result == 0;) {
        int64_t data = seek_host(copier, file, offset, true, size);
        int64_t hole = data < 0 || (uint64_t)data == size
                           ? data
                           : seek_host(copier, file, (uint64_t)data, false, size);
        if (hole < 0)
            return (int)hole;
        /* The last block becomes a hole only if all of it is punched. */
        uint64_t gap = (uint64_t)data - offset + ((uint64_t)data == size ? STORE_BLOCK_BYTES : 0);
        if (offset < min_u64((uint64_t)data, old_size))
            result =
                fs_write(copier->fs, ref.view, &(struct fs_extent){ref.ino, offset, gap, NULL}, 1);
        if (result == 0)
            result = import_range(copier, file, ref, (uint64_t)data, (uint64_t)hole, old_size);
        offset = max_u64((uint64_t)hole, offset + 1); /* a program may just have punched a hole */
    }
    return result;
}

int content_export(const struct copier *copier, struct fs_ref ref, uint64_t size, int file)
{
    struct host *host = copier->host;
    uint64_t written_end = 0;
    int result = fs_check_holes(copier->fs, ref);
    for (uint64_t offset = 0; offset < size && result == 0;) {
        int64_t data = clip(fs_seek(copier->fs, ref, offset, true), size);
        int64_t hole =
            data < 0 ? data : clip(fs_seek(copier->fs, ref, (uint64_t)data, false), size);
        if (hole < 0)
            return (int)hole;
        for (offset = (uint64_t)data; offset < (uint64_t)hole && result == 0;
             offset = written_end) {
            size_t length = min_u64(COPY_BYTES, (uint64_t)hole - offset);
            written_end = offset + length;
            result = read_store(copier, ref, offset, length);
            if (result == 0)
                result = host->ops->write(host, file, offset, copier->bytes + COPY_BYTES, length);
        }
    }
    return result == 0 && written_end < size ? host->ops->set_size(host, file, size) : result;
}
