/* Names and attributes, with the meaning that Linux gives them. */
#include "tests/tracksim/tree.h"

#include "base/bytes.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

/* Where the fields are in an ACL from blob_of_acl(). */
enum {
    OWNER_RIGHTS_AT = 6,
    NAMED_USER_AT = 16,
    MASK_RIGHTS_AT = 30,
    OTHER_RIGHTS_AT = 38,
};

const char *const xattr_names[XATTRS] = {"user.first", "user.second", "system.posix_acl_access",
                                         "system.posix_acl_default"};

static uint32_t index_of(const struct tree *tree, uint32_t directory, const char *name)
{
    uint32_t i = 0;
    while (i < tree->link_count &&
           (tree->links[i].directory != directory || strcmp(tree->links[i].name, name) != 0))
        i++;
    return i;
}

uint32_t tree_find(const struct tree *tree, uint32_t directory, const char *name)
{
    uint32_t i = index_of(tree, directory, name);
    return i < tree->link_count ? tree->links[i].node : NO_NODE;
}

uint32_t tree_resolve(const struct tree *tree, uint32_t from, const char *path)
{
    char copy[PATH_BYTES], *rest = copy;
    snprintf(copy, sizeof copy, "%s", path);
    while (rest && *rest)
        from = tree_find(tree, from, strsep(&rest, "/"));
    return from;
}

const struct link *tree_link_to(const struct tree *tree, uint32_t node)
{
    for (uint32_t i = 0; i < tree->link_count; i++)
        if (tree->links[i].node == node)
            return &tree->links[i];
    return NULL;
}

bool tree_is_within(const struct tree *tree, uint32_t node, uint32_t directory)
{
    for (uint32_t i = 0; node != directory && i < tree->link_count; i++)
        if (tree->links[i].node == node &&
            tree_is_within(tree, tree->links[i].directory, directory))
            return true;
    return node == directory;
}

bool tree_is_empty(const struct tree *tree, uint32_t directory)
{
    for (uint32_t i = 0; i < tree->link_count; i++)
        if (tree->links[i].directory == directory)
            return false;
    return true;
}

static void touch(struct tree *tree, struct link link, int64_t now_ns)
{
    tree->nodes[link.directory].modified_ns = now_ns;
    tree->nodes[link.directory].changed_ns = now_ns;
    tree->nodes[link.node].changed_ns = now_ns;
}

void tree_link(struct tree *tree, struct link link, int64_t now_ns)
{
    assert(tree->link_count < LINKS_MAX);
    link.name = lasting_text(link.name);
    tree->links[tree->link_count++] = link;
    tree->nodes[link.node].names++;
    touch(tree, link, now_ns);
}

void tree_unlink(struct tree *tree, uint32_t directory, const char *name, int64_t now_ns)
{
    struct link *link = &tree->links[index_of(tree, directory, name)];
    tree->nodes[link->node].names--;
    touch(tree, *link, now_ns);
    *link = tree->links[--tree->link_count];
}

static int check_rename(const struct tree *tree, struct link from, struct link to, unsigned flags)
{
    if (!from.node || tree->nodes[to.directory].names == 0 ||
        (!to.node && flags == RENAME_EXCHANGE))
        return -ENOENT;
    if (to.node && flags == RENAME_NOREPLACE)
        return -EEXIST;
    if (tree_is_within(tree, to.directory, from.node))
        return -EINVAL;
    if (to.node && tree_is_within(tree, from.directory, to.node))
        return flags == RENAME_EXCHANGE ? -EINVAL : -ENOTEMPTY;
    if (tree->nodes[from.node].is_mount || tree->nodes[to.node].is_mount)
        return -EBUSY;
    if (!to.node || to.node == from.node || flags == RENAME_EXCHANGE)
        return 0;
    bool replaces_directory = S_ISDIR(tree->nodes[to.node].mode);
    if (S_ISDIR(tree->nodes[from.node].mode) != replaces_directory)
        return replaces_directory ? -EISDIR : -ENOTDIR;
    return tree_is_empty(tree, to.node) ? 0 : -ENOTEMPTY;
}

int tree_rename(struct tree *tree, struct link from, struct link to, unsigned flags, int64_t now_ns)
{
    from.node = tree_find(tree, from.directory, from.name);
    to.node = tree_find(tree, to.directory, to.name);
    int result = check_rename(tree, from, to, flags);
    if (result < 0 || from.node == to.node)
        return result;
    tree_unlink(tree, from.directory, from.name, now_ns);
    if (to.node)
        tree_unlink(tree, to.directory, to.name, now_ns);
    tree_link(tree, (struct link){to.directory, from.node, to.name}, now_ns);
    if (flags == RENAME_EXCHANGE)
        tree_link(tree, (struct link){from.directory, to.node, from.name}, now_ns);
    return 0;
}

void node_set_mode(struct node *node, uint32_t mode)
{
    node->mode = (node->mode & S_IFMT) | (mode & ALLPERMS);
    if (!node->xattrs[XATTR_ACCESS_ACL])
        return;
    const uint8_t *user = node->xattrs[XATTR_ACCESS_ACL]->bytes + NAMED_USER_AT;
    node->xattrs[XATTR_ACCESS_ACL] = blob_of_acl(mode, get_u32(&user));
}

void node_set_xattr(struct node *node, enum xattr which, const struct blob *value)
{
    node->xattrs[which] = value;
    if (which == XATTR_ACCESS_ACL && value)
        node->mode = (node->mode & ~(uint32_t)ACCESSPERMS) |
                     (uint32_t)(value->bytes[OWNER_RIGHTS_AT] << 6 |
                                value->bytes[MASK_RIGHTS_AT] << 3 | value->bytes[OTHER_RIGHTS_AT]);
}
