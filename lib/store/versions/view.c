/* A container's views: making, listing and finding them. */
#include "base/buffer.h"
#include "store/format/fact.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/status.h"
#include "store/public/views.h"
#include "store/versions/read_set.h"
#include "store/versions/versions.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

_Static_assert(BASE_ALIAS > VERSION_MAX - 1, "an alias is no version");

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

struct view *store_view(const struct container *container, struct view_id id)
{
    if (id.number == LIVE_VIEW.number)
        return &container->store->containers[container->id]->live;
    const struct listed_view *found =
        buffer_find(&container->views.by_id, sizeof *found, id.number);
    if (!found)
        found = buffer_find(&container->views.bases, sizeof *found, id.number & ~BASE_ALIAS);
    return found ? found->view : NULL;
}

struct view *store_view_after(const struct container *container, struct view_id id)
{
    return view_at(&container->views.by_id, index_of(&container->views.by_id, id.number + 1));
}

struct view *store_view_before(const struct container *container, struct view_id id)
{
    const struct buffer *views = &container->views.by_id;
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
    struct view **found = tfind(&wanted, &container->views.by_name, compare_names);
    return found ? *found : NULL;
}

struct view *store_shelved_named(const struct container *container, const char *name)
{
    const struct buffer *shelved = &container->views.shelved;
    size_t index = view_count(shelved);
    for (struct view *view; index > 0 && (view = view_at(shelved, --index));)
        if (strcmp(view->info.name, name) == 0)
            return view;
    return NULL;
}

version_t view_origin(const struct view *view)
{
    return (view->base ? view->base : view)->info.id.number;
}

bool container_has_origin_in(const struct container *container, version_t from, version_t before)
{
    const struct view_lists *lists = &container->views;
    if (index_of(&lists->bases, from) < index_of(&lists->bases, before))
        return true;
    for (size_t i = index_of(&lists->by_id, from), end = index_of(&lists->by_id, before); i < end;
         i++)
        if (!view_at(&lists->by_id, i)->base)
            return true;
    return false;
}

struct store_versions store_versions(const struct container *container)
{
    struct store_versions versions = {.current = container->state.container.current,
                                      .next = container->state.container.next,
                                      .min_active = container->state.container.current};
    const struct view *view = view_at(&container->views.bases, 0);
    if (view)
        versions.min_active = view->info.id.number;
    /* A transaction's id is no origin. Only one that was updated can be below every base. */
    for (size_t i = 0;
         (view = view_at(&container->views.by_id, i)) && view->info.id.number < versions.min_active;
         i++)
        if (!view->base)
            versions.min_active = view->info.id.number;
    return versions;
}

bool container_is_full_of_views(const struct container *container)
{
    size_t of_history =
        view_count(&container->views.points) + view_count(&container->views.shelved);
    return view_count(&container->views.by_id) - of_history >= STORE_VIEWS_MAX;
}

bool container_has_transactions(const struct container *container)
{
    for (size_t i = 0; i < view_count(&container->views.by_id); i++)
        if (view_at(&container->views.by_id, i)->info.kind == VIEW_TRANSACTION)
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
    return tsearch(view, &view->container->views.by_name, compare_names) != NULL;
}

void view_release_name(struct view *view)
{
    if (store_view_named(view->container, view->info.name) == view)
        tdelete(view, &view->container->views.by_name, compare_names);
}

