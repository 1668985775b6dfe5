#include "base/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

int file_read_all(int fd, size_t limit, struct buffer *bytes)
{
    while (bytes->length <= limit) {
        if (buffer_reserve(bytes, 1) < 0)
            return -ENOMEM;
        ssize_t length =
            read(fd, (char *)bytes->data + bytes->length, bytes->capacity - bytes->length);
        if (length == 0)
            return 0;
        if (length < 0 && errno != EINTR)
            return -errno;
        bytes->length += length > 0 ? (size_t)length : 0;
    }
    return -E2BIG;
}

int file_read_text(int fd, struct buffer *text)
{
    int result = file_read_all(fd, SIZE_MAX, text);
    return result < 0 ? result : buffer_append(text, "", 1);
}

char *file_path_of(int fd)
{
    char link[32];
    char path[PATH_MAX];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, sizeof path);
    return length < 0 ? NULL : strndup(path, (size_t)length);
}

static bool is_among_fuse_hidden(const char *directory, uint64_t inode)
{
    DIR *listing = opendir(directory);
    if (!listing)
        return false;
    bool is_found = false;
    struct stat file;
    for (const struct dirent *entry; !is_found && (entry = readdir(listing));)
        is_found = fnmatch(".fuse_hidden*", entry->d_name, 0) == 0 &&
                   fstatat(dirfd(listing), entry->d_name, &file, 0) == 0 && file.st_ino == inode;
    closedir(listing);
    return is_found;
}

/* On NFS, /proc shows the new name. On FUSE it shows only that the old name is gone, so the
 * directory has to be searched. */
bool file_is_renamed_for_deletion(int fd, uint64_t inode)
{
    char *path = file_path_of(fd);
    const char *name = path ? strrchr(path, '/') : NULL;
    bool is_renamed =
        name &&
        (fnmatch("/.nfs????????????????????????", name, 0) == 0 ||
         (fnmatch("* (deleted)", name, 0) == 0 && is_among_fuse_hidden(dirname(path), inode)));
    free(path);
    return is_renamed;
}

int file_read_at(int directory, const char *name, struct buffer *bytes)
{
    int fd = openat(directory, name, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int result = file_read_all(fd, SIZE_MAX, bytes);
    close(fd);
    return result;
}

static int write_durably(int fd, const struct buffer *bytes)
{
    for (size_t done = 0; done < bytes->length;) {
        ssize_t part = write(fd, (const char *)bytes->data + done, bytes->length - done);
        if (part < 0)
            return -errno;
        done += (size_t)part;
    }
    return fsync(fd) < 0 ? -errno : 0;
}

int file_replace_at(int directory, const char *name, const struct buffer *bytes)
{
    char draft[NAME_MAX + 1];
    snprintf(draft, sizeof draft, "%s.new", name);
    int fd = openat(directory, draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return -errno;
    int result = write_durably(fd, bytes);
    close(fd);
    if (result == 0 && (renameat(directory, draft, directory, name) < 0 || fsync(directory) < 0))
        result = -errno;
    if (result < 0)
        unlinkat(directory, draft, 0);
    return result;
}

int file_open_locked(int directory, const char *name, int operation)
{
    int fd = openat(directory, name, O_RDONLY | O_CLOEXEC);
    if (fd >= 0 && TEMP_FAILURE_RETRY(flock(fd, operation)) == 0)
        return fd;
    int result = -errno;
    if (fd >= 0)
        close(fd);
    return result;
}

bool file_is_empty_directory(int directory, const char *name)
{
    int fd = openat(directory, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *stream = fd < 0 ? NULL : fdopendir(fd);
    if (!stream) {
        if (fd >= 0)
            close(fd);
        return false;
    }
    const struct dirent *item;
    errno = 0;
    while ((item = readdir(stream)) &&
           (strcmp(item->d_name, ".") == 0 || strcmp(item->d_name, "..") == 0))
        continue;
    bool is_empty = !item && errno == 0;
    closedir(stream);
    return is_empty;
}
