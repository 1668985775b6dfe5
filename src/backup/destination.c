#include "src/backup/destination.h"

#include "fs/format.h"
#include "track/track.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct fd_path {
    char text[32];
};

static struct fd_path path_of_fd(int fd)
{
    struct fd_path path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", fd);
    return path;
}

/* Opens the directory of a path, or with O_TMPFILE a new file there. Returns it or an error. */
static int open_beside(const char *path, int flags)
{
    char *copy = strdup(path);
    int fd = copy ? open(dirname(copy), flags | O_CLOEXEC, 0600) : -1;
    int result = fd < 0 ? -errno : fd;
    free(copy);
    return result;
}

static int make_backing(struct destination *self, struct error *error)
{
    struct stat status;
    if (lstat(self->path, &status) == 0)
        return error_set(error, -ENOENT, "is a symlink that leads nowhere");
    int fd =
        backing_path_is_rbd(self->path) ? -EOPNOTSUPP : open_beside(self->path, O_TMPFILE | O_RDWR);
    if (fd == -EOPNOTSUPP)
        return backing_open_path(self->path, BACKING_CREATE, &self->backing, error);
    if (fd < 0)
        return error_set(error, fd, "cannot be made: %s", strerror(-fd));
    self->nameless_fd = fd;
    return backing_open_path(path_of_fd(fd).text, BACKING_WRITE, &self->backing, error);
}

/* It gets the size that mkfs gives, so that it also serves as a restored store. */
static int make_image(struct destination *self, struct error *error)
{
    int result = make_backing(self, error);
    if (result != 0)
        return result;
    self->is_new = self->backing->is_new || self->nameless_fd >= 0;
    struct flash_params params = store_params_for(0, 0);
    params.image_bytes = backing_path_default_size(self->backing, self->path);
    return fs_format(self->backing, &params, false, &self->env, error);
}

static int open_tree(struct destination *self, struct error *error)
{
    int result = store_open(self->backing, &self->env, LOG_WRITE, &self->store, error);
    if (result == -EMEDIUMTYPE)
        return error_set(error, result,
                         "is not a vofs image, and stays as it is; name a new file, or one that "
                         "'vofs mkfs' has made");
    if (result != 0)
        return result;
    if (store_find_container(self->store, TRACK_CONTAINER))
        return error_set(error, -EPERM,
                         "is the store of a tracked directory, which follows only that directory; "
                         "receive into another image");
    store_manage_space(self->store);
    store_spare_history(self->store, true); /* the stream may yet fail */
    struct fs_owner owner = {getuid(), getgid()};
    return fs_explain_open(fs_open(self->store, STORE_FIRST_CONTAINER, owner, &self->fs), error);
}

int destination_open(struct destination *self, const struct call *call, bool may_make,
                     struct error *error)
{
    *self = (struct destination){.path = call->operands[0], .env = env_of(call), .nameless_fd = -1};
    struct stat status;
    if (stat(self->path, &status) == 0 && S_ISDIR(status.st_mode))
        return error_set(error, -EISDIR, "is a directory; name an image that is not mounted");
    int result = backing_open_path(self->path, BACKING_WRITE, &self->backing, error);
    if (result == -ENOENT && may_make && call->options[OPTION_PASSFILE])
        return error_set(error, result,
                         "does not exist; for an encrypted backup, first make it with 'vofs mkfs "
                         "--encrypt'");
    if (result == -ENOENT && may_make) {
        *error = (struct error){0};
        result = make_image(self, error);
    } else if (result == -ENOENT) {
        error_format(error, "does not exist, and the stream has only the changes since its base; "
                            "first send the base, without --since");
    }
    return result != 0 ? result : open_tree(self, error);
}

static int give_name(struct destination *self, struct error *error)
{
    if (linkat(AT_FDCWD, path_of_fd(self->nameless_fd).text, AT_FDCWD, self->path,
               AT_SYMLINK_FOLLOW) < 0) {
        int result = -errno;
        return error_set(error, result, "cannot be made: %s", strerror(-result));
    }
    /* A directory that cannot be read is left to the sync of the file, which has a new link. */
    int directory = open_beside(self->path, O_RDONLY | O_DIRECTORY);
    int result = fsync(self->nameless_fd) < 0 ? -errno : 0;
    if (directory >= 0 && fsync(directory) < 0 && errno != EINVAL)
        result = -errno;
    if (directory >= 0)
        close(directory);
    return result;
}

int destination_keep(struct destination *self, struct error *error)
{
    int result = fs_sync(self->fs);
    if (result == 0 && self->is_new && self->nameless_fd >= 0)
        result = give_name(self, error);
    self->is_new &= result < 0;
    return result;
}

int destination_close(struct destination *self)
{
    int result = 0;
    fs_close(self->fs);
    if (self->store && self->is_new)
        store_abandon(self->store);
    else if (self->store)
        result = store_close(self->store);
    if (self->is_new && self->nameless_fd < 0)
        backing_path_remove(self->backing, self->path);
    if (self->backing)
        self->backing->ops->close(self->backing);
    if (self->nameless_fd >= 0)
        close(self->nameless_fd);
    return result;
}
