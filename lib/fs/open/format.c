/* Making a new store, with an empty tree. */
#include "fs/format.h"
#include "base/signatures.h"
#include "fs/fs.h"
#include "fs/types.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int check_blank(struct backing *backing, struct error *error)
{
    bool blank;
    int result = superblock_is_blank(backing, &blank);
    if (result < 0 || blank)
        return result;
    return error_set(error, -EEXIST, "is not empty; give --force to destroy what it holds");
}

static int make_tree(struct backing *backing, const struct env *env, struct error *error)
{
    struct store *store;
    int result = store_open(backing, env, LOG_WRITE, &store, error);
    if (result != 0)
        return result;
    struct fs *fs;
    result = fs_open(store, STORE_FIRST_CONTAINER, (struct fs_owner){getuid(), getgid()}, &fs);
    if (result == 0)
        fs_close(fs);
    int closed = store_close(store);
    return result < 0 ? result : closed;
}

/* Checks that formatting may go ahead, and computes the superblock. It writes nothing. */
static int plan(struct backing *backing, const struct flash_params *params, bool force,
                const struct env *env, struct superblock *super, struct error *error)
{
    int result = force ? 0 : check_blank(backing, error);
    return result < 0 ? result : superblock_plan(params, env, super, error);
}

static int write_store(struct backing *backing, const struct superblock *super,
                       const struct env *env, struct error *error)
{
    int result = superblock_format(backing, super, error);
    return result < 0 ? result : make_tree(backing, env, error);
}

int fs_format(struct backing *backing, const struct flash_params *params, bool force,
              const struct env *env, struct error *error)
{
    struct superblock super;
    int result = plan(backing, params, force, env, &super, error);
    return result != 0 ? result : write_store(backing, &super, env, error);
}

/* Other formats' signatures are wiped first, so that a crash cannot leave a store that has one. */
static int format_device(struct backing *backing, const char *path, const struct superblock *super,
                         const struct env *env, struct error *error)
{
    if (super->image_bytes > backing->size_bytes)
        return error_set(error, -EFBIG, "cannot hold %" PRIu64 " bytes, as it has only %" PRIu64,
                         super->image_bytes, backing->size_bytes);
    int result = signatures_wipe(path, error);
    return result < 0 ? result : write_store(backing, super, env, error);
}

/* The mode is enough even if the file has an ACL: its group bits are then the ACL's mask, which
 * limits every user and group that the ACL names. */
static bool is_private(const struct stat *status)
{
    return (status->st_mode & (S_IRWXG | S_IRWXO)) == 0;
}

/* A filesystem without modes may refuse a chmod or silently ignore it, so only the resulting mode
 * counts. */
static int make_private(const char *path, struct error *error)
{
    int refusal = chmod(path, S_IRUSR | S_IWUSR) < 0 ? errno : 0;
    struct stat status;
    if (stat(path, &status) < 0)
        return -errno;
    if (is_private(&status))
        return 0;
    if (refusal == EPERM && geteuid() != 0 && status.st_uid != geteuid())
        return error_set(error, -EPERM,
                         "cannot be made private, as it belongs to another user; name a new file");
    return error_set(error, -EPERM,
                     "cannot be made private, as its filesystem does not take mode 0600 (%s); "
                     "mount that with umask=077",
                     refusal ? strerror(refusal) : "chmod has no effect");
}

/* Formatting truncates the file, so no signature needs wiping. A new file already has mode 0600. */
static int format_file(struct backing *backing, const char *path, const struct superblock *super,
                       const struct env *env, struct error *error)
{
    if (backing->is_new)
        return write_store(backing, super, env, error);
    struct stat before;
    int result = stat(path, &before) < 0 ? -errno : make_private(path, error);
    if (result != 0)
        return result;
    result = superblock_format(backing, super, error);
    if (result == -EFBIG) /* The host refused the size, so the old content is still there. */
        (void)chmod(path, before.st_mode & ALLPERMS);
    return result < 0 ? result : make_tree(backing, env, error);
}

int fs_format_path(struct backing *backing, const char *path, const struct flash_params *params,
                   bool force, const struct env *env, struct error *error)
{
    if (backing_path_is_rbd(path))
        return fs_format(backing, params, force, env, error);
    struct superblock super;
    int result = backing->is_device && !force ? signatures_check_none(path, error) : 0;
    if (result == 0)
        result = plan(backing, params, force, env, &super, error);
    if (result != 0)
        return result;
    return backing->is_device ? format_device(backing, path, &super, env, error)
                              : format_file(backing, path, &super, env, error);
}
