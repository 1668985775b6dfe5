/* Listing a whole snapshot, one directory after another. */
#include "fs/delta/lister.h"
#include "fs/layout/dirent.h"
#include "fs/tree/names.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <sys/stat.h>

struct pending {
    uint64_t ino;
    uint64_t entries;
};

static int add_directory(struct fs_delta *delta)
{
    struct pending pending = {delta->inode.attr.ino, delta->inode.attr.size};
    int result = describe_inode(delta);
    return result < 0 ? result : buffer_append(&delta->walk.pending, &pending, sizeof pending);
}

struct link_count {
    struct fs_delta *delta;
    uint32_t links;
};

static int count_link(void *context, uint64_t directory, const char *name)
{
    struct link_count *count = context;
    count->links++;
    return describe_link(count->delta, directory, name);
}

/* A file is listed with all its names when the walk meets the first of them. */
static int add_file(struct fs_delta *delta, uint64_t directory, const char *name)
{
    const struct fs_attr *attr = &delta->inode.attr;
    int result = attr->links > 1 ? set_add(&delta->walk.linked, attr->ino) : 1;
    if (result <= 0 || (result = describe_inode(delta)) < 0)
        return result;
    if (attr->links == 1)
        return describe_link(delta, directory, name);
    struct link_count count = {.delta = delta};
    result = scan_names(delta->fs, delta->op.view, &delta->inode, count_link, &count);
    return result == 0 && count.links != attr->links ? -EBADMSG : result;
}

static int next_entry(struct fs_delta *delta)
{
    struct walk *walk = &delta->walk;
    uint64_t directory = walk->entries.owner;
    struct store_key key;
    struct directory_entry dirent;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (!cursor_next(&walk->entries, delta->op.view, &key) || !parse_dirent(&key, &hash, name)) {
        delta_set_place(delta, directory, "");
        walk->entries.owner = 0;
        return walk->entries_left == 0 ? 0 : -EBADMSG;
    }
    walk->entries_left--;
    delta_set_place(delta, directory, name);
    int result = dirent_load(delta->op.view, &key, &dirent);
    if (result == 0)
        result = dirent_load_target(&delta->op, directory, &dirent, &delta->inode);
    if (result != 0)
        return result;
    return S_ISDIR(delta->inode.attr.mode) ? add_directory(delta)
                                           : add_file(delta, directory, name);
}

static int begin(struct fs_delta *delta)
{
    delta->walk.has_begun = true;
    delta_set_place(delta, FS_ROOT, "");
    int result = delta_load(&delta->op, FS_ROOT, &delta->inode);
    return result < 0 ? result : delta->inode.attr.mode == 0 ? -EBADMSG : add_directory(delta);
}

int delta_next_of_walk(struct fs_delta *delta)
{
    struct walk *walk = &delta->walk;
    if (!walk->has_begun || walk->entries.owner != 0) {
        int result = walk->has_begun ? next_entry(delta) : begin(delta);
        return result < 0 ? result : 1;
    }
    if (walk->pending.length == 0)
        return 0;
    const struct pending *pending = walk->pending.data;
    walk->pending.length -= sizeof *pending;
    pending += walk->pending.length / sizeof *pending;
    cursor_start(&walk->entries, pending->ino, MEMBER_DIRENT);
    walk->entries_left = pending->entries;
    return 1;
}
