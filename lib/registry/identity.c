#include "registry/identity.h"

#include "base/arith.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

static uint64_t generation_of(int directory)
{
    uint64_t generation = 0;
    int fd = openat(directory, ".", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    int result = ioctl(fd, FS_IOC_GETVERSION, &generation);
    close(fd);
    return result < 0 ? 0 : generation;
}

static int read_from(int fd, struct identity *identity)
{
    struct statx status;
    struct statfs filesystem;
    if (statx(fd, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &status) < 0 ||
        fstatfs(fd, &filesystem) < 0)
        return -errno;
    identity->ino = status.stx_ino;
    identity->is_mount_point = status.stx_attributes & STATX_ATTR_MOUNT_ROOT;
    identity->birth = status.stx_mask & STATX_BTIME
                          ? (uint64_t)status.stx_btime.tv_sec * NS_PER_S + status.stx_btime.tv_nsec
                          : generation_of(fd);
    memcpy(&identity->filesystem, &filesystem.f_fsid, sizeof identity->filesystem);
    return 0;
}

int identity_read(const char *path, struct identity *identity)
{
    *identity = (struct identity){0};
    int fd = open(path, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int result = read_from(fd, identity);
    close(fd);
    return result;
}

bool identity_is_at(struct identity identity, const char *path)
{
    struct identity found;
    return identity_read(path, &found) == 0 && identity_has_same_inode(found, identity);
}

bool are_on_same_filesystem(const char *a, const char *b)
{
    struct statx of_a;
    struct statx of_b;
    if (statx(AT_FDCWD, a, 0, STATX_MNT_ID, &of_a) < 0 ||
        statx(AT_FDCWD, b, 0, STATX_MNT_ID, &of_b) < 0)
        return false;
    return (of_a.stx_dev_major == of_b.stx_dev_major && of_a.stx_dev_minor == of_b.stx_dev_minor) ||
           ((of_a.stx_mask & of_b.stx_mask & STATX_MNT_ID) && of_a.stx_mnt_id == of_b.stx_mnt_id);
}
