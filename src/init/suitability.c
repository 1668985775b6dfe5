#include "src/init/suitability.h"

#include "api/fuse_needs.h"
#include "api/launch.h"
#include "base/console.h"
#include "base/mounts.h"
#include "registry/identity.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

bool check_directory(const char *directory)
{
    struct stat status;
    struct mount_entry entry;
    struct error error = {0};
    if (launch_is_confined())
        console_error(directory, "cannot be tracked from inside 'vofs run'; give the command from "
                                 "outside that");
    else if (stat(directory, &status) < 0 || !S_ISDIR(status.st_mode))
        console_error(directory, "is not a directory");
    else if (mounts_find(status.st_dev, 0, &entry) == 0 && entry.is_vofs)
        console_error(directory, "is on a vofs mount, where every command works without init");
    else if (eaccess(directory, R_OK | X_OK) < 0)
        console_error(directory, "cannot be read: %s", strerror(errno));
    else if (fuse_needs_check(&error) < 0)
        console_error(NULL, "%s", error.text);
    else
        return true;
    return false;
}

static unsigned long type_of(const char *path)
{
    struct statfs filesystem;
    return statfs(path, &filesystem) == 0 ? (uint32_t)filesystem.f_type : 0;
}

/* Returns what the filesystem lacks, or NULL. A place that cannot be written lacks nothing yet. */
static const char *try_exchange(int place)
{
    char names[2][32];
    size_t made = 0;
    const char *lack = NULL;
    for (; made < 2; made++) {
        snprintf(names[made], sizeof names[made], ".vofs-trial-%d-%zu", getpid(), made);
        if (symlinkat(".", place, names[made]) < 0)
            break;
    }
    if (made < 2 && (errno == EPERM || errno == EOPNOTSUPP || errno == ENOSYS))
        lack = "has no symlinks";
    if (made == 2 && renameat2(place, names[0], place, names[1], RENAME_EXCHANGE) < 0 &&
        errno != ENOSPC)
        lack = "cannot swap two files at once (RENAME_EXCHANGE)";
    while (made > 0)
        unlinkat(place, names[--made], 0);
    return lack;
}

static void set_mtime(const char *directory, struct timespec modified)
{
    utimensat(AT_FDCWD, directory, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, modified}, 0);
}

bool check_filesystem(const char *directory, const char *store)
{
    unsigned long type = type_of(directory);
    if (type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC ||
        type == TMPFS_MAGIC)
        return true;
    const char *path = are_on_same_filesystem(directory, store) ? store : directory;
    struct stat before;
    int place = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (place < 0 || fstat(place, &before) < 0) {
        console_error(path, "%s", strerror(errno));
        return false;
    }
    const char *lack = try_exchange(place);
    close(place);
    set_mtime(path, before.st_mtim);
    if (lack)
        console_error(
            directory,
            "cannot be tracked, as its filesystem %s. Use one such as ext4, XFS or btrfs, "
            "or work in a mount: see 'vofs help mkfs'",
            lack);
    return !lack;
}

/* An overlay copies a directory up at its first change, and the copy has a new time of birth. */
void settle_identity(const char *directory)
{
    struct stat status;
    if (type_of(directory) == OVERLAYFS_SUPER_MAGIC && stat(directory, &status) == 0)
        set_mtime(directory, status.st_mtim);
}
