/* A file handle holds a node's id, so a node of the live tree has an id that follows from its inode
 * number, and that is the same after a remount. Those ids are odd. Any other node's id is its
 * address. */
#include "fuse/nodes/node.h"

#include "base/env.h"
#include "base/hash.h"
#include "base/pool.h"
#include "fs/fs.h"
#include "fuse/nodes/table.h"

#include <stdlib.h>

/* A numbered node that is unhashed must still be found by its id, so it moves to this space of the
 * table. No view has such a number. */
#define UNHASHED_SPACE UINT64_MAX

static struct hash_key key_of(const void *item)
{
    const struct node *node = item;
    return (struct hash_key){node->flags & IS_UNHASHED ? UNHASHED_SPACE : node->ref.view.number,
                             node->ref.ino};
}

struct nodes *nodes_new(const struct env *env)
{
    struct nodes *nodes = malloc(sizeof *nodes);
    if (!nodes)
        return NULL;
    *nodes = (struct nodes){.by_ref = {.pool = &nodes->pool,
                                       .link_offset = offsetof(struct node, next_in_bucket),
                                       .key_of = key_of},
                            .root = {.kind = NODE_INODE,
                                     .ref = {LIVE_VIEW, FS_ROOT},
                                     .is_directory = true,
                                     .flags = IS_NUMBERED}};
    env->random(env->context, nodes->by_ref.secret, sizeof nodes->by_ref.secret);
    for (enum node_kind kind = NODE_CONTROL; kind < NODE_INODE; kind++)
        nodes->fixed[kind].kind = (uint8_t)kind;
    pthread_mutex_init(&nodes->mutex, NULL);
    return nodes;
}

void nodes_free(struct nodes *nodes)
{
    if (!nodes)
        return;
    hash_free(&nodes->by_ref);
    pool_free(&nodes->pool);
    pthread_mutex_destroy(&nodes->mutex);
    free(nodes);
}

_Static_assert(FS_ROOT * 2 - 1 == FUSE_ROOT_ID, "the top directory is numbered as all others are");

uint64_t node_id_ino(fuse_ino_t id)
{
    return id % 2 == 1 ? id / 2 + 1 : 0;
}

fuse_ino_t node_table_id_of(const struct node *node)
{
    return node && (node->flags & IS_NUMBERED) ? node->ref.ino * 2 - 1 : (uintptr_t)node;
}

fuse_ino_t nodes_fixed_id(const struct nodes *nodes, enum node_kind kind)
{
    return (uintptr_t)&nodes->fixed[kind];
}

bool node_is_root(const struct node *node)
{
    return node->kind == NODE_INODE && node->ref.view.number == LIVE_VIEW.number &&
           node->ref.ino == FS_ROOT;
}

struct node *node_table_find(struct nodes *nodes, struct fs_ref ref)
{
    return is_same_ref(ref, nodes->root.ref)
               ? &nodes->root
               : hash_find(&nodes->by_ref, (struct hash_key){ref.view.number, ref.ino});
}

static struct node *find_unhashed(struct nodes *nodes, uint64_t ino)
{
    return hash_find(&nodes->by_ref, (struct hash_key){UNHASHED_SPACE, ino});
}

struct node *nodes_from_id(struct nodes *nodes, fuse_ino_t id)
{
    struct fs_ref ref = {LIVE_VIEW, node_id_ino(id)};
    if (ref.ino == 0)
        return (struct node *)(uintptr_t)id;
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = node_table_find(nodes, ref);
    if (!node || !(node->flags & IS_NUMBERED))
        node = find_unhashed(nodes, ref.ino);
    pthread_mutex_unlock(&nodes->mutex);
    return node;
}

/* Returns the list that has such nodes of the view, or NULL for the live tree. */
static pool_ref *view_list_of(struct nodes *nodes, struct view_id view, bool directories)
{
    return view.number != LIVE_VIEW.number ? &nodes->by_view[directories][view.number % VIEW_LISTS]
                                           : NULL;
}

static struct node *add(struct nodes *nodes, struct fs_ref ref, bool is_directory)
{
    pool_ref *view_list = view_list_of(nodes, ref.view, is_directory);
    struct node *node =
        pool_take(&nodes->pool, view_list ? sizeof(struct view_node) : sizeof *node);
    if (!node)
        return NULL;
    *node = (struct node){.ref = ref, .kind = NODE_INODE, .is_directory = is_directory};
    if (!view_list && !(is_directory && find_unhashed(nodes, ref.ino)))
        node->flags = IS_NUMBERED;
    hash_add(&nodes->by_ref, node);
    if (view_list) {
        ((struct view_node *)node)->first_ino = ref.ino;
        pool_list_add(&nodes->pool, view_list, node, offsetof(struct view_node, in_view));
    }
    return node;
}

