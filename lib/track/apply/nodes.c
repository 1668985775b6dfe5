#include "track/apply/nodes.h"

#include "base/arith.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static int compare_nodes(const void *a, const void *b)
{
    return compare_u64(((const struct node *)a)->ino, ((const struct node *)b)->ino);
}

static int load_side(struct fs *fs, struct fs_ref ref, struct fs_attr *attr, bool *is_outside)
{
    int result = fs_getattr(fs, ref, attr);
    if (result == -ESTALE || (result == 0 && attr->links == 0))
        *attr = (struct fs_attr){0};
    *is_outside |= result == 0 && attr->mode != 0 && is_placeholder(fs, ref);
    return result == -ESTALE ? 0 : result;
}

/* Only the mode and the mtime of a regular file are set in place, and only if it is the user's own
 * and has no other name, in the tree or outside it. */
static bool can_be_adjusted(const struct apply *apply, const struct node *node)
{
    const struct known *known = index_find(apply->index, node->ino);
    return (node->aspects & ~(unsigned)(DIFFERS_IN_MODE | DIFFERS_IN_MTIME)) == 0 &&
           S_ISREG(node->old.mode) && node->old.links == 1 && node->new.links == 1 && known &&
           known->host.links == 1 && node->old.uid == apply->copier->host->uid;
}

static int load(const struct apply *apply, struct node *node)
{
    struct fs *fs = apply->copier->fs;
    int result =
        load_side(fs, (struct fs_ref){apply->old, node->ino}, &node->old, &node->is_placeholder);
    if (result == 0)
        result = load_side(fs, (struct fs_ref){apply->new, node->ino}, &node->new,
                           &node->is_placeholder);
    if (result < 0 || !node_survives(node))
        return result;
    result = fs_compare(fs, node->ino, apply->old, apply->new);
    node->aspects = result > 0 ? (unsigned)result : 0;
    node->is_rewritten = node->aspects != 0 && !node->is_placeholder && !S_ISDIR(node->old.mode) &&
                         !can_be_adjusted(apply, node);
    return result < 0 ? result : 0;
}

int nodes_get(struct nodes *nodes, uint64_t ino, struct node **node)
{
    struct node **found = tfind(&(struct node){.ino = ino}, &nodes->by_ino, compare_nodes);
    if (found) {
        *node = *found;
        return 0;
    }
    struct node *made = calloc(1, sizeof *made);
    if (made)
        made->ino = ino;
    if (!made || buffer_reserve(&nodes->all, sizeof(struct node *)) < 0 ||
        !tsearch(made, &nodes->by_ino, compare_nodes)) {
        free(made);
        return -ENOMEM;
    }
    (void)buffer_append(&nodes->all, &made, sizeof(struct node *));
    *node = made;
    return load(nodes->apply, made);
}

static void free_node(void *pointer)
{
    struct node *node = pointer;
    free(node->staged_path);
    free(node->name);
    free(node);
}

void apply_nodes_free(struct nodes *nodes)
{
    tdestroy(nodes->by_ino, free_node);
    buffer_free(&nodes->all);
}

bool node_is_movable(const struct node *node)
{
    return node_survives(node) && !node->is_placeholder &&
           (S_ISDIR(node->old.mode) ||
            (!node->is_rewritten && node->old.links == 1 && node->new.links == 1));
}

int node_move(struct node *node, struct node *parent, const char *name)
{
    char *copy = strdup(name);
    if (!copy)
        return -ENOMEM;
    free(node->name);
    node->name = copy;
    node->parent = parent;
    return 0;
}

static int locate(struct nodes *nodes, struct node *node)
{
    const struct apply *apply = nodes->apply;
    struct buffer names = {0};
    struct node *parent;
    uint64_t directory;
    const char *name;
    int result = fs_list_names(
        apply->copier->fs,
        (struct fs_ref){node->old.mode != 0 ? apply->old : apply->new, node->ino}, &names);
    if (result == 0)
        result = fs_changes_next_name(&names, &(size_t){0}, &directory, &name)
                     ? nodes_get(nodes, directory, &parent)
                     : -EBADMSG;
    if (result == 0)
        result = node_move(node, parent, name);
    buffer_free(&names);
    return result;
}

/* Appends each name on the way to the node, followed by a slash. */
static int append_path(struct nodes *nodes, struct node *node, struct buffer *path)
{
    if (node->ino == FS_ROOT)
        return 0;
    int result = node->name ? 0 : locate(nodes, node);
    if (result == 0)
        result = append_path(nodes, node->parent, path);
    if (result == 0)
        result = buffer_append(path, node->name, strlen(node->name));
    return result < 0 ? result : buffer_append(path, "/", 1);
}

int node_present_path(struct nodes *nodes, struct node *node, const char *name, char **path)
{
    struct buffer text = {0};
    int result = append_path(nodes, node, &text);
    if (!name && text.length > 0)
        text.length--;
    if (result == 0)
        result = buffer_append_text(&text, name ? name : "");
    if (result < 0)
        buffer_free(&text);
    buffer_fit(&text);
    *path = text.data;
    return result;
}

int node_depth(struct nodes *nodes, struct node *node)
{
    struct node *parent;
    if (node->ino == FS_ROOT)
        node->depth = 1;
    if (node->depth != 0)
        return 0;
    int result = nodes_get(nodes, node->new.parent, &parent);
    if (result == 0 && (result = node_depth(nodes, parent)) == 0)
        node->depth = parent->depth + 1;
    return result;
}

int view_path(struct fs *fs, struct fs_ref ref, char **path)
{
    struct buffer text = {0};
    int result = ref.ino == FS_ROOT ? buffer_append_text(&text, "") : fs_path(fs, ref, &text);
    if (result < 0)
        buffer_free(&text);
    *path = text.data;
    return result;
}
