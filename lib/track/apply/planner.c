/* Adding to a plan. */
#include "track/apply/planner.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

int plan_action(struct planner *planner, struct action action, struct node *directory,
                const char *name, const struct node *node)
{
    const struct known *known =
        node && node->old.mode != 0 ? index_find(planner->apply->index, node->ino) : NULL;
    if (known) {
        action.expected = known->host;
        action.old_ino = node->ino;
    }
    int result =
        action.path ? 0 : node_present_path(&planner->nodes, directory, name, &action.path);
    if (result == 0)
        result = buffer_append(&planner->apply->actions, &action, sizeof action);
    if (result < 0) {
        free(action.path);
        free(action.to);
    }
    return result;
}

int planner_check(struct planner *planner, struct check check, struct node *directory,
                  const char *name)
{
    int result = node_present_path(&planner->nodes, directory, name, &check.path);
    if (result == 0 && (result = buffer_append(&planner->apply->checks, &check, sizeof check)) < 0)
        free(check.path);
    return result;
}

int plan_unlock(struct planner *planner, struct node *directory)
{
    if (directory->is_unlocked || directory->old.mode == 0)
        return 0;
    directory->is_unlocked = directory->needs_adjusting = true;
    int result = planner_check(planner, (struct check){.kind = CHECK_SAME, .ino = directory->ino},
                               directory, NULL);
    if (result < 0)
        return result;
    if ((directory->old.mode & S_IRWXU) == S_IRWXU ||
        directory->old.uid != planner->apply->copier->host->uid)
        return planner_check(planner, (struct check){.kind = CHECK_WRITABLE}, directory, NULL);
    return plan_action(planner, (struct action){.kind = ACTION_UNLOCK}, directory, NULL, directory);
}

bool plan_name_is_taken(const struct planner *planner, uint64_t directory, const char *name)
{
    const struct apply *apply = planner->apply;
    struct fs_attr attr;
    return fs_lookup(planner->fs, (struct fs_ref){apply->old, directory}, name, &attr) == 0 ||
           fs_lookup(planner->fs, (struct fs_ref){apply->new, directory}, name, &attr) == 0;
}

int planner_refuse(struct planner *planner, struct node *directory, const char *name, int error)
{
    char *path;
    if (node_present_path(&planner->nodes, directory, name, &path) == 0)
        blame_path(planner->apply->culprit, path, error);
    free(path);
    return error;
}

int plan_refuse_outside(struct planner *planner, struct node *directory, const char *name)
{
    const struct path_filter *spared = planner->apply->spared;
    char *path = NULL;
    bool is_spared = spared && node_present_path(&planner->nodes, directory, name, &path) == 0 &&
                     path_filter_excludes(spared, path);
    free(path);
    return is_spared ? 0 : planner_refuse(planner, directory, name, -EXDEV);
}
