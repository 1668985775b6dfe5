#include "fs/merge/steps.h"
#include "base/set.h"
#include "fs/layout/key.h"
#include "fs/merge/guards.h"
#include "fs/merge/settle.h"
#include "fs/reserved.h"
#include "fs/tree/changed.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

struct stepper {
    struct merge *merge;
    struct set changed[TREES]; /* the directories with a change of that side at or below them */
    bool has_changed[TREES];
    size_t keeps; /* counts the steps with VERB_KEEP */
};

/* Reads the next name of a path, and returns false at its end or after a failure. */
static bool next_name(struct merge *merge, const char **path, char name[FS_NAME_MAX + 1])
{
    int result = path_next(path, name);
    return result != 0 && merge_check(merge, result < 0 || name_check(name) < 0 ? -EINVAL : 0);
}

static struct directory_entry find_entry(struct merge *merge, struct fs_place place)
{
    char name[FS_NAME_MAX + 1];
    struct directory_entry dirent = {place.path[0] != '\0' ? FS_ROOT : 0, 0};
    while (next_name(merge, &place.path, name))
        dirent = side_dirent(merge, place.side, dirent.ino, name);
    return dirent;
}

/* Returns the directory that a path means at this slot, or NULL if there is none. `seen` is what
 * the path's own view has there. A directory that only the scratch view has is one with any that
 * the result has at that name, and otherwise gets the name. */
static struct node *enter(struct merge *merge, struct slot *slot, struct directory_entry seen)
{
    struct node *node = S_ISDIR(seen.type) ? node_get(merge, seen.ino) : NULL;
    if (node && (node->inos[SIDE_BASE] | node->inos[SIDE_TRANSACTION] | node->inos[SIDE_LIVE]) != 0)
        return node;
    if (S_ISDIR(slot->result.type))
        return node_get(merge, slot->result.ino);
    if (node && merge_check(merge, slot->result.ino == 0 ? 0 : -ENOTDIR)) {
        /* The transaction may have added to a directory that the live tree has removed. */
        if (S_ISDIR(slot->stored[SIDE_TRANSACTION].type) &&
            !side_links(merge, SIDE_LIVE, slot->inos[SIDE_TRANSACTION]))
            seen = slot_entry(slot, SIDE_TRANSACTION);
        slot_settle(merge, slot, seen, NO_SIDE);
        return node_get(merge, seen.ino);
    }
    for (int side = 0; side < TREES; side++)
        if (S_ISDIR(slot->stored[side].type))
            return node_get(merge, slot->inos[side]);
    return NULL;
}

/* Returns the slot at a place, or NULL for the root or if no view has the directory. */
static struct slot *find_slot(struct merge *merge, struct fs_place place)
{
    char name[FS_NAME_MAX + 1];
    struct slot *slot = NULL;
    struct directory_entry seen = {FS_ROOT, S_IFDIR};
    while (strcmp(place.path, ".") != 0 && next_name(merge, &place.path, name)) {
        struct node *directory = slot ? enter(merge, slot, seen) : node_get(merge, FS_ROOT);
        if (!slot && strcmp(name, FS_CONTROL_NAME) == 0)
            merge_check(merge, -EINVAL);
        if (!directory || !(slot = slot_get(merge, directory, name)))
            return NULL;
        seen = side_dirent(merge, place.side, seen.ino, name);
    }
    return merge->error == 0 ? slot : NULL;
}

/* Takes a file that a side has replaced at this slot and kept under another name, as an editor does
 * with its backup. That name keeps the side's own version, and so is no hard link to the slot's
 * file. */
static void separate_backups(struct merge *merge, const struct slot *slot, struct node *file)
{
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        if (slot->inos[SIDE_BASE] != file->ino || !slot_is_changed(slot, side) ||
            slot->inos[side] == 0)
            continue;
        struct slot *name;
        for (size_t i = 0; (name = list_at(merge, &file->slots, i)); i++)
            if (name->inos[side] == file->ino && slot_is_changed(name, side) && !name->is_settled)
                name->version = side;
    }
}

