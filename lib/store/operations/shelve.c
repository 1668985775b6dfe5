/* Shelving a transaction, and reopening it. Each only replaces the transaction's fact: its records
 * and its place in the tree of versions stay as they are. history/retention.c decides when shelved
 * work is dropped. */
#include "base/buffer.h"
#include "log/log.h"
#include "store/format/fact.h"
#include "store/history/history.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/replication/replication.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

#include <errno.h>

/* The times of shelving also give its order, so they must rise even if the clock does not. */
static int64_t next_shelving_time(const struct container *container)
{
    const struct env *env = container->store->env;
    const struct view *last =
        view_at(&container->views.shelved, view_count(&container->views.shelved) - 1);
    int64_t last_ns = last ? last->info.since_ns : 0;
    int64_t now_ns = env->wall_ns(env->context);
    return now_ns > last_ns ? now_ns : last_ns + (last_ns < INT64_MAX);
}

/* Starts a batch that replaces the view's fact with `new_fact`. */
static struct batch replace_fact(const struct view *view, const struct fact *new_fact)
{
    struct batch batch = {0};
    struct fact old_fact = view_fact(view);
    batch_delete_fact(&batch, view->container, &old_fact);
    batch_put_fact(&batch, view->container, new_fact);
    return batch;
}

int store_shelve(struct view *transaction)
{
    struct container *container = transaction->container;
    if (transaction->info.kind != VIEW_TRANSACTION || transaction->info.name[0] == '\0')
        return -EINVAL;
    int result = buffer_reserve(&container->views.shelved, sizeof(struct listed_view));
    if (result == 0)
        result = replication_add_features(container->store, FLASH_FEATURE_SHELVING);
    if (result < 0)
        return result;
    struct fact fact = view_fact(transaction);
    fact.type = FACT_SHELVED;
    fact.view.since_ns = next_shelving_time(container);
    fact.view.flags |= transaction->info.interrupted ? VIEW_INCOMPLETE : 0;
    struct batch batch = replace_fact(transaction, &fact);
    batch_mark_change(&batch, container); /* the work may be dropped without a record */
    result = store_apply(container->store, &batch, CLAIM_CONTROL);
    if (result < 0)
        return result;
    view_release_name(transaction);
    view_convert(transaction, &fact);
    timeline_on_view(transaction);
    return 0;
}

/* After a crash, every open transaction with an id below `interrupted_below` counts as interrupted.
 * A transaction that was shelved at the time has lost nothing, and must not count once it is
 * reopened. This gives each interrupted transaction a flag of its own, so that the bound can be
 * cleared. */
static int mark_interrupted_singly(const struct container *container)
{
    int result = 0;
    for (size_t i = 0; i < view_count(&container->views.by_id) && result == 0; i++) {
        struct view *view = view_at(&container->views.by_id, i);
        result = view->info.interrupted ? store_interrupt(view) : 0;
    }
    return result;
}

int store_reopen(struct view *shelved)
{
    struct container *container = shelved->container;
    if (shelved->info.kind != VIEW_SHELVED)
        return -EINVAL;
    if (store_view_named(container, shelved->info.name))
        return -EEXIST;
    if (container_is_full_of_views(container))
        return -EMLINK;
    int result = mark_interrupted_singly(container);
    if (result < 0 || !view_claim_name(shelved))
        return result < 0 ? result : -ENOMEM;
    struct fact state = container->state;
    state.container.flags |= CONTAINER_AT_RISK;
    state.container.interrupted_below = 0;
    struct fact fact = view_fact(shelved);
    fact.type = FACT_TRANSACTION;
    struct batch batch = replace_fact(shelved, &fact);
    result = container_update(container, &state, &batch, CLAIM_CONTROL);
    if (result < 0) {
        view_release_name(shelved);
        return result;
    }
    view_convert(shelved, &fact);
    timeline_on_view(shelved);
    version_begin_span(shelved->version);
    return 0;
}
