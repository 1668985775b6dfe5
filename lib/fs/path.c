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

int fs_resolve(struct fs *fs, struct view_id view, const char *path, struct fs_attr *attr)
{
    char name[FS_NAME_MAX + 1];
    int result = fs_getattr(fs, (struct fs_ref){view, FS_ROOT}, attr);
    while (result == 0 && (result = path_next(&path, name)) > 0)
        result = S_ISDIR(attr->mode) ? fs_lookup(fs, (struct fs_ref){view, attr->ino}, name, attr)
                                     : -ENOENT;
    return result;
}

struct name_search {
    const struct view *view;
    const struct inode *inode;
    char *name;
};

static int match_name(void *context, const struct store_key *key)
{
    struct name_search *search = context;
    uint64_t hash;
    struct directory_entry entry;
    if (!parse_entry(key, &hash, search->name) || hash != search->inode->name_hash)
        return -ENOENT;
    return entry_load(search->view, key, &entry) == 0 && entry.ino == search->inode->attr.ino;
}

bool name_of(const struct view *view, const struct inode *inode, char name[FS_NAME_MAX + 1])
{
    name[0] = '\0';
    return scan_members(view, inode->attr.parent, MEMBER_ENTRY, inode->name_hash, match_name,
                        &(struct name_search){view, inode, name}) == 1;
}

int path_join(struct buffer *path, size_t start, const char *name)
{
    int result = path->length > start ? buffer_append(path, "/", 1) : 0;
    return result < 0 ? result : buffer_append(path, name, strlen(name));
}

int path_of(const struct view *view, uint64_t ino, struct buffer *path)
{
    size_t start = path->length;
    int result = 0;
    struct ascent ascent = {0};
    while (ino != FS_ROOT && result == 0) {
        struct inode inode;
        char name[FS_NAME_MAX + 1];
        if (ascent_is_circling(&ascent, ino) || inode_load(view, ino, &inode) < 0 ||
            !name_of(view, &inode, name)) {
            result = -ENOENT;
            break;
        }
        if (path->length > start)
            result = buffer_insert(path, start, "/", 1);
        if (result == 0)
            result = buffer_insert(path, start, name, strlen(name));
        ino = inode.attr.parent;
    }
    if (result < 0)
        path->length = start;
    return result;
}
