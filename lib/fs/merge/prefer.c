/* Settling conflicts for one side, the winner.
 *
 * A file that is settled comes out wholly as the winner has it, names included. So each name that
 * the loser gave to it or took from it is cancelled, and that settles the other files which that
 * name has had, in turn. A name that both sides changed is cancelled too.
 *
 * Cancelling the making, moving or removing of a directory would reach all that is in it, and so
 * stays a conflict. A directory that both sides removed is settled like a file.
 *
 * A restore cancels no name at all, as that may lie outside its path. */
#include "base/arith.h"
#include "fs/merge/merge.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* A name that the loser has changed. */
struct losing_name {
    uint64_t directory;
    struct directory_entry was, is; /* with inode 0 if absent */
    bool is_disputed;
    bool is_cancelled;
    char name[FS_NAME_MAX + 1];
};

struct mention {
    uint64_t ino;
    struct losing_name *name;
};

struct plan {
    struct review *review;
    struct buffer mentions; /* by inode */
    struct buffer pending;  /* settled inodes whose names are yet to be cancelled */
};

static const struct view *winner(const struct review *review)
{
    return review->prefer == PREFER_TRANSACTION ? review->op->view : review->live;
}

static const struct view *loser(const struct review *review)
{
    return review->prefer == PREFER_TRANSACTION ? review->live : review->op->view;
}

static int settle(struct plan *plan, uint64_t ino)
{
    int result = set_add(&plan->review->settled_files, ino);
    return result > 0 ? buffer_append(&plan->pending, &ino, sizeof ino) : result;
}

/* Returns 1 if the view has it, under some name. */
static int is_linked(const struct view *view, uint64_t ino)
{
    struct inode inode;
    int result = inode_load(view, ino, &inode);
    return result == 0 ? inode.attr.links > 0 : result == -ESTALE ? 0 : result;
}

static int gather_inode(struct plan *plan, const struct store_key *key)
{
    const struct review *review = plan->review;
    if (store_is_same(review->base, review->op->view, key) ||
        is_untouched(review->op->fs, review->base, review->live, key->owner))
        return 0;
    struct inode base;
    int result = inode_load(review->base, key->owner, &base);
    if (result == 0 && S_ISDIR(base.attr.mode))
        result = is_linked(winner(review), key->owner);
    if (result == 0 && S_ISDIR(base.attr.mode))
        result = is_linked(loser(review), key->owner);
    return result == 0 ? settle(plan, key->owner) : result > 0 || result == -ESTALE ? 0 : result;
}

static int gather(void *context, const struct store_key *key)
{
    struct plan *plan = context;
    struct review *review = plan->review;
    struct losing_name losing = {.directory = key->owner};
    struct directory_entry winning;
    uint64_t hash;
    if (key->name_length == 0)
        return gather_inode(plan, key);
    if (!parse_entry(key, &hash, losing.name))
        return 0;
    int result = entry_find(review->base, key, &losing.was);
    if (result == 0)
        result = entry_find(loser(review), key, &losing.is);
    if (result == 0)
        result = entry_find(winner(review), key, &winning);
    if (result != 0 || losing.is.ino == losing.was.ino)
        return result;
    losing.is_disputed = winning.ino != losing.was.ino;
    return buffer_append(&review->losing_names, &losing, sizeof losing);
}

static int compare_names(const void *left, const void *right)
{
    const struct losing_name *a = left;
    const struct losing_name *b = right;
    return a->directory != b->directory ? compare_u64(a->directory, b->directory)
                                        : strcmp(a->name, b->name);
}

static size_t name_count(const struct review *review)
{
    return review->losing_names.length / sizeof(struct losing_name);
}

static int index_names(struct plan *plan)
{
    struct review *review = plan->review;
    struct losing_name *names = review->losing_names.data;
    size_t kept = 0;
    if (name_count(review) > 1)
        qsort(names, name_count(review), sizeof *names, compare_names);
    for (size_t i = 0; i < name_count(review); i++) {
        if (kept > 0 && compare_names(&names[kept - 1], &names[i]) == 0)
            continue;
        struct losing_name *name = &names[kept++];
        *name = names[i];
        const struct mention mentions[] = {{name->was.ino, name}, {name->is.ino, name}};
        if (buffer_append(&plan->mentions, mentions, sizeof mentions) < 0)
            return -ENOMEM;
    }
    review->losing_names.length = kept * sizeof *names;
    buffer_sort(&plan->mentions, sizeof(struct mention));
    return 0;
}

static int cancel(struct plan *plan, struct losing_name *name)
{
    struct review *review = plan->review;
    if (name->is_cancelled)
        return 0;
    name->is_cancelled = true;
    if (op_is_restore(review->op) || S_ISDIR(name->is.type) ||
        (S_ISDIR(name->was.type) && !set_has(&review->settled_files, name->was.ino)))
        return review_conflict(review, name->directory, name->name);
    int result = settle(plan, name->was.ino);
    return result < 0 ? result : settle(plan, name->is.ino);
}

