/* Drawing up a plan from the names and the inodes that have changed. planner.h has its order. */
#include "base/arith.h"
#include "base/timespec.h"
#include "track/apply/planner.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct name {
    uint64_t directory;
    const char *name;
};

struct ranked {
    uint64_t rank;
    struct node *node;
};

/* Refuses a placeholder that has been written to, since no apply writes one. If only the new view
 * has it, as after a merge that has brought it back, it must be as a scan makes it. */
static int check_placeholder(struct planner *planner, struct node *node)
{
    struct buffer xattrs = {0};
    struct fs_ref ref = {planner->apply->new, node->ino};
    int result = node->old.mode == 0 ? xattrs_from_store(planner->apply->copier, ref, &xattrs) : 0;
    bool is_written = node->new.size > 0 || node->aspects != 0 || !xattrs_are_only_acls(&xattrs);
    buffer_free(&xattrs);
    return result == 0 && is_written ? plan_refuse_outside(planner, node, NULL) : result;
}

/* Classifies a changed inode, and appends all its names if it is rewritten. */
static int plan_inode(struct planner *planner, uint64_t ino, struct buffer *names)
{
    const struct apply *apply = planner->apply;
    struct node *node;
    int result = nodes_get(&planner->nodes, ino, &node);
    if (result == 0 && node->is_placeholder)
        return check_placeholder(planner, node);
    if (result != 0 || !node_survives(node))
        return result;
    if (node->is_rewritten) {
        result = fs_list_names(planner->fs, (struct fs_ref){apply->old, ino}, names);
        return result < 0 ? result
                          : fs_list_names(planner->fs, (struct fs_ref){apply->new, ino}, names);
    }
    uint32_t user = apply->copier->host->uid;
    if (user != 0 && node->old.uid != user &&
        (node->aspects & (DIFFERS_IN_MODE | DIFFERS_IN_OWNER | DIFFERS_IN_XATTRS)))
        return planner_refuse(planner, node, NULL, -EPERM); /* a directory of another user */
    if (node->aspects & DIFFERS_IN_XATTRS)
        return plan_unlock(planner, node);
    if (node->needs_adjusting ||
        (node->aspects == 0 && same_time(node->old.modified, node->new.modified)))
        return 0;
    node->needs_adjusting = true;
    return planner_check(planner, (struct check){.kind = CHECK_SAME, .ino = ino}, node, NULL);
}

static int find_child(struct planner *planner, struct view_id view, struct name name,
                      struct node **node)
{
    struct fs_attr attr;
    int result = fs_lookup(planner->fs, (struct fs_ref){view, name.directory}, name.name, &attr);
    *node = NULL;
    return result == 0         ? nodes_get(&planner->nodes, attr.ino, node)
           : result == -ENOENT ? 0
                               : result;
}

/* Plans a name that leads to `old` before and to `new` after. Either may be NULL. */
static int plan_change(struct planner *planner, struct node *directory, const char *name,
                       struct node *old, struct node *new)
{
    int result = plan_unlock(planner, directory);
    bool is_exchanged = old && new && !S_ISDIR(old->old.mode) && !node_is_movable(old) &&
                        !S_ISDIR(new->new.mode) && !node_is_movable(new);
    struct check check = {.kind = old ? CHECK_SAME : CHECK_FREE,
                          .use = HOST_WRITTEN | HOST_LOCKED,
                          .ino = old ? old->ino : 0};
    if (result == 0 && is_exchanged)
        result = plan_spare_name(planner, old);
    if (result == 0)
        result = old && !is_exchanged ? plan_removal(planner, directory, name, old)
                                      : planner_check(planner, check, directory, name);
    if (result < 0 || !new)
        return result < 0 ? result : 0;
    if (result & LEAVES_OUTSIDE)
        return plan_refuse_outside(planner, directory, name);
    return plan_arrival(planner, directory, name, new, is_exchanged || result != 0 ? old : NULL);
}

/* The names in a directory that only one view has are planned with that directory. */
static int plan_name(struct planner *planner, struct name name)
{
    struct node *directory;
    struct node *old;
    struct node *new;
    int result = nodes_get(&planner->nodes, name.directory, &directory);
    if (result != 0 || !node_survives(directory) || directory->is_placeholder)
        return result;
    if ((result = find_child(planner, planner->apply->old, name, &old)) != 0 ||
        (result = find_child(planner, planner->apply->new, name, &new)) != 0)
        return result;
    if (old == new && (!old || !old->is_rewritten))
        return 0;
    if (new &&new->is_placeholder) /* the new view does not know what the host had there */
        return new->old.mode != 0 ? plan_refuse_outside(planner, new, NULL) : 0;
    if (old && old->is_placeholder)
        return new ? plan_refuse_outside(planner, old, NULL) : 0;
    return plan_change(planner, directory, name.name, old, new);
}

