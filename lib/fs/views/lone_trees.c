#include "fs/views/lone_trees.h"

#include "fs/core/work.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"

#include <errno.h>

struct lone_directory {
    uint64_t ino;
    uint64_t above; /* its parent, and in the end maybe a further directory of its tree above it */
    uint64_t files; /* at first only its own */
    const struct view *view;
    bool is_open; /* for the top of a tree */
};

static bool has_inode(const struct view *view, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    return store_blocks(view, &key) != 0 && !is_orphan(view, ino);
}

/* Looking for an orphan mark costs the most, so it comes last. */
static bool both_have_inode(const struct lone_trees *trees, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    return store_blocks(trees->views[1], &key) != 0 && store_blocks(trees->views[0], &key) != 0 &&
           !is_orphan(trees->views[1], ino) && !is_orphan(trees->views[0], ino);
}

static int add_directory(struct lone_trees *trees, int side, uint64_t ino)
{
    struct inode inode;
    if (work_spend(trees->work_left, WORK_PER_READ) < 0)
        return -E2BIG;
    if (directory_load(trees->views[side], ino, &inode) < 0 ||
        inode.attr.size + 2 < inode.attr.links)
        return -EAGAIN;
    struct lone_directory directory = {.ino = ino,
                                       .above = inode.attr.parent,
                                       .files = inode.attr.size + 2 - inode.attr.links,
                                       .view = trees->views[side]};
    trees->has_directories[side] = true;
    return buffer_append(&trees->directories, &directory, sizeof directory);
}

int lone_trees_take(struct lone_trees *trees, const struct store_key *key)
{
    uint64_t ino = key->owner;
    if (key->name_length == 0)
        return !both_have_inode(trees, ino);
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

int lone_trees_open(struct lone_trees *trees, uint64_t ino)
{
    return set_add(&trees->opened, ino) < 0 ? -ENOMEM : 0;
}

static int open_at_alias(void *context, const struct store_key *key)
{
    uint64_t directory;
    char name[FS_NAME_MAX + 1];
    return parse_alias(key, &directory, name) ? lone_trees_open(context, directory) : 0;
}

/* It may open one tree too many, since an inode can still point to a name that it has lost. */
static int open_at_names(struct lone_trees *trees, const struct view *view, uint64_t ino)
{
    struct inode inode;
    int result =
        inode_load(view, ino, &inode) < 0 ? -EAGAIN : lone_trees_open(trees, inode.attr.parent);
    return result < 0 ? result : scan_members(view, ino, MEMBER_ALIAS, 0, open_at_alias, trees);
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

static int add_up(const struct lone_trees *trees)
{
    struct lone_directory *all = trees->directories.data;
    for (size_t i = 0; i < trees->directories.length / sizeof *all; i++) {
        struct lone_directory *top = find_top(trees, &all[i]);
        if (!top)
            return -EAGAIN;
        top->is_open |= set_has(&trees->opened, all[i].ino);
        if (top != &all[i]) {
            top->files += all[i].files;
            all[i].files = 0;
        }
    }
    return 0;
}

int lone_trees_finish(struct lone_trees *trees, const struct set *written, store_visitor *visit,
                      void *context)
{
    int result = 0;
    for (int side = 0; side < 2; side++)
        for (size_t i = 0; trees->has_directories[side] && i < written->slot_count && result == 0;
             i++)
            if (written->slots[i] != 0)
                result = open_at_names(trees, trees->views[side], written->slots[i]);
    buffer_sort(&trees->directories, sizeof(struct lone_directory));
    if (result == 0)
        result = add_up(trees);
    struct lone_directory *all = trees->directories.data;
    for (size_t i = 0; i < trees->directories.length / sizeof *all && result == 0; i++)
        if (find_top(trees, &all[i])->is_open)
            result = scan_members(all[i].view, all[i].ino, MEMBER_DIRENT, 0, visit, context);
    return result;
}

uint64_t lone_trees_files(const struct lone_trees *trees, uint64_t ino)
{
    const struct lone_directory *directory = find(trees, ino);
    return directory && !directory->is_open ? directory->files : 0;
}

void lone_trees_free(struct lone_trees *trees)
{
    set_free(&trees->shared);
    set_free(&trees->lone);
    set_free(&trees->opened);
    buffer_free(&trees->directories);
}
