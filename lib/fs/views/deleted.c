/* The paths that a step has deleted, and that have not come back.
 *
 * The index alone tells which directory entries the step has removed, so a step that only adds
 * files costs no reads. Each removed name is then looked for in the later views: the one after the
 * step, and the live tree. It is looked for at its old path, and also in its old directory,
 * wherever that has moved. */
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/outline.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    NAMES_PER_LOCK = 512
};

enum state {
    BEFORE,
    AFTER,
    LIVE,
    STATES
};

struct removed_name {
    uint64_t directory;
    size_t offset; /* of the name, in `names` */
};

struct search {
    struct op ops[STATES];
    struct buffer removed; /* struct removed_name */
    struct buffer names;

    /* The directory of the name that was looked at last, or 0. */
    uint64_t directory;
    struct buffer paths[STATES]; /* its path in each state; see follow() */
    /* In the later states, the directories that are at its old path and at that one; or 0. */
    uint64_t homes[STATES][2];
};

static int collect_removed(void *context, const struct store_key *key)
{
    struct search *search = context;
    struct removed_name removed = {key->owner, search->names.length};
    char name[FS_NAME_MAX + 1];
    if (!key_is(key, MEMBER_DIRENT) || store_blocks(search->ops[BEFORE].view, key) == 0 ||
        store_blocks(search->ops[AFTER].view, key) != 0 || !parse_dirent(key, &(uint64_t){0}, name))
        return 0;
    int result = buffer_append_text(&search->names, name);
    return result < 0 ? result : buffer_append(&search->removed, &removed, sizeof removed);
}

/* Sets the path that the directory has in a later state. If that state lacks it, the path leads
 * through the nearest directory above it that the state has. */
static int follow(struct search *search, enum state state)
{
    const struct op *op = &search->ops[state];
    const char *old_path = search->paths[BEFORE].data;
    const char *below = old_path + strlen(old_path);
    struct buffer *path = &search->paths[state];
    path->length = 0;
    for (uint64_t ino = search->directory;
         below > old_path && inode_path(op->fs, op->view, ino, path) < 0;) {
        struct inode inode;
        int result = inode_load(search->ops[BEFORE].view, ino, &inode);
        if (result < 0)
            return result;
        ino = inode.attr.parent;
        const char *slash = memrchr(old_path, '/', (size_t)(below - old_path));
        below = slash ? slash : old_path;
    }
    return buffer_append_text(path, below);
}

static uint64_t directory_at(const struct op *op, const char *path)
{
    struct fs_attr attr;
    return path_resolve(op, path, &attr) == 0 && S_ISDIR(attr.mode) ? attr.ino : 0;
}

static int enter_directory(struct search *search, uint64_t directory)
{
    struct buffer *old_path = &search->paths[BEFORE];
    search->directory = directory;
    old_path->length = 0;
    int result = inode_path(search->ops[BEFORE].fs, search->ops[BEFORE].view, directory, old_path);
    if (result == 0)
        result = buffer_append(old_path, "", 1);
    for (enum state state = AFTER; state < STATES && result == 0; state++) {
        if ((result = follow(search, state)) < 0)
            break;
        search->homes[state][0] = directory_at(&search->ops[state], old_path->data);
        search->homes[state][1] = directory_at(&search->ops[state], search->paths[state].data);
    }
    return result == -ENOENT ? -EBADMSG : result;
}

static bool has_name(const struct search *search, enum state state, const char *name)
{
    const struct op *op = &search->ops[state];
    struct member_key member;
    for (size_t i = 0; i < 2; i++)
        if (search->homes[state][i] != 0 &&
            store_blocks(op->view, dirent_key(&member, op->fs, search->homes[state][i], name)) != 0)
            return true;
    return false;
}

/* Whether the state has the file under another name. A file that has merely lost one of its hard
 * links does not count. */
static bool has_file(const struct search *search, enum state state, const struct fs_attr *file)
{
    struct inode inode;
    return inode_load(search->ops[state].view, file->ino, &inode) == 0 &&
           inode.attr.links >= (S_ISDIR(file->mode) ? 1 : file->links);
}

static char *path_in(const struct buffer *directory, const char *name)
{
    const char *text = directory->data;
    char *path;
    return asprintf(&path, "%s%s%s", text, text[0] ? "/" : "", name) < 0 ? NULL : path;
}

static int list_if_lost(const struct search *search, const char *name, struct buffer *list)
{
    if (has_name(search, AFTER, name) || has_name(search, LIVE, name))
        return 0;
    const struct op *before = &search->ops[BEFORE];
    struct member_key member;
    struct directory_entry dirent;
    struct inode inode;
    int result = dirent_load(before->view, dirent_key(&member, before->fs, search->directory, name),
                             &dirent);
    if (result < 0)
        return result;
    if (inode_load(before->view, dirent.ino, &inode) < 0) /* a damaged file was deleted too */
        inode.attr = (struct fs_attr){.ino = dirent.ino, .mode = dirent.type, .links = 1};
    const struct fs_attr *file = &inode.attr;
    if (has_file(search, AFTER, file) || has_file(search, LIVE, file))
        return 0;
    char *path = path_in(&search->paths[BEFORE], name);
    char *path_now = path_in(&search->paths[LIVE], name);
    bool has_moved = path && path_now && strcmp(path, path_now) != 0;
    struct fs_difference difference = {
        .letter = has_moved ? 'R' : 'D',
        .path = path,
        .new_path = has_moved ? path_now : NULL,
        .old = {file->ino, S_ISDIR(file->mode) ? 0 : file->size, file->mode}};
    result = path && path_now ? fs_difference_append(list, &difference) : -ENOMEM;
    free(path);
    free(path_now);
    return result;
}

static int lock_states(struct search *search, struct fs *fs, struct view_id old, struct view_id new)
{
    search->directory = 0; /* the live tree may have changed */
    int result = op_begin_read(&search->ops[BEFORE], fs, old);
    if (result == 0)
        result = op_join(&search->ops[AFTER], fs, new);
    return result < 0 ? result : op_join(&search->ops[LIVE], fs, LIVE_VIEW);
}

int fs_list_deleted(struct fs *fs, struct view_id old, struct view_id new, struct buffer *list)
{
    struct search search = {0};
    int result = lock_states(&search, fs, old, new);
    if (result == 0)
        result = store_scan_changes(search.ops[BEFORE].view, search.ops[AFTER].view,
                                    collect_removed, &search);
    result = op_end_read(&search.ops[BEFORE], result);
    buffer_sort(&search.removed, sizeof(struct removed_name));
    const struct removed_name *removed = search.removed.data;
    size_t count = search.removed.length / sizeof *removed;
    for (size_t i = 0; i < count && result == 0;) {
        result = lock_states(&search, fs, old, new);
        for (size_t end = i + NAMES_PER_LOCK; i < count && i < end && result == 0; i++) {
            if (removed[i].directory != search.directory)
                result = enter_directory(&search, removed[i].directory);
            if (result == 0)
                result = list_if_lost(&search, (char *)search.names.data + removed[i].offset, list);
        }
        result = op_end_read(&search.ops[BEFORE], result);
    }
    for (enum state state = BEFORE; state < STATES; state++)
        buffer_free(&search.paths[state]);
    buffer_free(&search.removed);
    buffer_free(&search.names);
    return result;
}
