#include "api/control.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdbool.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

static int check_is_fuse(int fd)
{
    struct statfs filesystem;
    if (fstatfs(fd, &filesystem) < 0)
        return -errno;
    return filesystem.f_type == FUSE_SUPER_MAGIC ? 0 : -EMEDIUMTYPE;
}

static bool are_on_one_filesystem(int a, int b)
{
    struct stat of_a;
    struct stat of_b;
    return fstat(a, &of_a) == 0 && fstat(b, &of_b) == 0 && of_a.st_dev == of_b.st_dev;
}

/* The filesystem's type is read through .vofs where possible, because the daemon answers that
 * statfs without computing the free space. */
int control_open(const char *root)
{
    int top = open(root, O_PATH | O_CLOEXEC);
    if (top < 0)
        return -errno;
    int control = openat(top, ".vofs", O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    int opened = control >= 0 ? control : errno == ENOENT ? -EMEDIUMTYPE : -errno;
    int result = check_is_fuse(control >= 0 ? control : top);
    if (result == 0 && control >= 0 &&
        (!are_on_one_filesystem(top, control) ||
         fgetxattr(control, "user.vofs.version", NULL, 0) < 0))
        result = -EMEDIUMTYPE;
    close(top);
    if (result < 0 && control >= 0)
        close(control);
    return result < 0 ? result : opened;
}
