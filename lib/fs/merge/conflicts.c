#include "fs/merge/conflicts.h"
#include "fs/merge/attributes.h"
#include "fs/merge/rules.h"
#include "fs/merge/settle.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

struct dispute {
    uint64_t order; /* those with the most specific preference are settled first */
    enum fs_conflict_kind kind;
    struct slot *slots[TREES]; /* where each view has the file or directory, or NULL */
    struct node *node;         /* NULL if the base has nothing in dispute at that name */
    enum fs_side winner;
    bool is_silent; /* a name in a removed directory, which is reported as that directory */
};

struct finder {
    struct merge *merge;
    struct buffer disputes;
};

void conflict_report(struct merge *merge, const struct fs_conflict *conflict)
{
    merge->has_conflicts = true;
    merge_check(merge, merge->conflicts ? fs_conflict_append(merge->conflicts, conflict) : -EBUSY);
}

void conflict_report_at(struct merge *merge, enum fs_conflict_kind kind,
                        struct slot *const slots[TREES])
{
    struct buffer paths[TREES] = {0};
    struct fs_conflict conflict = {.kind = kind,
                                   .paths = {"", "", ""},
                                   .is_at_one_name = slots[SIDE_LIVE] &&
                                                     slots[SIDE_LIVE] == slots[SIDE_TRANSACTION]};
    const struct node *node =
        slots[SIDE_BASE] ? node_find(merge, slots[SIDE_BASE]->inos[SIDE_BASE]) : NULL;
    bool is_root = !slots[SIDE_BASE] && !slots[SIDE_TRANSACTION] && !slots[SIDE_LIVE];
    for (int side = 0; side < TREES && merge->conflicts; side++)
        if (slots[side] || is_root)
            conflict.paths[side] =
                is_root ? "." : slot_path(merge, slots[side], (enum fs_side)side, &paths[side]);
    for (int side = SIDE_TRANSACTION; side < TREES && node; side++) {
        conflict.is_moved[side] = slots[side] && slots[side] != slots[SIDE_BASE];
        conflict.is_intact[side] =
            slots[side] && slots[side]->inos[side] == node->ino && !node->is_edited[side];
    }
    conflict_report(merge, &conflict);
    for (int side = 0; side < TREES; side++)
        buffer_free(&paths[side]);
}

static bool has_open_name(const struct dispute *dispute)
{
    for (int side = 0; side < TREES; side++)
        if (dispute->slots[side] && !dispute->slots[side]->is_settled)
            return true;
    return false;
}

/* A file whose names the plan's steps have settled is in no dispute. */
static void add_dispute(struct finder *finder, struct dispute dispute)
{
    if (dispute.kind == CONFLICT_FILE && !has_open_name(&dispute))
        return;
    struct rule rule = rules_at(finder->merge, dispute.slots);
    dispute.winner = rule_winner(finder->merge, rule);
    dispute.order =
        (uint64_t)(UINT32_MAX - rule.rank) << 32 | finder->disputes.length / sizeof dispute;
    merge_check(finder->merge, buffer_append(&finder->disputes, &dispute, sizeof dispute));
}

/* --- Files and names --- */

/* Returns where a side has the file that the base has at `slot`. That is the same slot if the side
 * has kept or replaced the file, and a new name if it has moved it. Otherwise the result is
 * NULL. */
static struct slot *follow(const struct node *file, struct slot *slot, enum fs_side side)
{
    if (slot->inos[side] != 0 && !S_ISDIR(slot->stored[side].type))
        return slot;
    struct slot *name = file->location[side];
    return name && slot_is_changed(name, side) ? name : NULL;
}

/* Whether the transaction has an equal file in place of the base's. A part leaves that where its
 * file could not have the transaction's inode, since the rest still has to take a name from that.
 */
static bool has_equal_file(struct merge *merge, const struct slot *slot)
{
    struct inode was;
    struct inode is;
    return is_after_part(merge) && slot_is_changed(slot, SIDE_TRANSACTION) &&
           side_load(merge, SIDE_BASE, slot->stored[SIDE_BASE].ino, &was) &&
           side_load(merge, SIDE_TRANSACTION, slot->stored[SIDE_TRANSACTION].ino, &is) &&
           !side_differs(merge, &was, SIDE_TRANSACTION, &is);
}

static void dispute_base_name(struct finder *finder, struct node *file, struct slot *slot)
{
    struct merge *merge = finder->merge;
    if (!file || slot->is_disputed)
        return;
    slot->is_disputed = true;
    node_load_slots(merge, file);
    if (!slot->is_settled && has_equal_file(merge, slot)) {
        slot_settle(merge, slot, slot_entry(slot, SIDE_LIVE), SIDE_LIVE);
        return;
    }
    struct dispute dispute = {
        .kind = CONFLICT_FILE,
        .slots = {slot, follow(file, slot, SIDE_TRANSACTION), follow(file, slot, SIDE_LIVE)},
        .node = file};
    bool is_deleted_by_both = !dispute.slots[SIDE_TRANSACTION] && !dispute.slots[SIDE_LIVE];
    if (is_deleted_by_both && rules_at_slot(merge, slot).is_by_path)
        return;
    file->is_disputed = true;
    add_dispute(finder, dispute);
}

