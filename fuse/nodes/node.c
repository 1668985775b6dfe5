/* A node's id is its address, so a request finds its node without a search or a lock. */
#include "fuse/nodes/node.h"

#include <errno.h>
#include <stdatomic.h>

enum {
    IS_OPEN = 1,
    IS_ORPHAN = 2,
    IS_RETIRED = 4, /* an orphan that is no longer found by its ref */
    IS_SHRUNK = 8,
    IS_SIZE_IN_DOUBT = 16,
};

_Static_assert(sizeof(struct node) <= 32, "memory per file depends on it");

/* A node of a view that can end. */
struct mortal {
    struct node node;
    struct pool_link in_view;
};

/* What a node has while it is open. */
struct node_use {
    struct node *node;
    uint32_t opens;
    uint32_t mappable_opens; /* for reading and writing, as a writable shared mapping needs */
    struct range dropped, refetched; /* since the last write; see refetch.h */
    const struct fs_extent *unanswered;
    LIST_ENTRY(node_use) in_open;
};

static bool is_same(struct fs_ref a, struct fs_ref b)
{
    return a.ino == b.ino && a.view.number == b.view.number;
}

static struct hash_key key_of(const void *item)
{
    const struct node *node = item;
    return (struct hash_key){node->ref.view.number, node->ref.ino};
}

void nodes_init(struct nodes *nodes, const struct env *env)
{
    *nodes = (struct nodes){
        .by_ref = {.pool = &nodes->pool,
                   .link_offset = offsetof(struct node, next_in_bucket),
                   .key_of = key_of},
        .root = {.kind = NODE_INODE, .ref = {LIVE_VIEW, FS_ROOT}, .is_directory = true}};
    env->random(env->context, nodes->by_ref.secret, sizeof nodes->by_ref.secret);
    for (enum node_kind kind = NODE_CONTROL; kind < NODE_INODE; kind++)
        nodes->fixed[kind].kind = (uint8_t)kind;
    pthread_mutex_init(&nodes->mutex, NULL);
}

void nodes_free(struct nodes *nodes)
{
    hash_free(&nodes->by_ref);
    pool_free(&nodes->pool);
    pthread_mutex_destroy(&nodes->mutex);
}

struct node *nodes_from_id(struct nodes *nodes, fuse_ino_t id)
{
    return id == FUSE_ROOT_ID ? &nodes->root : (struct node *)(uintptr_t)id;
}

fuse_ino_t nodes_id(const struct nodes *nodes, const struct node *node)
{
    return node == &nodes->root ? FUSE_ROOT_ID : (uintptr_t)node;
}

static struct node *find(struct nodes *nodes, struct fs_ref ref)
{
    return is_same(ref, nodes->root.ref)
               ? &nodes->root
               : hash_find(&nodes->by_ref, (struct hash_key){ref.view.number, ref.ino});
}

/* NULL unless there is a node, and it is open. */
static struct node_use *use_of(const struct nodes *nodes, const struct node *node)
{
    return node && (node->flags & IS_OPEN) ? pool_at(&nodes->pool, node->use) : NULL;
}

/* NULL for the live tree. */
static pool_ref *mortals_of(struct nodes *nodes, struct view_id view, bool directories)
{
    return view.number != LIVE_VIEW.number ? &nodes->mortal[directories][view.number % MORTAL_LISTS]
                                           : NULL;
}

static struct node *add(struct nodes *nodes, struct fs_ref ref, bool is_directory)
{
    pool_ref *mortals = mortals_of(nodes, ref.view, is_directory);
    struct node *node = pool_take(&nodes->pool, mortals ? sizeof(struct mortal) : sizeof *node);
    if (!node)
        return NULL;
    *node = (struct node){.ref = ref, .kind = NODE_INODE, .is_directory = is_directory};
    hash_add(&nodes->by_ref, node);
    if (mortals)
        pool_list_add(&nodes->pool, mortals, node, offsetof(struct mortal, in_view));
    return node;
}

