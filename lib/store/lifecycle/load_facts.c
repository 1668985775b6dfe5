/* The second pass of loading: the facts give each container its counters, its views and its tree of
 * versions. What damage has left missing or contradictory is made up for here. */
#include "base/arith.h"
#include "base/buffer.h"
#include "store/format/fact.h"
#include "store/format/value.h"
#include "store/history/history.h"
#include "store/lifecycle/lifecycle.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/read.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/replication/replication.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

struct loader {
    struct store *store;
    struct container *container;
    struct batch corrections; /* deletes rejected facts and writes recovered ones, in a repair */
    version_t newest;         /* the lowest number that the current version can have */
};

static void reject(struct loader *loader, const struct store_key *key)
{
    loader->store->rejected_facts++;
    batch_delete(&loader->corrections, facts_view(loader->store), key);
}

static void reject_fact(struct loader *loader, const struct fact *fact)
{
    loader->store->rejected_facts++;
    batch_delete_fact(&loader->corrections, loader->container, fact);
}

/* Of two facts of the container itself, the one with the higher counters counts. */
static int load_state(struct loader *loader, const struct fact *fact)
{
    struct fact *state = &loader->container->state;
    if (state->name[0] != '\0') {
        if (fact->container.next <= state->container.next)
            return -EBADMSG;
        reject_fact(loader, state);
    }
    *state = *fact;
    return 0;
}

static int load_view(struct loader *loader, const struct fact *fact)
{
    struct view *view = view_new(loader->container, fact);
    if (!view)
        return -ENOMEM;
    view_add_unsorted(view);
    history_on_view_added(view);
    return 0;
}

static int load_outcome(struct loader *loader, const struct fact *fact)
{
    struct stamp *stamp = load_get_stamp(loader->container, fact->outcome.stamp);
    if (!stamp)
        return -ENOMEM;
    if (stamp->state == STAMP_COMMITTED || stamp->state == STAMP_ABORTED)
        return -EBADMSG;
    stamp_set_outcome(stamp,
                      (struct outcome){fact->outcome.committed_as, fact->outcome.committed_ns});
    return 0;
}

static int load_branch(struct loader *loader, const struct fact *fact)
{
    struct branch branch = {fact->rollback.start, fact->rollback.parent};
    loader->newest = max_u64(loader->newest, branch.start);
    return buffer_append(&loader->container->lineage.branches, &branch, sizeof branch);
}

/* Brings one fact into memory. Returns 0, -ENOMEM, or -EBADMSG to have the fact rejected. */
static int load_fact(struct loader *loader, const struct fact *fact)
{
    switch (fact->type) {
    case FACT_CONTAINER:
        return load_state(loader, fact);
    case FACT_SNAPSHOT:
    case FACT_TRANSACTION:
    case FACT_POINT:
    case FACT_SHELVED:
        return load_view(loader, fact);
    case FACT_COMMIT:
    case FACT_ABORT:
        return load_outcome(loader, fact);
    case FACT_ROLLBACK:
        return load_branch(loader, fact);
    case FACT_EXPIRED_POINT:
        expired_point_load(loader->container, fact);
        return 0;
    case FACT_CHANGE_MARK:
        return 0; /* only the LSN of its record matters */
    }
    return -EBADMSG;
}

static int load_or_reject_fact(void *context, const struct store_key *key)
{
    struct loader *loader = context;
    struct fact fact;
    int result =
        fact_decode(key->name, key->name_length, &fact) ? load_fact(loader, &fact) : -EBADMSG;
    if (result != -EBADMSG)
        return result;
    reject(loader, key);
    return 0;
}

/* Whether two facts are of one transaction, and `view` is from after an update and `other` from
 * before it. Both are there if damage has taken the tombstone of the older. */
static bool supersedes(const struct view *view, const struct view *other)
{
    return view->info.id.number == other->info.id.number && view->base && other->base &&
           view->info.base.number > other->info.base.number;
}

/* Rejects the view's fact, and frees the view. */
static void reject_view(struct loader *loader, struct view *view)
{
    struct fact fact = view_fact(view);
    reject_fact(loader, &fact);
    view_free(view);
}

/* Sorts the views by id. Rejects a view that repeats an id, and a transaction that has already
 * ended. */
static int sort_views(struct loader *loader)
{
    struct container *container = loader->container;
    struct listed_view *views = container->views.by_id.data;
    buffer_sort(&container->views.by_id, sizeof *views);
    size_t kept = 0;
    int result = 0;
    for (size_t i = 0; i < container->views.by_id.length / sizeof *views; i++) {
        struct view *view = views[i].view;
        const struct stamp *stamp = view->base ? stamp_find(container, views[i].key) : NULL;
        if (kept > 0 && supersedes(view, views[kept - 1].view))
            reject_view(loader, views[--kept].view);
        if ((kept > 0 && views[kept - 1].key == views[i].key) ||
            (stamp && stamp->state != STAMP_OPEN)) {
            reject_view(loader, view);
            continue;
        }
        loader->newest = max_u64(loader->newest, max_u64(views[i].key, view_origin(view)) + 1);
        views[kept++] = views[i];
    }
    container->views.by_id.length = kept * sizeof *views;
    views_rebuild_lists(container);
    /* A rejected view may have held the name of one that is kept. */
    for (size_t i = 0; i < kept && loader->store->rejected_facts > 0; i++)
        if (!views[i].view->is_history && views[i].view->info.name[0] != '\0' &&
            !view_claim_name(views[i].view))
            result = -ENOMEM;
    return result;
}