static int compare_names(const void *left, const void *right)
{
    const struct name *a = left;
    const struct name *b = right;
    return a->directory != b->directory ? compare_u64(a->directory, b->directory)
                                        : strcmp(a->name, b->name);
}

static int plan_names(struct planner *planner, const struct buffer *names)
{
    struct buffer list = {0};
    struct name name;
    int result = 0;
    for (size_t at = 0;
         result == 0 && fs_changes_next_name(names, &at, &name.directory, &name.name);)
        result = buffer_append(&list, &name, sizeof name);
    struct name *sorted = list.data;
    size_t count = list.length / sizeof name;
    if (count > 1)
        qsort(sorted, count, sizeof name, compare_names);
    for (size_t i = 0; i < count && result == 0; i++)
        if (i == 0 || compare_names(&sorted[i - 1], &sorted[i]) != 0)
            result = plan_name(planner, sorted[i]);
    buffer_free(&list);
    return result;
}

/* A directory that only stays for the sake of a placeholder gets its old mode back. */
static int plan_adjustment(struct planner *planner, struct node *node)
{
    const struct fs_attr *attr = node->new.mode != 0 ? &node->new : &node->old;
    struct action action = {
        .kind = ACTION_ADJUST,
        .new_ino = node->new.mode != 0 ? node->ino : 0,
        .wanted = {
            .mode = attr->mode, .uid = attr->uid, .gid = attr->gid, .modified = attr->modified}};
    return plan_action(planner, action, node, NULL, node);
}

/* A directory's new mode may lock the user out of it, so all that is in it comes first. */
static int plan_adjustments(struct planner *planner)
{
    struct buffer list = {0};
    int result = 0;
    for (size_t i = 0; i < planner->nodes.all.length / sizeof(struct node *) && result == 0; i++) {
        struct node *node = ((struct node **)planner->nodes.all.data)[i];
        if (!node->needs_adjusting)
            continue;
        result = S_ISDIR(node->new.mode) ? node_depth(&planner->nodes, node) : 0;
        if (result == 0)
            result =
                buffer_append(&list, &(struct ranked){-node->depth, node}, sizeof(struct ranked));
    }
    buffer_sort(&list, sizeof(struct ranked));
    const struct ranked *sorted = list.data;
    for (size_t i = 0; i < list.length / sizeof *sorted && result == 0; i++)
        result = plan_adjustment(planner, sorted[i].node);
    buffer_free(&list);
    return result;
}

int apply_plan(struct apply *apply, const struct fs_changes *changes)
{
    struct planner planner = {.apply = apply, .fs = apply->copier->fs, .nodes.apply = apply};
    struct buffer names = {0};
    const uint64_t *inos = changes->inos.data;
    int result = buffer_append(&names, changes->names.data, changes->names.length);
    for (size_t i = 0; i < changes->inos.length / sizeof *inos && result == 0; i++)
        result = plan_inode(&planner, inos[i], &names);
    if (result == 0)
        result = plan_names(&planner, &names);
    if (result == 0)
        result = plan_arrivals(&planner);
    if (result == 0)
        result = plan_late_removals(&planner);
    if (result == 0)
        result = plan_adjustments(&planner);
    for (size_t i = 0; i < planner.arrivals.length / sizeof(struct arrival); i++)
        free(((struct arrival *)planner.arrivals.data)[i].name);
    buffer_free(&planner.arrivals);
    buffer_free(&planner.waiting);
    buffer_free(&planner.spares);
    apply_nodes_free(&planner.nodes);
    buffer_free(&names);
    return result;
}

void apply_free(struct apply *apply)
{
    struct action *actions = apply->actions.data;
    struct item *items = apply->items.data;
    for (size_t i = 0; i < apply->actions.length / sizeof *actions; i++) {
        free(actions[i].path);
        free(actions[i].to);
    }
    for (size_t i = 0; i < apply->items.length / sizeof *items; i++) {
        free(items[i].path);
        free(items[i].tree_path);
        free(items[i].linked);
    }
    for (size_t i = 0; i < apply->checks.length / sizeof(struct check); i++)
        free(((struct check *)apply->checks.data)[i].path);
    buffer_free(&apply->actions);
    buffer_free(&apply->items);
    buffer_free(&apply->checks);
    buffer_free(&apply->staged);
}
