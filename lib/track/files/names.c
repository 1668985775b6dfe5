/* Finding files by their names and paths, on both sides. */
#include "base/timespec.h"
#include "track/files/files.h"
#include "track/track.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

bool attributes_are_equal(const struct host_stat *stat, const struct fs_attr *attr)
{
    return stat->mode == attr->mode && stat->uid == attr->uid && stat->gid == attr->gid &&
           same_time(stat->modified, attr->modified) &&
           (!S_ISREG(stat->mode) || stat->size == attr->size);
}

bool is_placeholder(struct fs *fs, struct fs_ref ref)
{
    struct buffer value = {0};
    bool is = fs_getxattr(fs, ref, TRACK_OUTSIDE_XATTR, &value) == 0;
    buffer_free(&value);
    return is;
}

static int add_child(void *children, const struct fs_dirent *dirent)
{
    int result =
        dirent->ino == 0 ? -EBADMSG : buffer_append(children, &dirent->ino, sizeof dirent->ino);
    return result < 0 ? result : buffer_append_text(children, dirent->name);
}

int list_children(struct fs *fs, struct fs_ref directory, struct buffer *children)
{
    return fs_readdir(fs, directory, 0, false, add_child, children);
}

bool is_out_of_reach(int error)
{
    return error == -ENOENT || error == -EACCES || error == -EXDEV;
}

int name_open(struct host *host, int top, const char *path, struct host_name *name)
{
    const char *slash = strrchr(path, '/');
    char *above = strndup(path, slash ? (size_t)(slash - path) : 0);
    *name = (struct host_name){above ? host->ops->descend(host, top, above) : -ENOMEM,
                               slash             ? slash + 1
                               : path[0] != '\0' ? path
                                                 : "."};
    free(above);
    return name->directory < 0 ? name->directory : 0;
}

int path_open(struct host *host, int top, const char *path, uint32_t type, struct host_stat *stat)
{
    struct host_name name;
    int result = name_open(host, top, path, &name);
    if (result < 0)
        return result;
    result = host->ops->open(host, name, type & S_IFMT, stat);
    host->ops->close(host, name.directory);
    return result;
}

int path_stat(struct host *host, int top, const char *path, struct host_stat *stat)
{
    struct host_name name;
    int result = name_open(host, top, path, &name);
    if (result < 0)
        return result;
    result = host->ops->stat(
        host, (struct host_name){name.directory, path[0] != '\0' ? name.name : ""}, stat);
    host->ops->close(host, name.directory);
    return result;
}

char *child_path(const char *directory, const char *name)
{
    char *path;
    return asprintf(&path, "%s%s%s", directory, directory[0] != '\0' ? "/" : "", name) < 0 ? NULL
                                                                                           : path;
}

int blame_path(struct buffer *culprit, const char *path, int result)
{
    if (result < 0 && culprit->length == 0)
        (void)buffer_append_text(culprit, path); /* the message can do without */
    return result;
}