/* An orphan that is not open should be forgotten soon. */
static void begin_awaiting(struct nodes *nodes, struct node *node)
{
    if ((node->flags & (IS_ORPHAN | IS_OPEN)) == IS_ORPHAN) {
        node->awaited = nodes->round;
        nodes->awaited++;
    }
}

static void end_awaiting(struct nodes *nodes, const struct node *node)
{
    if ((node->flags & (IS_ORPHAN | IS_OPEN)) == IS_ORPHAN && node->awaited == nodes->round)
        nodes->awaited--;
}

static void end_use(struct nodes *nodes, struct node_use *use)
{
    use->node->flags &= (uint8_t)~IS_OPEN;
    begin_awaiting(nodes, use->node);
    LIST_REMOVE(use, in_open);
    pool_give(&nodes->pool, use);
}

static void discard(struct nodes *nodes, struct node *node)
{
    pool_ref *mortals = mortals_of(nodes, node->ref.view, node->is_directory);
    if (node->flags & IS_OPEN) /* an unmount does not release what is open */
        end_use(nodes, use_of(nodes, node));
    end_awaiting(nodes, node);
    if (mortals)
        pool_list_remove(&nodes->pool, mortals, node, offsetof(struct mortal, in_view));
    if (!(node->flags & IS_RETIRED))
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
    pthread_mutex_unlock(&nodes->mutex);
    return nodes_id(nodes, node);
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
    fuse_ino_t id = nodes_id(nodes, find(nodes, ref));
    pthread_mutex_unlock(&nodes->mutex);
    return id;
}

/* For a time when no write is on its way. */
static void settle_drops(const struct nodes *nodes, struct node_use *use)
{
    const struct node_drop *drop;
    use->dropped = use->refetched = (struct range){0};
    LIST_FOREACH (drop, &nodes->drops, in_drops)
        if (is_same(drop->ref, use->node->ref))
            range_widen(&use->dropped, drop->range);
}

static struct node_use *begin_use(struct nodes *nodes, struct node *node)
{
    struct node_use *use = pool_take(&nodes->pool, sizeof *use);
    if (!use)
        return NULL;
    *use = (struct node_use){.node = node};
    settle_drops(nodes, use);
    LIST_INSERT_HEAD(&nodes->open, use, in_open);
    end_awaiting(nodes, node);
    node->flags |= IS_OPEN;
    node->use = pool_ref_of(use);
    return use;
}

int nodes_open(struct nodes *nodes, struct node *node, bool mappable)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node_use *use = node->flags & IS_OPEN ? use_of(nodes, node) : begin_use(nodes, node);
    if (use) {
        use->opens++;
        use->mappable_opens += mappable;
    }
    pthread_mutex_unlock(&nodes->mutex);
    return use ? 0 : -ENOMEM;
}

