/* A file handle holds a node's id, so a node of the live tree has an id that follows from its inode
 * number, and that is the same after a remount. Those ids are odd. Any other node's id is its
 * address. */
#include "fuse/nodes/node.h"

#include "base/buffer.h"
#include "base/env.h"
#include "base/hash.h"
#include "base/pool.h"
#include "fs/fs.h"
#include "fuse/kernel/range.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

enum {
    IS_OPEN = 1,
    IS_ORPHAN = 2,
    IS_UNHASHED = 4, /* an orphan that is no longer found by its ref */
    IS_SHRUNK = 8,
    IS_SIZE_IN_DOUBT = 16,
    IS_NUMBERED = 32, /* its id follows from its inode number */
    IS_UNNAMED = 64,  /* an orphan that has never had a name */
};

/* A numbered node that is unhashed must still be found by its id, so it moves to this space of the
 * table. No view has such a number. */
#define UNHASHED_SPACE UINT64_MAX

_Static_assert(sizeof(struct node) <= 32, "memory per file depends on it");

/* A node outside the live tree. It is listed by view, so that it can be evicted when the view
 * ends. */
struct view_node {
    struct node node;
    struct pool_link in_view;
    uint64_t first_ino; /* see nodes_first_ino() */
};

/* What a node has while it is open. */
struct open_state {
    struct node *node;
    uint32_t opens;
    uint32_t mappable_opens; /* for reading and writing, as a writable shared mapping needs */
    struct range dropped, refetched; /* since the last write; see cache/io.h */
    const struct fs_extent *unanswered;
    LIST_ENTRY(open_state) in_open;
};

enum {
    VIEW_LISTS = 1021
};

struct nodes {
    pthread_mutex_t mutex;
    struct pool pool;
    struct hash by_ref;
    struct node root;
    struct node fixed[NODE_INODE];
    LIST_HEAD(, open_state) open;
    LIST_HEAD(, node_drop) drops;
    _Atomic size_t renumbered; /* how many nodes have another number than their first */
    uint64_t awaited;    /* how many orphans of this generation the kernel should soon forget */
    uint32_t generation; /* rises when nodes_expect_forget() gives up on them */
    /* Lists of the nodes outside the live tree, hashed by view: [0] has files, [1] directories. */
    pool_ref by_view[2][VIEW_LISTS];
};

static bool is_same(struct fs_ref a, struct fs_ref b)
{
    return a.ino == b.ino && a.view.number == b.view.number;
}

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

/* Needs the mutex. Returns 0 for NULL. */
static fuse_ino_t id_of(const struct node *node)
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

static struct node *find(struct nodes *nodes, struct fs_ref ref)
{
    return is_same(ref, nodes->root.ref)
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
    struct node *node = find(nodes, ref);
    if (!node || !(node->flags & IS_NUMBERED))
        node = find_unhashed(nodes, ref.ino);
    pthread_mutex_unlock(&nodes->mutex);
    return node;
}

