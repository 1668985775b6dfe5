#include "src/review/overview.h"

#include "api/query.h"
#include "src/cli/output.h"
#include "src/review/git_path.h"
#include "src/review/ignored.h"
#include "src/review/readable.h"
#include "src/review/stat.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct sorting {
    const struct path_filter *named;
    char *views[2]; /* as from readable_view() */
    struct ignored_trees ignored;
    struct overview *overview;
};

/* A file that was moved into an ignored tree, or out of one, is not taken for ignored. */
static bool is_ignored(const struct ignored_trees *trees, const struct fs_difference *item)
{
    return ignored_top_length(trees, item->path) > 0 &&
           (!item->new_path || ignored_top_length(trees, item->new_path) > 0);
}

/* Returns 1 if the change is in a .git that was not named itself, 0 if not, or -ENOMEM. */
static int is_in_unnamed_git(const struct path_filter *named, const char *path)
{
    size_t length = git_path_parse(path).top_length;
    if (length == 0)
        return 0;
    char *above = length > strlen(".git") ? strndup(path, length - strlen("/.git")) : strdup(".");
    int result = above ? path_filter_includes(named, above) : -ENOMEM;
    free(above);
    return result;
}

static int place(struct sorting *sorting, const struct change *change)
{
    static const enum section by_kind[CHANGE_KINDS] = {[CHANGE_DELETED] = SECTION_DELETED,
                                                       [CHANGE_EDITED] = SECTION_EDITED,
                                                       [CHANGE_MOVED] = SECTION_MOVED,
                                                       [CHANGE_ADDED] = SECTION_ADDED,
                                                       [CHANGE_METADATA] = SECTION_METADATA};
    struct overview *overview = sorting->overview;
    if (is_ignored(&sorting->ignored, change->item))
        return buffer_append(&overview->changes[SECTION_IGNORED], change, sizeof *change);
    int is_in_git = is_in_unnamed_git(sorting->named, change->item->path);
    bool is_routine = is_in_git > 0 && git_change_is_routine(change);
    int result = is_in_git < 0 ? is_in_git : git_summary_add(&overview->git, change, is_routine);
    if (result < 0 || is_routine)
        return result;
    enum section section =
        is_in_git && change->kind != CHANGE_DELETED ? SECTION_IN_GIT : by_kind[change->kind];
    return buffer_append(&overview->changes[section], change, sizeof *change);
}

static int place_all(struct sorting *sorting, const struct differences *differences, size_t rows)
{
    struct buffer changes = {0};
    int result = changes_collect(differences, &changes);
    const struct change *all = changes.data;
    size_t count = changes.length / sizeof *all;
    changes_sort_as_tree(&changes);
    if (result == 0 && count > rows)
        result = ignored_trees_find(sorting->views[0], &changes, sorting->named, &sorting->ignored);
    for (size_t i = 0; i < count && result == 0; i++)
        result = place(sorting, &all[i]);
    buffer_free(&changes);
    return result;
}

static void mark_ignored(const struct ignored_trees *ignored, struct change_tree *tree)
{
    for (size_t i = 1; i < tree->count;) {
        struct change_node *node = &tree->nodes[i];
        node->is_ignored = ignored_top_length(ignored, node->path) == node->length;
        i = node->is_ignored ? node->end : i + 1;
    }
}

/* The name of a git object is only a hash, so deleted ones share a row unless .git was named. */
static void fold_git_objects(const struct path_filter *named, struct change_tree *tree)
{
    for (size_t i = 1; i < tree->count; i++) {
        struct change_node *node = &tree->nodes[i];
        const char *name = node->leaves > 1 ? git_path_parse(node->path).name : NULL;
        node->stays_folded = name && strncmp(name, "objects", strlen("objects")) == 0 &&
                             name + strlen("objects") == node->path + node->length &&
                             is_in_unnamed_git(named, node->path) > 0;
    }
}

enum exit_status overview_make(const struct call *call, const struct differences *differences,
                               const struct path_filter *named, size_t rows,
                               struct overview *overview)
{
    struct sorting sorting = {.named = named, .overview = overview};
    *overview = (struct overview){0};
    for (size_t i = 0; i < 2; i++)
        sorting.views[i] = readable_view(call->mount, differences->views[i]);
    int result = place_all(&sorting, differences, rows);
    enum exit_status status = STATUS_DONE;
    for (enum section i = 0; i < SECTIONS && result == 0 && status == STATUS_DONE; i++) {
        if (call->options[OPTION_STAT] && overview->changes[i].length > 0)
            status = count_lines(mount_views_root(call->mount), differences, &overview->changes[i]);
        result = change_tree_build(&overview->changes[i], &overview->trees[i]);
    }
    if (result == 0 && status == STATUS_DONE) {
        mark_ignored(&sorting.ignored, &overview->trees[SECTION_IGNORED]);
        fold_git_objects(named, &overview->trees[SECTION_DELETED]);
        git_summary_read(&overview->git, sorting.views);
    }
    ignored_trees_free(&sorting.ignored);
    free(sorting.views[0]);
    free(sorting.views[1]);
    return result < 0 ? fail_on_mount(NULL, result) : status;
}

void overview_free(struct overview *overview)
{
    for (enum section i = 0; i < SECTIONS; i++) {
        change_tree_free(&overview->trees[i]);
        buffer_free(&overview->changes[i]);
    }
    git_summary_free(&overview->git);
}
