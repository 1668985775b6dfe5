/* Resolving conflicts in favour of one side, the winner. The other side is the loser.
 *
 * A resolved file comes out wholly as the winner has it, including its names. Each change that the
 * loser made to a name of that file is therefore cancelled. Cancelling a change to a name resolves
 * the other files that the name has led to, and so on. If both sides changed a name, the loser's
 * change is cancelled too.
 *
 * Cancelling the creation, move or removal of a directory would affect everything in it, so that
 * stays a conflict. A directory that both sides removed is resolved like a file.
 *
 * The commit of a restore cancels no name at all, because the name may lie outside the restored
 * path. */
#include "fs/merge/prefer.h"
#include "base/arith.h"
#include "base/set.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/merge.h"
#include "fs/merge/changes.h"
#include "fs/merge/renewal.h"
#include "fs/merge/three_way.h"
#include "fs/types.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* A name that the loser has changed. */
struct losing_name {
    uint64_t directory;
    struct directory_entry was, is; /* in the base and in the loser; inode 0 if absent */
    bool is_disputed;               /* the winner has changed the name too */
    bool is_cancelled;
    char name[FS_NAME_MAX + 1];
};

/* Links an inode to a losing name that led to it, or leads to it now. */
struct name_of_inode {
    uint64_t ino;
    struct losing_name *name;
};

struct plan {
    struct merge *merge;
    struct buffer by_inode; /* struct name_of_inode, sorted by inode */
    struct buffer pending;  /* uint64_t: resolved inodes, queued to have their names cancelled */
};

static const struct view *winner(const struct merge *merge)
{
    return merge->prefer == PREFER_TRANSACTION ? merge->op->view : merge->live;
}

static const struct view *loser(const struct merge *merge)
{
    return merge->prefer == PREFER_TRANSACTION ? merge->live : merge->op->view;
}

/* Marks a file as resolved, and queues it if it is new. Inode 0, an absent name's, is no file. */
static int resolve_file(struct plan *plan, uint64_t ino)
{
    int result = set_add(&plan->merge->resolution.files, ino);
    return result > 0 ? buffer_append(&plan->pending, &ino, sizeof ino) : result;
}

/* Returns 1 if the view has the inode under some name, 0 if not, or an error. */
static int is_linked(const struct view *view, uint64_t ino)
{
    struct inode inode;
    int result = inode_load(view, ino, &inode);
    return result == 0 ? inode.attr.links > 0 : result == -ESTALE ? 0 : result;
}

/* Resolves a file that both sides have changed, or a directory that both have removed. */
static int collect_inode(struct plan *plan, const struct store_key *key)
{
    const struct merge *merge = plan->merge;
    if (store_is_same(merge->base, merge->op->view, key) ||
        is_untouched(merge->op->fs, merge->base, merge->live, key->owner))
        return 0;
    struct inode base;
    int result = inode_load(merge->base, key->owner, &base);
    if (result == 0 && S_ISDIR(base.attr.mode))
        result = is_linked(winner(merge), key->owner);
    if (result == 0 && S_ISDIR(base.attr.mode))
        result = is_linked(loser(merge), key->owner);
    return result == 0                       ? resolve_file(plan, key->owner)
           : result > 0 || result == -ESTALE ? 0
                                             : result;
}

/* Visits each object that the loser has written. */
static int collect_loser_change(void *context, const struct store_key *key)
{
    struct plan *plan = context;
    struct merge *merge = plan->merge;
    struct losing_name losing = {.directory = key->owner};
    struct directory_entry winning;
    uint64_t hash;
    if (key->name_length == 0)
        return collect_inode(plan, key);
    if (!parse_dirent(key, &hash, losing.name))
        return 0;
    int result = dirent_find(merge->base, key, &losing.was);
    if (result == 0)
        result = dirent_find(loser(merge), key, &losing.is);
    if (result == 0)
        result = dirent_find(winner(merge), key, &winning);
    if (result != 0 || losing.is.ino == losing.was.ino)
        return result;
    losing.is_disputed = winning.ino != losing.was.ino;
    return buffer_append(&merge->resolution.losing_names, &losing, sizeof losing);
}

