/* A node's id is its address, so a request finds its node without a search or a lock. */
#include "fuse/node.h"

#include "base/arith.h"

#include <search.h>
#include <stdatomic.h>
#include <stdlib.h>

static int compare(const void *left, const void *right)
{
    const struct fs_ref *a = &((const struct node *)left)->ref;
    const struct fs_ref *b = &((const struct node *)right)->ref;
    return a->ino != b->ino ? compare_u64(a->ino, b->ino)
                            : compare_u64(a->view.number, b->view.number);
}

void nodes_init(struct nodes *nodes)
{
    *nodes = (struct nodes){
        .root = {.kind = NODE_INODE, .ref = {LIVE_VIEW, FS_ROOT}, .is_directory = true}};
    for (enum node_kind kind = NODE_CONTROL; kind < NODE_INODE; kind++)
        nodes->fixed[kind].kind = kind;
    pthread_mutex_init(&nodes->mutex, NULL);
}

void nodes_free(struct nodes *nodes)
{
    for (struct node *node = LIST_FIRST(&nodes->orphans); node;) {
        struct node *next = LIST_NEXT(node, in_orphans);
        if (node->is_retired)
            free(node);
        node = next;
    }
    tdestroy(nodes->tree, free);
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
    struct node wanted = {.ref = ref};
    if (compare(&wanted, &nodes->root) == 0)
        return &nodes->root;
    struct node **found = tfind(&wanted, &nodes->tree, compare);
    return found ? *found : NULL;
}

static struct node *add(struct nodes *nodes, struct fs_ref ref, bool is_directory)
{
    struct node *node = malloc(sizeof *node);
    if (!node)
        return NULL;
    *node = (struct node){.ref = ref, .kind = NODE_INODE, .is_directory = is_directory};
    if (!tsearch(node, &nodes->tree, compare)) {
        free(node);
        return NULL;
    }
    if (ref.view.number != LIVE_VIEW.number)
        LIST_INSERT_HEAD(&nodes->mortal[is_directory][ref.view.number % MORTAL_LISTS], node,
                         in_mortal);
    return node;
}

fuse_ino_t nodes_remember(struct nodes *nodes, struct fs_ref ref, bool is_directory)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    if (!node)
        node = add(nodes, ref, is_directory);
    if (node)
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
    node->lookups -= lookups;
    bool ends_orphan = node->lookups == 0 && node->is_orphan;
    *orphan = node->ref;
    if (node->lookups == 0) {
        if (node->is_orphan)
            LIST_REMOVE(node, in_orphans);
        if (node->opens > 0) /* an unmount does not release what is open */
            LIST_REMOVE(node, in_open);
        if (node->ref.view.number != LIVE_VIEW.number)
            LIST_REMOVE(node, in_mortal);
        if (!node->is_retired)
            tdelete(node, &nodes->tree, compare);
        free(node);
    }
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
static void settle_drops(struct node *node)
{
    node->refetched = (struct range){0};
    if (node->drops == 0)
        node->dropped = (struct range){0};
}

void nodes_open(struct nodes *nodes, struct node *node, bool mappable)
{
    pthread_mutex_lock(&nodes->mutex);
    if (node->opens++ == 0) {
        LIST_INSERT_HEAD(&nodes->open, node, in_open);
        settle_drops(node);
    }
    node->mappable_opens += mappable;
    pthread_mutex_unlock(&nodes->mutex);
}

void nodes_release(struct nodes *nodes, struct node *node, bool mappable)
{
    pthread_mutex_lock(&nodes->mutex);
    if (--node->opens == 0)
        LIST_REMOVE(node, in_open);
    node->mappable_opens -= mappable;
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_take_cached(struct nodes *nodes, struct fs_ref ref, bool *was_cached)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    bool is_open = node && !node->is_directory && node->opens > 0;
    *was_cached = node && atomic_exchange(&node->was_cached, false) && is_open;
    pthread_mutex_unlock(&nodes->mutex);
    return is_open;
}

