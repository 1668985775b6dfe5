#include "src/review/ignored.h"

#include "src/libgit2/calls.h"
#include "src/libgit2/library.h"
#include "src/review/change_tree.h"

#include <errno.h>
#include <limits.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    /* Each question to libgit2 reads several files. It is not asked about a directory that has a
     * smaller share of the changes than one in this many. */
    SMALLEST_SHARE = 512
};

struct search {
    const char *view;
    const struct change_tree *tree;
    const struct path_filter *named;
    struct ignored_trees *found;
};

struct work_tree {
    git_repository *repository; /* or NULL */
    size_t prefix_length;       /* of its path in the view, with the slash after that */
};

/* Orders paths so that a directory equals all that is below it. */
static int compare_prefixes(const void *left, const void *right)
{
    const unsigned char *a = left, *b = right;
    for (; *a && *a == *b; b++)
        a++;
    return (*a == '/' ? 0 : *a) - (*b == '/' ? 0 : *b);
}

/* If the directory has a .git, it is a work tree of its own. */
static bool open_work_tree(const struct search *search, const struct change_node *node,
                           struct work_tree *work)
{
    char path[PATH_MAX];
    struct stat status;
    int length =
        snprintf(path, sizeof path, "%s/%.*s/.git", search->view, (int)node->length, node->path);
    if (length >= (int)sizeof path || lstat(path, &status) < 0)
        return false;
    *work = (struct work_tree){NULL, node->length + (node->length > 0)};
    /* It is opened as bare, because its configuration may name the live tree as its work tree. */
    unsigned flags = GIT_REPOSITORY_OPEN_NO_SEARCH | GIT_REPOSITORY_OPEN_BARE;
    if (git_library_load(NULL) &&
        git.repository_open_ext(&work->repository, path, flags, NULL) == 0) {
        *strrchr(path, '/') = '\0';
        (void)git.repository_set_workdir(work->repository, path, false);
    }
    return true;
}

static bool is_ignored(struct work_tree work, const struct change_node *node)
{
    char path[PATH_MAX];
    int answer = 0;
    return work.repository &&
           snprintf(path, sizeof path, "%.*s/", (int)(node->length - work.prefix_length),
                    node->path + work.prefix_length) < (int)sizeof path &&
           git.ignore_path_is_ignored(&answer, work.repository, path) == 0 && answer;
}

static int add_unless_named(const struct search *search, const struct change_node *node)
{
    const struct change_node *parent = &search->tree->nodes[node->parent];
    char *above = parent->length > 0 ? strndup(parent->path, parent->length) : strdup(".");
    char *top = strndup(node->path, node->length);
    int result = above && top ? 0 : -ENOMEM;
    if (result == 0 && path_filter_includes(search->named, above)) {
        char **entry = tsearch(top, &search->found->tops, compare_prefixes);
        result = entry ? 0 : -ENOMEM;
        top = entry && *entry == top ? NULL : top;
    }
    free(above);
    free(top);
    return result;
}

static bool is_worth_asking(const struct change_tree *tree, size_t index)
{
    const struct change_node *node = &tree->nodes[index];
    const struct change_node *parent = &tree->nodes[node->parent];
    size_t start = parent->length + (parent->length > 0);
    bool is_git = node->length - start == strlen(".git") &&
                  memcmp(node->path + start, ".git", strlen(".git")) == 0;
    return node->end > index + 1 && node->leaves >= tree->nodes[0].leaves / SMALLEST_SHARE &&
           node->length < PATH_MAX && !is_git;
}

static int search_in(const struct search *search, size_t index, struct work_tree work)
{
    const struct change_node *nodes = search->tree->nodes;
    bool is_own = open_work_tree(search, &nodes[index], &work);
    int result = 0;
    for (size_t i = index + 1; i < nodes[index].end && result == 0; i = nodes[i].end) {
        if (!is_worth_asking(search->tree, i))
            continue;
        if (is_ignored(work, &nodes[i]))
            result = add_unless_named(search, &nodes[i]);
        else if (!nodes[i].change)
            result = search_in(search, i, work);
    }
    if (is_own && work.repository)
        git.repository_free(work.repository);
    return result;
}

int ignored_trees_find(const char *old_view, const struct buffer *changes,
                       const struct path_filter *named, struct ignored_trees *trees)
{
    *trees = (struct ignored_trees){0};
    if (!old_view)
        return 0;
    struct change_tree tree;
    int result = change_tree_build(changes, &tree);
    if (result == 0)
        result =
            search_in(&(struct search){old_view, &tree, named, trees}, 0, (struct work_tree){0});
    change_tree_free(&tree);
    return result;
}

void ignored_trees_free(struct ignored_trees *trees)
{
    tdestroy(trees->tops, free);
}

size_t ignored_top_length(const struct ignored_trees *trees, const char *path)
{
    char *const *top = tfind(path, &trees->tops, compare_prefixes);
    size_t length = top ? strlen(*top) : 0;
    return length <= strlen(path) ? length : 0;
}
