#include "fs/views/lone_trees.h"

#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"

#include <errno.h>

struct lone_directory {
    uint64_t ino;
    uint64_t above; /* its parent, and in the end maybe a further directory of its tree above it */
    uint64_t files; /* at first only its own */
};

static bool has_inode(const struct view *view, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    return store_blocks(view, &key) != 0 && !is_orphan(view, ino);
}

static int add_directory(struct lone_trees *trees, int side, uint64_t ino)
{
    struct inode inode;
    if (directory_load(trees->views[side], ino, &inode) < 0 ||
        inode.attr.size + 2 < inode.attr.links)
        return -EAGAIN;
    struct lone_directory directory = {ino, inode.attr.parent,
                                       inode.attr.size + 2 - inode.attr.links};
    trees->has_directories[side] = true;
    return buffer_append(&trees->directories, &directory, sizeof directory);
}

int lone_trees_take(struct lone_trees *trees, const struct store_key *key)
{
    uint64_t ino = key->owner;
    if (key->name_length == 0)
        return !has_inode(trees->views[0], ino) || !has_inode(trees->views[1], ino);
    if (!key_is(key, MEMBER_DIRENT) || ino == 0 || set_has(&trees->shared, ino))
        return 0;
    if (set_has(&trees->lone, ino))
        return 1;
    bool has[] = {has_inode(trees->views[0], ino), has_inode(trees->views[1], ino)};
    int result = set_add(has[0] && has[1] ? &trees->shared : &trees->lone, ino);
    if (result >= 0 && has[0] != has[1])
        result = add_directory(trees, has[1], ino);
    return result < 0 ? result : !has[0] || !has[1];
}

static int is_alias_in_lone_tree(void *context, const struct store_key *key)
{
    const struct lone_trees *trees = context;
    uint64_t directory;
    char name[FS_NAME_MAX + 1];
    return parse_alias(key, &directory, name) && set_has(&trees->lone, directory);
}

/* It may err toward yes, since an inode can still point to a name that it has lost. */
static bool has_name_in_lone_tree(struct lone_trees *trees, int side, uint64_t ino)
{
    const struct view *view = trees->views[side];
    struct inode inode;
    return trees->has_directories[side] &&
           (inode_load(view, ino, &inode) < 0 || set_has(&trees->lone, inode.attr.parent) ||
            scan_members(view, ino, MEMBER_ALIAS, 0, is_alias_in_lone_tree, trees) != 0);
}

static struct lone_directory *find(const struct lone_trees *trees, uint64_t ino)
{
    return buffer_find(&trees->directories, sizeof(struct lone_directory), ino);
}

/* Returns the top of the directory's tree, or NULL if damage has made a cycle. The directories on
 * the way then point straight to the top, so that a deep tree is not climbed again and again. */
static struct lone_directory *find_top(const struct lone_trees *trees, struct lone_directory *start)
{
    struct lone_directory *top = start;
    size_t steps_left = trees->directories.length / sizeof *start;
    for (struct lone_directory *above; (above = find(trees, top->above)); top = above)
        if (steps_left-- == 0)
            return NULL;
    for (struct lone_directory *at = start, *next; at != top; at = next) {
        next = find(trees, at->above);
        at->above = top->ino;
    }
    return top;
}

int lone_trees_count(struct lone_trees *trees, const struct set *written)
{
    for (size_t i = 0; i < written->slot_count; i++)
        if (written->slots[i] != 0 && (has_name_in_lone_tree(trees, 0, written->slots[i]) ||
                                       has_name_in_lone_tree(trees, 1, written->slots[i])))
            return -EAGAIN;
    buffer_sort(&trees->directories, sizeof(struct lone_directory));
    struct lone_directory *all = trees->directories.data;
    for (size_t i = 0; i < trees->directories.length / sizeof *all; i++) {
        struct lone_directory *top = find_top(trees, &all[i]);
        if (!top)
            return -EAGAIN;
        if (top != &all[i])
            top->files += all[i].files;
    }
    return 0;
}

uint64_t lone_trees_files(const struct lone_trees *trees, uint64_t ino)
{
    const struct lone_directory *directory = find(trees, ino);
    return directory ? directory->files : 0;
}

void lone_trees_free(struct lone_trees *trees)
{
    set_free(&trees->shared);
    set_free(&trees->lone);
    buffer_free(&trees->directories);
}
