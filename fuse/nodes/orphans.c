/* The nodes of orphans, and the count of those that the kernel should soon forget. */
#include "fuse/nodes/node.h"
#include "fuse/nodes/table.h"

void node_table_begin_awaiting(struct nodes *nodes, struct node *node)
{
    if ((node->flags & (IS_ORPHAN | IS_OPEN)) == IS_ORPHAN) {
        node->awaited = nodes->generation;
        nodes->awaited++;
    }
}

void node_table_end_awaiting(struct nodes *nodes, const struct node *node)
{
    if ((node->flags & (IS_ORPHAN | IS_OPEN)) == IS_ORPHAN && node->awaited == nodes->generation)
        nodes->awaited--;
}

bool nodes_mark_orphan(struct nodes *nodes, struct fs_ref ref)
{
    pthread_mutex_lock(&nodes->mutex);
    struct node *node = node_table_find(nodes, ref);
    if (node && !(node->flags & IS_ORPHAN)) {
        node->flags |= IS_ORPHAN;
        node_table_begin_awaiting(nodes, node);
    }
    pthread_mutex_unlock(&nodes->mutex);
    return node != NULL;
}

void nodes_set_unnamed(struct nodes *nodes, struct node *node, bool is_unnamed)
{
    pthread_mutex_lock(&nodes->mutex);
    node_table_end_awaiting(nodes, node);
    node->flags &= (uint8_t) ~(IS_ORPHAN | IS_UNNAMED);
    node->flags |= is_unnamed ? IS_ORPHAN | IS_UNNAMED : 0;
    node_table_begin_awaiting(nodes, node);
    pthread_mutex_unlock(&nodes->mutex);
}

bool nodes_is_unnamed(struct nodes *nodes, const struct node *node)
{
    pthread_mutex_lock(&nodes->mutex);
    bool is_unnamed = node->flags & IS_UNNAMED;
    pthread_mutex_unlock(&nodes->mutex);
    return is_unnamed;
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
