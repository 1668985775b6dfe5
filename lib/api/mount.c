/* The library's calls on a mount. Each is an xattr command, or a read of a file in .vofs. */
#include "api/vofs.h"
#include "base/arith.h"
#include "base/buffer.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

struct vofs_mount {
    char *root;
    int control; /* .vofs */
};

const char *vofs_version(void)
{
    return PACKAGE_VERSION;
}

/* Cuts an absolute path back to the top directory of its filesystem. */
static int cut_to_root(char *path)
{
    struct statfs filesystem;
    struct stat inside;
    if (statfs(path, &filesystem) < 0 || stat(path, &inside) < 0)
        return -errno;
    if (filesystem.f_type != FUSE_SUPER_MAGIC)
        return -EMEDIUMTYPE;
    for (char *slash; path[1] != '\0' && (slash = strrchr(path, '/'));) {
        char *end = slash == path ? slash + 1 : slash;
        char cut = *end;
        *end = '\0';
        struct stat parent;
        if (stat(path, &parent) < 0 || parent.st_dev != inside.st_dev) {
            *end = cut;
            break;
        }
    }
    return 0;
}

static int open_control(const char *root)
{
    int top = open(root, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (top < 0)
        return -errno;
    int control = openat(top, ".vofs", O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    int result = control >= 0 ? control : errno == ENOENT ? -EMEDIUMTYPE : -errno;
    close(top);
    if (control >= 0 && fgetxattr(control, "user.vofs.version", NULL, 0) < 0) {
        close(control);
        return -EMEDIUMTYPE;
    }
    return result;
}

int vofs_mount_open(const char *path, struct vofs_mount **mount)
{
    char *root = realpath(path, NULL);
    if (!root)
        return -errno;
    struct vofs_mount *self = malloc(sizeof *self);
    int result = self ? cut_to_root(root) : -ENOMEM;
    if (result == 0)
        result = open_control(root);
    if (result < 0 || !self) {
        free(self);
        free(root);
        return result;
    }
    *self = (struct vofs_mount){root, result};
    *mount = self;
    return 0;
}

void vofs_mount_close(struct vofs_mount *mount)
{
    if (!mount)
        return;
    close(mount->control);
    free(mount->root);
    free(mount);
}

const char *vofs_mount_root(const struct vofs_mount *mount)
{
    return mount->root;
}

/* The daemon checks a name in full. This much keeps it from being taken for options or a path. */
static int check_name(const char *name)
{
    return name[0] == '\0' || name[0] == '.' || strlen(name) > NAME_MAX || strchr(name, '/')
               ? -EINVAL
               : 0;
}

static int command(int fd, const char *attribute, const char *name, const char *options)
{
    char value[NAME_MAX + sizeof "/force"];
    int result = check_name(name);
    if (result < 0)
        return result;
    snprintf(value, sizeof value, "%s%s", name, options);
    return fsetxattr(fd, attribute, value, strlen(value), 0) < 0 ? -errno : 0;
}

int vofs_snapshot_create(struct vofs_mount *mount, const char *name)
{
    return command(mount->control, "user.vofs.snapshot", name, "");
}

int vofs_snapshot_delete(struct vofs_mount *mount, const char *name)
{
    return command(mount->control, "user.vofs.drop", name, "");
}

int vofs_rollback(struct vofs_mount *mount, const char *point)
{
    return command(mount->control, "user.vofs.rollback", point, "");
}

int vofs_txn_begin(struct vofs_mount *mount, const char *name)
{
    return command(mount->control, "user.vofs.begin", name, "");
}

int vofs_txn_abort(struct vofs_mount *mount, const char *name)
{
    return command(mount->control, "user.vofs.abort", name, "");
}

int vofs_txn_commit(struct vofs_mount *mount, const char *name, unsigned flags)
{
    if (flags & ~(unsigned)VOFS_COMMIT_FORCE)
        return -EINVAL;
    return command(mount->control, "user.vofs.commit", name,
                   flags & VOFS_COMMIT_FORCE ? "/force" : "");
}

int vofs_txn_conflicts(struct vofs_mount *mount, const char *name,
                       void (*visit)(void *context, const char *path), void *context)
{
    int result = check_name(name);
    if (result < 0)
        return result;
    char path[sizeof "txn/" + NAME_MAX];
    snprintf(path, sizeof path, "txn/%s", name);
    int fd = openat(mount->control, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    char *paths = calloc(1, XATTR_SIZE_MAX + 1);
    ssize_t length = paths ? fgetxattr(fd, "user.vofs.conflicts", paths, XATTR_SIZE_MAX) : -1;
    result = length < 0 ? -errno : 0;
    close(fd);
    for (ssize_t at = 0; at < length; at += (ssize_t)strlen(paths + at) + 1)
        visit(context, paths + at);
    free(paths);
    return result;
}

/* The kernel locks the target of a command, and on .vofs that would hold up all the others. */
int vofs_gc(struct vofs_mount *mount)
{
    int fd = openat(mount->control, "status.json", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int result = fsetxattr(fd, "user.vofs.gc", "", 0, 0) < 0 ? -errno : 0;
    close(fd);
    return result;
}

static int read_all(int fd, struct buffer *text)
{
    for (;;) {
        char piece[16384];
        ssize_t length = read(fd, piece, sizeof piece);
        if (length == 0)
            return buffer_append(text, "", 1);
        if (length < 0 && errno != EINTR)
            return -errno;
        if (length > 0 && buffer_append(text, piece, (size_t)length) < 0)
            return -ENOMEM;
    }
}

int vofs_report(struct vofs_mount *mount, enum vofs_report report, char **json)
{
    static const char *const files[] = {[VOFS_REPORT_STATUS] = "status.json",
                                        [VOFS_REPORT_SNAPSHOTS] = "snapshots.json",
                                        [VOFS_REPORT_TRANSACTIONS] = "txn.json"};
    if ((size_t)report >= COUNT_OF(files))
        return -EINVAL;
    int fd = openat(mount->control, files[report], O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    struct buffer text = {0};
    int result = read_all(fd, &text);
    close(fd);
    if (result < 0)
        buffer_free(&text);
    else
        *json = text.data;
    return result;
}
