#include "src/history/outside.h"

#include "api/query.h"
#include "src/cli/paths.h"
#include "src/tree/tracked.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct outside_path {
    const char *path;
    bool is_changed;
};

struct sorted_paths {
    struct outside_path *items;
    size_t count;
};

static int compare_paths(const void *a, const void *b)
{
    return strcmp(((const struct outside_path *)a)->path, ((const struct outside_path *)b)->path);
}

/* A key that is a directory's path with a slash counts as equal to each path below it. */
static int compare_with_prefix(const void *key, const void *item)
{
    return strncmp(key, ((const struct outside_path *)item)->path, strlen(key));
}

/* Marks the outside path that is at or above this one. Returns whether there is any. */
static bool mark(const struct sorted_paths *outside, const char *path)
{
    char *above = strdupa(path);
    for (char *slash;; *slash = '\0') {
        struct outside_path key = {.path = above};
        struct outside_path *found =
            bsearch(&key, outside->items, outside->count, sizeof key, compare_paths);
        if (found)
            return found->is_changed = true;
        if (!(slash = strrchr(above, '/')))
            return false;
    }
}

/* An undo cannot remove a new directory that holds a path outside the tree. */
static bool adds_holder(const struct sorted_paths *outside, const struct fs_difference *item)
{
    char prefix[PATH_MAX];
    return item->letter == 'A' && snprintf(prefix, sizeof prefix, "%s/", item->path) < PATH_MAX &&
           bsearch(prefix, outside->items, outside->count, sizeof *outside->items,
                   compare_with_prefix);
}

static int collect(const struct sorted_paths *outside, const struct differences *changes,
                   struct outside_part *part)
{
    bool has_rest = false;
    for (size_t i = 0; i < changes->count; i++) {
        const struct fs_difference *item = &changes->items[i];
        bool stays = mark(outside, item->path);
        if (item->new_path)
            mark(outside, item->new_path);
        has_rest |= !stays && !fs_difference_is_noise(item) && !adds_holder(outside, item);
    }
    for (size_t i = 0; i < outside->count; i++)
        if (outside->items[i].is_changed &&
            buffer_append_text(&part->paths, outside->items[i].path) < 0)
            return -ENOMEM;
    part->is_whole = part->paths.length > 0 && !has_rest;
    return 0;
}

int outside_part_find(const struct vofs_mount *mount, const struct history_step *step,
                      struct outside_part *part)
{
    struct buffer paths = {0};
    struct buffer items = {0};
    struct differences changes = {0};
    *part = (struct outside_part){0};
    int result = mount_is_tracked(mount) ? tracked_list_outside_from_top(mount, &paths) : 0;
    for (const char *path = NULL; result == 0 && (path = paths_next(&paths, path));) {
        struct outside_path item = {.path = path};
        result = buffer_append(&items, &item, sizeof item);
    }
    if (result == 0 && items.length > 0 && (result = step_changes(mount, step, &changes)) == 0) {
        struct sorted_paths outside = {(void *)items.data, items.length / sizeof *outside.items};
        qsort(outside.items, outside.count, sizeof *outside.items, compare_paths);
        result = collect(&outside, &changes, part);
    }
    differences_free(&changes);
    buffer_free(&items);
    buffer_free(&paths);
    return result;
}

/* Excludes just this path, even if its name has wildcards. */
static int exclude_literally(struct path_filter *filter, const char *path)
{
    char *pattern = malloc(2 * strlen(path) + 1);
    if (!pattern)
        return -ENOMEM;
    char *end = pattern;
    for (; *path != '\0'; path++) {
        if (strchr("*?[\\", *path))
            *end++ = '\\';
        *end++ = *path;
    }
    *end = '\0';
    int result = path_filter_add(filter, FILTER_EXCLUDE, pattern);
    free(pattern);
    return result;
}

int outside_part_exclude(const struct outside_part *part, const struct path_filter *chosen,
                         struct path_filter *filter)
{
    int result = 0;
    for (const char *word = NULL; result == 0 && (word = paths_next(&chosen->words, word));)
        result = path_filter_add(filter, word[0], word + 1);
    for (const char *path = NULL; result == 0 && (path = paths_next(&part->paths, path));)
        result = exclude_literally(filter, path);
    return result;
}

int outside_exclude_all(const struct vofs_mount *mount, struct path_filter *filter)
{
    struct buffer paths = {0};
    int result = mount_is_tracked(mount) ? tracked_list_outside_from_top(mount, &paths) : 0;
    for (const char *path = NULL; result == 0 && (path = paths_next(&paths, path));)
        result = exclude_literally(filter, path);
    buffer_free(&paths);
    return result;
}

void outside_tell_spared(const struct vofs_mount *mount, const json_t *version)
{
    struct history_step step;
    struct outside_part part = {0};
    struct view_id before = {(version_t)json_integer_value(version)};
    if (version && mount_is_tracked(mount) &&
        interval_before(mount, (struct view_id){before.number + 1}, &step) == 0 &&
        step.before.number == before.number && outside_part_find(mount, &step, &part) == 0)
        outside_part_tell(&part, &(struct path_filter){0});
    buffer_free(&part.paths);
}

void outside_part_tell(const struct outside_part *part, const struct path_filter *chosen)
{
    tracked_tell_paths("these paths are outside the tree, so they stay as they are:", &part->paths,
                       chosen);
}
