/* Paths from the root: following one, and finding an inode's. */
#include "fs/internal.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

int path_next(const char **path, char name[FS_NAME_MAX + 1])
{
    *path += strspn(*path, "/");
    size_t length = strcspn(*path, "/");
    if (length > FS_NAME_MAX)
        return -ENAMETOOLONG;
    memcpy(name, *path, length);
    name[length] = '\0';
    *path += length;
    return length > 0;
}

int path_resolve(const struct op *op, const char *path, struct fs_attr *attr)
{
    char name[FS_NAME_MAX + 1];
    struct inode inode;
    int result = inode_load_shown(op, FS_ROOT, &inode);
    while (result == 0 && (result = path_next(&path, name)) > 0)
        result = S_ISDIR(inode.attr.mode) ? child_load(op, inode.attr.ino, name, &inode) : -ENOENT;
    if (result == 0)
        *attr = inode_attr(&inode);
    return result;
}

int fs_resolve(struct fs *fs, struct view_id view, const char *path, struct fs_attr *attr)
{
    struct op op;
    int result = op_begin_read(&op, fs, view);
    return op_end_read(&op, result < 0 ? result : path_resolve(&op, path, attr));
}

struct name_search {
    const struct fs *fs;
    const struct view *view;
    const struct inode *inode;
    name_visitor *visit;
    void *context;
    int result;
};

static bool leads_here(const struct name_search *search, const struct store_key *key)
{
    struct directory_entry entry;
    return entry_load(search->view, key, &entry) == 0 && entry.ino == search->inode->attr.ino;
}

static int try_entry(void *context, const struct store_key *key)
{
    struct name_search *search = context;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (!parse_entry(key, &hash, name) || hash != search->inode->name_hash)
        return 1;
    if (!leads_here(search, key) ||
        alias_exists(search->view, search->inode->attr.ino, key->owner, name))
        return 0;
    search->result = search->visit(search->context, key->owner, name);
    return 1;
}

static int try_alias(void *context, const struct store_key *key)
{
    const struct name_search *search = context;
    uint64_t directory;
    char name[FS_NAME_MAX + 1];
    struct member entry;
    return parse_alias(key, &directory, name) &&
                   leads_here(search, entry_key(&entry, search->fs, directory, name))
               ? search->visit(search->context, directory, name)
               : 0;
}

int scan_names(const struct fs *fs, const struct view *view, const struct inode *inode,
               name_visitor *visit, void *context)
{
    struct name_search search = {fs, view, inode, visit, context, 0};
    scan_members(view, inode->attr.parent, MEMBER_ENTRY, inode->name_hash, try_entry, &search);
    return search.result != 0
               ? search.result
               : scan_members(view, inode->attr.ino, MEMBER_ALIAS, 0, try_alias, &search);
}

int path_join(struct buffer *path, size_t start, const char *name)
{
    int result = path->length > start ? buffer_append(path, "/", 1) : 0;
    return result < 0 ? result : buffer_append(path, name, strlen(name));
}

struct place {
    uint64_t directory;
    char name[FS_NAME_MAX + 1];
};

static int take_first(void *context, uint64_t directory, const char *name)
{
    struct place *place = context;
    place->directory = directory;
    memcpy(place->name, name, strlen(name) + 1);
    return 1;
}

int inode_path(const struct fs *fs, const struct view *view, uint64_t ino, struct buffer *path)
{
    size_t start = path->length;
    int result = 0;
    struct ascent ascent = {0};
    while (ino != FS_ROOT && result == 0) {
        struct inode inode;
        struct place place = {0};
        if (ascent_is_circling(&ascent, ino) || inode_load(view, ino, &inode) < 0 ||
            scan_names(fs, view, &inode, take_first, &place) == 0) {
            result = -ENOENT;
            break;
        }
        if (path->length > start)
            result = buffer_insert(path, start, "/", 1);
        if (result == 0)
            result = buffer_insert(path, start, place.name, strlen(place.name));
        ino = place.directory;
    }
    if (result < 0)
        path->length = start;
    return result;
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
