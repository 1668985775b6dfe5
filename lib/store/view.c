/* A container's views: making, finding and listing them. */
#include "store/internal.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

size_t view_count(const struct buffer *list)
{
    return list->length / sizeof(struct listed_view);
}

struct view *view_at(const struct buffer *list, size_t index)
{
    const struct listed_view *views = list->data;
    return index < view_count(list) ? views[index].view : NULL;
}

static size_t index_of(const struct buffer *list, version_t id)
{
    return buffer_search(list, sizeof(struct listed_view), id);
}

/* A transaction's base has the number just before its own. */
struct view *store_view(const struct container *container, struct view_id id)
{
    if (id.number == LIVE_VIEW.number)
        return &container->store->containers[container->id]->live;
    struct view *view = view_at(&container->views, index_of(&container->views, id.number));
    if (view && view->info.id.number != id.number)
        view = view->base;
    return view && view->info.id.number == id.number ? view : NULL;
}

struct view *store_view_after(const struct container *container, struct view_id id)
{
    return view_at(&container->views, index_of(&container->views, id.number + 1));
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct view *)a)->info.name, ((const struct view *)b)->info.name);
}

struct view *store_view_named(const struct container *container, const char *name)
{
    struct view wanted;
    size_t length = strnlen(name, STORE_NAME_MAX + 1);
    if (length > STORE_NAME_MAX)
        return NULL;
    memcpy(wanted.info.name, name, length + 1);
    struct view **found = tfind(&wanted, &container->named_views, compare_names);
    return found ? *found : NULL;
}

struct view *store_view_at_time(const struct container *container, int64_t wall_ns)
{
    if (container->changed_ns <= wall_ns)
        return store_view(container, LIVE_VIEW);
    for (size_t i = view_count(&container->views); i-- > 0;) {
        struct view *view = view_at(&container->views, i);
        if (!view->base && view->info.since_ns <= wall_ns)
            return view;
    }
    return NULL;
}

bool container_has_transactions(const struct container *container)
{
    for (size_t i = 0; i < view_count(&container->views); i++)
        if (view_at(&container->views, i)->base)
            return true;
    return false;
}

const struct view_info *store_view_info(const struct view *view)
{
    return &view->info;
}

const struct view *store_base(const struct view *transaction)
{
    return transaction->base;
}

struct view_info view_describe(const struct fact *fact)
{
    struct view_info info = {.id = {fact->view.id},
                             .kind = fact->type == FACT_TRANSACTION ? VIEW_TRANSACTION
                                     : fact->type == FACT_SNAPSHOT  ? VIEW_SNAPSHOT
                                                                    : VIEW_POINT,
                             .flags = (uint32_t)fact->view.flags,
                             .created_ns = fact->view.created_ns,
                             .since_ns = fact->view.since_ns};
    if (info.kind == VIEW_POINT)
        info.cause = (enum point_cause)fact->view.cause;
    memcpy(info.name, fact->name, sizeof info.name);
    memcpy(info.note, fact->note, sizeof info.note);
    return info;
}

struct view *view_new(struct container *container, const struct fact *fact)
{
    bool is_transaction = fact->type == FACT_TRANSACTION;
    struct view *view = calloc(is_transaction ? 2 : 1, sizeof *view);
    if (!view || buffer_reserve(&container->views, sizeof(struct listed_view)) < 0 ||
        buffer_reserve(&container->points, sizeof(struct listed_view)) < 0) {
        free(view);
        return NULL;
    }
    view->container = container;
    view->info = view_describe(fact);
    bool is_named = view->info.kind != VIEW_POINT && fact->name[0] != '\0';
    if (((view->info.flags & VIEW_SERIALIZABLE) && !(view->reads = reads_new())) ||
        (is_named && !tsearch(view, &container->named_views, compare_names))) {
        view_free(view);
        return NULL;
    }
    if (is_transaction) {
        view->base = view + 1;
        view->base->container = container;
        view->base->info = (struct view_info){.id = {fact->view.base}, .kind = VIEW_BASE};
    }
    return view;
}

void view_free(struct view *view)
{
    if (!view)
        return;
    if (store_view_named(view->container, view->info.name) == view)
        tdelete(view, &view->container->named_views, compare_names);
    view_place(view, NULL);
    if (view->base)
        view_place(view->base, NULL);
    reads_free(view->reads);
    free(view);
}

struct fact view_fact(const struct view *view)
{
    const struct view_info *info = &view->info;
    struct fact fact = fact_new(view->base                 ? FACT_TRANSACTION
                                : info->kind == VIEW_POINT ? FACT_POINT
                                                           : FACT_SNAPSHOT,
                                info->name);
    memcpy(fact.note, info->note, sizeof fact.note);
    fact.view.id = info->id.number;
    fact.view.base = view->base ? view->base->info.id.number : (version_t)info->cause;
    fact.view.created_ns = info->created_ns;
    fact.view.flags = info->flags;
    fact.view.since_ns = info->since_ns;
    return fact;
}

/* view_new() has reserved the room. */
void view_enlist(struct view *view)
{
    struct container *container = view->container;
    struct listed_view listed = {view->info.id.number, view};
    (void)buffer_append(&container->views, &listed, sizeof listed);
    if (view->info.kind == VIEW_POINT) {
        (void)buffer_append(&container->points, &listed, sizeof listed);
        container->needs_thinning = true;
        weighing_request(container);
    }
}

static void strike(struct buffer *list, const struct view *view)
{
    size_t size = sizeof(struct listed_view);
    buffer_remove(list, index_of(list, view->info.id.number) * size, size);
}

void view_remove(struct view *view)
{
    struct container *container = view->container;
    strike(&container->views, view);
    if (view->info.kind == VIEW_POINT)
        strike(&container->points, view);
    container->review_branches = true;
    weighing_request(container);
    view_free(view);
}
