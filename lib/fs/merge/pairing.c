/* The search starts at the changed names in directories that both sides have kept, and goes down
 * into each pair that it finds. Only then can it tell which directories a side has removed for
 * good, and does the same in those. */
#include "fs/merge/pairing.h"
#include "fs/layout/key.h"
#include "fs/merge/rules.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <sys/stat.h>

struct search {
    struct merge *merge;
    bool has_by_path;
    bool seeks_removed;     /* it looks in the directories that just one side has kept */
    uint64_t parent[TREES]; /* the numbers of the directory whose names are being visited */
};

/* After a part, a directory can be another inode in the base without any change to be seen: the
 * part's commit may have joined it with one of the live tree, and a draft makes none anew. */
static bool is_by_path(struct search *search, uint64_t base_ino)
{
    struct merge *merge = search->merge;
    struct buffer path = {0};
    struct rule rule = {.is_by_path = is_after_part(merge)};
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
    bool in_transaction = side_links(merge, SIDE_TRANSACTION, ino);
    bool in_live = side_links(merge, SIDE_LIVE, ino);
    bool is_sought = search->seeks_removed ? in_transaction != in_live && !node_find(merge, ino)
                                           : in_transaction && in_live;
    search->parent[SIDE_TRANSACTION] = is_sought && in_transaction ? ino : 0;
    search->parent[SIDE_LIVE] = is_sought && in_live ? ino : 0;
}

static int pair_replaced(void *context, const struct store_key *key)
{
    struct search *search = context;
    if (!key_is(key, MEMBER_DIRENT) || store_blocks(search->merge->views[SIDE_BASE], key) == 0)
        return 0;
    enter_kept(search, key->owner);
    return pair_child(search, key);
}

/* Goes down into the pairs from this index on, and into those that it finds there. */
static void descend(struct search *search, size_t *next)
{
    struct merge *merge = search->merge;
    for (const struct node *pair; (pair = list_at(merge, &merge->nodes, *next)); ++*next) {
        for (int side = 0; side < TREES; side++)
            search->parent[side] = pair->inos[side];
        for (int side = SIDE_TRANSACTION; side < TREES; side++)
            if (pair->inos[side] != 0)
                scan_members(merge->views[side], pair->inos[side], MEMBER_DIRENT, 0, pair_child,
                             search);
    }
}

static void pair_all_replaced(struct search *search)
{
    const struct view *const *views = search->merge->views;
    search->parent[SIDE_BASE] = 0;
    for (int side = SIDE_TRANSACTION; side < TREES && search->has_by_path; side++)
        (void)store_scan_changes(views[side], views[SIDE_BASE], pair_replaced, search);
}

void pair_directories(struct merge *merge, const struct buffer *shared_names)
{
    struct search search = {.merge = merge,
                            .has_by_path = rules_have_by_path(merge) || is_after_part(merge)};
    uint64_t directory;
    const char *name;
    size_t next = 0;
    for (size_t at = 0;
         merge->error == 0 && fs_changes_next_name(shared_names, &at, &directory, &name);) {
        enter_kept(&search, directory);
        pair_name(&search, name);
    }
    pair_all_replaced(&search);
    descend(&search, &next);
    search.seeks_removed = true;
    pair_all_replaced(&search);
    descend(&search, &next);
}