static bool is_plain_file(struct merge *merge, enum fs_side side, uint64_t ino)
{
    struct inode inode;
    return side_load(merge, side, ino, &inode) && S_ISREG(inode.attr.mode) && inode.attr.links == 1;
}

/* Returns the transaction's file at the name, if an update should overwrite it and not replace it.
 * That is so if a program there has been writing it and still has it open, since its further writes
 * would otherwise go to an orphan. */
static struct node *find_open_occupant(struct merge *merge, const struct slot *slot,
                                       enum fs_side side, uint64_t taken)
{
    const struct buffer *open = merge->request->open_inos;
    uint64_t ino = slot->inos[SIDE_TRANSACTION];
    if (!open || side == SIDE_TRANSACTION || ino == taken || !buffer_find(open, sizeof ino, ino) ||
        !is_plain_file(merge, SIDE_TRANSACTION, ino) || !is_plain_file(merge, side, taken))
        return NULL;
    struct node *file = node_get(merge, ino);
    return file && file->is_edited[SIDE_TRANSACTION] && file->inos[SIDE_LIVE] == 0 ? file : NULL;
}

/* A step that removes the base's file must spare a directory that a side has put in its place.
 * Returns whether there is one. Two different ones remain in conflict. */
static bool spare_directory(struct merge *merge, struct slot *slot)
{
    bool in_transaction = S_ISDIR(slot->stored[SIDE_TRANSACTION].type);
    bool in_live = S_ISDIR(slot->stored[SIDE_LIVE].type);
    if (S_ISDIR(slot->stored[SIDE_BASE].type) || (!in_transaction && !in_live))
        return false;
    if (!in_transaction || !in_live || slot->inos[SIDE_TRANSACTION] == slot->inos[SIDE_LIVE])
        slot_settle(merge, slot, slot_entry(slot, in_live ? SIDE_LIVE : SIDE_TRANSACTION), NO_SIDE);
    return true;
}

static void take(struct merge *merge, const struct fs_step *step)
{
    struct directory_entry taken = find_entry(merge, step->from);
    struct slot *slot = find_slot(merge, step->at);
    if (taken.ino != 0)
        merge_check(merge, step->from.side == SIDE_BASE ? -EINVAL : slot ? 0 : -ENOENT);
    struct node *node = taken.ino != 0 ? node_get(merge, taken.ino) : NULL;
    if (!slot || merge->error < 0)
        return;
    if (node && node->is_directory) {
        struct node *directory = enter(merge, slot, taken);
        if (directory)
            slot_settle(merge, slot, (struct directory_entry){directory->ino, S_IFDIR}, NO_SIDE);
        return;
    }
    guard_taken(merge, slot);
    if (!node && step->at.side == SIDE_BASE && spare_directory(merge, slot))
        return;
    slot->is_taken = true;
    struct node *occupant =
        node ? find_open_occupant(merge, slot, step->from.side, taken.ino) : NULL;
    if (occupant)
        occupant->donor = taken.ino;
    if (node)
        taken.ino = occupant ? occupant->ino : node->ino;
    slot_settle(merge, slot, taken, step->from.side);
    if (!node || occupant)
        return;
    /* If both sides have edited the file in place, their further links follow. */
    if (node->is_edited[SIDE_TRANSACTION] && node->is_edited[SIDE_LIVE])
        node->winner = step->from.side;
    separate_backups(merge, slot, node);
}

