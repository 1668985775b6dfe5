/* Snapshot, begin, commit, abort and rollback. Each allocates what it needs, writes its facts as
 * one group, and only then rearranges the tree of versions, which cannot fail. None copies data. */
#include "store/internal.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

struct view *store_view(const struct container *container, struct view_id id)
{
    if (id.number == LIVE_VIEW.number)
        return &container->store->containers[container->id]->live;
    const struct listed_view *found = buffer_find(&container->views, sizeof *found, id.number);
    return found ? found->view : NULL;
}

static size_t view_count(const struct container *container)
{
    return container->views.length / sizeof(struct listed_view);
}

static struct view *view_at(const struct container *container, size_t index)
{
    const struct listed_view *views = container->views.data;
    return index < view_count(container) ? views[index].view : NULL;
}

struct view *store_view_after(const struct container *container, struct view_id id)
{
    return view_at(container,
                   buffer_search(&container->views, sizeof(struct listed_view), id.number + 1));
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

static struct view *first_of_kind(const struct container *container, enum view_kind kind)
{
    for (size_t i = 0; i < view_count(container); i++)
        if (view_at(container, i)->info.kind == kind)
            return view_at(container, i);
    return NULL;
}

bool container_has_transactions(const struct container *container)
{
    return first_of_kind(container, VIEW_TRANSACTION) != NULL;
}

const struct view_info *store_view_info(const struct view *view)
{
    return &view->info;
}

const struct view *store_base(const struct view *transaction)
{
    return transaction->base;
}

struct view *view_new(struct container *container, const struct fact *fact)
{
    bool is_transaction = fact->type == FACT_TRANSACTION;
    struct view *view = calloc(is_transaction ? 2 : 1, sizeof *view);
    if (!view || buffer_reserve(&container->views, sizeof(struct listed_view)) < 0) {
        free(view);
        return NULL;
    }
    view->container = container;
    view->is_incomplete = fact->view.is_incomplete != 0;
    view->info = (struct view_info){.id = {fact->view.id},
                                    .kind = is_transaction            ? VIEW_TRANSACTION
                                            : fact->type == FACT_UNDO ? VIEW_UNDO
                                                                      : VIEW_SNAPSHOT,
                                    .created_ns = fact->view.created_ns};
    memcpy(view->info.name, fact->name, sizeof view->info.name);
    if (fact->name[0] != '\0' && !tsearch(view, &container->named_views, compare_names)) {
        free(view);
        return NULL;
    }
    if (is_transaction) {
        view->base = view + 1;
        view->base->container = container;
        view->base->info = (struct view_info){.id = {fact->view.base}, .kind = VIEW_SNAPSHOT};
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
    free(view);
}

struct fact view_fact(const struct view *view)
{
    struct fact fact = fact_new(view->base                     ? FACT_TRANSACTION
                                : view->info.kind == VIEW_UNDO ? FACT_UNDO
                                                               : FACT_SNAPSHOT,
                                view->info.name);
    fact.view.id = view->info.id.number;
    fact.view.base = view->base ? view->base->info.id.number : 0;
    fact.view.created_ns = view->info.created_ns;
    fact.view.is_incomplete = view->is_incomplete;
    return fact;
}

static void remove_view(struct view *view)
{
    struct container *container = view->container;
    size_t size = sizeof(struct listed_view);
    buffer_remove(&container->views,
                  buffer_search(&container->views, size, view->info.id.number) * size, size);
    container->review_branches = true;
    view_free(view);
}

/* Freezing the current version for a new view: what snapshot, begin and rollback share. */
struct freeze {
    struct fact state;
    struct batch batch;
    struct view *view;
    struct version *current;
    struct version *private; /* for a transaction */
};

static void freeze_prepare(struct container *container, enum fact_type type, const char *name,
                           struct freeze *freeze)
{
    const struct env *env = container->store->env;
    *freeze = (struct freeze){.state = container->state};
    struct fact fact = fact_new(type, name);
    fact.view.id = freeze->state.container.current;
    fact.view.created_ns = env->wall_ns(env->context);
    bool prepared = true;
    if (type == FACT_TRANSACTION) {
        fact.view.base = freeze->state.container.current;
        fact.view.id = freeze->state.container.next++;
        freeze->state.container.flags |= CONTAINER_AT_RISK;
        freeze->private = version_new(container);
        prepared = freeze->private != NULL;
    }
    freeze->state.container.current = freeze->state.container.next++;
    freeze->view = view_new(container, &fact);
    freeze->current = version_new(container);
    if (!prepared || !freeze->view || !freeze->current)
        freeze->batch.error = -ENOMEM;
    batch_put_fact(&freeze->batch, container, &fact);
}

/* The live view goes on from `origin`, which may be the live view itself. */
static int freeze_finish(struct container *container, struct freeze *freeze,
                         const struct view *origin, enum store_claim claim, struct view_id *id)
{
    int result = container_update(container, &freeze->state, &freeze->batch, claim);
    if (result < 0) {
        view_free(freeze->view);
        version_free(freeze->current);
        version_free(freeze->private);
        return result;
    }
    struct view *view = freeze->view;
    struct version *frozen = container->live.version;
    if (view->base) {
        freeze->private->in_transaction = true;
        view_place(view->base, frozen);
    }
    view_place(view, view->base ? freeze->private : frozen);
    if (origin == &container->live) {
        versions_advance(freeze->current, freeze->private);
    } else {
        version_set_parent(freeze->current, origin->version);
        view_place(&container->live, freeze->current);
        versions_renumber(container);
    }

    struct listed_view listed = {view->info.id.number, view};
    *id = view->info.id;
    return buffer_append(&container->views, &listed, sizeof listed); /* reserved by view_new() */
}

static int create(struct container *container, enum fact_type type, const char *name,
                  struct view_id *id)
{
    if (!store_name_is_valid(name))
        return -EINVAL;
    if (store_view_named(container, name))
        return -EEXIST;
    if (view_count(container) >= STORE_VIEWS_MAX)
        return -EMLINK;
    struct freeze freeze;
    freeze_prepare(container, type, name, &freeze);
    return freeze_finish(container, &freeze, &container->live, CLAIM_GROW, id);
}

int store_snapshot(struct container *container, const char *name, struct view_id *id)
{
    return create(container, FACT_SNAPSHOT, name, id);
}

int store_begin(struct container *container, const char *name, struct view_id *id)
{
    return create(container, FACT_TRANSACTION, name, id);
}

int store_rollback(struct view *target)
{
    struct container *container = target->container;
    if (target->info.kind != VIEW_SNAPSHOT && target->info.kind != VIEW_UNDO)
        return -EINVAL;
    if (buffer_reserve(&container->branches, sizeof(struct branch)) < 0)
        return -ENOMEM;
    struct view *old_undo = first_of_kind(container, VIEW_UNDO);
    struct freeze freeze;
    freeze_prepare(container, FACT_UNDO, "", &freeze);
    struct branch branch = {freeze.state.container.current,
                            branch_origin(container, target->info.id.number)};
    struct fact fact = branch_fact(&branch);
    batch_put_fact(&freeze.batch, container, &fact);
    if (old_undo) {
        fact = view_fact(old_undo);
        batch_delete_fact(&freeze.batch, container, &fact);
    }
    struct view_id undo;
    int result = freeze_finish(container, &freeze, target, CLAIM_CONTROL, &undo);
    if (result < 0)
        return result;
    if (old_undo)
        remove_view(old_undo);
    return buffer_append(&container->branches, &branch, sizeof branch);
}

/* Adds the facts that end a transaction. Returns its stamp, or NULL with the batch failed. */
static struct stamp *conclude(const struct view *transaction, version_t committed_as,
                              struct batch *batch)
{
    struct container *container = transaction->container;
    struct stamp *stamp = stamp_get(container, transaction->info.id.number);
    if (stamp)
        stamp->fate = FATE_OPEN;
    else
        batch->error = -ENOMEM;
    struct fact fact = stamp_outcome(transaction->info.id.number, committed_as);
    batch_put_fact(batch, container, &fact);
    return stamp;
}

int store_drop(struct view *view)
{
    if (view->info.kind == VIEW_LIVE)
        return -EINVAL;
    struct batch batch = {0};
    struct fact fact = view_fact(view);
    batch_delete_fact(&batch, view->container, &fact);
    struct stamp *stamp = view->base ? conclude(view, 0, &batch) : NULL;
    int result = store_apply(view->container->store, &batch, CLAIM_CONTROL);
    if (result < 0)
        return result;
    if (stamp) {
        stamp_settle(stamp, 0);
        view->version->in_transaction = false;
    }
    remove_view(view);
    return 0;
}

int store_interrupt(struct view *transaction)
{
    if (!transaction->base || transaction->is_incomplete)
        return 0;
    transaction->info.interrupted = true;
    struct batch batch = {0};
    struct fact fact = view_fact(transaction);
    batch_delete_fact(&batch, transaction->container, &fact);
    fact.view.is_incomplete = 1;
    batch_put_fact(&batch, transaction->container, &fact);
    int result = store_apply(transaction->container->store, &batch, CLAIM_CONTROL);
    transaction->is_incomplete = result == 0;
    return result;
}

/* A committed version is newer than any other, so its entries go to the front of their chains. */
static void bring_forward(struct version *version)
{
    struct chain_entry *entry;
    LIST_FOREACH (entry, &version->entries, in_version) {
        *entry_link(entry) = entry->older;
        entry->older = entry->object->chain;
        entry->object->chain = entry;
    }
}

int store_commit(struct view *transaction, struct batch *last)
{
    struct container *container = transaction->container;
    struct fact fact = view_fact(transaction);
    batch_delete_fact(last, container, &fact);

    /* A fresh number: the one from begin would put it in snapshots taken since. */
    struct fact state = container->state;
    version_t committed_as = state.container.next++;
    state.container.current = state.container.next++;
    struct stamp *stamp = conclude(transaction, committed_as, last);
    int result = container_update(container, &state, last, CLAIM_ADJUST);
    if (result < 0)
        return result;

    stamp_settle(stamp, committed_as);
    struct version *version = transaction->version;
    version->in_transaction = false;
    versions_advance(version, NULL);
    bring_forward(version);
    remove_view(transaction);
    return 0;
}

struct view *store_undo_view(const struct container *container)
{
    return first_of_kind(container, VIEW_UNDO);
}

uint64_t undo_bytes(const struct container *container)
{
    const struct view *undo = store_undo_view(container);
    if (!undo || LIST_FIRST(&undo->version->views) != undo || LIST_NEXT(undo, in_version) ||
        !LIST_EMPTY(&undo->version->children))
        return 0;
    uint64_t bytes = undo->version->bytes;
    for (const struct version *version = undo->version->parent;
         version && LIST_EMPTY(&version->views) &&
         !LIST_NEXT(LIST_FIRST(&version->children), sibling);
         version = version->parent)
        bytes += version->bytes;
    return bytes;
}

int views_yield(struct store *store)
{
    for (uint32_t id = 0; id < store->container_limit; id++) {
        struct view *undo =
            store->containers[id] ? first_of_kind(store->containers[id], VIEW_UNDO) : NULL;
        if (!undo)
            continue;
        int result = store_drop(undo);
        if (result < 0)
            return result;
        env_report(store->env, "space has run out, so the last rollback can no longer be undone");
        return 1;
    }
    return 0;
}