/* Whether the file has the name, as long as no conflict is settled against that. */
static bool is_kept_name(const struct node *file, const struct slot *slot)
{
    if (slot->is_settled)
        return slot->result.ino == file->ino;
    bool in_transaction = slot->inos[SIDE_TRANSACTION] == file->ino;
    bool in_live = slot->inos[SIDE_LIVE] == file->ino;
    return slot->inos[SIDE_BASE] == file->ino ? in_transaction && in_live
                                              : in_transaction || in_live;
}

static void judge_file(struct finder *finder, struct node *file)
{
    struct merge *merge = finder->merge;
    bool is_changed[TREES] = {false, file->is_edited[SIDE_TRANSACTION], file->is_edited[SIDE_LIVE]};
    bool keeps_a_name = false;
    struct slot *slot;
    for (size_t i = 0; (slot = list_at(merge, &file->slots, i)); i++) {
        keeps_a_name |= is_kept_name(file, slot);
        for (int side = SIDE_TRANSACTION; side < TREES; side++)
            is_changed[side] |=
                (slot->inos[side] == file->ino) != (slot->inos[SIDE_BASE] == file->ino);
    }
    if (!is_changed[SIDE_TRANSACTION] || !is_changed[SIDE_LIVE] ||
        (!file->is_edited[SIDE_TRANSACTION] && !file->is_edited[SIDE_LIVE] && keeps_a_name))
        return;
    for (size_t i = 0; (slot = list_at(merge, &file->slots, i)); i++)
        if (slot->inos[SIDE_BASE] == file->ino)
            dispute_base_name(finder, file, slot);
}

/* Whether the two sides agree although each has put something at the name. */
static bool is_agreed(struct merge *merge, struct slot *slot)
{
    const struct node *node = slot->inos[SIDE_TRANSACTION] == slot->inos[SIDE_LIVE]
                                  ? node_get(merge, slot->inos[SIDE_LIVE])
                                  : NULL;
    return node && (node->is_directory ||
                    (node->inos[SIDE_BASE] != 0 && rules_at_slot(merge, slot).is_by_path));
}

static void judge_slot(struct finder *finder, struct slot *slot)
{
    struct merge *merge = finder->merge;
    if (!slot_is_changed(slot, SIDE_TRANSACTION) || !slot_is_changed(slot, SIDE_LIVE))
        return;
    bool had_file = slot->inos[SIDE_BASE] != 0 && !S_ISDIR(slot->stored[SIDE_BASE].type);
    bool has_directory =
        S_ISDIR(slot->stored[SIDE_TRANSACTION].type) || S_ISDIR(slot->stored[SIDE_LIVE].type);
    if (had_file)
        dispute_base_name(finder, node_get(merge, slot->inos[SIDE_BASE]), slot);
    if ((!had_file || has_directory) && slot->inos[SIDE_TRANSACTION] != 0 &&
        slot->inos[SIDE_LIVE] != 0 && !is_agreed(merge, slot))
        add_dispute(finder, (struct dispute){.kind = CONFLICT_FILE, .slots = {NULL, slot, slot}});
}

/* --- Directories --- */

static bool is_moved(const struct node *directory, enum fs_side side)
{
    return directory->location[side] && directory->location[side] != directory->location[SIDE_BASE];
}

/* Whether a name in a directory that one side has removed holds something of the other's that
 * nothing has decided on. */
static bool is_stranded(const struct slot *slot)
{
    enum fs_side keeper = slot->directory->inos[SIDE_LIVE] != 0 ? SIDE_LIVE : SIDE_TRANSACTION;
    return !slot->is_settled && slot->inos[keeper] != 0 && slot_is_changed(slot, keeper);
}

static bool is_removal_opposed(struct merge *merge, struct node *directory)
{
    enum fs_side keeper = directory->inos[SIDE_LIVE] != 0 ? SIDE_LIVE : SIDE_TRANSACTION;
    if (directory->inos[keeper] == 0)
        return !rules_at(merge, directory->location).is_by_path;
    bool is_opposed =
        is_moved(directory, keeper) || attributes_are_changed(merge, directory, keeper);
    const struct slot *slot;
    for (size_t i = 0; (slot = list_at(merge, &directory->children, i)); i++)
        is_opposed |= is_stranded(slot);
    return is_opposed && !rules_unite(merge, directory);
}

static void dispute_directory(struct finder *finder, struct node *directory,
                              enum fs_conflict_kind kind)
{
    struct dispute dispute = {.kind = kind, .node = directory};
    node_load_slots(finder->merge, directory);
    memcpy(dispute.slots, directory->location, sizeof dispute.slots);
    add_dispute(finder, dispute);
}