static uint64_t first_ino_of(const struct node *node)
{
    return node->ref.view.number != LIVE_VIEW.number ? ((const struct view_node *)node)->first_ino
                                                     : node->ref.ino;
}

static void discard(struct nodes *nodes, struct node *node)
{
    pool_ref *view_list = view_list_of(nodes, node->ref.view, node->is_directory);
    if (node->flags & IS_OPEN) /* an unmount does not release what is open */
        node_table_end_open(nodes, node_table_open_state(nodes, node));
    node_table_end_awaiting(nodes, node);
    nodes->renumbered -= first_ino_of(node) != node->ref.ino;
    if (view_list)
        pool_list_remove(&nodes->pool, view_list, node, offsetof(struct view_node, in_view));
    if (!(node->flags & IS_UNHASHED) || (node->flags & IS_NUMBERED))
        hash_remove(&nodes->by_ref, node);
    pool_give(&nodes->pool, node);
}

fuse_ino_t nodes_remember(struct nodes *nodes, struct fs_ref ref, bool is_directory)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = node_table_find(nodes, ref);
    if (!node)
        node = add(nodes, ref, is_directory);
    if (node && node->lookups < UINT32_MAX)
        node->lookups++;
    fuse_ino_t id = node_table_id_of(node);
    pthread_mutex_unlock(&nodes->mutex);
    return id;
}

bool nodes_forget(struct nodes *nodes, fuse_ino_t id, uint64_t lookups, struct fs_ref *orphan)
{
    struct node *node = nodes_from_id(nodes, id);
    if (node == &nodes->root || node->kind != NODE_INODE)
        return false;
    pthread_mutex_lock(&nodes->mutex);
    if (node->lookups < UINT32_MAX)
        node->lookups -= (uint32_t)lookups;
    bool ends_orphan = node->lookups == 0 && (node->flags & IS_ORPHAN);
    *orphan = node->ref;
    if (node->lookups == 0)
        discard(nodes, node);
    pthread_mutex_unlock(&nodes->mutex);
    return ends_orphan;
}

fuse_ino_t nodes_find(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    fuse_ino_t id = node_table_id_of(node_table_find(nodes, ref));
    pthread_mutex_unlock(&nodes->mutex);
    return id;
}

void nodes_renumber(struct nodes *nodes, struct fs_ref directory, uint64_t ino)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = node_table_find(nodes, directory);
    struct node *outdated =
        node ? node_table_find(nodes, (struct fs_ref){directory.view, ino}) : NULL;
    if (outdated) {
        hash_remove(&nodes->by_ref, outdated);
        outdated->flags |= IS_UNHASHED;
    }
    if (node) {
        hash_remove(&nodes->by_ref, node);
        node->ref.ino = ino;
        hash_add(&nodes->by_ref, node);
        nodes->renumbered += first_ino_of(node) != ino;
        nodes->renumbered -= first_ino_of(node) != directory.ino;
    }
    pthread_mutex_unlock(&nodes->mutex);
}

uint64_t nodes_first_ino(struct nodes *nodes, struct fs_ref ref)
{
    if (ref.view.number == LIVE_VIEW.number || nodes->renumbered == 0)
        return ref.ino;
    pthread_mutex_lock(&nodes->mutex);
    const struct node *node = node_table_find(nodes, ref);
    uint64_t ino = node ? first_ino_of(node) : ref.ino;
    pthread_mutex_unlock(&nodes->mutex);
    return ino;
}

void nodes_unhash_directory(struct nodes *nodes, struct fs_ref orphan)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = node_table_find(nodes, orphan);
    if (node && node != &nodes->root && (node->flags & IS_ORPHAN) && node->is_directory) {
        hash_remove(&nodes->by_ref, node);
        node->flags |= IS_UNHASHED;
        if (node->flags & IS_NUMBERED)
            hash_add(&nodes->by_ref, node);
    }
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_is_directory(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    const struct node *node = node_table_find(nodes, ref);
    bool is_directory = node && node->is_directory;
    pthread_mutex_unlock(&nodes->mutex);
    return is_directory;
}
