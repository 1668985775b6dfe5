#include "src/transfer/export_item.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "fs/fs.h"
#include "src/cli/progress.h"
#include "store/store.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    COPY_BYTES = 128 * 1024,
    PERMISSION_BITS = 07777
};

void export_report_failure(struct exporter *exporter, const char *what, int code)
{
    const char *path = exporter->path.data;
    bool damaged = code == -EBADMSG || code == -ESTALE;
    console_error(path[0] ? path : ".", "%s: %s", what,
                  damaged ? "damaged in the image" : strerror(-code));
    exporter->failures++;
    exporter->has_met_damage |= damaged;
}

static struct fs_ref ref_of(const struct exporter *exporter, const struct fs_attr *attr)
{
    return (struct fs_ref){exporter->view, attr->ino};
}

/* Sets an xattr on `fd` if `item` is NULL. Otherwise sets it on the name `item` in the directory
 * `fd`, which serves for things that cannot be opened, such as symlinks. */
static int set_xattr(int fd, const char *item, const char *name, const struct buffer *value)
{
    char path[sizeof "/proc/self/fd/2147483647/" + FS_NAME_MAX];
    snprintf(path, sizeof path, "/proc/self/fd/%d/%s", fd, item ? item : "");
    int result = item ? lsetxattr(path, name, value->data, value->length, 0)
                      : fsetxattr(fd, name, value->data, value->length, 0);
    return result < 0 ? -errno : 0;
}

/* Makes two passes over the names. The ACLs are set in the second, since they may take away our
 * right to set the other xattrs. */
static void copy_xattrs(struct exporter *exporter, int fd, const char *item,
                        const struct fs_attr *attr)
{
    struct buffer names = {0};
    struct buffer value = {0};
    int failure = fs_listxattr(exporter->fs, ref_of(exporter, attr), &names);
    for (size_t at = 0; at < 2 * names.length;) {
        const char *name = (const char *)names.data + at % names.length;
        bool is_in_pass = fs_is_acl(name) == (at >= names.length);
        at += strlen(name) + 1;
        value.length = 0;
        /* A hostile image could hold an xattr that a target on vofs would execute as a command. */
        int result = is_in_pass ? fs_check_xattr_name(name) : 0;
        if (is_in_pass && result == 0)
            result = fs_getxattr(exporter->fs, ref_of(exporter, attr), name, &value);
        if (is_in_pass && result == 0)
            result = set_xattr(fd, item, name, &value);
        failure = result < 0 ? result : failure;
    }
    if (failure < 0)
        export_report_failure(exporter, "an extended attribute is left out", failure);
    buffer_free(&names);
    buffer_free(&value);
}

/* Sets the owner and group as far as we may, and returns the mode to set. If a file's owner or
 * group cannot be kept, the matching set-id bit is dropped, since it would grant our own
 * identity. */
static mode_t set_owners(struct exporter *exporter, int fd, const char *item,
                         const struct fs_attr *attr)
{
    int flags = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH;
    bool is_set =
        fchownat(fd, item, exporter->sets_owners ? attr->uid : (uid_t)-1, attr->gid, flags) == 0;
    if (!is_set && exporter->sets_owners)
        export_report_failure(exporter, "its owner cannot be set", -errno);
    bool has_user = attr->uid == geteuid() || (is_set && exporter->sets_owners);
    mode_t unsafe_bits = (has_user ? 0 : S_ISUID) | (is_set ? 0 : S_ISGID);
    return attr->mode & PERMISSION_BITS & ~(S_ISDIR(attr->mode) ? 0 : unsafe_bits);
}

void export_attributes(struct exporter *exporter, int fd, const struct fs_attr *attr)
{
    const struct timespec times[] = {attr->accessed, attr->modified};
    mode_t mode = set_owners(exporter, fd, "", attr);
    copy_xattrs(exporter, fd, NULL, attr);
    if (fchmod(fd, mode) < 0 || futimens(fd, times) < 0)
        export_report_failure(exporter, "its mode or times cannot be set", -errno);
}

struct copy {
    struct exporter *exporter;
    struct fs_ref ref;
    int fd;
    uint8_t *bytes;
    uint64_t lost_bytes;
    uint64_t first_lost;
};

