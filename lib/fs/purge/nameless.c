#include "fs/purge/nameless.h"
#include "base/arith.h"
#include "base/path_pattern.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

/* Where an orphan was last. The directories above it may be orphans too. */
struct last_place {
    uint64_t directory; /* the nearest that is no orphan */
    struct buffer
        hashes;         /* uint64_t: those of the names below that, from the orphan's own upward */
    struct buffer path; /* of that directory, with a NUL */
};

/* Fails with -ENOENT if the directory has gone. */
static int find_last_place(const struct fs *fs, const struct view *view, struct inode inode,
                           struct last_place *place)
{
    struct cycle_detector cycle = {0};
    int result = 0;
    while (result == 0 && inode.attr.links == 0 && !cycle_detected(&cycle, inode.attr.ino)) {
        place->directory = inode.attr.parent;
        result = buffer_append(&place->hashes, &inode.name_hash, sizeof inode.name_hash);
        if (result == 0)
            result = inode_load(view, place->directory, &inode);
    }
    if (result == 0)
        result = inode_path(fs, view, place->directory, &place->path);
    return result == 0 ? buffer_append(&place->path, "", 1) : result == -ESTALE ? -ENOENT : result;
}

/* Whether the place is at that path, or below it. */
static bool is_at(const struct fs *fs, const struct last_place *place, const char *path)
{
    size_t length = place->path.length - 1;
    if (strncmp(path, place->path.data, length) != 0 || (length > 0 && path[length] != '/'))
        return false;
    const uint64_t *hashes = place->hashes.data;
    size_t left = place->hashes.length / sizeof *hashes;
    char name[FS_NAME_MAX + 1];
    int result;
    for (path += length; (result = path_next(&path, name)) > 0;)
        if (left == 0 || hashes[--left] != name_hash(fs, name))
            return false;
    return result == 0;
}

/* Returns the path to list the orphan under, or NULL if it is not among those searched for. */
static const char *matching_path(const struct purge_search *search, const struct last_place *place)
{
    const char *directory = place->path.data;
    if (directory[0] != '\0' && path_filter_includes(&search->filter, directory))
        return directory;
    const struct buffer *patterns = search->request->patterns;
    for (const char *path = NULL; (path = path_pattern_next(patterns, path));)
        if (is_at(search->fs, place, path))
            return path;
    return NULL;
}

int purge_consider_orphan(struct purge_search *search, const struct view *view, uint64_t ino)
{
    struct inode inode;
    int result = set_has(&search->found, ino) ? -ESTALE : inode_load(view, ino, &inode);
    if (result < 0)
        return result == -ESTALE ? 0 : result;
    struct last_place place = {0};
    result = find_last_place(search->fs, view, inode, &place);
    const char *path = result == 0 ? matching_path(search, &place)
                       : result == -ENOENT && set_has(&search->found, place.directory) ? "?"
                                                                                       : NULL;
    if (path && (result = set_add(&search->found, ino)) >= 0)
        result = purge_plan_add_path(
            search->plan,
            (struct fs_purged_path){.ino = ino, .is_directory = S_ISDIR(inode.attr.mode)}, path);
    buffer_free(&place.hashes);
    buffer_free(&place.path);
    return result == -ENOENT ? 0 : result;
}

/* Follows the path as far as the view has it. Returns the number of names that it has passed, and
 * sets `*has_trace` for the next one. */
static size_t follow(const struct fs *fs, const struct view *view, const char *path,
                     bool *has_trace)
{
    struct directory_entry dirent = {FS_ROOT, S_IFDIR};
    char name[FS_NAME_MAX + 1];
    size_t depth = 0;
    for (*has_trace = false; dirent.type == S_IFDIR && path_next(&path, name) > 0; depth++) {
        struct member_key member;
        const struct store_key *key = dirent_key(&member, fs, dirent.ino, name);
        if (dirent_load(view, key, &dirent) < 0) {
            *has_trace = store_has_trace(view, key);
            break;
        }
    }
    return depth;
}

bool purge_path_has_trace(const struct purge_search *search, const char *path)
{
    size_t deepest = 0;
    bool has_trace = false;
    const struct view *view;
    for (size_t i = 0; (view = purge_search_view(search, i)); i++) {
        bool is_here;
        size_t depth = follow(search->fs, view, path, &is_here);
        has_trace = depth > deepest ? is_here : has_trace || (is_here && depth == deepest);
        deepest = max_u64(deepest, depth);
    }
    return has_trace;
}
