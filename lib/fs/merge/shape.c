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

/* Gives a directory that has content but no name the one that a side has for it, if that is free,
 * and likewise the directories above it. */
static void revive(struct merge *merge, struct node *directory)
{
    while (needs_name(merge, directory)) {
        struct slot *const *location = directory->location;
        struct slot *slot = location[SIDE_LIVE]          ? location[SIDE_LIVE]
                            : location[SIDE_TRANSACTION] ? location[SIDE_TRANSACTION]
                                                         : location[SIDE_BASE];
        if (!slot || slot->result.ino != 0)
            return;
        slot->result = (struct directory_entry){directory->ino, S_IFDIR};
        directory = slot->directory;
    }
}

/* The directory that holds this one in the result, or NULL. */
static struct node *parent_of(struct merge *merge, struct node *directory)
{
    struct slot *name;
    node_count_names(merge, directory, &name);
    return name ? name->directory : NULL;
}

/* Follows the parents. Returns a directory that is its own ancestor, or NULL if there is none. */
static struct node *find_cycle(struct merge *merge, struct node *directory)
{
    struct cycle_detector cycle = {0};
    for (struct node *at = directory; at && !at->is_connected; at = parent_of(merge, at))
        if (cycle_detected(&cycle, at->ino))
            return at;
    for (struct node *at = directory; at && !at->is_connected; at = parent_of(merge, at))
        at->is_connected = true;
    return NULL;
}

/* Cancels the first move in the cycle that its preferred side has not made, and returns whether
 * there was one. A side's own tree has no cycle, so preferring one side everywhere always finds a
 * move. */
static bool break_cycle(struct merge *merge, struct node *start)
{
    struct node *at = start;
    do {
        struct slot *name;
        node_count_names(merge, at, &name);
        enum fs_side winner = rule_winner(merge, rules_at(merge, at->location));
        if (name && !name->is_settled && winner != NO_SIDE && at->location[winner] &&
            at->location[winner] != name) {
            at->winner = NO_SIDE;
            settle_slot(merge, name, winner);
            return true;
        }
        at = parent_of(merge, at);
    } while (at && at != start);
    return false;
}

static void report_cycle(struct merge *merge, struct node *start)
{
    for (struct node *at = start; at && !at->is_connected; at = parent_of(merge, at)) {
        at->is_connected = true; /* so that the cycle is reported only once */
        if (at->location[SIDE_TRANSACTION] != at->location[SIDE_LIVE] && at->inos[SIDE_BASE] != 0)
            conflict_report_at(merge, CONFLICT_MOVED, at->location);
    }
    if (!merge->has_conflicts)
        conflict_report_at(merge, CONFLICT_MOVED, start->location);
}

/* Returns whether it has broken a cycle, which may have moved any directory. */
static bool break_a_cycle(struct merge *merge)
{
    struct node *node;
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++)
        node->is_connected = false;
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++) {
        struct node *in_cycle = node->is_directory ? find_cycle(merge, node) : NULL;
        if (in_cycle && break_cycle(merge, in_cycle))
            return true;
        if (in_cycle)
            report_cycle(merge, in_cycle);
    }
    return false;
}

static void revive_all(struct merge *merge)
{
    struct node *node;
    model_expand(merge);
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++) {
        revive(merge, node);
        model_expand(merge);
    }
}

void shape_mend(struct merge *merge)
{
    /* While other conflicts are open, the result is only a guess, and its faults would mislead. */
    if (merge->has_conflicts)
        return;
    do
        revive_all(merge);
    while (break_a_cycle(merge) && !merge->has_conflicts);
    struct node *node;
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++) {
        if (needs_name(merge, node))
            conflict_report_at(merge, CONFLICT_REMOVED, node->location);
        else if (node->is_directory && node_count_names(merge, node, NULL) > 1)
            conflict_report_at(merge, CONFLICT_MOVED, node->location);
    }
}
