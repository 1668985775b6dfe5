/* The search starts at the changed names in directories that a side has kept, and goes down
 * into each pair that it finds. */
#include "fs/merge/pairing.h"
#include "fs/layout/key.h"
#include "fs/merge/rules.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <sys/stat.h>

struct search {
    struct merge *merge;
    bool has_by_path;
    uint64_t parent[TREES]; /* the numbers of the directory whose names are being visited */
};

static bool is_by_path(struct search *search, uint64_t base_ino)
{
    struct merge *merge = search->merge;
    struct buffer path = {0};
    struct rule rule = {0};
    rules_add_path(merge, ".", &rule);
    int result = search->has_by_path && !rule.is_by_path
                     ? inode_path(merge->op->fs, merge->views[SIDE_BASE], base_ino, &path)
                     : -ENOENT;
    if (result != -ENOENT && merge_check(merge, result < 0 ? result : buffer_append(&path, "", 1)))
        rules_add_path(merge, path.data, &rule);
    buffer_free(&path);
    return rule.is_by_path;
}

static bool is_new_directory(struct merge *merge, enum fs_side side, struct directory_entry dirent)
{
    return S_ISDIR(dirent.type) && !node_find(merge, dirent.ino) &&
           !side_links(merge, SIDE_BASE, dirent.ino) &&
           !side_links(merge, other_side(side), dirent.ino);
}

static void pair_name(struct search *search, const char *name)
{
    struct merge *merge = search->merge;
    struct directory_entry base = side_dirent(merge, SIDE_BASE, search->parent[SIDE_BASE], name);
    uint64_t made[TREES] = {0};
    uint64_t replaced[TREES] = {base.ino};
    bool has_replacement = false;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        struct directory_entry dirent = side_dirent(merge, side, search->parent[side], name);
        made[side] = is_new_directory(merge, side, dirent) ? dirent.ino : 0;
    }
    if (made[SIDE_TRANSACTION] == 0 && made[SIDE_LIVE] == 0)
        return;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE && S_ISDIR(base.type); side++) {
        bool is_kept = side_links(merge, side, base.ino);
        replaced[side] = is_kept ? base.ino : made[side];
        has_replacement |= !is_kept && made[side] != 0;
    }
    if (has_replacement && is_by_path(search, base.ino))
        (void)node_pair(merge, replaced);
    else if (made[SIDE_TRANSACTION] != 0 && made[SIDE_LIVE] != 0)
        (void)node_pair(merge, made);
}

static int pair_child(void *context, const struct store_key *key)
{
    struct search *search = context;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (parse_dirent(key, &hash, name))
        pair_name(search, name);
    return search->merge->error;
}

static void enter_kept(struct search *search, uint64_t ino)
{
    struct merge *merge = search->merge;
    if (search->parent[SIDE_BASE] == ino)
        return;
    search->parent[SIDE_BASE] = ino;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
        search->parent[side] = side_links(merge, side, ino) ? ino : 0;
}

static int pair_replaced(void *context, const struct store_key *key)
{
    struct search *search = context;
    if (!key_is(key, MEMBER_DIRENT) || store_blocks(search->merge->views[SIDE_BASE], key) == 0)
        return 0;
    enter_kept(search, key->owner);
    return pair_child(search, key);
}

void pair_directories(struct merge *merge, const struct buffer *shared_names)
{
    struct search search = {merge, rules_have_by_path(merge), {0}};
    const struct view *const *views = merge->views;
    uint64_t directory;
    const char *name;
    for (size_t at = 0;
         merge->error == 0 && fs_changes_next_name(shared_names, &at, &directory, &name);) {
        enter_kept(&search, directory);
        pair_name(&search, name);
    }
    for (int side = SIDE_TRANSACTION; side < TREES && search.has_by_path; side++)
        (void)store_scan_changes(views[side], views[SIDE_BASE], pair_replaced, &search);
    const struct node *pair;
    for (size_t i = 0; (pair = list_at(merge, &merge->nodes, i)); i++) {
        for (int side = 0; side < TREES; side++)
            search.parent[side] = pair->inos[side];
        for (int side = SIDE_TRANSACTION; side < TREES; side++)
            if (pair->inos[side] != 0)
                scan_members(views[side], pair->inos[side], MEMBER_DIRENT, 0, pair_child, &search);
    }
}
