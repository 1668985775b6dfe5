/* The search starts at the changed names in directories that both sides have kept, and goes down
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

static int pair_changed(void *context, const struct store_key *key)
{
    struct search *search = context;
    struct merge *merge = search->merge;
    const struct view *const *views = merge->views;
    if (!key_is(key, MEMBER_DIRENT))
        return 0;
    bool is_in_both = !store_is_same(views[SIDE_BASE], views[SIDE_LIVE], key) &&
                      store_own_blocks(views[SIDE_TRANSACTION], key) != 0;
    if (!is_in_both && !(search->has_by_path && store_blocks(views[SIDE_BASE], key) != 0))
        return 0;
    if (search->parent[SIDE_BASE] != key->owner) {
        bool is_kept = side_links(merge, SIDE_TRANSACTION, key->owner) &&
                       side_links(merge, SIDE_LIVE, key->owner);
        search->parent[SIDE_BASE] = key->owner;
        search->parent[SIDE_TRANSACTION] = search->parent[SIDE_LIVE] = is_kept ? key->owner : 0;
    }
    return pair_child(search, key);
}

void pair_directories(struct merge *merge)
{
    struct search search = {merge, rules_have_by_path(merge), {0}};
    const struct view *const *views = merge->views;
    (void)store_scan_changes(views[SIDE_TRANSACTION], views[SIDE_BASE], pair_changed, &search);
    if (search.has_by_path)
        (void)store_scan_changes(views[SIDE_LIVE], views[SIDE_BASE], pair_changed, &search);
    const struct node *pair;
    for (size_t i = 0; (pair = list_at(merge, &merge->nodes, i)); i++) {
        for (int side = 0; side < TREES; side++)
            search.parent[side] = pair->inos[side];
        for (int side = SIDE_TRANSACTION; side < TREES; side++)
            if (pair->inos[side] != 0)
                scan_members(views[side], pair->inos[side], MEMBER_DIRENT, 0, pair_child, &search);
    }
}
