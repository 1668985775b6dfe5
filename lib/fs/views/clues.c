#include "fs/views/clues.h"

#include "base/arith.h"
#include "base/set.h"
#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/tree/path.h"

#include <errno.h>

enum {
    PATHS_MAX = 16,
    LOST_PER_DIRECTORY = 4,
    /* The changes that are no deletions are only sampled. */
    WRITES_SEEN = 500,
    WRITES_TRIED = 16,
    OTHERS_MAX = 4,
    DEPTH_MAX = 32,
    NAMES_TRIED = 256, /* of written directories, in the search for added names */
};

struct clue {
    uint64_t owner;       /* a copy of the key's, for buffer_sort() */
    struct store_key key; /* of a directory entry or an inode; valid while the lock is held */
};

struct search {
    struct op old, new;
    struct store_change change; /* of the record that is being visited */
    struct set shared,
        lone;          /* the directories with removed names, by whether both views have them */
    uint64_t any_lone; /* or 0 */
    /* All of these hold struct clue. */
    struct buffer removed, written;         /* as the scan finds them */
    struct buffer lost[LOST_PER_DIRECTORY]; /* each directory's first lost name, and so on */
    struct buffer others;
    size_t names_tried;
};

static size_t count_of(const struct buffer *clues)
{
    return clues->length / sizeof(struct clue);
}

static int add_clue(struct buffer *clues, const struct store_key *key)
{
    return buffer_append(clues, &(struct clue){key->owner, *key}, sizeof(struct clue));
}

static bool removes_name(struct store_change change)
{
    return change.name_length >= DIRENT_KEY_MIN &&
           (change.is_in_new ? change.is_deletion && change.may_overwrite : !change.is_deletion);
}

static bool is_wanted(void *context, struct store_change change)
{
    struct search *search = context;
    search->change = change;
    return removes_name(change) ||
           (change.may_overwrite && !change.is_deletion &&
            count_of(&search->written) < WRITES_TRIED &&
            (change.name_length == 0 || change.name_length >= DIRENT_KEY_MIN));
}

static bool is_in_both(const struct search *search, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    return !is_orphan(search->new.view, ino) && store_blocks(search->new.view, &key) != 0 &&
           store_blocks(search->old.view, &key) != 0;
}

static int collect(void *context, const struct store_key *key)
{
    struct search *search = context;
    if (key->name_length > 0 && !key_is(key, MEMBER_DIRENT))
        return 0;
    if (!removes_name(search->change))
        return add_clue(&search->written, key);
    if (set_has(&search->lone, key->owner))
        return 0;
    if (set_has(&search->shared, key->owner) || is_in_both(search, key->owner))
        return set_add(&search->shared, key->owner) < 0 ? -ENOMEM : add_clue(&search->removed, key);
    search->any_lone = key->owner;
    return set_add(&search->lone, key->owner) < 0 ? -ENOMEM : 0;
}

static int choose_lost(struct search *search)
{
    buffer_sort(&search->removed, sizeof(struct clue));
    const struct clue *all = search->removed.data;
    size_t taken = 0; /* from the current directory */
    int result = 0;
    for (size_t i = 0;
         i < count_of(&search->removed) && count_of(&search->lost[0]) < PATHS_MAX && result == 0;
         i++) {
        if (i == 0 || all[i].owner != all[i - 1].owner)
            taken = 0;
        if (taken < LOST_PER_DIRECTORY && store_blocks(search->new.view, &all[i].key) == 0 &&
            store_blocks(search->old.view, &all[i].key) != 0)
            result = add_clue(&search->lost[taken++], &all[i].key);
    }
    return result;
}

/* Returns 1 to end the scan of a directory. */
static int take_if_added(void *context, const struct store_key *key)
{
    struct search *search = context;
    if (store_blocks(search->old.view, key) != 0)
        return ++search->names_tried >= NAMES_TRIED;
    return add_clue(&search->others, key) < 0 ? -ENOMEM : 1;
}

/* A tree that was replaced has lost no name at its top, so the way there is up from its inside. */
static int choose_lone_tree(struct search *search)
{
    struct store_key top = inode_key(search->any_lone);
    struct inode inode;
    for (int depth = 0; top.owner != 0 && depth < DEPTH_MAX &&
                        inode_load(search->old.view, top.owner, &inode) == 0;
         depth++) {
        if (is_in_both(search, inode.attr.parent))
            return add_clue(&search->others, &top);
        top.owner = inode.attr.parent;
    }
    return 0;
}

static int choose_others(struct search *search)
{
    const struct clue *all = search->written.data;
    int result = 0;
    for (size_t i = 0;
         i < count_of(&search->written) && count_of(&search->others) < OTHERS_MAX && result >= 0;
         i++) {
        if (!is_in_both(search, all[i].owner))
            continue;
        result = add_clue(&search->others, &all[i].key);
        if (result == 0 && all[i].key.name_length == 0)
            result = scan_members(search->new.view, all[i].owner, MEMBER_DIRENT, 0, take_if_added,
                                  search);
    }
    return result < 0 ? result : 0;
}

/* An inode without a path, such as that of an open file that was deleted, gives no clue. */
static int append_path(const struct op *old, const struct store_key *key, struct buffer *paths)
{
    size_t start = paths->length;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    int result = inode_path(old->fs, old->view, key->owner, paths);
    if (result == 0 && parse_dirent(key, &hash, name))
        result = path_join(paths, start, name);
    if (result == 0 && paths->length > start)
        result = buffer_append(paths, "", 1);
    return result == -ENOENT ? 0 : result;
}

/* Appends at most `*room` paths, and takes their number from it. */
static int append_paths(const struct op *old, const struct buffer *clues, size_t *room,
                        struct buffer *paths)
{
    size_t count = min_u64(count_of(clues), *room);
    int result = 0;
    *room -= count;
    for (size_t i = 0; i < count && result == 0; i++)
        result = append_path(old, &((const struct clue *)clues->data)[i].key, paths);
    return result;
}

int clues_find(struct fs *fs, struct view_id old, struct view_id new, struct buffer *paths)
{
    struct search search = {0};
    size_t room = PATHS_MAX;
    int result = op_begin_read(&search.old, fs, old);
    if (result == 0)
        result = op_join(&search.new, fs, new);
    if (result == 0)
        result = store_scan_some_changes(search.old.view, search.new.view, WRITES_SEEN, is_wanted,
                                         collect, &search);
    if (result == 0)
        result = choose_lost(&search);
    if (result == 0)
        result = choose_lone_tree(&search);
    if (result == 0)
        result = choose_others(&search);
    for (size_t turn = 0; turn < LOST_PER_DIRECTORY; turn++) {
        if (result == 0)
            result = append_paths(&search.old, &search.lost[turn], &room, paths);
        buffer_free(&search.lost[turn]);
    }
    if (result == 0)
        result = append_paths(&search.old, &search.others, &room, paths);
    set_free(&search.shared);
    set_free(&search.lone);
    buffer_free(&search.removed);
    buffer_free(&search.written);
    buffer_free(&search.others);
    return op_end_read(&search.old, result);
}
