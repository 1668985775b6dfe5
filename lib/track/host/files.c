/* The real host's calls on the content and the attributes of an open file. */
#include "base/arith.h"
#include "track/host/real.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

struct fd_path fd_path(int fd)
{
    struct fd_path path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", fd);
    return path;
}

ssize_t real_read(struct host *host, int file, uint64_t offset, void *bytes, size_t length)
{
    size_t done = 0;
    while (done < length) {
        ssize_t got = pread(file, (char *)bytes + done, length - done, (off_t)(offset + done));
        if (got < 0 && errno == EBADF) /* it has O_PATH, so it is a symlink */
            return (got = readlinkat(file, "", bytes, length)) < 0 ? -errno : got;
        if (got <= 0)
            return got < 0 ? -errno : (ssize_t)done;
        done += (size_t)got;
    }
    return (ssize_t)done;
}

int64_t real_seek(struct host *host, int file, uint64_t offset, bool wants_data)
{
    off_t found = lseek(file, (off_t)offset, wants_data ? SEEK_DATA : SEEK_HOLE);
    return found < 0 ? -errno : found;
}

/* Reads the value of `name`, or with NULL the list of names. */
static ssize_t read_xattrs(int file, const char *name, void *bytes, size_t size)
{
    ssize_t length = name ? fgetxattr(file, name, bytes, size) : flistxattr(file, bytes, size);
    if (length < 0 && errno == EBADF)
        length = name ? getxattr(fd_path(file).text, name, bytes, size)
                      : listxattr(fd_path(file).text, bytes, size);
    return length < 0 ? -errno : length;
}

/* The size is asked first. Most files have no xattr, and the kernel allocates all the room it is
 * offered. */
static int append_xattrs(int file, const char *name, struct buffer *out)
{
    ssize_t length = read_xattrs(file, name, NULL, 0);
    if (length > 0)
        length = buffer_reserve(out, XATTR_SIZE_MAX) < 0
                     ? -ENOMEM
                     : read_xattrs(file, name, (char *)out->data + out->length, XATTR_SIZE_MAX);
    if (length < 0)
        return (int)length;
    out->length += (size_t)length;
    return 0;
}

int real_list_xattrs(struct host *host, int file, struct buffer *names)
{
    int result = append_xattrs(file, NULL, names);
    return result == -EOPNOTSUPP ? 0 : result;
}

int real_get_xattr(struct host *host, int file, const char *name, struct buffer *value)
{
    return append_xattrs(file, name, value);
}

int real_write(struct host *host, int file, uint64_t offset, const void *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t written =
            pwrite(file, (const char *)bytes + done, length - done, (off_t)(offset + done));
        if (written < 0)
            return -errno;
        done += (size_t)written;
    }
    return 0;
}

int real_set_size(struct host *host, int file, uint64_t size)
{
    return result_of(ftruncate(file, (off_t)size));
}

int real_set_mode(struct host *host, int file, uint32_t mode)
{
    note_dirty(real_of(host), file);
    return result_of(
        fchmod(file, mode) < 0 ? (errno == EBADF ? chmod(fd_path(file).text, mode) : -1) : 0);
}

int real_set_owner(struct host *host, int file, uint32_t uid, uint32_t gid)
{
    note_dirty(real_of(host), file);
    return result_of(fchownat(file, "", uid, gid, AT_EMPTY_PATH));
}

int real_set_times(struct host *host, int file, const struct timespec times[2])
{
    note_dirty(real_of(host), file);
    return result_of(utimensat(file, "", times, AT_EMPTY_PATH));
}

int real_set_xattr(struct host *host, int file, const char *name, const struct buffer *value)
{
    note_dirty(real_of(host), file);
    return result_of(value ? setxattr(fd_path(file).text, name, value->data, value->length, 0)
                           : removexattr(fd_path(file).text, name));
}
