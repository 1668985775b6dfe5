/* The steps of a plan that hold for a whole subtree: preferences, and merging by path. */
#ifndef VOFS_FS_MERGE_RULES_H
#define VOFS_FS_MERGE_RULES_H

#include "fs/merge/model.h"

/* What holds at some path. */
struct rule {
    enum fs_side preferred; /* by the plan, or NO_SIDE */
    size_t rank;            /* the longer the path of that preference, the higher */
    bool is_by_path;        /* see VERB_BY_PATH */
    bool unites;            /* see VERB_UNITE */
};

/* Reads the rules from the plan, if there is one. */
void rules_load(struct merge *merge);
/* Whether any part of the tree is merged by path. */
bool rules_have_by_path(const struct merge *merge);
/* Adds to `*rule` what holds at the path. Start from zeros. */
void rules_add_path(struct merge *merge, const char *path, struct rule *rule);
/* Returns what holds at any of the paths that the three views have for these slots. Each may be
 * NULL. */
struct rule rules_at(struct merge *merge, struct slot *const slots[TREES]);
/* Returns what holds at any path of the one slot. */
struct rule rules_at_slot(struct merge *merge, struct slot *slot);
/* Whether VERB_UNITE holds for a directory that one side has removed. It does not if that side has
 * put something else at its name, or at that of a removed directory above it. */
bool rules_unite(struct merge *merge, struct node *directory);
/* The side that wins under the rule: the plan's, or else the one that is preferred everywhere, or
 * else NO_SIDE. */
enum fs_side rule_winner(const struct merge *merge, struct rule rule);
/* Frees the rules. */
void rules_free(struct merge *merge);

#endif