static int compare_names(const void *left, const void *right)
{
    const struct losing_name *a = left;
    const struct losing_name *b = right;
    return a->directory != b->directory ? compare_u64(a->directory, b->directory)
                                        : strcmp(a->name, b->name);
}

static size_t name_count(const struct merge *merge)
{
    return merge->resolution.losing_names.length / sizeof(struct losing_name);
}

/* Sorts the losing names, drops repeats, and builds `plan->by_inode`. */
static int index_names(struct plan *plan)
{
    struct merge *merge = plan->merge;
    struct losing_name *names = merge->resolution.losing_names.data;
    size_t kept = 0;
    if (name_count(merge) > 1)
        qsort(names, name_count(merge), sizeof *names, compare_names);
    for (size_t i = 0; i < name_count(merge); i++) {
        if (kept > 0 && compare_names(&names[kept - 1], &names[i]) == 0)
            continue;
        struct losing_name *name = &names[kept++];
        *name = names[i];
        const struct name_of_inode by_inode[] = {{name->was.ino, name}, {name->is.ino, name}};
        if (buffer_append(&plan->by_inode, by_inode, sizeof by_inode) < 0)
            return -ENOMEM;
    }
    merge->resolution.losing_names.length = kept * sizeof *names;
    buffer_sort(&plan->by_inode, sizeof(struct name_of_inode));
    return 0;
}

/* Marks the loser's change to a name as cancelled, and resolves the files before and after that
 * change. Reports a conflict if the change cannot be cancelled. */
static int cancel(struct plan *plan, struct losing_name *name)
{
    struct merge *merge = plan->merge;
    if (name->is_cancelled)
        return 0;
    name->is_cancelled = true;
    if (op_is_restore(merge->op) || S_ISDIR(name->is.type) ||
        (S_ISDIR(name->was.type) && !set_has(&merge->resolution.files, name->was.ino)))
        return merge_conflict(merge, name->directory, name->name);
    int result = resolve_file(plan, name->was.ino);
    return result < 0 ? result : resolve_file(plan, name->is.ino);
}

/* Cancels the disputed names, and then the names of resolved files until no more are queued. */
static int cancel_all(struct plan *plan)
{
    struct losing_name *names = plan->merge->resolution.losing_names.data;
    const struct name_of_inode *by_inode = plan->by_inode.data;
    int result = 0;
    for (size_t i = 0; i < name_count(plan->merge) && result == 0; i++)
        if (names[i].is_disputed)
            result = cancel(plan, &names[i]);
    for (size_t next = 0; next < plan->pending.length / sizeof(uint64_t) && result == 0; next++) {
        uint64_t ino = ((const uint64_t *)plan->pending.data)[next];
        for (size_t i = buffer_search(&plan->by_inode, sizeof *by_inode, ino);
             i < plan->by_inode.length / sizeof *by_inode && by_inode[i].ino == ino && result == 0;
             i++)
            result = cancel(plan, by_inode[i].name);
    }
    return result;
}

int preference_plan(struct merge *merge)
{
    if (merge->prefer == PREFER_NEITHER)
        return 0;
    struct plan plan = {.merge = merge};
    int result = store_scan_changes(loser(merge), merge->base, collect_loser_change, &plan);
    if (result == 0)
        result = index_names(&plan);
    if (result == 0)
        result = cancel_all(&plan);
    buffer_free(&plan.by_inode);
    buffer_free(&plan.pending);
    return result;
}

bool preference_resolves(const struct merge *merge, const struct store_key *key)
{
    if (merge->prefer == PREFER_NEITHER)
        return false;
    struct losing_name wanted = {.directory = key->owner};
    uint64_t hash;
    if (set_has(&merge->resolution.files, key->owner))
        return true;
    const struct losing_name *found = name_count(merge) > 0 && parse_dirent(key, &hash, wanted.name)
                                          ? bsearch(&wanted, merge->resolution.losing_names.data,
                                                    name_count(merge), sizeof wanted, compare_names)
                                          : NULL;
    return found && found->is_cancelled;
}

