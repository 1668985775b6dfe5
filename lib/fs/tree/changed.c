#include "fs/tree/changed.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <sys/stat.h>

struct lister {
    const struct fs *fs;
    const struct view *view, *base;
    bool with_inodes;
    struct set *directories;
};

/* A directory that the view has removed goes by its place in the base. */
static int add_with_parents(void *context, uint64_t ino, const char *name)
{
    const struct lister *lister = context;
    int result;
    while ((result = set_add(lister->directories, ino)) > 0 && ino != FS_ROOT) {
        struct inode inode;
        result = directory_load(lister->view, ino, &inode);
        if (result == -ESTALE || result == -ENOENT)
            result = directory_load(lister->base, ino, &inode);
        if (result < 0)
            return result == -ESTALE || result == -ENOENT ? 0 : result;
        ino = inode.attr.parent;
    }
    return result < 0 ? result : 0;
}

static int add_change(void *context, const struct store_key *key)
{
    struct lister *lister = context;
    if (key_is(key, MEMBER_DIRENT))
        return store_is_same(lister->base, lister->view, key)
                   ? 0
                   : add_with_parents(lister, key->owner, NULL);
    struct inode inode;
    int result = lister->with_inodes && key->name_length == 0
                     ? inode_load(lister->view, key->owner, &inode)
                     : -ESTALE;
    if (result < 0)
        return result == -ESTALE ? 0 : result;
    return S_ISDIR(inode.attr.mode)
               ? add_with_parents(lister, key->owner, NULL)
               : scan_names(lister->fs, lister->view, &inode, add_with_parents, lister);
}

int list_changed_directories(const struct fs *fs, const struct view *view, const struct view *base,
                             bool with_inodes, struct set *directories)
{
    struct lister lister = {fs, view, base, with_inodes, directories};
    return store_scan_changes(view, base, add_change, &lister);
}
