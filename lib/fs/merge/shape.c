#include "fs/merge/shape.h"
#include "fs/merge/conflicts.h"
#include "fs/merge/rules.h"
#include "fs/merge/settle.h"
#include "fs/tree/path.h"

#include <sys/stat.h>

static bool needs_name(struct merge *merge, struct node *directory)
{
    if (!directory->is_directory || directory->ino == FS_ROOT ||
        node_count_names(merge, directory, NULL) > 0)
        return false;
    node_load_children(merge, directory);
    const struct slot *slot;
    for (size_t i = 0; (slot = list_at(merge, &directory->children, i)); i++)
        if (slot->result.ino != 0)
            return true;
    return false;
}

/* Gives a directory that has content but no name the one that a side has for it, and likewise the
 * directories above it. A name that is taken needs a preference for that side. Returns whether it
 * has used one, which may have settled other names too. */
static bool revive(struct merge *merge, struct node *directory)
{
    while (needs_name(merge, directory)) {
        struct slot *const *location = directory->location;
        enum fs_side side = location[SIDE_LIVE]          ? SIDE_LIVE
                            : location[SIDE_TRANSACTION] ? SIDE_TRANSACTION
                                                         : SIDE_BASE;
        struct slot *slot = location[side];
        if (slot && slot->result.ino != 0 && !slot->is_settled && side != NO_SIDE &&
            rule_winner(merge, rules_at(merge, location)) == side) {
            settle_slot(merge, slot, side);
            return true;
        }
        if (!slot || slot->result.ino != 0)
            break;
        slot->result = (struct directory_entry){directory->ino, S_IFDIR};
        directory = slot->directory;
    }
    return false;
}

/* The directory that holds this one in the result. It may be NULL for the root. */
static struct node *parent_of(struct merge *merge, struct node *directory)
{
    struct slot *name;
    if (node_is_placed(directory))
        return directory->parent > FS_ROOT ? node_get(merge, directory->parent) : NULL;
    node_count_names(merge, directory, &name);
    return name ? name->directory : NULL;
}

/* Follows the parents. Returns a directory that is its own ancestor, or NULL if there is none or an
 * earlier call has found that cycle. */
static struct node *find_cycle(struct merge *merge, struct node *directory)
{
    struct cycle_detector cycle = {0};
    struct node *found = directory;
    while (found && !found->is_visited && !cycle_detected(&cycle, found->ino))
        found = parent_of(merge, found);
    if (found && found->is_visited)
        found = NULL;
    for (struct node *at = directory; at && !at->is_visited; at = parent_of(merge, at))
        at->is_visited = true;
    return found;
}

/* A move that is to be cancelled. */
struct cancellation {
    struct slot *name;
    enum fs_side winner;
};

/* Lists each move in the cycle that its preferred side has not made. A side's own tree has no
 * cycle, so preferring one side everywhere always finds a move. */
static void list_moves(struct merge *merge, struct node *start, struct buffer *moves)
{
    struct node *at = start;
    do {
        struct slot *name;
        node_load_slots(merge, at);
        node_count_names(merge, at, &name);
        enum fs_side winner = rule_winner(merge, rules_at(merge, at->location));
        if (name && !name->is_settled && winner != NO_SIDE && at->location[winner] &&
            at->location[winner] != name)
            merge_check(merge, buffer_append(moves, &(struct cancellation){name, winner},
                                             sizeof(struct cancellation)));
        at = parent_of(merge, at);
    } while (at && at != start);
}

static void report_cycle(struct merge *merge, struct node *start)
{
    bool has_reported = false;
    struct node *at = start;
    do {
        if (at->location[SIDE_TRANSACTION] != at->location[SIDE_LIVE] &&
            at->location[SIDE_TRANSACTION] && at->location[SIDE_LIVE]) {
            conflict_report_at(merge, CONFLICT_MOVED, at->location);
            has_reported = true;
        }
        at = parent_of(merge, at);
    } while (at && at != start);
    if (!has_reported)
        conflict_report_at(merge, CONFLICT_MOVED, start->location);
}

/* The live tree has no cycle, so each cycle has a directory that is somewhere else than there. */
static bool may_be_in_cycle(const struct node *node)
{
    return node->is_directory && (!node_is_placed(node) || node->is_moved_by_transaction);
}

/* Returns whether it has cancelled a move, which may have moved any directory. If it can cancel
 * none, it reports the cycles. */
static bool break_cycles(struct merge *merge)
{
    struct buffer cycles = {0};
    struct buffer moves = {0};
    struct node *node;
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++)
        node->is_visited = false;
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++) {
        struct node *start = may_be_in_cycle(node) ? find_cycle(merge, node) : NULL;
        if (start && list_add(merge, &cycles, start))
            list_moves(merge, start, &moves);
    }
    const struct cancellation *all = moves.data;
    size_t count = moves.length / sizeof *all;
    for (size_t i = 0; i < count; i++)
        settle_slot(merge, all[i].name, all[i].winner);
    for (size_t i = 0; count == 0 && (node = list_at(merge, &cycles, i)); i++)
        report_cycle(merge, node);
    buffer_free(&cycles);
    buffer_free(&moves);
    return count > 0 && merge->error == 0;
}

/* Returns whether it has used a preference. */
static bool revive_all(struct merge *merge)
{
    bool has_settled = false;
    struct node *node;
    model_expand(merge);
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++) {
        has_settled |= revive(merge, node);
        model_expand(merge);
    }
    return has_settled;
}

void shape_mend(struct merge *merge)
{
    /* While other conflicts are open, the result is only a guess, and its faults would mislead. */
    if (merge->has_conflicts)
        return;
    while (revive_all(merge) || break_cycles(merge))
        continue;
    model_expand(merge);
    struct node *node;
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++) {
        if (needs_name(merge, node))
            conflict_report_at(merge, CONFLICT_REMOVED, node->location);
        else if (node->is_directory && node_count_names(merge, node, NULL) > 1)
            conflict_report_at(merge, CONFLICT_MOVED, node->location);
    }
}
