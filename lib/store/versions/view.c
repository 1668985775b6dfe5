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

struct view *store_view_before(const struct container *container, struct view_id id)
{
    const struct buffer *views = &container->views;
    return view_at(
        views,
        (id.number == LIVE_VIEW.number ? view_count(views) : index_of(views, id.number)) - 1);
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

bool container_is_full_of_views(const struct container *container)
{
    size_t of_history = view_count(&container->points) + view_count(&container->shelved);
    return view_count(&container->views) - of_history >= STORE_VIEWS_MAX;
}

bool container_has_transactions(const struct container *container)
{
    for (size_t i = 0; i < view_count(&container->views); i++)
        if (view_at(&container->views, i)->info.kind == VIEW_TRANSACTION)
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

static enum view_kind kind_of(const struct fact *fact)
{
    return fact->type == FACT_TRANSACTION ? VIEW_TRANSACTION
           : fact->type == FACT_SHELVED   ? VIEW_SHELVED
           : fact->type == FACT_SNAPSHOT  ? VIEW_SNAPSHOT
                                          : VIEW_POINT;
}

struct view_info view_describe(const struct fact *fact)
{
    struct view_info info = {.id = {fact->view.id},
                             .kind = kind_of(fact),
                             .flags = (uint32_t)fact->view.flags,
                             .created_ns = fact->view.created_ns,
                             .since_ns = fact->view.since_ns};
    if (info.kind == VIEW_POINT)
        info.cause = (enum point_cause)fact->view.cause;
    memcpy(info.name, fact->name, sizeof info.name);
    memcpy(info.note, fact->note, sizeof info.note);
    return info;
}

bool view_claim_name(struct view *view)
{
    return tsearch(view, &view->container->named_views, compare_names) != NULL;
}

void view_release_name(struct view *view)
{
    if (store_view_named(view->container, view->info.name) == view)
        tdelete(view, &view->container->named_views, compare_names);
}

struct view *view_new(struct container *container, const struct fact *fact)
{
    bool has_base = fact->type == FACT_TRANSACTION || fact->type == FACT_SHELVED;
    struct view *view = calloc(has_base ? 2 : 1, sizeof *view);
    if (!view || buffer_reserve(&container->views, sizeof(struct listed_view)) < 0 ||
        buffer_reserve(has_base ? &container->shelved : &container->points,
                       sizeof(struct listed_view)) < 0) {
        free(view);
        return NULL;
    }
    view->container = container;
    view->info = view_describe(fact);
    view->is_history = view->info.kind == VIEW_POINT || view->info.kind == VIEW_SHELVED;
    if ((has_base && !(view->reads = reads_new())) ||
        (!view->is_history && fact->name[0] != '\0' && !view_claim_name(view))) {
        view_free(view);
        return NULL;
    }
    if (has_base) {
        view->base = view + 1;
        view->info.base = (struct view_id){fact->view.base};
        view->base->container = container;
        view->base->info = (struct view_info){.id = view->info.base, .kind = VIEW_BASE};
        view->base->is_history = view->is_history;
    }
    return view;
}

void view_free(struct view *view)
{
    if (!view)
        return;
    view_release_name(view);
    view_place(view, NULL);
    if (view->base)
        view_place(view->base, NULL);
    reads_free(view->reads);
    free(view);
}

struct fact view_fact(const struct view *view)
{
    const struct view_info *info = &view->info;
    struct fact fact = fact_new(info->kind == VIEW_SHELVED ? FACT_SHELVED
                                : view->base               ? FACT_TRANSACTION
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

/* Room in the list has been reserved. */
static void list_if_history(struct view *view)
{
    bool is_point = view->info.kind == VIEW_POINT;
    struct listed_view listed = {is_point ? view->info.id.number : (uint64_t)view->info.since_ns,
                                 view};
    if (view->is_history)
        (void)buffer_append(is_point ? &view->container->points : &view->container->shelved,
                            &listed, sizeof listed);
}

void views_list_history(struct container *container)
{
    container->points.length = container->shelved.length = 0; /* they keep their room */
    for (size_t i = 0; i < view_count(&container->views); i++)
        list_if_history(view_at(&container->views, i));
    buffer_sort(&container->shelved, sizeof(struct listed_view));
}

void view_enlist(struct view *view)
{
    struct container *container = view->container;
    struct listed_view listed = {view->info.id.number, view};
    (void)buffer_append(&container->views, &listed, sizeof listed);
    list_if_history(view);
    timeline_note_view(view);
    if (view->is_history) {
        container->needs_thinning = true;
        weighing_request(container);
    }
}

static void strike_at(struct buffer *list, size_t index)
{
    buffer_remove(list, index * sizeof(struct listed_view), sizeof(struct listed_view));
}

static void strike_if_history(const struct view *view)
{
    struct container *container = view->container;
    if (view->info.kind == VIEW_POINT)
        strike_at(&container->points, index_of(&container->points, view->info.id.number));
    for (size_t i = 0; view->info.kind == VIEW_SHELVED && i < view_count(&container->shelved); i++)
        if (view_at(&container->shelved, i) == view)
            strike_at(&container->shelved, i);
}

void view_convert(struct view *view, const struct fact *fact)
{
    strike_if_history(view);
    view->info.kind = kind_of(fact);
    view->info.flags = (uint32_t)fact->view.flags;
    view->info.since_ns = fact->view.since_ns;
    view->info.is_sealed = false;
    view->is_history = view->base->is_history = view->info.kind == VIEW_SHELVED;
    list_if_history(view);
    timeline_note_view(view);
    weighing_request(view->container);
}

void view_remove(struct view *view)
{
    struct container *container = view->container;
    strike_at(&container->views, index_of(&container->views, view->info.id.number));
    strike_if_history(view);
    container->review_branches = true;
    weighing_request(container);
    view_free(view);
}
