/* Planning the removal of what the new view lacks. Each file is removed by itself, and a directory
 * only by rmdir, so whatever another program has added stays. */
#include "track/apply/planner.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

typedef int child_planner(struct planner *planner, struct node *directory, const char *name,
                          struct node *node);

/* Calls `plan` for each name of a directory of the old view. Returns the union of the results. */
static int plan_children(struct planner *planner, struct node *directory, child_planner *plan)
{
    struct buffer children = {0};
    uint64_t ino;
    const char *name;
    int all =
        list_children(planner->fs, (struct fs_ref){planner->apply->old, directory->ino}, &children);
    for (size_t at = 0; all >= 0 && fs_changes_next_name(&children, &at, &ino, &name);) {
        struct node *child;
        int result = nodes_get(&planner->nodes, ino, &child);
        if (result == 0)
            result = plan(planner, directory, name, child);
        all = result < 0 ? result : all | result;
    }
    buffer_free(&children);
    return all;
}

/* A program that has locked a file counts on its path too. */
static int check_locks(struct planner *planner, struct node *directory, const char *name,
                       struct node *node)
{
    if (node->is_placeholder)
        return 0;
    if (S_ISDIR(node->old.mode))
        return plan_children(planner, node, check_locks);
    struct check check = {.kind = CHECK_ONLY_USE, .use = HOST_LOCKED, .ino = node->ino};
    return S_ISREG(node->old.mode) ? planner_check(planner, check, directory, name) : 0;
}

static int remove_directory(struct planner *planner, struct node *node)
{
    int left = plan_unlock(planner, node);
    if (left == 0)
        left = plan_children(planner, node, plan_removal);
    if (left < 0 || (left & LEAVES_OUTSIDE))
        return left;
    node->needs_adjusting = false;
    int result =
        left != 0 ? buffer_append(&planner->waiting, &node, sizeof(struct node *))
                  : plan_action(planner, (struct action){.kind = ACTION_RMDIR}, node, NULL, node);
    return result < 0 ? result : left;
}

/* Returns 1 if both views have one of the file's names, 0 if not, or an error. */
static int keeps_a_name(const struct planner *planner, const struct node *node)
{
    struct buffer names = {0};
    struct fs_ref directory = {.view = planner->apply->new};
    struct fs_attr attr;
    const char *name;
    int result =
        fs_list_names(planner->fs, (struct fs_ref){planner->apply->old, node->ino}, &names);
    for (size_t at = 0; result == 0 && fs_changes_next_name(&names, &at, &directory.ino, &name);)
        result = fs_lookup(planner->fs, directory, name, &attr) == 0 && attr.ino == node->ino;
    buffer_free(&names);
    return result;
}

struct spare_name {
    char text[64];
};

static struct spare_name name_of(struct spare spare)
{
    struct spare_name name;
    snprintf(name.text, sizeof name.text, "moving.vofs-%" PRIu64 "-%" PRIu64, spare.node->ino,
             spare.slot);
    return name;
}

/* Both actions on a spare name use one slot, so after a crash they can be done again. */
static int plan_spare_action(struct planner *planner, enum action_kind kind, struct spare spare)
{
    struct action action = {.kind = kind, .path = strdup(name_of(spare).text), .slot = spare.slot};
    return action.path ? plan_action(planner, action, NULL, NULL, spare.node) : -ENOMEM;
}

int plan_spare_name(struct planner *planner, struct node *node)
{
    if (!node_survives(node) || node->is_rewritten || node->has_lasting_name)
        return 0;
    node->has_lasting_name = true;
    int result = keeps_a_name(planner, node);
    if (result != 0)
        return result < 0 ? result : 0;
    struct spare spare = {node, planner->slots++};
    while (plan_name_is_taken(planner, FS_ROOT, name_of(spare).text))
        spare.slot = planner->slots++;
    struct node *top;
    if ((result = nodes_get(&planner->nodes, FS_ROOT, &top)) == 0)
        result = plan_unlock(planner, top);
    if (result == 0)
        result = plan_item(planner, node, spare.slot, top, NULL);
    if (result == 0)
        result = plan_spare_action(planner, ACTION_PLACE, spare);
    return result < 0 ? result : buffer_append(&planner->spares, &spare, sizeof spare);
}

int plan_removal(struct planner *planner, struct node *directory, const char *name,
                 struct node *node)
{
    if (node->is_placeholder)
        return LEAVES_OUTSIDE;
    bool moves = node_is_movable(node);
    if (!moves && S_ISDIR(node->old.mode))
        return remove_directory(planner, node);
    struct check check = {.kind = CHECK_SAME, .use = HOST_WRITTEN | HOST_LOCKED, .ino = node->ino};
    int result = planner_check(planner, check, directory, name);
    if (result == 0 && !moves && (result = plan_spare_name(planner, node)) == 0)
        return plan_action(planner,
                           (struct action){.kind = ACTION_REMOVE, .slot = planner->slots++},
                           directory, name, node);
    if (result == 0 && S_ISDIR(node->old.mode) && !planner->apply->is_forced)
        result = plan_children(planner, node, check_locks);
    return result < 0 ? result : LEAVES_MOVERS;
}

int plan_late_removals(struct planner *planner)
{
    struct node **waiting = planner->waiting.data;
    const struct spare *spares = planner->spares.data;
    int result = 0;
    for (size_t i = 0; i < planner->spares.length / sizeof *spares && result == 0; i++)
        result = plan_spare_action(planner, ACTION_REMOVE, spares[i]);
    for (size_t i = 0; i < planner->waiting.length / sizeof(struct node *) && result == 0; i++)
        result = plan_action(planner, (struct action){.kind = ACTION_RMDIR}, waiting[i], NULL,
                             waiting[i]);
    return result;
}