void nodes_release(struct nodes *nodes, struct node *node, bool mappable)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node_use *use = use_of(nodes, node);
    if (use) {
        use->mappable_opens -= mappable;
        if (--use->opens == 0)
            end_use(nodes, use);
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
    const struct node_use *use = use_of(nodes, find(nodes, ref));
    bool is_mappable = use && use->mappable_opens > 0;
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
    for (const struct node_use *use = LIST_FIRST(&nodes->open); use && result == 0;
         use = LIST_NEXT(use, in_open))
        result = buffer_append(views, &use->node->ref.view, sizeof use->node->ref.view);
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

int nodes_list_mappable(struct nodes *nodes, const struct view_id *view, struct buffer *refs)
{
    int result = 0;
    pthread_mutex_lock(&nodes->mutex);
    for (const struct node_use *use = LIST_FIRST(&nodes->open); use && result == 0;
         use = LIST_NEXT(use, in_open)) {
        const struct fs_ref *ref = &use->node->ref;
        if ((!view || ref->view.number == view->number) && use->mappable_opens > 0)
            result = buffer_append(refs, ref, sizeof *ref);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

static int list_if_in(const struct nodes *nodes, const struct node *node, struct view_id view,
                      struct buffer *known)
{
    struct known_node item = {nodes_id(nodes, node), node->ref.ino};
    return node->ref.view.number == view.number ? buffer_append(known, &item, sizeof item) : 0;
}

int nodes_list_view(struct nodes *nodes, struct view_id view, enum node_choice choice,
                    struct buffer *known)
{
    int result = 0;
    pthread_mutex_lock(&nodes->mutex);
    if (choice == CHOOSE_OPEN_FILES) {
        for (const struct node_use *use = LIST_FIRST(&nodes->open); use && result == 0;
             use = LIST_NEXT(use, in_open))
            result = use->node->is_directory ? 0 : list_if_in(nodes, use->node, view, known);
    } else {
        pool_ref first = nodes->mortal[choice == CHOOSE_DIRECTORIES][view.number % MORTAL_LISTS];
        for (const struct mortal *mortal = pool_at(&nodes->pool, first); mortal && result == 0;
             mortal = pool_at(&nodes->pool, mortal->in_view.next))
            result = list_if_in(nodes, &mortal->node, view, known);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

int nodes_list_open(struct nodes *nodes, struct view_id view, struct buffer *inos)
{
    int result = 0;
    const struct node_use *use;
    pthread_mutex_lock(&nodes->mutex);
    LIST_FOREACH (use, &nodes->open, in_open)
        if (result == 0 && use->node->ref.view.number == view.number)
            result = buffer_append(inos, &use->node->ref.ino, sizeof(uint64_t));
    pthread_mutex_unlock(&nodes->mutex);
    buffer_sort(inos, sizeof(uint64_t));
    return result;
}

fuse_ino_t nodes_begin_drop(struct nodes *nodes, struct node_drop *drop)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, drop->ref);
    struct node_use *use = use_of(nodes, node);
    if (use)
        range_widen(&use->dropped, drop->range);
    if (node)
        LIST_INSERT_HEAD(&nodes->drops, drop, in_drops);
    pthread_mutex_unlock(&nodes->mutex);
    return nodes_id(nodes, node);
}

void nodes_end_drop(struct nodes *nodes, struct node_drop *drop)
{
    pthread_mutex_lock(&nodes->mutex);
    LIST_REMOVE(drop, in_drops);
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_note_read(struct nodes *nodes, struct node *node, struct range range)
{
    struct range again = {0};
    pthread_mutex_lock(&nodes->mutex);
    struct node_use *use = use_of(nodes, node);
    if (use) {
        again = range_within(range, use->dropped);
        range_widen(&use->refetched, again);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return again.end != 0;
}

struct range nodes_note_write(struct nodes *nodes, struct node *node, struct range range)
{
    struct range stale = {0};
    pthread_mutex_lock(&nodes->mutex);
    struct node_use *use = use_of(nodes, node);
    if (use) {
        stale = range_within(range, use->refetched);
        settle_drops(nodes, use);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return stale;
}

void nodes_set_unanswered(struct nodes *nodes, const struct node *node,
                          const struct fs_extent *write)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node_use *use = use_of(nodes, node);
    if (use)
        use->unanswered = write;
    pthread_mutex_unlock(&nodes->mutex);
}

const struct fs_extent *nodes_unanswered(struct nodes *nodes, const struct node *node)
{
    pthread_mutex_lock(&nodes->mutex);
    const struct node_use *use = use_of(nodes, node);
    const struct fs_extent *write = use ? use->unanswered : NULL;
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

void nodes_retire_directory(struct nodes *nodes, struct fs_ref orphan)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, orphan);
    if (node && node != &nodes->root && (node->flags & IS_ORPHAN) && node->is_directory) {
        hash_remove(&nodes->by_ref, node);
        node->flags |= IS_RETIRED;
    }
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_expect_forget(struct nodes *nodes, bool give_up)
{
    pthread_mutex_lock(&nodes->mutex);
    if (give_up) {
        nodes->round++;
        nodes->awaited = 0;
    }
    bool expected = nodes->awaited > 0;
    pthread_mutex_unlock(&nodes->mutex);
    return expected;
}
