#include "src/review/patch_side.h"

#include "base/arith.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PIECE_BYTES = 128 << 10
};

static int read_target(int directory, const char *name, struct patch_side *side)
{
    side->bytes = malloc(PATH_MAX);
    ssize_t length = side->bytes ? readlinkat(directory, name, side->bytes, PATH_MAX) : -1;
    if (length < 0)
        return -errno;
    side->mode = S_IFLNK;
    side->size = length;
    return 0;
}

static int open_in(int directory, const char *name, struct patch_side *side)
{
    struct stat status;
    if (fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return -errno;
    if (S_ISLNK(status.st_mode))
        return read_target(directory, name, side);
    if (!S_ISREG(status.st_mode))
        return 0;
    /* In the live tree the name may lead to another file by now, even to a FIFO. */
    side->fd = openat(directory, name, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (side->fd < 0 || fstat(side->fd, &status) < 0)
        return -errno;
    side->mode = S_IFREG | (status.st_mode & S_IXUSR ? 0755 : 0644);
    side->size = status.st_size;
    return S_ISREG(status.st_mode) ? 0 : -ESTALE;
}

int patch_side_open(int view, const char *path, struct patch_side *side)
{
    *side = (struct patch_side){.path = path, .fd = -1};
    char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    int directory = view;
    int result = 0;
    for (char *rest = copy; rest && result == 0;) {
        const char *name = strsep(&rest, "/");
        int next = -1;
        if (!rest)
            result = open_in(directory, name, side);
        else if ((next = openat(directory, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)) <
                 0)
            result = -errno;
        if (directory != view)
            close(directory);
        directory = next;
    }
    free(copy);
    return result == -ENOENT || result == -ENOTDIR ? 0 : result;
}

void patch_side_close(struct patch_side *side)
{
    if (side->fd >= 0)
        close(side->fd);
    free(side->bytes);
}

/* Returns the first offset from `offset` on at which the file may have data, or else its size. A
 * small file is not worth the request. */
static off_t skip_hole(const struct patch_side *side, off_t offset)
{
    off_t data = side->size > PIECE_BYTES ? lseek(side->fd, offset, SEEK_DATA) : offset;
    return data >= 0 ? data : errno == ENXIO ? side->size : offset;
}

int patch_side_load(struct patch_side *side)
{
    if (side->bytes)
        return 0;
    side->bytes = calloc((size_t)side->size + 1, 1);
    if (!side->bytes)
        return -ENOMEM;
    for (off_t at = 0; (at = skip_hole(side, at)) < side->size;) {
        size_t wanted = min_u64(PIECE_BYTES, (uint64_t)(side->size - at));
        ssize_t length = pread(side->fd, side->bytes + at, wanted, at);
        if (length < 0)
            return -errno;
        if (length == 0)
            side->size = at;
        at += length;
    }
    return 0;
}

int patch_sides_differ(const struct patch_side sides[PATCH_SIDES])
{
    static char pieces[PATCH_SIDES][PIECE_BYTES];
    const struct patch_side *old = &sides[PATCH_OLD];
    const struct patch_side *new = &sides[PATCH_NEW];
    if (old->size != new->size || old->size == 0)
        return old->size != new->size;
    if (S_ISLNK(old->mode))
        return memcmp(old->bytes, new->bytes, (size_t)old->size) != 0;
    for (off_t at = 0; at < old->size;) {
        at = (off_t)min_u64((uint64_t)skip_hole(old, at), (uint64_t)skip_hole(new, at));
        if (at >= old->size)
            break;
        size_t wanted = min_u64(PIECE_BYTES, (uint64_t)(old->size - at));
        ssize_t first = pread(old->fd, pieces[PATCH_OLD], wanted, at);
        ssize_t second = first < 0 ? first : pread(new->fd, pieces[PATCH_NEW], wanted, at);
        if (second < 0)
            return -errno;
        if (first != second || memcmp(pieces[PATCH_OLD], pieces[PATCH_NEW], (size_t)first) != 0)
            return 1;
        at += (off_t)wanted;
    }
    return 0;
}