bool nodes_is_open_file(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    const struct node *node = find(nodes, ref);
    bool is_open = node && !node->is_directory && node->opens > 0;
    pthread_mutex_unlock(&nodes->mutex);
    return is_open;
}

int nodes_list_open_views(struct nodes *nodes, struct buffer *views)
{
    int result = 0;
    const struct node *node;
    pthread_mutex_lock(&nodes->mutex);
    LIST_FOREACH (node, &nodes->open, in_open)
        result = result < 0 ? result : buffer_append(views, &node->ref.view, sizeof node->ref.view);
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

int nodes_list_mappable(struct nodes *nodes, const struct view_id *view, struct buffer *refs)
{
    int result = 0;
    pthread_mutex_lock(&nodes->mutex);
    for (const struct node *node = LIST_FIRST(&nodes->open); node && result == 0;
         node = LIST_NEXT(node, in_open)) {
        if ((!view || node->ref.view.number == view->number) && node->mappable_opens > 0)
            result = buffer_append(refs, &node->ref, sizeof node->ref);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

int nodes_list_view(struct nodes *nodes, struct view_id view, enum node_choice choice,
                    struct buffer *known)
{
    bool directories = choice == CHOOSE_DIRECTORIES;
    bool open = choice == CHOOSE_OPEN_FILES;
    int result = 0;
    pthread_mutex_lock(&nodes->mutex);
    for (const struct node *node =
             open ? LIST_FIRST(&nodes->open)
                  : LIST_FIRST(&nodes->mortal[directories][view.number % MORTAL_LISTS]);
         node && result == 0; node = open ? LIST_NEXT(node, in_open) : LIST_NEXT(node, in_mortal)) {
        struct known_node item = {nodes_id(nodes, node), node->ref.ino};
        if (node->ref.view.number == view.number && node->is_directory == directories)
            result = buffer_append(known, &item, sizeof item);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return result;
}

fuse_ino_t nodes_begin_drop(struct nodes *nodes, struct fs_ref ref, struct range range)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    if (node) {
        node->drops++;
        range_widen(&node->dropped, range);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return nodes_id(nodes, node);
}

void nodes_end_drop(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    if (node && node->drops > 0) /* it may be a new node by now */
        node->drops--;
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_note_read(struct nodes *nodes, struct node *node, struct range range)
{
    pthread_mutex_lock(&nodes->mutex);
    struct range again = range_within(range, node->dropped);
    range_widen(&node->refetched, again);
    pthread_mutex_unlock(&nodes->mutex);
    return again.end != 0;
}

struct range nodes_note_write(struct nodes *nodes, struct node *node, struct range range)
{
    pthread_mutex_lock(&nodes->mutex);
    struct range stale = range_within(range, node->refetched);
    settle_drops(node);
    pthread_mutex_unlock(&nodes->mutex);
    return stale;
}

bool nodes_mark_orphan(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, ref);
    if (node && !node->is_orphan) {
        node->is_orphan = true;
        LIST_INSERT_HEAD(&nodes->orphans, node, in_orphans);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return node != NULL;
}

void nodes_retire_directory(struct nodes *nodes, struct fs_ref orphan)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = find(nodes, orphan);
    if (node && node->is_orphan && node->is_directory) {
        tdelete(node, &nodes->tree, compare);
        node->is_retired = true;
    }
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_expect_forget(struct nodes *nodes, bool give_up)
{
    bool expected = false;
    pthread_mutex_lock(&nodes->mutex);
    for (struct node *node = LIST_FIRST(&nodes->orphans); node && !expected;
         node = LIST_NEXT(node, in_orphans)) {
        node->lingers |= give_up && node->opens == 0;
        expected = node->opens == 0 && !node->lingers;
    }
    pthread_mutex_unlock(&nodes->mutex);
    return expected;
}