static int copy_piece(struct copy *copy, uint64_t offset, size_t length)
{
    ssize_t got = fs_read(copy->exporter->fs, copy->ref, offset, copy->bytes, length);
    for (ssize_t done = 0; done < got;) {
        ssize_t put =
            pwrite(copy->fd, copy->bytes + done, (size_t)(got - done), (off_t)offset + done);
        if (put < 0)
            return -errno;
        done += put;
        progress_add(&copy->exporter->progress, (struct amount){.bytes = (uint64_t)put});
    }
    return got == -EIO ? -EBADMSG : got < 0 ? (int)got : 0;
}

/* Copies in large pieces. A piece that meets damage is retried block by block, so that only the
 * damaged blocks are left out. */
static int copy_range(struct copy *copy, uint64_t offset, uint64_t end)
{
    for (uint64_t by_block_until = 0; offset < end;) {
        bool is_by_block = offset < by_block_until;
        size_t length = min_u64(end - offset, is_by_block ? STORE_BLOCK_BYTES : COPY_BYTES);
        int result = copy_piece(copy, offset, length);
        if (result == -EBADMSG && !is_by_block) {
            by_block_until = offset + length;
            continue;
        }
        if (result == -EBADMSG) {
            copy->first_lost = copy->lost_bytes == 0 ? offset : copy->first_lost;
            copy->lost_bytes += length;
        } else if (result < 0) {
            return result;
        }
        offset += length;
    }
    return 0;
}

static void copy_content(struct exporter *exporter, int fd, const struct fs_attr *attr)
{
    struct copy copy = {exporter, ref_of(exporter, attr), fd, malloc(COPY_BYTES), 0, 0};
    int result = !copy.bytes ? -ENOMEM : ftruncate(fd, (off_t)attr->size) < 0 ? -errno : 0;
    for (int64_t hole = 0; result == 0;) {
        int64_t data = fs_seek(exporter->fs, copy.ref, (uint64_t)hole, true);
        hole = data < 0 ? data : fs_seek(exporter->fs, copy.ref, (uint64_t)data, false);
        result = hole < 0 ? (int)hole : copy_range(&copy, (uint64_t)data, (uint64_t)hole);
    }
    free(copy.bytes);
    if (result != -ENXIO)
        export_report_failure(exporter, "its content is incomplete", result);
    result = fs_check_holes(exporter->fs, copy.ref);
    if (result < 0)
        export_report_failure(exporter, "its holes are left as zeros, but some held data", result);
    if (copy.lost_bytes > 0) {
        char what[96];
        snprintf(what, sizeof what, "%" PRIu64 " bytes are left as zeros, first at byte %" PRIu64,
                 copy.lost_bytes, copy.first_lost);
        export_report_failure(exporter, what, -EBADMSG);
    }
}

static int make_file(struct exporter *exporter, int directory, const char *name,
                     const struct fs_attr *attr)
{
    int fd = openat(directory, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return -errno;
    copy_content(exporter, fd, attr);
    export_attributes(exporter, fd, attr);
    return close(fd) < 0 ? -errno : 0;
}

static int make_symlink(struct exporter *exporter, int directory, const char *name,
                        const struct fs_attr *attr)
{
    char target[FS_TARGET_MAX + 1] = "";
    ssize_t length = fs_read(exporter->fs, ref_of(exporter, attr), 0, target, FS_TARGET_MAX);
    return length < 0 ? (int)length : symlinkat(target, directory, name) < 0 ? -errno : 0;
}

static int make_other(struct exporter *exporter, int directory, const char *name,
                      const struct fs_attr *attr)
{
    int result = S_ISLNK(attr->mode) ? make_symlink(exporter, directory, name, attr) : 0;
    if (!S_ISLNK(attr->mode) && mknodat(directory, name, attr->mode & S_IFMT, attr->device) < 0)
        result = -errno;
    const struct timespec times[] = {attr->accessed, attr->modified};
    if (result < 0)
        return result;
    mode_t mode = set_owners(exporter, directory, name, attr);
    if ((!S_ISLNK(attr->mode) && fchmodat(directory, name, mode, 0) < 0) ||
        utimensat(directory, name, times, AT_SYMLINK_NOFOLLOW) < 0)
        export_report_failure(exporter, "its mode or times cannot be set", -errno);
    copy_xattrs(exporter, directory, name, attr);
    return 0;
}

bool export_item(struct exporter *exporter, int directory, const char *name,
                 const struct fs_attr *attr)
{
    int result = S_ISREG(attr->mode) ? make_file(exporter, directory, name, attr)
                                     : make_other(exporter, directory, name, attr);
    if (result < 0)
        export_report_failure(exporter, "left out", result);
    return result == 0;
}
