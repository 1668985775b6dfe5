#include "fs/views/tree_walk.h"

#include "base/timespec.h"
#include "fs/core/op.h"
#include "fs/diff.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/compare.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum side {
    OLD,
    NEW,
    SIDES
};

struct queued_directory {
    char *path;
    uint64_t inos[SIDES];
    enum side side; /* whose names are being gone through: first the old, and then the new */
    uint64_t hash;  /* of the name to go on from */
};

/* A part of the walk, for which the lock is held. */
struct slice {
    struct tree_walk *walk;
    struct op ops[SIDES];
    struct queued_directory directory; /* a copy, since the queue moves as it grows */
    size_t names_left;
};

static struct fs_file_state state_of(const struct inode *inode)
{
    const struct fs_attr *attr = &inode->attr;
    return (struct fs_file_state){attr->ino, S_ISDIR(attr->mode) ? 0 : attr->size, attr->mode};
}

static int guess_aspects(const struct fs_attr *old, const struct fs_attr *new)
{
    bool differs = S_ISDIR(old->mode)
                       ? old->ino != new->ino
                       : old->size != new->size || !same_time(old->modified, new->modified);
    return (differs ? DIFFERS_IN_CONTENT : 0) | (old->mode != new->mode ? DIFFERS_IN_MODE : 0);
}

static int list_if_changed(struct slice *slice, const char *path,
                           const struct directory_entry *dirents)
{
    struct store_key key = inode_key(dirents[OLD].ino);
    if (dirents[OLD].ino == dirents[NEW].ino &&
        store_is_same(slice->ops[OLD].view, slice->ops[NEW].view, &key))
        return 0;
    struct loaded_file files[SIDES] = {{.op = &slice->ops[OLD]}, {.op = &slice->ops[NEW]}};
    int result = 0;
    for (enum side side = OLD; side < SIDES && result == 0; side++)
        result = inode_load(slice->ops[side].view, dirents[side].ino, &files[side].inode);
    int aspects = result < 0 ? result
                  : slice->walk->is_hasty
                      ? guess_aspects(&files[OLD].inode.attr, &files[NEW].inode.attr)
                      : files_compare(&files[OLD], &files[NEW]);
    if (aspects <= 0)
        return aspects;
    return fs_difference_append(&slice->walk->found,
                                &(struct fs_difference){.letter = 'M',
                                                        .path = path,
                                                        .old = state_of(&files[OLD].inode),
                                                        .new = state_of(&files[NEW].inode),
                                                        .aspects = (unsigned)aspects});
}

/* Lists a name that only one side has. It is a move if the other side has the same file, and the
 * file has not gained or lost a name by it. */
static int list_lone(struct slice *slice, enum side side, const char *path, uint64_t ino)
{
    const struct op *other = &slice->ops[!side];
    struct inode inodes[SIDES] = {0};
    struct buffer other_path = {0};
    int result = inode_load(slice->ops[side].view, ino, &inodes[side]);
    bool is_directory = S_ISDIR(inodes[side].attr.mode);
    bool has_moved = result == 0 && inode_load(other->view, ino, &inodes[!side]) == 0 &&
                     (is_directory || inodes[!side].attr.links >= inodes[side].attr.links) &&
                     inode_path(other->fs, other->view, ino, &other_path) == 0;
    if (has_moved)
        result = buffer_append(&other_path, "", 1);
    else
        inodes[!side].attr = (struct fs_attr){0};
    struct fs_difference difference = {.letter = "DAR"[has_moved ? SIDES : side],
                                       .path = has_moved && side == NEW ? other_path.data : path,
                                       .old = state_of(&inodes[OLD]),
                                       .new = state_of(&inodes[NEW])};
    if (has_moved)
        difference.new_path = side == NEW ? path : other_path.data;
    slice->walk->skips_trees |= is_directory;
    if (result == 0)
        result = fs_difference_append(&slice->walk->found, &difference);
    if (result == 0 && has_moved)
        result = list_if_changed(slice, difference.new_path,
                                 (struct directory_entry[SIDES]){{.ino = ino}, {.ino = ino}});
    buffer_free(&other_path);
    return result;
}

static int enqueue(struct tree_walk *walk, const char *path, const struct directory_entry *dirents)
{
    struct queued_directory directory = {.path = strdup(path),
                                         .inos = {dirents[OLD].ino, dirents[NEW].ino}};
    if (directory.path && buffer_append(&walk->queue, &directory, sizeof directory) == 0)
        return 0;
    free(directory.path);
    return -ENOMEM;
}

