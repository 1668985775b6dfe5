/* Listing the nodes of the table. */
#include "base/buffer.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/table.h"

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

static int list_if_in(const struct node *node, struct view_id view, struct buffer *known)
{
    struct known_node item = {node_table_id_of(node), node->ref.ino};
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
            result = state->node->is_directory ? 0 : list_if_in(state->node, view, known);
    } else {
        pool_ref first = nodes->by_view[choice == CHOOSE_DIRECTORIES][view.number % VIEW_LISTS];
        for (const struct view_node *view_node = pool_at(&nodes->pool, first);
             view_node && result == 0; view_node = pool_at(&nodes->pool, view_node->in_view.next))
            result = list_if_in(&view_node->node, view, known);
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
