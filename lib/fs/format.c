/* Making a new store, with an empty tree. */
#include "fs/fs.h"

#include <errno.h>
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

int fs_format(struct backing *backing, const struct flash_params *params, bool force,
              const struct env *env, struct error *error)
{
    struct superblock super;
    int result = force ? 0 : check_blank(backing, error);
    if (result == 0)
        result = superblock_plan(params, env, &super, error);
    if (result == 0)
        result = superblock_format(backing, &super, error);
    return result < 0 ? result : make_tree(backing, env, error);
}
