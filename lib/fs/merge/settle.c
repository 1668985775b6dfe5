/* One cancelled name can lead to any number of others, so they are kept in a queue. */
#include "fs/merge/settle.h"
#include "fs/merge/guards.h"
#include "fs/merge/rules.h"

#include <errno.h>

struct settling {
    struct merge *merge;
    enum fs_side winner, loser;
    struct buffer queue; /* slots */
};

/* A plan lets a file go that one side has deleted and the other has only touched. That must not
 * leave a gap in a directory that comes back whole. */
static void reconsider_deletion(struct settling *settling, struct slot *slot)
{
    struct merge *merge = settling->merge;
    uint64_t ino = slot->inos[settling->winner];
    struct node *file =
        slot->is_taken && slot->result.ino == 0 && ino != 0 ? node_get(merge, ino) : NULL;
    const struct slot *name;
    for (size_t i = 0; file && (name = list_at(merge, &file->slots, i)); i++)
        if (name->result.ino == ino && name->inos[settling->winner] != ino)
            return; /* it has followed a rename */
    if (file)
        slot->is_settled = slot->is_taken = false;
}

static void queue_names(struct settling *settling, struct node *node)
{
    struct merge *merge = settling->merge;
    struct slot *slot;
    if (!node || node->has_queued_names[settling->loser])
        return;
    node->has_queued_names[settling->loser] = true;
    if (node->winner == NO_SIDE)
        node->winner = settling->winner;
    node_load_slots(merge, node);
    for (size_t i = 0; (slot = list_at(merge, &node->slots, i)); i++)
        if (!slot->is_settled && slot_is_changed(slot, settling->loser))
            list_add(merge, &settling->queue, slot);
    if (!node->is_directory || (node->inos[SIDE_TRANSACTION] != 0 && node->inos[SIDE_LIVE] != 0))
        return;
    node_load_children(merge, node);
    for (size_t i = 0; (slot = list_at(merge, &node->children, i)); i++) {
        reconsider_deletion(settling, slot);
        if (!slot->is_settled)
            list_add(merge, &settling->queue, slot);
    }
}

/* Takes the node that the loser had put at a cancelled name. A file that was only linked there
 * keeps the other links that the loser gave it. */
static void queue_origin(struct settling *settling, struct node *node)
{
    struct merge *merge = settling->merge;
    struct slot *slot;
    if (!node || node->is_directory) {
        queue_names(settling, node);
        return;
    }
    if (node->has_queued_origin[settling->loser])
        return;
    node->has_queued_origin[settling->loser] = true;
    node_load_slots(merge, node);
    for (size_t i = 0; (slot = list_at(merge, &node->slots, i)); i++)
        if (!slot->is_settled && slot->inos[SIDE_BASE] == node->ino &&
            slot_is_changed(slot, settling->loser))
            list_add(merge, &settling->queue, slot);
}

/* A name that stays in a directory which the loser has removed needs that directory. If the
 * preference covers the directory too, all of it stays, unless the plan unites it. */
static void queue_directory(struct settling *settling, struct node *directory)
{
    struct merge *merge = settling->merge;
    if (directory->inos[settling->loser] != 0 || directory->inos[SIDE_BASE] == 0 ||
        directory->winner != NO_SIDE)
        return;
    if (!rules_unite(merge, directory) &&
        rule_winner(merge, rules_at(merge, directory->location)) == settling->winner)
        queue_names(settling, directory);
}

static void settle_one(struct settling *settling, struct slot *slot)
{
    struct merge *merge = settling->merge;
    struct directory_entry result = slot_entry(slot, settling->winner);
    guard_overruled(merge, slot, settling->winner);
    slot_settle(merge, slot, result, NO_SIDE);
    slot->is_overruled = settling->winner == SIDE_LIVE;
    struct node *kept = result.ino != 0 ? node_get(merge, result.ino) : NULL;
    if (kept && (kept->is_disputed || kept->inos[SIDE_BASE] == 0))
        slot->version = settling->winner;
    if (kept)
        queue_directory(settling, slot->directory);
    if (!slot_is_changed(slot, settling->loser))
        return;
    if (op_is_restore(merge->op) && !op_is_undo(merge->op))
        merge_check(merge, -EBUSY);
    if (slot->inos[SIDE_BASE] != 0)
        queue_names(settling, node_get(merge, slot->inos[SIDE_BASE]));
    if (slot->inos[settling->loser] != 0 && slot->inos[settling->loser] != result.ino)
        queue_origin(settling, node_get(merge, slot->inos[settling->loser]));
}

static void settle_queue(struct settling *settling)
{
    struct slot *slot;
    for (size_t i = 0; (slot = list_at(settling->merge, &settling->queue, i)); i++)
        if (!slot->is_settled)
            settle_one(settling, slot);
    buffer_free(&settling->queue);
}

void settle_slot(struct merge *merge, struct slot *slot, enum fs_side winner)
{
    struct settling settling = {merge, winner, other_side(winner), {0}};
    list_add(merge, &settling.queue, slot);
    settle_queue(&settling);
}

void settle_node(struct merge *merge, struct node *node, enum fs_side winner)
{
    struct settling settling = {merge, winner, other_side(winner), {0}};
    queue_names(&settling, node);
    settle_queue(&settling);
}
