/* Planning the names that the new view gives out. A new directory is staged whole and placed by one
 * rename, except for what moves into it from the tree. */
#include "base/arith.h"
#include "track/apply/planner.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

int plan_arrival(struct planner *planner, struct node *directory, const char *name,
                 struct node *node, struct node *occupant)
{
    int result = node_depth(&planner->nodes, directory);
    if (result < 0)
        return result;
    struct arrival *arrival = buffer_extend(&planner->arrivals, sizeof *arrival);
    if (arrival)
        *arrival = (struct arrival){directory->depth, directory, strdup(name), node, occupant, 0};
    return arrival && arrival->name ? 0 : -ENOMEM;
}

static int add_item(struct planner *planner, struct node *node, char *path, char *tree_path);

static int add_children(struct planner *planner, struct node *directory, const char *path,
                        const char *tree_path)
{
    struct buffer children = {0};
    uint64_t ino;
    const char *name;
    int result =
        list_children(planner->fs, (struct fs_ref){planner->apply->new, directory->ino}, &children);
    for (size_t at = 0; result == 0 && fs_changes_next_name(&children, &at, &ino, &name);) {
        struct node *child;
        if ((result = nodes_get(&planner->nodes, ino, &child)) < 0)
            break;
        if (child->is_placeholder)
            result = child->old.mode != 0 ? plan_refuse_outside(planner, child, NULL) : 0;
        else if (node_is_movable(child))
            result = plan_arrival(planner, directory, name, child, NULL);
        else
            result = add_item(planner, child, child_path(path, name), child_path(tree_path, name));
    }
    buffer_free(&children);
    return result;
}

/* Adds the item for a node, and those below it. It takes over both paths, which may be NULL. */
static int add_item(struct planner *planner, struct node *node, char *path, char *tree_path)
{
    struct item item = {.path = path,
                        .tree_path = tree_path,
                        .ino = node->ino,
                        .is_directory = S_ISDIR(node->new.mode),
                        .is_linked_in_tree = node_survives(node) && !node->is_rewritten};
    int result = path && tree_path ? 0 : -ENOMEM;
    if (result == 0 && item.is_linked_in_tree)
        result =
            view_path(planner->fs, (struct fs_ref){planner->apply->old, node->ino}, &item.linked);
    else if (result == 0 && node->staged_path)
        result = (item.linked = strdup(node->staged_path)) ? 0 : -ENOMEM;
    else if (result == 0 && !S_ISDIR(node->new.mode) && node->new.links > 1)
        result = (node->staged_path = strdup(path)) ? 0 : -ENOMEM;
    if (result == 0)
        result = buffer_append(&planner->apply->items, &item, sizeof item);
    if (result != 0) {
        free(item.linked);
        free(tree_path);
        free(path);
        return result;
    }
    node->needs_adjusting = S_ISDIR(node->new.mode);
    return S_ISDIR(node->new.mode) ? add_children(planner, node, path, tree_path) : 0;
}

int plan_item(struct planner *planner, struct node *node, uint64_t slot, struct node *directory,
              const char *name)
{
    char *path;
    char *tree_path;
    int result = node_present_path(&planner->nodes, directory, name, &tree_path);
    if (asprintf(&path, "%" PRIu64, slot) < 0)
        path = NULL;
    int added = add_item(planner, node, path, tree_path);
    return result < 0 ? result : added;
}

static int prepare(struct planner *planner, size_t number)
{
    struct arrival *arrival = (struct arrival *)planner->arrivals.data + number;
    struct node *node = arrival->node;
    if (node_is_movable(node)) /* a directory's ".." changes with it */
        return S_ISDIR(node->old.mode) && node->old.parent != node->new.parent
                   ? plan_unlock(planner, node)
                   : 0;
    arrival->slot = planner->slots++;
    return plan_item(planner, node, arrival->slot, arrival->directory, arrival->name);
}

static int plan_rename(struct planner *planner, enum action_kind kind, struct node *node,
                       struct node *directory, const char *name)
{
    struct action action = {.kind = kind};
    int result = node_present_path(&planner->nodes, directory, name, &action.to);
    if (result == 0)
        result = plan_action(planner, action, node, NULL, node);
    return result < 0 ? result : node_move(node, directory, name);
}

/* The name is one that users can make sense of, since a collision may leave the file there. */
static int set_aside(struct planner *planner, const struct arrival *arrival)
{
    struct node *occupant = arrival->occupant;
    bool has_left = occupant->name && (occupant->parent != arrival->directory ||
                                       strcmp(occupant->name, arrival->name) != 0);
    char name[FS_NAME_MAX + 1];
    do
        snprintf(name, sizeof name, "%.200s.vofs-%" PRIu64, arrival->name, planner->slots++);
    while (plan_name_is_taken(planner, arrival->directory->ino, name));
    return has_left ? 0
                    : plan_rename(planner, ACTION_SET_ASIDE, occupant, arrival->directory, name);
}

static int arrive(struct planner *planner, const struct arrival *arrival)
{
    const struct node *occupant = arrival->occupant;
    bool replaces = occupant && !S_ISDIR(occupant->old.mode) && !node_is_movable(occupant);
    int result = occupant && !replaces ? set_aside(planner, arrival) : 0;
    if (result < 0)
        return result;
    if (node_is_movable(arrival->node))
        return plan_rename(planner, ACTION_MOVE, arrival->node, arrival->directory, arrival->name);
    struct action action = {.kind = replaces ? ACTION_REPLACE : ACTION_PLACE,
                            .slot = arrival->slot,
                            .new_ino = arrival->node->ino};
    return plan_action(planner, action, arrival->directory, arrival->name,
                       replaces ? occupant : NULL);
}

int plan_arrivals(struct planner *planner)
{
    int result = 0;
    for (size_t i = 0; i < planner->arrivals.length / sizeof(struct arrival) && result == 0; i++)
        result = prepare(planner, i); /* it may add further arrivals */
    buffer_sort(&planner->arrivals, sizeof(struct arrival));
    const struct arrival *arrivals = planner->arrivals.data;
    for (size_t i = 0; i < planner->arrivals.length / sizeof *arrivals && result == 0; i++)
        result = arrive(planner, &arrivals[i]);
    return result;
}
