/* The calls that find names, paths and inodes, and change nothing. */
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/names.h"
#include "fs/tree/path.h"
#include "fs/tree/read_set.h"
#include "fs/tree/salvage.h"
#include "fs/types.h"

#include <errno.h>
#include <string.h>

static int look_up(struct fs *fs, struct fs_ref directory, const char *name, bool is_peek,
                   struct fs_attr *attr)
{
    struct op op;
    struct inode child;
    int result = op_begin_read(&op, fs, directory.view);
    op.is_peek = is_peek;
    if (result == 0)
        result = child_load(&op, directory.ino, name, &child);
    if (result == 0)
        *attr = inode_attr(&child);
    return op_end_read(&op, result);
}

int fs_lookup(struct fs *fs, struct fs_ref directory, const char *name, struct fs_attr *attr)
{
    return look_up(fs, directory, name, false, attr);
}

int fs_peek(struct fs *fs, struct fs_ref directory, const char *name, struct fs_attr *attr)
{
    return look_up(fs, directory, name, true, attr);
}

int fs_resolve(struct fs *fs, struct view_id view, const char *path, struct fs_attr *attr)
{
    struct op op;
    int result = op_begin_read(&op, fs, view);
    op.is_peek = true;
    return op_end_read(&op, result < 0 ? result : path_resolve(&op, path, attr));
}

struct listing {
    const struct op *op;
    bool with_attrs;
    fs_dirent_visitor *visit;
    void *context;
};

/* A damaged directory entry is still listed, so that using it gives an error. Otherwise the file
 * would silently vanish. */
static int list_one(void *context, const struct store_key *key)
{
    const struct listing *listing = context;
    char name[FS_NAME_MAX + 1];
    struct fs_dirent listed = {.name = name};
    if (!parse_dirent(key, &listed.cookie, name))
        return 0;
    struct directory_entry dirent;
    struct inode child;
    struct fs_attr attr;
    int result = dirent_load(listing->op->view, key, &dirent);
    if (result == 0) {
        listed.ino = dirent.ino;
        listed.type = dirent.type;
    }
    if (result == 0 && listing->with_attrs) {
        result = dirent_load_target(listing->op, key->owner, &dirent, &child);
        if (result == 0) {
            attr = inode_attr(&child);
            listed.attr = &attr;
        }
    }
    return result < 0 && result != -EBADMSG ? result : listing->visit(listing->context, &listed);
}

int fs_readdir(struct fs *fs, struct fs_ref directory, uint64_t cookie, bool with_attrs,
               fs_dirent_visitor *visit, void *context)
{
    struct op op;
    int result = op_begin_read(&op, fs, directory.view);
    if (result == 0) {
        /* A serializable transaction gets no attributes. They would have to count as read, even for
         * files that no program goes on to look at. */
        struct listing listing = {&op, with_attrs && !op_is_serializable(&op), visit, context};
        read_set_add_listing(&op, directory.ino, MEMBER_DIRENT);
        result =
            scan_members(op.view, directory.ino, MEMBER_DIRENT, cookie + 1, list_one, &listing);
    }
    if (result == 0)
        result = check_dirent_count(&op, directory.ino);
    return op_end_read(&op, result);
}

int fs_path(struct fs *fs, struct fs_ref ref, struct buffer *path)
{
    struct op op;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = inode_path(fs, op.view, ref.ino, path);
    return op_end_read(&op, result < 0 ? result : buffer_append(path, "", 1));
}

static int append_name(void *names, uint64_t directory, const char *name)
{
    int result = buffer_reserve(names, sizeof directory + strlen(name) + 1);
    if (result == 0)
        result = buffer_append(names, &directory, sizeof directory);
    return result < 0 ? result : buffer_append_text(names, name);
}

int fs_list_names(struct fs *fs, struct fs_ref ref, struct buffer *names)
{
    struct op op;
    struct inode inode;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = inode_load(op.view, ref.ino, &inode);
    if (result == 0 && ref.ino != FS_ROOT)
        result = scan_names(fs, op.view, &inode, append_name, names);
    return op_end_read(&op, result);
}

static int list_family(void *context, const struct store_key *key)
{
    bool is_inode = key->owner >= FS_ROOT && key->owner >> FS_INO_BITS == 0;
    return is_inode ? buffer_append(context, &key->owner, sizeof key->owner) : 0;
}

int fs_list_inodes(struct fs *fs, struct view_id view, struct buffer *inos)
{
    struct op op;
    int result = op_begin_read(&op, fs, view);
    if (result == 0)
        result = store_scan_families(op.view, list_family, inos);
    buffer_sort(inos, sizeof(uint64_t));
    return op_end_read(&op, result);
}