static int compare_at(struct slice *slice, const char *path, const struct directory_entry *dirents)
{
    int result = 0;
    if (dirents[OLD].ino != 0 && dirents[NEW].ino != 0 &&
        S_ISDIR(dirents[OLD].type) == S_ISDIR(dirents[NEW].type)) {
        result = list_if_changed(slice, path, dirents);
        bool goes_on = S_ISDIR(dirents[OLD].type) &&
                       (!slice->walk->is_hasty || dirents[OLD].ino == dirents[NEW].ino);
        return result == 0 && goes_on ? enqueue(slice->walk, path, dirents) : result;
    }
    for (enum side side = OLD; side < SIDES && result == 0; side++)
        if (dirents[side].ino != 0)
            result = list_lone(slice, side, path, dirents[side].ino);
    return result;
}

/* Returns 1 when the slice is used up. A name that both sides have is compared in the old side's
 * turn. */
static int visit_name(void *context, const struct store_key *key)
{
    struct slice *slice = context;
    struct queued_directory *directory = &slice->directory;
    char name[FS_NAME_MAX + 1];
    if (!parse_dirent(key, &directory->hash, name))
        return 0;
    if (slice->names_left == 0)
        return 1;
    slice->names_left--;
    const struct view *old = slice->ops[OLD].view;
    const struct view *new = slice->ops[NEW].view;
    struct store_key keys[SIDES] = {{directory->inos[OLD], key->name, key->name_length},
                                    {directory->inos[NEW], key->name, key->name_length}};
    if (directory->side == NEW && store_blocks(old, &keys[OLD]) != 0)
        return 0;
    struct directory_entry dirents[SIDES];
    int result = dirent_find(old, &keys[OLD], &dirents[OLD]);
    if (keys[OLD].owner == keys[NEW].owner && store_is_same(old, new, key))
        dirents[NEW] = dirents[OLD];
    else if (result == 0)
        result = dirent_find(new, &keys[NEW], &dirents[NEW]);
    char *path;
    if (result < 0 || asprintf(&path, "%s/%s", directory->path, name) < 0)
        return result < 0 ? result : -ENOMEM;
    result =
        compare_at(slice, path + (strcmp(directory->path, ".") == 0 ? strlen("./") : 0), dirents);
    free(path);
    return result;
}

static int begin_slice(struct slice *slice, struct tree_walk *walk)
{
    *slice = (struct slice){.walk = walk};
    int result = op_begin_read(&slice->ops[OLD], walk->fs, walk->old);
    return result < 0 ? result : op_join(&slice->ops[NEW], walk->fs, walk->new);
}

int tree_walk_add(struct tree_walk *walk, const char *path)
{
    struct slice slice;
    struct directory_entry dirents[SIDES] = {0};
    int result = begin_slice(&slice, walk);
    for (enum side side = OLD; side < SIDES && result == 0; side++) {
        struct fs_attr attr;
        int found = path_resolve(&slice.ops[side], strcmp(path, ".") == 0 ? "" : path, &attr);
        if (found == 0)
            dirents[side] = (struct directory_entry){attr.ino, attr.mode & S_IFMT};
        else if (found != -ENOENT && found != -ENAMETOOLONG)
            result = found;
    }
    if (result == 0)
        result = compare_at(&slice, path, dirents);
    return op_end_read(&slice.ops[OLD], result);
}

static struct queued_directory *queued(const struct tree_walk *walk, size_t index)
{
    return (struct queued_directory *)walk->queue.data + index;
}

bool tree_walk_is_done(const struct tree_walk *walk)
{
    return walk->next == walk->queue.length / sizeof(struct queued_directory);
}

int tree_walk_advance(struct tree_walk *walk, size_t names)
{
    struct slice slice;
    struct queued_directory *directory = &slice.directory;
    int result = begin_slice(&slice, walk);
    slice.names_left = names;
    while (result == 0 && !tree_walk_is_done(walk)) {
        *directory = *queued(walk, walk->next);
        result = scan_members(slice.ops[directory->side].view, directory->inos[directory->side],
                              MEMBER_DIRENT, directory->hash, visit_name, &slice);
        if (result == 0) {
            directory->side++;
            directory->hash = 0;
        }
        *queued(walk, walk->next) = *directory;
        walk->next += directory->side == SIDES;
    }
    return op_end_read(&slice.ops[OLD], result < 0 ? result : 0);
}

void tree_walk_free(struct tree_walk *walk)
{
    for (size_t i = 0; i < walk->queue.length / sizeof(struct queued_directory); i++)
        free(queued(walk, i)->path);
    buffer_free(&walk->queue);
    buffer_free(&walk->found);
}
