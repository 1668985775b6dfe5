#include "src/review/patch_side.h"

#include "base/arith.h"
#include "src/cli/output.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PIECE_BYTES = 128 << 10,
    /* Comparing text takes over 100 bytes for each line, so a longer file counts as binary. */
    LINES_MAX = 2000000,
};

int patch_view_open(const char *root, const char *view)
{
    char *top;
    if (asprintf(&top, "%s/%s", root, view) < 0)
        return -ENOMEM;
    int fd = open(top, O_PATH | O_DIRECTORY | O_CLOEXEC);
    int result = fd < 0 ? -errno : fd;
    free(top);
    return result;
}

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

bool patch_side_is_text(const struct patch_side *side)
{
    size_t lines = 0;
    for (off_t i = 0; i < side->size; i++) {
        lines += side->bytes[i] == '\n';
        if (side->bytes[i] == '\0' || lines > LINES_MAX)
            return false;
    }
    return true;
}

int patch_side_load_if_text(struct patch_side *side)
{
    char start[4096];
    if (side->size > PATCH_FILE_MIB_MAX << 20)
        return 0;
    ssize_t length = side->size > PIECE_BYTES ? pread(side->fd, start, sizeof start, 0) : 0;
    if (length > 0 && memchr(start, '\0', (size_t)length))
        return 0;
    int result = patch_side_load(side);
    return result < 0 ? result : patch_side_is_text(side);
}

enum exit_status fail_to_read(const char *path, const struct error *error, int code)
{
    /* Advice on commands to a mount would mislead about a file that may not be read. */
    return error->text[0] || code == -EACCES ? fail(path, error, code) : fail_on_mount(path, code);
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
