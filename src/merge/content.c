#include "src/merge/content.h"

#include "base/arith.h"
#include "base/file.h"
#include "src/git/text.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    PIECE_BYTES = 128 << 10
};

struct version version_at(struct plan *plan, struct fs_place place)
{
    struct version version = {.place = place};
    if (!plan_stat(plan, place, &version.status))
        version.status.st_mode = 0;
    return version;
}

static int open_at(struct plan *plan, struct fs_place place, int flags)
{
    char *path = plan_locate(plan, place.side, place.path);
    int fd = path ? open(path, flags | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC) : -1;
    int result = fd >= 0 ? fd : -errno;
    free(path);
    return result;
}

/* Returns the first offset from `offset` on at which the file may have data. */
static off_t skip_hole(int fd, off_t offset, off_t size)
{
    off_t data = lseek(fd, offset, SEEK_DATA);
    return data >= 0 ? data : errno == ENXIO ? size : offset;
}

static int compare_open(const int fds[2], off_t size, char *pieces)
{
    for (off_t offset = 0; offset < size; offset += PIECE_BYTES) {
        if (offset > 0) {
            off_t starts[] = {skip_hole(fds[0], offset, size), skip_hole(fds[1], offset, size)};
            offset = starts[starts[1] < starts[0]];
        }
        ssize_t first = pread(fds[0], pieces, PIECE_BYTES, offset);
        ssize_t second =
            first < 0 ? first : pread(fds[1], pieces + PIECE_BYTES, PIECE_BYTES, offset);
        if (second < 0)
            return -errno;
        if (first != second || memcmp(pieces, pieces + PIECE_BYTES, (size_t)first) != 0)
            return 0;
    }
    return 1;
}

static int compare_bytes(struct plan *plan, const struct version *a, const struct version *b)
{
    int fds[] = {open_at(plan, a->place, O_RDONLY), open_at(plan, b->place, O_RDONLY)};
    char *pieces = malloc((size_t)2 * PIECE_BYTES);
    int result = fds[0] < 0   ? fds[0]
                 : fds[1] < 0 ? fds[1]
                 : pieces     ? compare_open(fds, a->status.st_size, pieces)
                              : -ENOMEM;
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        if (fds[i] >= 0)
            close(fds[i]);
    free(pieces);
    return result;
}

/* Appends to `out` something that stands for a part of the file at this absolute path. */
typedef int describer(const char *path, struct buffer *out);

static int describe_target(const char *path, struct buffer *out)
{
    char target[PATH_MAX];
    ssize_t length = readlink(path, target, sizeof target);
    return length < 0 ? -errno : buffer_append(out, target, (size_t)length);
}

static int describe_xattr(const char *path, const char *name, struct buffer *out)
{
    int result = buffer_append_text(out, name);
    if (result == 0)
        result = buffer_reserve(out, XATTR_SIZE_MAX);
    if (result < 0)
        return result;
    ssize_t length = lgetxattr(path, name, (char *)out->data + out->length, XATTR_SIZE_MAX);
    if (length < 0)
        return -errno;
    out->length += (size_t)length;
    return buffer_append(out, &length, sizeof length);
}

/* vofs lists xattrs in the order of their names. */
static int describe_xattrs(const char *path, struct buffer *out)
{
    char *names = malloc(XATTR_LIST_MAX);
    ssize_t length = names ? llistxattr(path, names, XATTR_LIST_MAX) : -1;
    int result = length < 0 ? -errno : 0;
    for (ssize_t at = 0; at < length && result == 0; at += (ssize_t)strlen(names + at) + 1)
        result = describe_xattr(path, names + at, out);
    free(names);
    return result;
}

static int compare_described(struct plan *plan, const struct version *a, const struct version *b,
                             describer *describe)
{
    const struct version *versions[] = {a, b};
    struct buffer texts[2] = {0};
    int result = 0;
    for (size_t i = 0; i < COUNT_OF(texts) && result == 0; i++) {
        char *path = plan_locate(plan, versions[i]->place.side, versions[i]->place.path);
        result = path ? describe(path, &texts[i]) : -ENOMEM;
        free(path);
    }
    if (result == 0)
        result =
            texts[0].length == texts[1].length &&
            (texts[0].length == 0 || memcmp(texts[0].data, texts[1].data, texts[0].length) == 0);
    buffer_free(&texts[0]);
    buffer_free(&texts[1]);
    return result;
}

int versions_have_same_content(struct plan *plan, const struct version *a, const struct version *b)
{
    mode_t type = a->status.st_mode & S_IFMT;
    if (type == 0 || type == S_IFDIR || type != (b->status.st_mode & S_IFMT) ||
        a->status.st_size != b->status.st_size || a->status.st_rdev != b->status.st_rdev)
        return 0;
    return type == S_IFLNK   ? compare_described(plan, a, b, describe_target)
           : type == S_IFREG ? compare_bytes(plan, a, b)
                             : 1;
}

int versions_have_same_labels(struct plan *plan, const struct version *a, const struct version *b)
{
    return a->status.st_mode != 0 && b->status.st_mode != 0 &&
                   a->status.st_uid == b->status.st_uid && a->status.st_gid == b->status.st_gid
               ? compare_described(plan, a, b, describe_xattrs)
               : 0;
}

/* st_ino will not do, as a transaction of a tracked directory shows the host's numbers. */
static uint64_t inode_of(struct plan *plan, const struct version *version)
{
    char text[24] = "";
    char *path = plan_locate(plan, version->place.side, version->place.path);
    if (path)
        (void)lgetxattr(path, "user.vofs.inode", text, sizeof text - 1);
    free(path);
    return strtoull(text, NULL, 10);
}

bool versions_share_inode(struct plan *plan, const struct version *a, const struct version *b)
{
    uint64_t ino = inode_of(plan, a);
    return ino != 0 && ino == inode_of(plan, b);
}

int version_read(struct plan *plan, const struct version *version, struct buffer *bytes)
{
    int fd =
        version->status.st_size > TEXT_BYTES_MAX ? -E2BIG : open_at(plan, version->place, O_RDONLY);
    if (fd < 0)
        return fd;
    int result = file_read_all(fd, TEXT_BYTES_MAX, bytes);
    close(fd);
    return result;
}

static int overwrite(const char *path, const struct buffer *bytes)
{
    FILE *file = fopen(path, "we");
    if (!file)
        return -errno;
    bool is_written = bytes->length == 0 || fwrite(bytes->data, bytes->length, 1, file) == 1;
    return fclose(file) == 0 && is_written ? 0 : -errno;
}

int scratch_rewrite(struct plan *plan, const char *path, const struct buffer *bytes, mode_t mode)
{
    char *whole = plan_locate(plan, SIDE_SCRATCH, path);
    int result = !whole ? -ENOMEM : bytes ? overwrite(whole, bytes) : 0;
    if (result == -EACCES && chmod(whole, S_IRUSR | S_IWUSR) == 0)
        result = overwrite(whole, bytes);
    if (result == 0 && chmod(whole, mode & ~(mode_t)S_IFMT) < 0)
        result = -errno;
    free(whole);
    return result;
}