static int cancel_all(struct plan *plan)
{
    struct losing_name *names = plan->review->losing_names.data;
    const struct mention *mentions = plan->mentions.data;
    int result = 0;
    for (size_t i = 0; i < name_count(plan->review) && result == 0; i++)
        if (names[i].is_disputed)
            result = cancel(plan, &names[i]);
    for (size_t next = 0; next < plan->pending.length / sizeof(uint64_t) && result == 0; next++) {
        uint64_t ino = ((const uint64_t *)plan->pending.data)[next];
        for (size_t i = buffer_search(&plan->mentions, sizeof *mentions, ino);
             i < plan->mentions.length / sizeof *mentions && mentions[i].ino == ino && result == 0;
             i++)
            result = cancel(plan, mentions[i].name);
    }
    return result;
}

int preference_plan(struct review *review)
{
    if (review->prefer == PREFER_NEITHER)
        return 0;
    struct plan plan = {.review = review};
    int result = store_scan_changes(loser(review), review->base, gather, &plan);
    if (result == 0)
        result = index_names(&plan);
    if (result == 0)
        result = cancel_all(&plan);
    buffer_free(&plan.mentions);
    buffer_free(&plan.pending);
    return result;
}

bool preference_settles(const struct review *review, const struct store_key *key)
{
    if (review->prefer == PREFER_NEITHER)
        return false;
    struct losing_name wanted = {.directory = key->owner};
    uint64_t hash;
    if (set_has(&review->settled_files, key->owner))
        return true;
    const struct losing_name *found =
        name_count(review) > 0 && parse_entry(key, &hash, wanted.name)
            ? bsearch(&wanted, review->losing_names.data, name_count(review), sizeof wanted,
                      compare_names)
            : NULL;
    return found && found->is_cancelled;
}

/* Returns 1 if the file is to be as the winner has it. One that the live tree has freed and the
 * transaction has unlinked is not worth copying back. */
static int is_taken_from_winner(const struct review *review, const struct store_key *head)
{
    if (review->prefer == PREFER_LIVE)
        return 1;
    return store_blocks(review->live, head) == 0 ? is_linked(review->op->view, head->owner)
                                                 : store_blocks(review->op->view, head) != 0;
}

/* A file that only the live tree has may be open there, so it loses its names but not its data. */
static int orphan_in_live_tree(const struct review *review, uint64_t ino)
{
    struct inode inode;
    int result = inode_load(review->live, ino, &inode);
    if (result != 0)
        return result;
    inode.attr.links = 0;
    inode_put(review->op, &inode);
    orphan_mark(review->op, ino);
    return review->changes ? buffer_append(&review->changes->orphans, &ino, sizeof ino) : 0;
}

static int cancel_object(void *context, const struct store_key *key)
{
    const struct review *review = context;
    struct store_key head = inode_key(key->owner);
    if (key->owner == ORPHANAGE && !parse_numbered(key, MEMBER_ORPHAN, &head.owner))
        return 0;
    if (!set_has(&review->settled_files, head.owner))
        return 0;
    int result = is_taken_from_winner(review, &head);
    if (result != 0)
        return result < 0 ? result : review_take(review, winner(review), key);
    if (key->name_length > 0)
        return 0;
    result = orphan_in_live_tree(review, head.owner);
    if (result == -ESTALE)
        inode_delete(review->op, head.owner);
    else if (result < 0)
        return result;
    return review->changes ? changes_add(review->changes, key) : 0;
}

/* Cancels those of one directory's names that are to be, and takes them out of its counts. */
static int cancel_names(const struct review *review, const struct losing_name *names, size_t count)
{
    uint64_t ino = names[0].directory;
    const char *first = NULL;
    uint64_t entries = 0;
    uint32_t links = 0;
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        struct member member;
        if (!names[i].is_cancelled)
            continue;
        first = first ? first : names[i].name;
        entries += (uint64_t)((names[i].was.ino != 0) - (names[i].is.ino != 0));
        links += S_ISDIR(names[i].was.type);
        result = review_take(review, winner(review),
                             entry_key(&member, review->op->fs, ino, names[i].name));
    }
    if (result < 0 || !first || set_has(&review->settled_files, ino))
        return result;
    struct inode directory;
    result = is_linked(loser(review), ino);
    if (result >= 0)
        result = result > 0 ? review_directory(review, ino, &directory) : -ESTALE;
    if (result == -ESTALE)
        return review_conflict(review, ino, first);
    if (result < 0)
        return result;
    directory.attr.size += entries;
    directory.attr.links += links;
    inode_put(review->op, &directory);
    struct store_key key = inode_key(ino);
    return review->changes ? changes_add(review->changes, &key) : 0;
}

int preference_apply(struct review *review)
{
    const struct losing_name *names = review->losing_names.data;
    int result = 0;
    for (size_t first = 0, next = 0; first < name_count(review) && result == 0; first = next) {
        while (next < name_count(review) && names[next].directory == names[first].directory)
            next++;
        result = cancel_names(review, names + first, next - first);
    }
    return result < 0 || review->settled_files.count == 0
               ? result
               : store_scan_changes(loser(review), review->base, cancel_object, review);
}