/* The base for a transaction whose fact is lost. In format 1 only that fact names the base, so this
 * is a guess: the version just before the transaction's id, which is right for every transaction
 * that began on the live view and was not updated. Nothing else may derive a base from an id. */
static version_t assumed_base_of(const struct stamp *stamp)
{
    return stamp->number - 1;
}

/* Handles records that were written in a transaction of which no fact is left. Nothing tells
 * whether they were committed, so they neither reach the live view nor are dropped. They come back
 * as an incomplete transaction, for the user to decide on. */
static int recover_transaction(struct loader *loader, struct stamp *stamp)
{
    struct container *container = loader->container;
    struct fact fact = fact_new(FACT_TRANSACTION, "");
    snprintf(fact.name, sizeof fact.name, "recovered-%" PRIu64, stamp->number);
    fact.view.id = stamp->number;
    fact.view.base = assumed_base_of(stamp);
    fact.view.flags = VIEW_INCOMPLETE;
    loader->store->rejected_facts++;
    if (stamp->number == FIRST_VERSION || store_view(container, (struct view_id){stamp->number})) {
        stamp_set_outcome(stamp, (struct outcome){0}); /* no transaction ever had this number */
        fact = outcome_fact(stamp->number, (struct outcome){0});
        batch_put_fact(&loader->corrections, container, &fact);
        return 0;
    }
    struct view *view = view_new(container, &fact);
    if (!view)
        return -ENOMEM;
    batch_put_fact(&loader->corrections, container, &fact);
    view_add(view);
    return 0;
}

/* Gives each stamp its consequence: a recovered transaction, a rank, or a place on the dead
 * list. */
static int resolve_stamps(struct loader *loader)
{
    struct buffer list = {0};
    int result = stamps_list(loader->container, &list);
    struct stamp *const *stamps = list.data;
    for (size_t i = 0; i < list.length / sizeof(struct stamp *) && result == 0; i++) {
        struct stamp *stamp = stamps[i];
        const struct view *view = store_view(loader->container, (struct view_id){stamp->number});
        if (stamp->state == STAMP_OPEN && !(view && view->base))
            result = recover_transaction(loader, stamp);
        else if (stamp->state == STAMP_OPEN)
            stamp->loading->rank = max_u64(stamp->number, view_origin(view) + 1);
        if (stamp->state == STAMP_COMMITTED)
            stamp->loading->rank = stamp->committed_as;
        if (stamp->state == STAMP_ABORTED)
            version_list_if_dead(stamp->loading);
        version_t reached = stamp->state == STAMP_LIVE
                                ? stamp->number
                                : max_u64(stamp->number, stamp->committed_as) + 1;
        loader->newest = max_u64(loader->newest, reached);
    }
    buffer_free(&list);
    return result;
}

/* Replaces the container's own fact if it was lost, or is older than the records. */
static void repair_state(struct loader *loader)
{
    struct container *container = loader->container;
    struct fact *state = &container->state;
    if (state->name[0] != '\0' && state->container.current >= loader->newest)
        return;
    reject_fact(loader, state);
    if (state->name[0] == '\0' && container->id == FACTS_CONTAINER + 1)
        snprintf(state->name, sizeof state->name, "%s", STORE_FIRST_CONTAINER);
    else if (state->name[0] == '\0')
        snprintf(state->name, sizeof state->name, "recovered-%" PRIu32, container->id);
    state->container.current = max_u64(state->container.next, loader->newest);
    state->container.next = state->container.current + 1;
    batch_put_fact(&loader->corrections, container, state);
}

static int load_container(struct loader *loader, struct container *container)
{
    loader->container = container;
    loader->newest = FIRST_VERSION;
    int result = store_scan(facts_view(loader->store), &(struct store_key){.owner = container->id},
                            load_or_reject_fact, loader);
    if (result == 0)
        result = ctime_floors_load(container);
    if (result < 0)
        return result;
    buffer_sort(&container->lineage.branches, sizeof(struct branch));
    result = sort_views(loader);
    if (result == 0)
        result = resolve_stamps(loader);
    if (result < 0)
        return result;
    repair_state(loader);
    container->next_owner = max_u64(container->next_owner, container->state.container.owner_limit);
    return lineage_build(container);
}

static int is_there(void *context, const struct store_key *key)
{
    return 1;
}

/* Adds the containers that have facts but no objects, which the replay did not meet. */
static int find_containers(struct store *store)
{
    const struct view *facts = facts_view(store);
    for (uint32_t id = FACTS_CONTAINER + 1; id < STORE_CONTAINERS_MAX; id++) {
        struct store_key key = {.owner = id};
        if ((store_blocks(facts, &key) != 0 || store_scan(facts, &key, is_there, NULL)) &&
            !load_get_container(store, id))
            return -ENOMEM;
    }
    return 0;
}

int load_containers(struct store *store)
{
    struct container *facts = load_get_container(store, FACTS_CONTAINER);
    int result = facts ? lineage_build(facts) : -ENOMEM;
    if (result == 0)
        result = find_containers(store);
    struct loader loader = {.store = store};
    for (uint32_t id = FACTS_CONTAINER + 1; id < store->container_limit && result == 0; id++)
        if (store->containers[id])
            result = load_container(&loader, store->containers[id]);
    if (result == 0 && store->rejected_facts > 0 && store->mode == LOG_WRITE)
        result = -EBADMSG;
    /* This comes before any write, since the budget must not count what is dead. */
    if (result == 0)
        result = load_chains(store);
    if (result == 0)
        result = replication_resume(store);
    if (result == 0 && store->mode == LOG_REPAIR)
        result = store_apply(store, &loader.corrections, CLAIM_CONTROL);
    batch_free(&loader.corrections);
    return result;
}