/* Whether the side may have changed anything at or below the slot. */
static bool has_changes(struct stepper *stepper, const struct slot *slot, enum fs_side side)
{
    struct merge *merge = stepper->merge;
    struct store_key key = inode_key(slot->stored[side].ino);
    if (slot->stored[side].ino != slot->stored[SIDE_BASE].ino || key.owner == 0)
        return slot->stored[side].ino != slot->stored[SIDE_BASE].ino;
    if (!S_ISDIR(slot->stored[side].type))
        return !store_is_same(merge->views[SIDE_BASE], merge->views[side], &key);
    if (!stepper->has_changed[side])
        merge_check(merge, list_changed_directories(merge->op->fs, merge->views[side],
                                                    merge->views[SIDE_BASE], true,
                                                    &stepper->changed[side]));
    stepper->has_changed[side] = true;
    return set_has(&stepper->changed[side], key.owner);
}

/* Queues the directory's names, once for each step. The two sides may have nested it in opposite
 * ways, so the walk can come back to it. */
static void keep_content(struct stepper *stepper, struct node *directory, enum fs_side winner,
                         struct buffer *queue)
{
    struct merge *merge = stepper->merge;
    if (directory->kept_by == stepper->keeps)
        return;
    directory->kept_by = stepper->keeps;
    directory->winner = winner;
    node_load_children(merge, directory);
    merge_check(merge, buffer_append(queue, directory->children.data, directory->children.length));
}

/* A directory can have only one name, so one that the loser has moved in or out goes back. */
static void keep_directory(struct stepper *stepper, const struct slot *slot, uint64_t ino,
                           enum fs_side winner, struct buffer *queue)
{
    struct merge *merge = stepper->merge;
    struct node *directory = node_get(merge, ino);
    if (!directory)
        return;
    node_load_slots(merge, directory);
    struct slot *const *location = directory->location;
    if (!location[winner] || location[winner] == slot)
        keep_content(stepper, directory, winner, queue);
    if (location[winner] && location[other_side(winner)] &&
        location[SIDE_TRANSACTION] != location[SIDE_LIVE])
        settle_node(merge, directory, winner);
}

static void keep(struct stepper *stepper, struct fs_place place)
{
    struct merge *merge = stepper->merge;
    enum fs_side winner = place.side;
    enum fs_side loser = other_side(winner);
    struct buffer queue = {0};
    struct slot *slot = find_slot(merge, place);
    struct node *root = strcmp(place.path, ".") == 0 ? node_get(merge, FS_ROOT) : NULL;
    stepper->keeps++;
    if (slot)
        list_add(merge, &queue, slot);
    if (root)
        keep_content(stepper, root, winner, &queue);
    for (size_t i = 0; (slot = list_at(merge, &queue, i)); i++) {
        if (!slot->is_settled && !has_changes(stepper, slot, loser) &&
            !has_changes(stepper, slot, winner))
            continue;
        slot_settle(merge, slot, slot_entry(slot, winner), winner);
        if (S_ISDIR(slot->stored[winner].type))
            keep_directory(stepper, slot, slot->inos[winner], winner, &queue);
        if (S_ISDIR(slot->stored[loser].type) && slot->inos[loser] != slot->inos[winner])
            keep_directory(stepper, slot, slot->inos[loser], winner, &queue);
        /* What both sides have removed needs settling too. */
        if (S_ISDIR(slot->stored[SIDE_BASE].type) && slot_is_changed(slot, winner) &&
            slot_is_changed(slot, loser))
            keep_directory(stepper, slot, slot->inos[SIDE_BASE], winner, &queue);
    }
    buffer_free(&queue);
}

void steps_apply(struct merge *merge)
{
    const struct fs_plan *plan = merge->request->plan;
    struct stepper stepper = {.merge = merge};
    struct fs_step step;
    for (size_t at = 0; plan && merge->error == 0 && fs_step_next(&plan->steps, &at, &step);) {
        if (step.verb == VERB_TAKE)
            take(merge, &step);
        else if (step.verb == VERB_KEEP)
            keep(&stepper, step.at);
    }
    for (int side = 0; side < TREES; side++)
        set_free(&stepper.changed[side]);
}
