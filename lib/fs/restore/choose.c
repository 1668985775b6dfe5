/* Choosing the paths of a restore from one view. The search reads directory entries directly, so it
 * adds nothing to the read set of a transaction. */
#include "base/set.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/key.h"
#include "fs/restore.h"
#include "fs/restore/items.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct directory {
    uint64_t ino;
    char *path;
};

struct search {
    struct fs *fs;
    struct fs_restore *restore;
    struct view_id source;
    const struct path_pattern *pattern;
    struct op op;
    struct directory directory; /* the one that is being listed */
    struct buffer stack;        /* struct directory: those still to be listed */
    struct buffer path;
};

/* Sets `*entry` to what the view has at the start of the path, or to inode 0 for nothing. */
static int find_entry(struct fs *fs, struct view_id view, const char *path, size_t length,
                      struct directory_entry *entry)
{
    struct op op;
    char name[FS_NAME_MAX + 1];
    const char *end = path + length;
    *entry = (struct directory_entry){FS_ROOT, S_IFDIR};
    int result = op_begin_read(&op, fs, view);
    while (result == 0 && entry->ino != 0 && path < end && (result = path_next(&path, name)) > 0) {
        struct member_key member;
        result = dirent_find(op.view, dirent_key(&member, fs, entry->ino, name), entry);
    }
    return op_end_read(&op, result);
}

static int push_directory(struct search *search, uint64_t ino, const char *path, size_t length)
{
    struct directory directory = {ino, strndup(path, length)};
    int result =
        directory.path ? buffer_append(&search->stack, &directory, sizeof directory) : -ENOMEM;
    if (result < 0)
        free(directory.path);
    return result;
}

static int visit_name(void *context, const struct store_key *key)
{
    struct search *search = context;
    struct buffer *path = &search->path;
    struct directory_entry entry;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (!parse_dirent(key, &hash, name))
        return -EBADMSG;
    path->length = 0;
    if (buffer_append(path, search->directory.path, strlen(search->directory.path)) < 0 ||
        path_join(path, 0, name) < 0 || buffer_append(path, "", 1) < 0)
        return -ENOMEM;
    if (path_pattern_matches(search->pattern, path->data))
        return fs_restore_add(search->restore, path->data, search->source);
    int result = dirent_load(search->op.view, key, &entry);
    return result == 0 && S_ISDIR(entry.type)
               ? push_directory(search, entry.ino, path->data, path->length)
               : result;
}

static int list_directory(struct search *search, struct view_id view)
{
    int result = op_begin_read(&search->op, search->fs, view);
    if (result == 0)
        result = scan_members(search->op.view, search->directory.ino, MEMBER_DIRENT, 0, visit_name,
                              search);
    return op_end_read(&search->op, result);
}

/* Adds the topmost paths of the view that match the glob. */
static int add_matches(struct search *search, struct view_id view)
{
    const char *path = search->pattern->path;
    size_t length = path_pattern_directory_length(search->pattern);
    struct directory_entry top;
    struct set seen = {0}; /* damage can lead to a directory twice */
    int result = find_entry(search->fs, view, path, length, &top);
    if (result == 0 && top.ino != 0)
        result = push_directory(search, top.ino, path, length);
    while (search->stack.length > 0) {
        search->stack.length -= sizeof search->directory;
        memcpy(&search->directory, (char *)search->stack.data + search->stack.length,
               sizeof search->directory);
        if (result == 0 && (result = set_add(&seen, search->directory.ino)) > 0)
            result = list_directory(search, view);
        free(search->directory.path);
    }
    set_free(&seen);
    buffer_free(&search->stack);
    buffer_free(&search->path);
    return result;
}

static int choose_pattern(struct search *search, const struct view_id *views, size_t view_count)
{
    const char *path = search->pattern->path;
    size_t before = search->restore->items.length;
    struct directory_entry entry = {0};
    int result = 0;
    for (size_t i = 0; i < view_count && result == 0 && entry.ino == 0; i++)
        result = find_entry(search->fs, views[i], path, strlen(path), &entry);
    if (result == 0 && entry.ino != 0)
        return fs_restore_add(search->restore, path, search->source);
    for (size_t i = 0; i < view_count && result == 0 && search->pattern->glob[0] != '\0'; i++)
        result = add_matches(search, views[i]);
    return result == 0 && search->restore->items.length == before ? -ENODATA : result;
}

/* Chooses the paths that any of the views has. The first view is the source of them all. */
static int choose(struct fs *fs, const struct view_id *views, size_t view_count,
                  const struct path_pattern *patterns, size_t count, struct fs_restore *restore)
{
    struct search search = {.fs = fs, .restore = restore, .source = views[0]};
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        search.pattern = &patterns[i];
        result = items_blame(restore, patterns[i].path, choose_pattern(&search, views, view_count));
    }
    items_sort(restore);
    items_keep_topmost(restore);
    return result;
}

int fs_choose_from(struct fs *fs, struct view_id source, const struct path_pattern *patterns,
                   size_t count, struct fs_restore *restore)
{
    return choose(fs, &source, 1, patterns, count, restore);
}

int fs_choose_from_base(struct fs *fs, const struct view_info *transaction,
                        const struct path_pattern *patterns, size_t count,
                        struct fs_restore *restore)
{
    const struct view_id views[] = {{transaction->base.number + BASE_ALIAS}, transaction->id};
    restore->takes_back = true;
    return choose(fs, views, 2, patterns, count, restore);
}