/* Returns 1 if a resolved file is to be copied from the winner, 0 if it is to go away, or an error.
 * A file that the live tree has freed and the transaction has unlinked is not worth copying
 * back. */
static int is_taken_from_winner(const struct merge *merge, const struct store_key *head)
{
    if (merge->prefer == PREFER_LIVE)
        return 1;
    return store_blocks(merge->live, head) == 0 ? is_linked(merge->op->view, head->owner)
                                                : store_blocks(merge->op->view, head) != 0;
}

/* Makes the live tree's version of a file an orphan. It may be open there, so it loses its names
 * but keeps its data. Fails with -ESTALE if the live tree does not have it. */
static int orphan_in_live_tree(const struct merge *merge, uint64_t ino)
{
    struct inode inode;
    int result = inode_load(merge->live, ino, &inode);
    if (result != 0)
        return result;
    inode.attr.links = 0;
    inode_put(merge->op, &inode);
    orphan_mark(merge->op, ino);
    return merge->changes ? buffer_append(&merge->changes->orphans, &ino, sizeof ino) : 0;
}

/* Undoes one of the loser's writes, if the object belongs to a resolved file. */
static int cancel_object(void *context, const struct store_key *key)
{
    const struct merge *merge = context;
    struct store_key head = inode_key(key->owner);
    if (key->owner == ORPHAN_MARK_OWNER && !parse_numbered(key, MEMBER_ORPHAN, &head.owner))
        return 0;
    if (!set_has(&merge->resolution.files, head.owner))
        return 0;
    int result = is_taken_from_winner(merge, &head);
    if (result != 0)
        return result < 0 ? result : merge_take(merge, winner(merge), key);
    if (key->name_length > 0)
        return 0;
    result = orphan_in_live_tree(merge, head.owner);
    if (result == -ESTALE)
        inode_delete(merge->op, head.owner);
    else if (result < 0)
        return result;
    return merge->changes ? changes_add(merge->changes, key) : 0;
}

/* Takes the losing names of one directory. Gives the cancelled ones the winner's directory entries,
 * and corrects the directory's counts. */
static int cancel_names(const struct merge *merge, const struct losing_name *names, size_t count)
{
    uint64_t ino = names[0].directory;
    const char *first = NULL;
    uint64_t dirents = 0;
    uint32_t links = 0;
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        struct member_key member;
        if (!names[i].is_cancelled)
            continue;
        first = first ? first : names[i].name;
        dirents += (uint64_t)((names[i].was.ino != 0) - (names[i].is.ino != 0));
        links += S_ISDIR(names[i].was.type);
        result = merge_take(merge, winner(merge),
                            dirent_key(&member, merge->op->fs, ino, names[i].name));
    }
    if (result < 0 || !first || set_has(&merge->resolution.files, ino))
        return result;
    struct inode directory;
    result = is_linked(loser(merge), ino);
    if (result >= 0)
        result = result > 0 ? merge_directory(merge, ino, &directory) : -ESTALE;
    if (result == -ESTALE)
        return merge_conflict(merge, ino, first);
    if (result < 0)
        return result;
    directory.attr.size += dirents;
    directory.attr.links += links;
    inode_put(merge->op, &directory);
    struct store_key key = inode_key(ino);
    return merge->changes ? changes_add(merge->changes, &key) : 0;
}

int preference_apply(struct merge *merge)
{
    const struct losing_name *names = merge->resolution.losing_names.data;
    int result = 0;
    for (size_t first = 0, next = 0; first < name_count(merge) && result == 0; first = next) {
        while (next < name_count(merge) && names[next].directory == names[first].directory)
            next++;
        result = cancel_names(merge, names + first, next - first);
    }
    return result < 0 || merge->resolution.files.count == 0
               ? result
               : store_scan_changes(loser(merge), merge->base, cancel_object, merge);
}

void preference_free(struct merge *merge)
{
    set_free(&merge->resolution.files);
    buffer_free(&merge->resolution.losing_names);
}
