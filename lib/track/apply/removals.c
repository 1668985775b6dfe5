/* Planning the removal of what the new view lacks. Each file is removed by itself, and a directory
 * only by rmdir, so whatever another program has added stays. */
#include "track/apply/planner.h"

#include <errno.h>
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
    if (result == 0 && !moves)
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
    int result = 0;
    for (size_t i = 0; i < planner->waiting.length / sizeof(struct node *) && result == 0; i++)
        result = plan_action(planner, (struct action){.kind = ACTION_RMDIR}, waiting[i], NULL,
                             waiting[i]);
    return result;
}