static void judge_removal(struct finder *finder, struct node *directory)
{
    if (!is_removal_opposed(finder->merge, directory))
        return;
    dispute_directory(finder, directory, CONFLICT_REMOVED);
    struct slot *slot;
    for (size_t i = 0; (slot = list_at(finder->merge, &directory->children, i)); i++)
        if (is_stranded(slot))
            add_dispute(finder, (struct dispute){.kind = CONFLICT_FILE,
                                                 .slots = {slot, slot, slot},
                                                 .is_silent = true});
}

static void look_for_clash(void *found, const struct view *view, const struct store_key *key,
                           bool clashes)
{
    *(bool *)found |= clashes;
}

static void judge_directory(struct finder *finder, struct node *directory)
{
    struct merge *merge = finder->merge;
    bool has_base = directory->inos[SIDE_BASE] != 0;
    if (directory->inos[SIDE_TRANSACTION] == 0 || directory->inos[SIDE_LIVE] == 0) {
        if (has_base)
            judge_removal(finder, directory);
        return;
    }
    if (is_moved(directory, SIDE_TRANSACTION) && is_moved(directory, SIDE_LIVE) &&
        (directory->location[SIDE_TRANSACTION] != directory->location[SIDE_LIVE] ||
         (has_base && !rules_at(merge, directory->location).is_by_path)))
        dispute_directory(finder, directory, CONFLICT_MOVED);
    struct inode merged;
    bool clashes = !attributes_merge(merge, directory, &merged);
    attributes_visit_xattrs(merge, directory, look_for_clash, &clashes);
    if (clashes)
        dispute_directory(finder, directory, CONFLICT_ATTRIBUTES);
}

/* --- Settling and reporting --- */

static bool is_open(struct merge *merge, const struct dispute *dispute)
{
    if (dispute->kind != CONFLICT_FILE)
        return dispute->node->winner == NO_SIDE &&
               (dispute->kind != CONFLICT_REMOVED || is_removal_opposed(merge, dispute->node));
    return has_open_name(dispute);
}

static bool is_settled_for(const struct dispute *dispute, enum fs_side winner)
{
    for (int side = 0; side < TREES; side++)
        if (dispute->slots[side] &&
            dispute->slots[side]->result.ino != dispute->slots[side]->inos[winner])
            return false;
    return true;
}

static void settle(struct merge *merge, const struct dispute *dispute)
{
    /* Another conflict may have settled the names for the other side, and the file follows them. */
    if (dispute->kind == CONFLICT_FILE && !has_open_name(dispute) &&
        !is_settled_for(dispute, dispute->winner))
        return;
    if (dispute->kind == CONFLICT_ATTRIBUTES) {
        if (dispute->node->winner == NO_SIDE)
            dispute->node->winner = dispute->winner;
        return;
    }
    if (dispute->node)
        settle_node(merge, dispute->node, dispute->winner);
    for (int side = 0; side < TREES && dispute->kind == CONFLICT_FILE; side++)
        if (dispute->slots[side])
            settle_slot(merge, dispute->slots[side], dispute->winner);
}

/* A name in a directory that one side has removed can stay only if the directory does. If that side
 * has put something else in its place, the user has to decide on that too, and should learn so at
 * once. */
static void report_displaced(struct merge *merge, const struct slot *slot, enum fs_side side)
{
    while (slot && slot->directory->inos[SIDE_BASE] != 0 &&
           slot->directory->inos[other_side(side)] == 0 && !slot->directory->is_reported) {
        struct node *directory = slot->directory;
        node_load_slots(merge, directory);
        directory->is_reported = true;
        slot = directory->location[side];
        if (slot && slot->result.ino != 0 && slot->result.ino != directory->ino)
            conflict_report_at(merge, CONFLICT_REMOVED, directory->location);
    }
}

static void report(struct merge *merge, const struct dispute *dispute)
{
    conflict_report_at(merge, dispute->kind, dispute->slots);
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
        report_displaced(merge, dispute->slots[side], side);
}

void conflicts_settle(struct merge *merge)
{
    struct finder finder = {merge, {0}};
    struct node *node;
    struct slot *slot;
    model_expand(merge);
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++)
        (node->is_directory ? judge_directory : judge_file)(&finder, node);
    for (size_t i = 0; (slot = list_at(merge, &merge->slots, i)); i++)
        judge_slot(&finder, slot);
    buffer_sort(&finder.disputes, sizeof(struct dispute));
    const struct dispute *all = finder.disputes.data;
    size_t count = finder.disputes.length / sizeof *all;
    for (size_t i = 0; i < count; i++)
        if (all[i].winner != NO_SIDE)
            settle(merge, &all[i]);
    for (size_t i = 0; i < count; i++)
        if (all[i].winner == NO_SIDE && !all[i].is_silent && is_open(merge, &all[i]))
            report(merge, &all[i]);
    buffer_free(&finder.disputes);
}
