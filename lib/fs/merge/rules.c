#include "fs/merge/rules.h"
#include "base/arith.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

struct path_rule {
    const char *path; /* in the plan; not ended by a NUL in a search */
    size_t length;    /* 0 for the root */
    struct rule rule;
};

static int compare(const void *left, const void *right)
{
    const struct path_rule *a = left;
    const struct path_rule *b = right;
    return a->length != b->length ? compare_u64(a->length, b->length)
                                  : memcmp(a->path, b->path, a->length);
}

static size_t length_of(const char *path)
{
    return strcmp(path, ".") == 0 ? 0 : strlen(path);
}

static void add_rule(struct merge *merge, const struct fs_step *step)
{
    struct path_rule *made = malloc(sizeof *made);
    if (made)
        *made = (struct path_rule){step->at.path, length_of(step->at.path), {0}};
    struct path_rule **found = made ? tsearch(made, &merge->rules, compare) : NULL;
    if (!found || *found != made)
        free(made);
    if (!found) {
        merge_check(merge, -ENOMEM);
        return;
    }
    struct rule *rule = &(*found)->rule;
    if (step->verb == VERB_PREFER) {
        rule->preferred = step->at.side;
        rule->rank = (*found)->length + 1;
    }
    rule->is_by_path |= step->verb != VERB_PREFER;
    rule->unites |= step->verb == VERB_UNITE;
}

void rules_load(struct merge *merge)
{
    const struct fs_plan *plan = merge->request->plan;
    struct fs_step step;
    size_t at = 0;
    while (plan && fs_step_next(&plan->steps, &at, &step)) {
        bool needs_side =
            step.verb == VERB_PREFER || step.verb == VERB_KEEP || step.verb == VERB_GUARD;
        if (needs_side && step.at.side != SIDE_TRANSACTION && step.at.side != SIDE_LIVE)
            merge_check(merge, -EINVAL);
        else if (step.verb == VERB_PREFER || step.verb == VERB_BY_PATH || step.verb == VERB_UNITE)
            add_rule(merge, &step);
    }
    if (plan && at != plan->steps.length)
        merge_check(merge, -EINVAL);
}

static void look_for_by_path(const void *item, VISIT visit, void *found)
{
    *(bool *)found |= (*(const struct path_rule *const *)item)->rule.is_by_path;
}

bool rules_have_by_path(const struct merge *merge)
{
    bool found = false;
    twalk_r(merge->rules, look_for_by_path, &found);
    return found;
}

void rules_add_path(struct merge *merge, const char *path, struct rule *rule)
{
    size_t whole = length_of(path);
    for (size_t length = 0; length <= whole; length++) {
        struct path_rule **found =
            length == 0 || length == whole || path[length] == '/'
                ? tfind(&(struct path_rule){path, length, {0}}, &merge->rules, compare)
                : NULL;
        if (!found)
            continue;
        if ((*found)->rule.rank > rule->rank) {
            rule->preferred = (*found)->rule.preferred;
            rule->rank = (*found)->rule.rank;
        }
        rule->is_by_path |= (*found)->rule.is_by_path;
        rule->unites |= (*found)->rule.unites;
    }
}

struct rule rules_at(struct merge *merge, struct slot *const slots[TREES])
{
    struct rule rule = {0};
    struct buffer path = {0};
    rules_add_path(merge, ".", &rule);
    for (int side = 0; side < TREES && merge->rules; side++)
        if (slots[side] && slots[side]->directory->inos[side] != 0)
            rules_add_path(merge, slot_path(merge, slots[side], (enum fs_side)side, &path), &rule);
    buffer_free(&path);
    return rule;
}

struct rule rules_at_slot(struct merge *merge, struct slot *slot)
{
    return rules_at(merge, (struct slot *[]){slot, slot, slot});
}

bool rules_unite(struct merge *merge, struct node *directory)
{
    enum fs_side keeper = directory->inos[SIDE_LIVE] != 0 ? SIDE_LIVE : SIDE_TRANSACTION;
    enum fs_side remover = other_side(keeper);
    struct cycle_detector cycle = {0};
    node_load_slots(merge, directory);
    if (!rules_at(merge, directory->location).unites)
        return false;
    for (struct node *at = directory; at->inos[remover] == 0;
         at = at->location[keeper]->directory) {
        node_load_slots(merge, at);
        if (!at->location[keeper] || at->location[keeper]->inos[remover] != 0 ||
            cycle_detected(&cycle, at->ino))
            return false;
    }
    return true;
}

enum fs_side rule_winner(const struct merge *merge, struct rule rule)
{
    enum fs_prefer prefer = merge->request->prefer;
    return rule.preferred != NO_SIDE      ? rule.preferred
           : prefer == PREFER_TRANSACTION ? SIDE_TRANSACTION
           : prefer == PREFER_LIVE        ? SIDE_LIVE
                                          : NO_SIDE;
}

void rules_free(struct merge *merge)
{
    tdestroy(merge->rules, free);
}
