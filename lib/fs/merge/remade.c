#include "fs/merge/remade.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <sys/stat.h>

struct search {
    struct merge *merge;
    uint64_t base_directory, live_directory; /* the latest result of find_directory() */
    uint64_t found;                          /* the live tree's inode at the names so far, or 0 */
    uint32_t names;
};

/* Returns the live tree's number for a directory of the base, or 0 if it has none. A directory that
 * the live tree has lost is sought under its old name. */
static uint64_t find_directory(struct merge *merge, uint64_t directory)
{
    if (side_links(merge, SIDE_LIVE, directory))
        return directory;
    struct buffer path = {0};
    int result = inode_path(merge->op->fs, merge->views[SIDE_BASE], directory, &path);
    bool has_path =
        result != -ENOENT && merge_check(merge, result < 0 ? result : buffer_append(&path, "", 1));
    uint64_t in_base = FS_ROOT;
    uint64_t in_live = has_path ? FS_ROOT : 0;
    char name[FS_NAME_MAX + 1];
    for (const char *rest = path.data; has_path && path_next(&rest, name) > 0;) {
        struct directory_entry dirent = side_dirent(merge, SIDE_LIVE, in_live, name);
        in_base = side_dirent(merge, SIDE_BASE, in_base, name).ino;
        bool is_new = S_ISDIR(dirent.type) && !side_links(merge, SIDE_BASE, dirent.ino);
        in_live = side_links(merge, SIDE_LIVE, in_base) ? in_base : is_new ? dirent.ino : 0;
    }
    buffer_free(&path);
    return in_live;
}

/* Stops the scan at a name that does not lead to the same inode as those before. */
static int follow_name(void *context, uint64_t directory, const char *name)
{
    struct search *search = context;
    if (search->base_directory != directory)
        search->live_directory = find_directory(search->merge, directory);
    search->base_directory = directory;
    uint64_t ino = side_dirent(search->merge, SIDE_LIVE, search->live_directory, name).ino;
    if (ino == 0 || (search->names > 0 && ino != search->found))
        return 1;
    search->found = ino;
    search->names++;
    return 0;
}

/* A damaged file counts as absent here, and is left to the usual rules. */
static bool load_file(const struct merge *merge, enum fs_side side, uint64_t ino,
                      struct inode *inode)
{
    return inode_load(merge->views[side], ino, inode) == 0 && inode->attr.links > 0 &&
           !S_ISDIR(inode->attr.mode);
}

static void pair_file(struct search *search, uint64_t ino)
{
    struct merge *merge = search->merge;
    struct inode old;
    struct inode new;
    if (load_file(merge, SIDE_LIVE, ino, &new) || !load_file(merge, SIDE_BASE, ino, &old))
        return;
    search->names = 0;
    int result = scan_names(merge->op->fs, merge->views[SIDE_BASE], &old, follow_name, search);
    if (merge_check(merge, result) && search->names == old.attr.links && search->found != ino &&
        load_file(merge, SIDE_LIVE, search->found, &new) && new.attr.links == old.attr.links &&
        !node_find(merge, search->found) && !side_links(merge, SIDE_BASE, search->found) &&
        !side_differs_beyond_times(merge, &old, SIDE_LIVE, &new))
        node_pair_files(merge, &old, search->found);
}

void pair_remade_files(struct merge *merge, const struct buffer *inos)
{
    struct search search = {.merge = merge};
    for (size_t i = 0; i < inos->length / sizeof(uint64_t) && merge->error == 0; i++)
        pair_file(&search, ((const uint64_t *)inos->data)[i]);
}