struct view *view_new(struct container *container, const struct fact *fact)
{
    bool has_base = fact->type == FACT_TRANSACTION || fact->type == FACT_SHELVED;
    struct view *view = calloc(has_base ? 2 : 1, sizeof *view);
    if (!view || buffer_reserve(&container->views.by_id, sizeof(struct listed_view)) < 0 ||
        (has_base && buffer_reserve(&container->views.bases, sizeof(struct listed_view)) < 0) ||
        buffer_reserve(has_base ? &container->views.shelved : &container->views.points,
                       sizeof(struct listed_view)) < 0) {
        free(view);
        return NULL;
    }
    view->container = container;
    view->info = view_describe(fact);
    view->is_history = view->info.kind == VIEW_POINT || view->info.kind == VIEW_SHELVED;
    if ((has_base && !(view->read_set = read_set_new())) ||
        (!view->is_history && fact->name[0] != '\0' && !view_claim_name(view))) {
        view_free(view);
        return NULL;
    }
    if (has_base) {
        view->base = view + 1; /* allocated and freed with its transaction */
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
    read_set_free(view->read_set);
    free(view->point_name);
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

/* Appends a point or a shelved transaction to its list, in which room has been reserved. */
static void list_if_history(struct view *view)
{
    bool is_point = view->info.kind == VIEW_POINT;
    struct listed_view listed = {is_point ? view->info.id.number : (uint64_t)view->info.since_ns,
                                 view};
    if (view->is_history)
        (void)buffer_append(is_point ? &view->container->views.points
                                     : &view->container->views.shelved,
                            &listed, sizeof listed);
}

/* Puts the view at an index of a list in which room has been reserved. */
static void insert_at(struct buffer *list, size_t index, struct view *view)
{
    struct listed_view listed = {view->info.id.number, view};
    (void)buffer_insert(list, index * sizeof listed, &listed, sizeof listed);
}

/* Appends the view to the lists other than `by_id`, without sorting them. */
static void append_to_other_lists(struct view *view)
{
    struct buffer *bases = &view->container->views.bases;
    if (view->base)
        insert_at(bases, view_count(bases), view->base);
    list_if_history(view);
}

static void insert_base(struct view *base)
{
    struct buffer *bases = &base->container->views.bases;
    insert_at(bases, index_of(bases, base->info.id.number + 1), base);
}

void view_add(struct view *view)
{
    struct view_lists *lists = &view->container->views;
    insert_at(&lists->by_id, index_of(&lists->by_id, view->info.id.number), view);
    if (view->base)
        insert_base(view->base);
    list_if_history(view); /* a new view of history is always the latest */
    if (view->is_history)
        spans_invalidate(view->container);
}

void view_add_unsorted(struct view *view)
{
    struct buffer *by_id = &view->container->views.by_id;
    insert_at(by_id, view_count(by_id), view);
    append_to_other_lists(view); /* so that they grow to the size that rebuilding needs */
}

void views_rebuild_lists(struct container *container)
{
    struct view_lists *lists = &container->views;
    lists->bases.length = lists->points.length = lists->shelved.length = 0;
    for (size_t i = 0; i < view_count(&lists->by_id); i++)
        append_to_other_lists(view_at(&lists->by_id, i));
    buffer_sort(&lists->bases, sizeof(struct listed_view));
    buffer_sort(&lists->shelved, sizeof(struct listed_view));
}

static void remove_at(struct buffer *list, size_t index)
{
    buffer_remove(list, index * sizeof(struct listed_view), sizeof(struct listed_view));
}

static void remove_if_history(const struct view *view)
{
    struct container *container = view->container;
    if (view->info.kind == VIEW_POINT)
        remove_at(&container->views.points,
                  index_of(&container->views.points, view->info.id.number));
    for (size_t i = 0; view->info.kind == VIEW_SHELVED && i < view_count(&container->views.shelved);
         i++)
        if (view_at(&container->views.shelved, i) == view)
            remove_at(&container->views.shelved, i);
}

static void remove_base(const struct view *base)
{
    struct buffer *bases = &base->container->views.bases;
    size_t index = index_of(bases, base->info.id.number);
    while (view_at(bases, index) != base) /* other bases may have the same id */
        index++;
    remove_at(bases, index);
}

void view_move_base(struct view *transaction, version_t id, struct version *version)
{
    struct view *base = transaction->base;
    remove_base(base);
    transaction->info.base = base->info.id = (struct view_id){id};
    insert_base(base);
    view_place(base, version);
    transaction->container->lineage.needs_review = true;
    spans_invalidate(transaction->container);
}

void view_convert(struct view *view, const struct fact *fact)
{
    remove_if_history(view);
    view->info.kind = kind_of(fact);
    view->info.flags = (uint32_t)fact->view.flags;
    view->info.since_ns = fact->view.since_ns;
    view->info.is_sealed = false;
    view->is_history = view->base->is_history = view->info.kind == VIEW_SHELVED;
    list_if_history(view);
    spans_invalidate(view->container);
}

void view_remove(struct view *view)
{
    struct container *container = view->container;
    remove_at(&container->views.by_id, index_of(&container->views.by_id, view->info.id.number));
    remove_if_history(view);
    if (view->base)
        remove_base(view->base);
    container->lineage.needs_review = true;
    spans_invalidate(container);
    view_free(view);
}