/* NULL unless there is a node, and it is open. */
static struct open_state *open_state_of(const struct nodes *nodes, const struct node *node)
{
    return node && (node->flags & IS_OPEN) ? pool_at(&nodes->pool, node->open) : NULL;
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

/* Counts the node as awaited if it is a closed orphan, which the kernel should forget soon. */
static void begin_awaiting(struct nodes *nodes, struct node *node)
{
    if ((node->flags & (IS_ORPHAN | IS_OPEN)) == IS_ORPHAN) {
        node->awaited = nodes->generation;
        nodes->awaited++;
    }
}

static void end_awaiting(struct nodes *nodes, const struct node *node)
{
    if ((node->flags & (IS_ORPHAN | IS_OPEN)) == IS_ORPHAN && node->awaited == nodes->generation)
        nodes->awaited--;
}

static void end_open(struct nodes *nodes, struct open_state *state)
{
    state->node->flags &= (uint8_t)~IS_OPEN;
    begin_awaiting(nodes, state->node);
    LIST_REMOVE(state, in_open);
    pool_give(&nodes->pool, state);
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
        end_open(nodes, open_state_of(nodes, node));
    end_awaiting(nodes, node);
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
    struct node *node = find(nodes, ref);
    if (!node)
        node = add(nodes, ref, is_directory);
    if (node && node->lookups < UINT32_MAX)
        node->lookups++;
    fuse_ino_t id = id_of(node);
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
    fuse_ino_t id = id_of(find(nodes, ref));
    pthread_mutex_unlock(&nodes->mutex);
    return id;
}

void nodes_renumber(struct nodes *nodes, struct fs_ref directory, uint64_t ino)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, directory);
    struct node *outdated = node ? find(nodes, (struct fs_ref){directory.view, ino}) : NULL;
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
    const struct node *node = find(nodes, ref);
    uint64_t ino = node ? first_ino_of(node) : ref.ino;
    pthread_mutex_unlock(&nodes->mutex);
    return ino;
}

/* Forgets all drops but those that are still under way. No write may be on its way. */
static void reset_drops(const struct nodes *nodes, struct open_state *state)
{
    const struct node_drop *drop;
    state->dropped = state->refetched = (struct range){0};
    LIST_FOREACH (drop, &nodes->drops, in_drops)
        if (is_same(drop->ref, state->node->ref))
            range_widen(&state->dropped, drop->range);
}

static struct open_state *begin_open(struct nodes *nodes, struct node *node)
{
    struct open_state *state = pool_take(&nodes->pool, sizeof *state);
    if (!state)
        return NULL;
    *state = (struct open_state){.node = node};
    reset_drops(nodes, state);
    LIST_INSERT_HEAD(&nodes->open, state, in_open);
    end_awaiting(nodes, node);
    node->flags |= IS_OPEN;
    node->open = pool_ref_of(state);
    return state;
}

int nodes_open(struct nodes *nodes, struct node *node, bool mappable)
{
    pthread_mutex_lock(&nodes->mutex);
    struct open_state *state =
        node->flags & IS_OPEN ? open_state_of(nodes, node) : begin_open(nodes, node);
    if (state) {
        state->opens++;
        state->mappable_opens += mappable;
    }
    pthread_mutex_unlock(&nodes->mutex);
    return state ? 0 : -ENOMEM;
}

void nodes_release(struct nodes *nodes, struct node *node, bool mappable)
{
    pthread_mutex_lock(&nodes->mutex);
    struct open_state *state = open_state_of(nodes, node);
    if (state) {
        state->mappable_opens -= mappable;
        if (--state->opens == 0)
            end_open(nodes, state);
    }
    pthread_mutex_unlock(&nodes->mutex);
}

static bool is_open_file(const struct node *node)
{
    return node && !node->is_directory && (node->flags & IS_OPEN);
}

bool nodes_take_cached(struct nodes *nodes, struct fs_ref ref, bool *was_cached)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    bool is_open = is_open_file(node);
    *was_cached = node && atomic_exchange(&node->was_cached, false) && is_open;
    pthread_mutex_unlock(&nodes->mutex);
    return is_open;
}

bool nodes_is_directory(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    const struct node *node = find(nodes, ref);
    bool is_directory = node && node->is_directory;
    pthread_mutex_unlock(&nodes->mutex);
    return is_directory;
}

bool nodes_is_open_file(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    bool is_open = is_open_file(find(nodes, ref));
    pthread_mutex_unlock(&nodes->mutex);
    return is_open;
}

bool nodes_is_mappable(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    const struct open_state *state = open_state_of(nodes, find(nodes, ref));
    bool is_mappable = state && state->mappable_opens > 0;
    pthread_mutex_unlock(&nodes->mutex);
    return is_mappable;
}

