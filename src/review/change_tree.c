#include "src/review/change_tree.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static bool is_whole_directory(const struct change *change)
{
    return (change->kind == CHANGE_ADDED || change->kind == CHANGE_DELETED) &&
           change_is_directory(change);
}

static int rank_of(char byte)
{
    return byte == '\0' ? 0 : byte == '/' ? 1 : (unsigned char)byte + 1;
}

static int compare_as_tree(const void *left, const void *right)
{
    const char *a = ((const struct change *)left)->item->path;
    const char *b = ((const struct change *)right)->item->path;
    for (; *a && *a == *b; b++)
        a++;
    return *a != *b ? rank_of(*a) - rank_of(*b)
                    : is_whole_directory(left) - is_whole_directory(right);
}

void changes_sort_as_tree(struct buffer *changes)
{
    if (changes->length > 0)
        qsort(changes->data, changes->length / sizeof(struct change), sizeof(struct change),
              compare_as_tree);
}

/* --- Building --- */

/* Adds a child to the node `*current`, and makes it the current one. */
static int enter(struct change_tree *tree, size_t *current, const char *path, size_t length,
                 const struct change *change)
{
    struct change_node node = {
        .path = path, .length = length, .change = change, .parent = *current};
    if (buffer_append(&tree->storage, &node, sizeof node) < 0)
        return -ENOMEM;
    tree->nodes = tree->storage.data;
    *current = tree->count++;
    return 0;
}

static const char *name_of(const struct change_node *node)
{
    const char *slash = memrchr(node->path, '/', node->length);
    return slash ? slash + 1 : node->path;
}

/* Completes the node `*current`, and makes its parent the current one. */
static void leave(struct change_tree *tree, size_t *current)
{
    struct change_node *node = &tree->nodes[*current];
    struct change_node *parent = &tree->nodes[node->parent];
    node->end = tree->count;
    if (node->leaves == 0) {
        node->leaves = 1;
        node->tally = tally_of(node->change);
        parent->has_visible_file |= !change_is_directory(node->change) && name_of(node)[0] != '.';
    }
    parent->leaves += node->leaves;
    tally_add(&parent->tally, &node->tally);
    *current = node->parent;
}

static bool holds(const struct change_node *directory, const char *path)
{
    return strncmp(directory->path, path, directory->length) == 0 && path[directory->length] == '/';
}

static int add_change(struct change_tree *tree, size_t *current, const struct change *change)
{
    const char *path = change->item->path;
    while (*current != 0 && !holds(&tree->nodes[*current], path))
        leave(tree, current);
    const char *slash = path + tree->nodes[*current].length;
    while ((slash = strchr(slash + 1, '/')))
        if (enter(tree, current, path, (size_t)(slash - path), NULL) < 0)
            return -ENOMEM;
    if (enter(tree, current, path, strlen(path), change) < 0)
        return -ENOMEM;
    if (!is_whole_directory(change))
        leave(tree, current);
    return 0;
}

int change_tree_build(const struct buffer *changes, struct change_tree *tree)
{
    const struct change *all = changes->data;
    size_t current = 0;
    *tree = (struct change_tree){0};
    int result = enter(tree, &current, "", 0, NULL);
    for (size_t i = 0; i < changes->length / sizeof *all && result == 0; i++)
        result = add_change(tree, &current, &all[i]);
    if (result < 0)
        return result;
    while (current != 0)
        leave(tree, &current);
    tree->nodes[0].end = tree->count;
    return 0;
}

void change_tree_free(struct change_tree *tree)
{
    buffer_free(&tree->storage);
}

/* --- Folding --- */

size_t change_tree_unfold(struct change_tree *tree)
{
    size_t rows = tree->nodes[0].leaves;
    for (size_t i = 0; i < tree->count; i++)
        if ((tree->nodes[i].is_folded = tree->nodes[i].stays_folded))
            rows -= tree->nodes[i].leaves - 1;
    return rows;
}

/* Decides for a directory whose `rows` are still those of its children. */
static bool should_fold(const struct change_tree *tree, size_t index, size_t limit)
{
    const struct change_node *node = &tree->nodes[index];
    const struct change_node *unit = &tree->nodes[node->unit];
    if (node->stays_folded)
        return true;
    if (node->leaves == 1 || (node->unit == 0 && node->rows == 1))
        return false;
    if (node->unit == 0)
        return node->rows > limit && !node->stays_open;
    if (unit->leaves <= limit && !unit->is_ignored)
        return false;
    /* A large unit is one row. But if it only holds other directories, as node_modules does, then
     * their names tell more. */
    return node != unit || node->has_visible_file || node->rows > limit;
}

size_t change_tree_fold(struct change_tree *tree, size_t limit)
{
    struct change_node *nodes = tree->nodes;
    nodes[0].rows = 0;
    for (size_t i = 1; i < tree->count; i++) {
        size_t above = nodes[nodes[i].parent].unit;
        nodes[i].unit = above != 0 ? above : nodes[i].is_ignored || nodes[i].change ? i : 0;
        nodes[i].rows = 0;
    }
    for (size_t i = tree->count; i-- > 1;) {
        nodes[i].is_folded = should_fold(tree, i, limit);
        if (nodes[i].is_folded || nodes[i].rows == 0)
            nodes[i].rows = 1;
        nodes[nodes[i].parent].rows += nodes[i].rows;
    }
    return nodes[0].rows;
}

const struct change_node *change_tree_next_row(const struct change_tree *tree,
                                               const struct change_node *previous)
{
    for (size_t i = previous ? previous->end : 1; i < tree->count; i++)
        if (tree->nodes[i].is_folded || tree->nodes[i].end == i + 1)
            return &tree->nodes[i];
    return NULL;
}
