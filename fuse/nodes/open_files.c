/* What the node table knows of open files: their opens, their sizes and their pages. */
#include "fuse/nodes/node.h"
#include "fuse/nodes/table.h"

#include <errno.h>
#include <stdatomic.h>

struct open_state *node_table_open_state(const struct nodes *nodes, const struct node *node)
{
    return node && (node->flags & IS_OPEN) ? pool_at(&nodes->pool, node->open) : NULL;
}

void node_table_end_open(struct nodes *nodes, struct open_state *state)
{
    state->node->flags &= (uint8_t)~IS_OPEN;
    node_table_begin_awaiting(nodes, state->node);
    LIST_REMOVE(state, in_open);
    pool_give(&nodes->pool, state);
}

/* Forgets all drops but those that are still under way. No write may be on its way. */
static void reset_drops(const struct nodes *nodes, struct open_state *state)
{
    const struct node_drop *drop;
    state->dropped = state->refetched = (struct range){0};
    LIST_FOREACH (drop, &nodes->drops, in_drops)
        if (is_same_ref(drop->ref, state->node->ref))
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
    node_table_end_awaiting(nodes, node);
    node->flags |= IS_OPEN;
    node->open = pool_ref_of(state);
    return state;
}

int nodes_open(struct nodes *nodes, struct node *node, bool mappable)
{
    pthread_mutex_lock(&nodes->mutex);
    struct open_state *state =
        node->flags & IS_OPEN ? node_table_open_state(nodes, node) : begin_open(nodes, node);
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
    struct open_state *state = node_table_open_state(nodes, node);
    if (state) {
        state->mappable_opens -= mappable;
        if (--state->opens == 0)
            node_table_end_open(nodes, state);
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
    struct node *node = node_table_find(nodes, ref);
    bool is_open = is_open_file(node);
    *was_cached = node && atomic_exchange(&node->was_cached, false) && is_open;
    pthread_mutex_unlock(&nodes->mutex);
    return is_open;
}

bool nodes_is_open_file(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    bool is_open = is_open_file(node_table_find(nodes, ref));
    pthread_mutex_unlock(&nodes->mutex);
    return is_open;
}

bool nodes_is_mappable(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    const struct open_state *state = node_table_open_state(nodes, node_table_find(nodes, ref));
    bool is_mappable = state && state->mappable_opens > 0;
    pthread_mutex_unlock(&nodes->mutex);
    return is_mappable;
}

void nodes_doubt_size(struct nodes *nodes, struct fs_ref ref, bool is_in_doubt)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = node_table_find(nodes, ref);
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
    struct node *node = node_table_find(nodes, ref);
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
    struct node *node = node_table_find(nodes, ref);
    if (node)
        node->flags &= (uint8_t)~IS_SHRUNK;
    pthread_mutex_unlock(&nodes->mutex);
}

fuse_ino_t nodes_begin_drop(struct nodes *nodes, struct node_drop *drop)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = node_table_find(nodes, drop->ref);
    struct open_state *state = node_table_open_state(nodes, node);
    if (state)
        range_widen(&state->dropped, drop->range);
    if (node)
        LIST_INSERT_HEAD(&nodes->drops, drop, in_drops);
    fuse_ino_t id = node_table_id_of(node);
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
    struct open_state *state = node_table_open_state(nodes, node);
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
    struct open_state *state = node_table_open_state(nodes, node);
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
    struct open_state *state = node_table_open_state(nodes, node);
    if (state)
        state->unanswered = write;
    pthread_mutex_unlock(&nodes->mutex);
}

const struct fs_extent *nodes_unanswered(struct nodes *nodes, const struct node *node)
{
    pthread_mutex_lock(&nodes->mutex);
    const struct open_state *state = node_table_open_state(nodes, node);
    const struct fs_extent *write = state ? state->unanswered : NULL;
    pthread_mutex_unlock(&nodes->mutex);
    return write;
}
