#include "api/fuse_needs.h"

#include "api/launch.h"
#include "base/path.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <paths.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#define NEEDS_FUSE "vofs needs FUSE, but "

static int check_device(struct error *error)
{
    struct stat status;
    int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    int code = errno;
    bool is_device = fd >= 0 && fstat(fd, &status) == 0 && S_ISCHR(status.st_mode);
    if (fd >= 0)
        close(fd);
    if (is_device)
        return 0;
    if (fd >= 0 || code == ENOENT)
        return error_set(error, -ENODEV,
                         NEEDS_FUSE "there is no device /dev/fuse. Start a container with "
                                    "'--device /dev/fuse --cap-add SYS_ADMIN'; on a host, run "
                                    "'modprobe fuse' as root");
    if (code == ENODEV || code == ENXIO)
        return error_set(error, -ENODEV,
                         NEEDS_FUSE "the kernel has no driver for /dev/fuse; run 'modprobe fuse' "
                                    "as root, on the host");
    if (code == EACCES)
        return error_set(error, -ENODEV,
                         NEEDS_FUSE "you have no permission to open /dev/fuse; 'chmod 666 "
                                    "/dev/fuse' as root gives it the usual mode");
    if (code == EPERM)
        return error_set(error, -ENODEV,
                         NEEDS_FUSE "this container or service may not open /dev/fuse; start it "
                                    "with '--device /dev/fuse'");
    return error_set(error, -ENODEV, NEEDS_FUSE "/dev/fuse cannot be opened: %s", strerror(code));
}

static bool may_mount_directly(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
    return syscall(SYS_capget, &header, sets) == 0 &&
           (sets[CAP_TO_INDEX(CAP_SYS_ADMIN)].effective & CAP_TO_MASK(CAP_SYS_ADMIN));
}

static bool is_privileged(const char *program)
{
    struct stat status;
    return (stat(program, &status) == 0 && (status.st_mode & S_ISUID) && status.st_uid == 0) ||
           getxattr(program, "security.capability", NULL, 0) > 0;
}

/* libfuse tries the usual place first. */
static int check_helper(struct error *error)
{
    char helper[PATH_MAX] = "/usr/bin/fusermount3";
    struct statvfs filesystem;
    if (access(helper, X_OK) < 0 && !launch_search_path("fusermount3", helper))
        return error_set(error, -ENODEV,
                         NEEDS_FUSE "the program fusermount3 is missing or may not be run; install "
                                    "the package fuse3");
    if (!is_privileged(helper))
        return error_set(error, -ENODEV,
                         NEEDS_FUSE
                         "%s is not setuid root, so it cannot mount; install the package "
                         "fuse3 again",
                         path_quoted(helper).text);
    if (statvfs(helper, &filesystem) == 0 && (filesystem.f_flag & ST_NOSUID))
        return error_set(error, -ENODEV,
                         NEEDS_FUSE "%s cannot mount, as its filesystem is mounted with nosuid",
                         path_quoted(helper).text);
    if (prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1)
        return error_set(error, -ENODEV,
                         NEEDS_FUSE "fusermount3 cannot mount under no_new_privs, which a sandbox "
                                    "or service has set for this process; run vofs outside that");
    if (access(_PATH_MOUNTED, F_OK) < 0)
        return error_set(error, -ENODEV,
                         NEEDS_FUSE "fusermount3 cannot unmount without " _PATH_MOUNTED
                                    "; as root, run 'ln -s /proc/self/mounts " _PATH_MOUNTED "'");
    return 0;
}

int fuse_needs_check(struct error *error)
{
    int result = check_device(error);
    if (result == 0 && access("/proc/self/mountinfo", R_OK) < 0)
        return error_set(error, -ENODEV, "vofs needs the table of mounts; mount /proc");
    if (result < 0 || may_mount_directly())
        return result;
    if (prctl(PR_CAPBSET_READ, CAP_SYS_ADMIN, 0, 0, 0) == 0)
        return error_set(error, -ENODEV,
                         NEEDS_FUSE "nothing here may mount, for lack of CAP_SYS_ADMIN; start the "
                                    "container with '--cap-add SYS_ADMIN'");
    return check_helper(error);
}