void nodes_doubt_size(struct nodes *nodes, struct fs_ref ref, bool is_in_doubt)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    if (node)
        node->flags =
            (node->flags & (uint8_t)~IS_SIZE_IN_DOUBT) | (is_in_doubt ? IS_SIZE_IN_DOUBT : 0);
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_is_size_in_doubt(struct nodes *nodes, const struct node *node)
{
    pthread_mutex_lock(&nodes->mutex);
    bool is_in_doubt = node->flags & IS_SIZE_IN_DOUBT;
    pthread_mutex_unlock(&nodes->mutex);
    return is_in_doubt;
}

void nodes_mark_shrunk(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    if (node)
        node->flags |= IS_SHRUNK | IS_SIZE_IN_DOUBT;
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_is_shrunk(struct nodes *nodes, const struct node *node)
{
    pthread_mutex_lock(&nodes->mutex);
    bool is_shrunk = node->flags & IS_SHRUNK;
    pthread_mutex_unlock(&nodes->mutex);
    return is_shrunk;
}

void nodes_unmark_shrunk(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    if (node)
        node->flags &= (uint8_t)~IS_SHRUNK;
    pthread_mutex_unlock(&nodes->mutex);
}

int nodes_list_open_views(struct nodes *nodes, struct buffer *views)
{
    int result = 0;
    pthread_mutex_lock(&nodes->mutex);
    for (const struct open_state *state = LIST_FIRST(&nodes->open); state && result == 0;
         state = LIST_NEXT(state, in_open))
        result = buffer_append(views, &state->node->ref.view, sizeof state->node->ref.view);
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

int nodes_list_mappable(struct nodes *nodes, const struct view_id *view, struct buffer *refs)
{
    int result = 0;
    pthread_mutex_lock(&nodes->mutex);
    for (const struct open_state *state = LIST_FIRST(&nodes->open); state && result == 0;
         state = LIST_NEXT(state, in_open)) {
        const struct fs_ref *ref = &state->node->ref;
        if ((!view || ref->view.number == view->number) && state->mappable_opens > 0)
            result = buffer_append(refs, ref, sizeof *ref);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

static int list_if_in(const struct nodes *nodes, const struct node *node, struct view_id view,
                      struct buffer *known)
{
    struct known_node item = {id_of(node), node->ref.ino};
    return node->ref.view.number == view.number ? buffer_append(known, &item, sizeof item) : 0;
}

int nodes_list_view(struct nodes *nodes, struct view_id view, enum node_choice choice,
                    struct buffer *known)
{
    int result = 0;
    pthread_mutex_lock(&nodes->mutex);
    if (choice == CHOOSE_OPEN_FILES) {
        for (const struct open_state *state = LIST_FIRST(&nodes->open); state && result == 0;
             state = LIST_NEXT(state, in_open))
            result = state->node->is_directory ? 0 : list_if_in(nodes, state->node, view, known);
    } else {
        pool_ref first = nodes->by_view[choice == CHOOSE_DIRECTORIES][view.number % VIEW_LISTS];
        for (const struct view_node *view_node = pool_at(&nodes->pool, first);
             view_node && result == 0; view_node = pool_at(&nodes->pool, view_node->in_view.next))
            result = list_if_in(nodes, &view_node->node, view, known);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

int nodes_list_outside_live(struct nodes *nodes, struct buffer *refs)
{
    int result = 0;
    pthread_mutex_lock(&nodes->mutex);
    for (size_t i = 0; i < (size_t)2 * VIEW_LISTS; i++)
        for (const struct view_node *view_node =
                 pool_at(&nodes->pool, nodes->by_view[i % 2][i / 2]);
             view_node && result == 0; view_node = pool_at(&nodes->pool, view_node->in_view.next))
            result = buffer_append(refs, &view_node->node.ref, sizeof(struct fs_ref));
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

int nodes_list_open(struct nodes *nodes, struct view_id view, struct buffer *inos)
{
    int result = 0;
    const struct open_state *state;
    pthread_mutex_lock(&nodes->mutex);
    LIST_FOREACH (state, &nodes->open, in_open)
        if (result == 0 && state->node->ref.view.number == view.number)
            result = buffer_append(inos, &state->node->ref.ino, sizeof(uint64_t));
    pthread_mutex_unlock(&nodes->mutex);
    buffer_sort(inos, sizeof(uint64_t));
    return result;
}

fuse_ino_t nodes_begin_drop(struct nodes *nodes, struct node_drop *drop)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, drop->ref);
    struct open_state *state = open_state_of(nodes, node);
    if (state)
        range_widen(&state->dropped, drop->range);
    if (node)
        LIST_INSERT_HEAD(&nodes->drops, drop, in_drops);
    fuse_ino_t id = id_of(node);
    pthread_mutex_unlock(&nodes->mutex);
    return id;
}

void nodes_end_drop(struct nodes *nodes, struct node_drop *drop)
{
    pthread_mutex_lock(&nodes->mutex);
    LIST_REMOVE(drop, in_drops);
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_record_read(struct nodes *nodes, struct node *node, struct range range)
{
    struct range again = {0};
    pthread_mutex_lock(&nodes->mutex);
    struct open_state *state = open_state_of(nodes, node);
    if (state) {
        again = range_within(range, state->dropped);
        range_widen(&state->refetched, again);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return again.end != 0;
}

struct range nodes_record_write(struct nodes *nodes, struct node *node, struct range range)
{
    struct range stale = {0};
    pthread_mutex_lock(&nodes->mutex);
    struct open_state *state = open_state_of(nodes, node);
    if (state) {
        stale = range_within(range, state->refetched);
        reset_drops(nodes, state);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return stale;
}

void nodes_set_unanswered(struct nodes *nodes, const struct node *node,
                          const struct fs_extent *write)
{
    pthread_mutex_lock(&nodes->mutex);
    struct open_state *state = open_state_of(nodes, node);
    if (state)
        state->unanswered = write;
    pthread_mutex_unlock(&nodes->mutex);
}

const struct fs_extent *nodes_unanswered(struct nodes *nodes, const struct node *node)
{
    pthread_mutex_lock(&nodes->mutex);
    const struct open_state *state = open_state_of(nodes, node);
    const struct fs_extent *write = state ? state->unanswered : NULL;
    pthread_mutex_unlock(&nodes->mutex);
    return write;
}

bool nodes_mark_orphan(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    if (node && !(node->flags & IS_ORPHAN)) {
        node->flags |= IS_ORPHAN;
        begin_awaiting(nodes, node);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return node != NULL;
}

void nodes_set_unnamed(struct nodes *nodes, struct node *node, bool is_unnamed)
{
    pthread_mutex_lock(&nodes->mutex);
    end_awaiting(nodes, node);
    node->flags &= (uint8_t) ~(IS_ORPHAN | IS_UNNAMED);
    node->flags |= is_unnamed ? IS_ORPHAN | IS_UNNAMED : 0;
    begin_awaiting(nodes, node);
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_is_unnamed(struct nodes *nodes, const struct node *node)
{
    pthread_mutex_lock(&nodes->mutex);
    bool is_unnamed = node->flags & IS_UNNAMED;
    pthread_mutex_unlock(&nodes->mutex);
    return is_unnamed;
}

void nodes_unhash_directory(struct nodes *nodes, struct fs_ref orphan)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, orphan);
    if (node && node != &nodes->root && (node->flags & IS_ORPHAN) && node->is_directory) {
        hash_remove(&nodes->by_ref, node);
        node->flags |= IS_UNHASHED;
        if (node->flags & IS_NUMBERED)
            hash_add(&nodes->by_ref, node);
    }
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_expect_forget(struct nodes *nodes, bool give_up)
{
    pthread_mutex_lock(&nodes->mutex);
    if (give_up) {
        nodes->generation++;
        nodes->awaited = 0;
    }
    bool expected = nodes->awaited > 0;
    pthread_mutex_unlock(&nodes->mutex);
    return expected;
}
