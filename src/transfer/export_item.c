#include "src/transfer/export_item.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/bytes.h"
#include "base/console.h"
#include "fs/fs.h"
#include "src/cli/progress.h"
#include "store/store.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    PERMISSION_BITS = 07777
};

void export_report_failure(struct exporter *exporter, const char *what, int code)
{
    if (exporter->source->failure < 0)
        return;
    const char *path = exporter->path.data;
    bool damaged = code == -EBADMSG || code == -ESTALE;
    console_error(path[0] ? path : ".", "%s: %s", what,
                  damaged ? "damaged in the image" : strerror(-code));
    exporter->failures++;
    exporter->has_met_damage |= damaged;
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
    struct read_request request = {.verb = READ_XATTR_NAMES, .ino = attr->ino};
    int failure = export_source_read(exporter->source, request, &names);
    for (size_t at = 0; at < 2 * names.length;) {
        const char *name = (const char *)names.data + at % names.length;
        bool is_in_pass = fs_is_acl(name) == (at >= names.length);
        at += strlen(name) + 1;
        request = (struct read_request){.verb = READ_XATTR, .ino = attr->ino, .name = name};
        /* A hostile image could hold an xattr that a target on vofs would execute as a command. */
        int result = is_in_pass ? fs_check_xattr_name(name) : 0;
        if (is_in_pass && result == 0)
            result = export_source_read(exporter->source, request, &value);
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

static void set_mode_and_times(struct exporter *exporter, int fd, mode_t mode,
                               const struct fs_attr *attr)
{
    const struct timespec times[] = {attr->accessed, attr->modified};
    if (fchmod(fd, mode) < 0 || futimens(fd, times) < 0)
        export_report_failure(exporter, "its mode or times cannot be set", -errno);
}

void export_attributes(struct exporter *exporter, int fd, const struct fs_attr *attr)
{
    mode_t mode = set_owners(exporter, fd, "", attr);
    copy_xattrs(exporter, fd, NULL, attr);
    set_mode_and_times(exporter, fd, mode, attr);
}

struct copy {
    struct exporter *exporter;
    uint64_t ino;
    int fd;
    struct buffer answer;
    uint64_t lost_bytes;
    uint64_t first_lost;
};

static int copy_piece(struct copy *copy, enum read_verb verb, uint64_t offset, size_t length)
{
    struct read_request request = {verb, copy->ino, offset, length, NULL};
    int result = export_source_read(copy->exporter->source, request, &copy->answer);
    for (size_t done = 0; done < copy->answer.length;) {
        ssize_t put = pwrite(copy->fd, (const char *)copy->answer.data + done,
                             copy->answer.length - done, (off_t)(offset + done));
        if (put < 0)
            return -errno;
        done += (size_t)put;
        progress_add(&copy->exporter->progress, (struct amount){.bytes = (uint64_t)put});
    }
    return result == -EIO ? -EBADMSG : result;
}

/* Copies in large pieces. A piece that meets damage is retried block by block, so that only the
 * damaged blocks are left out. */
static int copy_range(struct copy *copy, uint64_t offset, uint64_t end)
{
    for (uint64_t by_block_until = 0; offset < end;) {
        bool is_by_block = offset < by_block_until;
        size_t length = min_u64(end - offset, is_by_block ? STORE_BLOCK_BYTES : READ_LENGTH_MAX);
        int result = copy_piece(copy, READ_CONTENT, offset, length);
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

/* Copies the next range of data at or after `*offset`, and moves `*offset` to its end. Fails with
 * -ENXIO if there is none. */
static int copy_next_data(struct copy *copy, uint64_t *offset)
{
    struct read_request request = {.verb = READ_NEXT_DATA, .ino = copy->ino, .offset = *offset};
    int result = export_source_read(copy->exporter->source, request, &copy->answer);
    if (result < 0 || copy->answer.length < 2 * sizeof *offset)
        return result < 0 ? result : -EPROTO;
    const uint8_t *at = copy->answer.data;
    uint64_t start = get_u64(&at);
    *offset = get_u64(&at);
    return copy_range(copy, start, *offset);
}

static void copy_content(struct exporter *exporter, int fd, const struct fs_attr *attr)
{
    struct copy copy = {.exporter = exporter, .ino = attr->ino, .fd = fd};
    int result = ftruncate(fd, (off_t)attr->size) < 0 ? -errno : 0;
    for (uint64_t offset = 0; result == 0 && offset < attr->size;)
        result = copy_next_data(&copy, &offset);
    buffer_free(&copy.answer);
    if (result < 0 && result != -ENXIO)
        export_report_failure(exporter, "its content is incomplete", result);
    result = export_source_check(exporter->source, READ_CHECK_HOLES, attr->ino);
    if (result < 0)
        export_report_failure(exporter, "its holes are left as zeros, but some held data", result);
    if (copy.lost_bytes > 0) {
        char what[96];
        snprintf(what, sizeof what, "%" PRIu64 " bytes are left as zeros, first at byte %" PRIu64,
                 copy.lost_bytes, copy.first_lost);
        export_report_failure(exporter, what, -EBADMSG);
    }
}

/* Copies a small file that has neither holes nor xattrs with one request. Returns false for any
 * other file, and after any failure, which copy_content() then meets and reports. */
static bool copy_if_plain(struct exporter *exporter, int fd, const struct fs_attr *attr)
{
    struct copy copy = {.exporter = exporter, .ino = attr->ino, .fd = fd};
    bool is_done =
        attr->size <= READ_LENGTH_MAX && copy_piece(&copy, READ_PLAIN_FILE, 0, attr->size) == 0;
    buffer_free(&copy.answer);
    return is_done;
}

static int make_file(struct exporter *exporter, int directory, const char *name,
                     const struct fs_attr *attr)
{
    int fd = openat(directory, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return -errno;
    if (copy_if_plain(exporter, fd, attr)) {
        set_mode_and_times(exporter, fd, set_owners(exporter, fd, "", attr), attr);
    } else {
        copy_content(exporter, fd, attr);
        export_attributes(exporter, fd, attr);
    }
    return close(fd) < 0 ? -errno : 0;
}

static int make_symlink(struct exporter *exporter, int directory, const char *name,
                        const struct fs_attr *attr)
{
    struct buffer target = {0};
    struct read_request request = {.verb = READ_CONTENT, .ino = attr->ino, .length = FS_TARGET_MAX};
    int result = export_source_read(exporter->source, request, &target);
    if (result == 0)
        result = buffer_append(&target, "", 1);
    if (result == 0 && symlinkat(target.data, directory, name) < 0)
        result = -errno;
    buffer_free(&target);
    return result;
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
