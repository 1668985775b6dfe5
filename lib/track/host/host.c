/* Opening the real host, and its staging directory. */
#include "base/arith.h"
#include "base/timespec.h"
#include "fs/files.h"
#include "track/host/real.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#define SELINUX_LABEL "security.selinux"

static uint64_t hash_of(const void *bytes, size_t length)
{
    uint64_t hash;
    crypto_shorthash((uint8_t *)&hash, bytes, length,
                     (const uint8_t[crypto_shorthash_KEYBYTES]){0});
    return hash;
}

/* If the kernel does not tell, each process counts as a boot of its own. */
uint64_t host_boot_id(void)
{
    char text[64];
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        randombytes_buf(text, sizeof text);
    ssize_t length = fd < 0 ? (ssize_t)sizeof text : read(fd, text, sizeof text);
    if (fd >= 0)
        close(fd);
    return hash_of(text, length > 0 ? (size_t)length : 0) | 1;
}

/* The kernel takes the times of files from its coarse clock. Some filesystems keep only seconds.
 * On tmpfs a write through a mapping may raise no time at all, so no ctime there can be relied on.
 */
static int64_t real_now_ns(struct host *host)
{
    struct statfs filesystem;
    if (fstatfs(real_of(host)->top, &filesystem) == 0 && filesystem.f_type == TMPFS_MAGIC)
        return 0;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return ns_of(now) - (real_of(host)->top_status.stx_ctime.tv_nsec == 0 ? 2 * NS_PER_S : 0);
}

static int describe(int directory, const char *path, struct statx *status)
{
    return result_of(
        statx(directory, path, AT_EMPTY_PATH, STATX_BASIC_STATS | STATX_MNT_ID, status));
}

/* The quota project that a directory imposes on its files, or 0. */
static uint32_t project_of(int directory)
{
    struct fsxattr attributes;
    return ioctl(directory, FS_IOC_FSGETXATTR, &attributes) == 0 &&
                   (attributes.fsx_xflags & FS_XFLAG_PROJINHERIT)
               ? attributes.fsx_projid
               : 0;
}

/* A rename cannot leave a mount, a subvolume or a policy of encryption. */
static bool is_within_reach(const struct real_host *real, const struct statx *status)
{
    const struct statx *top = &real->top_status;
    return status->stx_mnt_id == top->stx_mnt_id && status->stx_dev_major == top->stx_dev_major &&
           status->stx_dev_minor == top->stx_dev_minor &&
           !((status->stx_attributes | top->stx_attributes) & STATX_ATTR_ENCRYPTED);
}

static int open_directory(int from, const char *path)
{
    int fd = openat(from, path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    return fd < 0 ? -errno : fd;
}

/* New files inherit nothing from the directory, but for the security label that they would have in
 * the tree. */
static int make_staging_at(struct real_host *real, int from, const char *path)
{
    if (mkdirat(from, path, S_IRWXU) < 0)
        return -errno;
    int fd = open_directory(from, path);
    if (fd < 0)
        return fd;
    char label[256];
    ssize_t length = fgetxattr(real->top, SELINUX_LABEL, label, sizeof label);
    if (length > 0)
        (void)fsetxattr(fd, SELINUX_LABEL, label, (size_t)length, 0);
    (void)fremovexattr(fd, FS_DEFAULT_ACL);
    (void)fchmod(fd, S_IRWXU);
    int parent = open_directory(fd, "..");
    note_dirty(real, parent);
    if (parent >= 0)
        close(parent);
    return fd;
}

static int make_staging(struct real_host *real)
{
    struct statx status;
    int fd = make_staging_at(real, AT_FDCWD, real->staging);
    if (fd < 0 || (describe(fd, "", &status) == 0 && is_within_reach(real, &status) &&
                   project_of(fd) == project_of(real->top)))
        return fd;
    close(fd);
    (void)rmdir(real->staging);
    return make_staging_at(real, real->top, real->inner_staging);
}

static int real_open_area(struct host *host, enum host_area area)
{
    struct real_host *real = real_of(host);
    if (area == HOST_TREE)
        return real_descend(host, real->top, "");
    int fd = open_directory(real->top, real->inner_staging);
    if (fd == -ENOENT)
        fd = open_directory(AT_FDCWD, real->staging);
    real->is_all_dirty |= fd >= 0 && !real->owns_staging;
    if (fd == -ENOENT && area == HOST_NEW_STAGING)
        real->owns_staging = (fd = make_staging(real)) >= 0;
    return fd;
}

/* What was deleted in the store need not be durable. In the tree, a power cut must not bring it
 * back. */
static void real_release_staging(struct host *host)
{
    struct real_host *real = real_of(host);
    if (unlinkat(real->top, real->inner_staging, AT_REMOVEDIR) == 0)
        (void)fsync(real->top); /* or else the next command removes it again */
    (void)rmdir(real->staging);
    drop_dirty(real);
    real->is_all_dirty = real->owns_staging = false;
}

static void real_close(struct host *host, int handle)
{
    close(handle);
}

static const struct host_ops real_ops = {
    .now_ns = real_now_ns,
    .open_area = real_open_area,
    .release_staging = real_release_staging,
    .descend = real_descend,
    .open = real_open,
    .create = real_create,
    .close = real_close,
    .stat = real_stat,
    .may_read = real_may_read,
    .check_writable = real_check_writable,
    .list = real_list,
    .read = real_read,
    .seek = real_seek,
    .probe = real_probe,
    .list_xattrs = real_list_xattrs,
    .get_xattr = real_get_xattr,
    .write = real_write,
    .set_size = real_set_size,
    .set_mode = real_set_mode,
    .set_owner = real_set_owner,
    .set_times = real_set_times,
    .set_xattr = real_set_xattr,
    .link = real_link,
    .rename = real_rename,
    .remove = real_remove,
    .sync = real_sync,
};

int host_open(const char *directory, const char *staging, struct host **host)
{
    struct real_host *real = calloc(1, sizeof *real);
    if (!real)
        return -ENOMEM;
    *real = (struct real_host){.host = {&real_ops, geteuid()},
                               .top = open_directory(AT_FDCWD, directory),
                               .staging = strdup(staging)};
    int result = real->top < 0   ? real->top
                 : real->staging ? describe(real->top, "", &real->top_status)
                                 : -ENOMEM;
    if (result < 0)
        host_close(&real->host);
    else
        *host = &real->host;
    return result;
}

void host_allow_inner_staging(struct host *host, const char *tag)
{
    struct real_host *real = real_of(host);
    snprintf(real->inner_staging, sizeof real->inner_staging, ".vofs-staging-%.16s", tag);
}

void host_close(struct host *host)
{
    if (!host)
        return;
    struct real_host *real = real_of(host);
    drop_dirty(real);
    if (real->top >= 0)
        close(real->top);
    set_free(&real->written);
    free(real->staging);
    free(real);
}
