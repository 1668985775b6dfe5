/* Following a path from the root, and finding the names and the path of an inode. */
#include "fs/tree/path.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/names.h"
#include "fs/tree/salvage.h"
#include "fs/types.h"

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
    int result = inode_load_for_stat(op, FS_ROOT, &inode);
    while (result == 0 && (result = path_next(&path, name)) > 0)
        result = S_ISDIR(inode.attr.mode) ? child_load(op, inode.attr.ino, name, &inode) : -ENOENT;
    if (result == 0)
        *attr = inode_attr(&inode);
    return result;
}

struct name_search {
    const struct fs *fs;
    const struct view *view;
    const struct inode *inode;
    name_visitor *visit;
    void *context;
    int result;
};

/* Returns 1 if the directory entry with this key exists and leads to the inode being searched for,
 * and -EIO if the host fails to read it. */
static int leads_here(const struct name_search *search, const struct store_key *key)
{
    struct directory_entry dirent;
    int result = dirent_load(search->view, key, &dirent);
    return result == -EIO ? result : result == 0 && dirent.ino == search->inode->attr.ino;
}

/* Looks for the primary name among the parent's directory entries that have its hash. A name that
 * also has an alias is skipped, because try_alias() will visit it. */
static int try_dirent(void *context, const struct store_key *key)
{
    struct name_search *search = context;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (!parse_dirent(key, &hash, name) || hash != search->inode->name_hash)
        return 1;
    int found = leads_here(search, key);
    if (found == 0 || alias_exists(search->view, search->inode->attr.ino, key->owner, name))
        return 0;
    search->result = found < 0 ? found : search->visit(search->context, key->owner, name);
    return 1;
}

/* Visits the name that an alias stands for, unless the directory entry disagrees. */
static int try_alias(void *context, const struct store_key *key)
{
    const struct name_search *search = context;
    uint64_t directory;
    char name[FS_NAME_MAX + 1];
    struct member_key dirent;
    int found = parse_alias(key, &directory, name)
                    ? leads_here(search, dirent_key(&dirent, search->fs, directory, name))
                    : 0;
    return found > 0 ? search->visit(search->context, directory, name) : found;
}

int scan_names(const struct fs *fs, const struct view *view, const struct inode *inode,
               name_visitor *visit, void *context)
{
    struct name_search search = {fs, view, inode, visit, context, 0};
    scan_members(view, inode->attr.parent, MEMBER_DIRENT, inode->name_hash, try_dirent, &search);
    return search.result != 0
               ? search.result
               : scan_members(view, inode->attr.ino, MEMBER_ALIAS, 0, try_alias, &search);
}

int path_join(struct buffer *path, size_t start, const char *name)
{
    int result = path->length > start ? buffer_append(path, "/", 1) : 0;
    return result < 0 ? result : buffer_append(path, name, strlen(name));
}

struct hard_link {
    uint64_t directory;
    char name[FS_NAME_MAX + 1];
};

static int take_first(void *context, uint64_t directory, const char *name)
{
    struct hard_link *link = context;
    link->directory = directory;
    memcpy(link->name, name, strlen(name) + 1);
    return 1;
}

static void reverse(char *bytes, size_t length)
{
    for (size_t i = 0; i < length / 2; i++) {
        char byte = bytes[i];
        bytes[i] = bytes[length - 1 - i];
        bytes[length - 1 - i] = byte;
    }
}

/* The path is written backwards and turned round at the end. Inserting each name in front would
 * take time in the square of the depth. */
int inode_path(const struct fs *fs, const struct view *view, uint64_t ino, struct buffer *path)
{
    size_t start = path->length;
    int result = 0;
    struct cycle_detector cycle = {0};
    while (ino != FS_ROOT && result == 0) {
        struct inode inode;
        struct hard_link link = {0};
        int found = cycle_detected(&cycle, ino) ? -ENOENT : inode_load(view, ino, &inode);
        if (found == 0)
            found = scan_names(fs, view, &inode, take_first, &link);
        if (found <= 0) {
            result = found == -EIO ? found : -ENOENT;
            break;
        }
        reverse(link.name, strlen(link.name));
        result = path_join(path, start, link.name);
        ino = link.directory;
    }
    if (result < 0)
        path->length = start;
    if (path->length > start)
        reverse((char *)path->data + start, path->length - start);
    return result;
}
