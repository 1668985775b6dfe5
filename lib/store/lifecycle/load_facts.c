/* Rebuilds the table from the log. Records come in any order, so each stamp first gets a version
 * of its own. Then the facts say how those are related, and what is dead is freed. Only then are
 * entries enlisted: see settle.c.
 *
 * A fact that is malformed or contradicts another can only come from damage. It is rejected and
 * counted as a loss, and the rest is loaded. */
#include "base/arith.h"
#include "store/internal.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

enum {
    FILE_LINES_BYTES = 256,       /* about what making a small file adds to checkpoints */
    EXPECTED_FILES_MAX = 1 << 22, /* as notes can claim anything */
};

static struct container *container_for(struct store *store, uint32_t id)
{
    return store->containers[id] ? store->containers[id] : container_new(store, id);
}

static struct chain_entry **place_in_chain(struct object *object, version_t rank)
{
    struct chain_entry **link = &object->chain;
    while (*link && (*link)->version->rank > rank)
        link = &(*link)->older;
    return link;
}

static struct stamp *stamp_for(struct container *container, version_t number)
{
    struct stamp *stamp = stamp_get(container, number);
    if (!stamp || stamp->loading)
        return stamp;
    stamp->loading = version_new(container);
    if (!stamp->loading)
        return NULL;
    stamp->loading->rank = number;
    version_set_parent(stamp->loading, container->root);
    return stamp;
}

/* Merges the record with those of its stamp: of two that have a block, the later one keeps it. */
static int load_entry(struct store *store, struct object *object, struct version *version,
                      const struct log_record *record)
{
    uint32_t live = record->mask;
    struct chain_entry *spare = NULL;
    struct chain_entry **link = place_in_chain(object, record->stamp);
    for (struct chain_entry *entry; (entry = *link) && entry->version == version;) {
        if (entry->lsn >= record->lsn)
            live &= ~entry->live;
        else
            entry->live &= ~record->mask;
        if (entry->live != 0) {
            link = &entry->older;
            continue;
        }
        *link = entry->older;
        if (spare)
            entry_free(store, spare);
        spare = entry;
    }
    if (live == 0) {
        entry_free(store, spare);
        return 0;
    }
    struct chain_entry *entry = spare ? spare : entry_new(store);
    if (!entry)
        return -ENOMEM;
    entry_place(entry, link, object, version, record, live);
    return 0;
}

int load_record(void *context, const struct log_record *record)
{
    struct store *store = context;
    if (is_of_ledger(record))
        return ledger_replay(&store->ledger, record);
    if (role_voids(store, record)) {
        store->voids_loaded++;
        return 0;
    }
    if (!record_is_sound(record, store->all_blocks))
        return -EBADMSG;
    store->blocks_loaded |= record->mask;
    struct container *container = container_for(store, record->container);
    struct stamp *stamp = container ? stamp_for(container, record->stamp) : NULL;
    struct store_key key = record_key(record);
    struct object *object = stamp ? table_get(&store->table, record->container, &key) : NULL;
    if (!object)
        return -ENOMEM;
    count_written(stamp, object, record);
    if (record->owner < VERSION_MAX / 2)
        container->next_owner = max_u64(container->next_owner, record->owner + 1);
    return load_entry(store, object, stamp->loading, record);
}

/* The names of a large directory come in no order, and each would wait for memory in its turn. */
void load_foresee(void *context, const struct log_record *records, size_t count)
{
    struct store *store = context;
    struct family_scout scouts[LOG_FORESEEN_MAX];
    size_t sent = 0;
    for (size_t i = 0; i < count; i++) {
        struct store_key key = record_key(&records[i]);
        struct object *head = key.name_length > 0
                                  ? table_recent(&store->table, records[i].container, key.owner)
                                  : NULL;
        sent += head && family_scout(&store->table, head, &key, &scouts[sent]);
    }
    family_prefetch(&store->table, scouts, sent);
}

int load_records(struct store *store)
{
    struct pool *pools[] = {&store->entries, &store->table.objects, &store->table.trees};
    hash_expect(&store->table.heads,
                min_u64(log_checkpoint_bytes(store->log) / FILE_LINES_BYTES, EXPECTED_FILES_MAX));
    for (size_t i = 0; i < COUNT_OF(pools); i++)
        pool_hurry(pools[i], true);
    int result = log_replay(store->log);
    for (size_t i = 0; i < COUNT_OF(pools); i++)
        pool_hurry(pools[i], false);
    return result;
}

struct loader {
    struct store *store;
    struct container *container;
    struct batch rejected;
    version_t newest; /* the highest number that the live view must have reached */
};

static void reject(struct loader *loader, const struct store_key *key)
{
    loader->store->rejected_facts++;
    batch_delete(&loader->rejected, facts_view(loader->store), key);
}

static void reject_fact(struct loader *loader, const struct fact *fact)
{
    loader->store->rejected_facts++;
    batch_delete_fact(&loader->rejected, loader->container, fact);
}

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
    view_enlist(view);
    return 0;
}

static int load_outcome(struct loader *loader, const struct fact *fact)
{
    struct stamp *stamp = stamp_for(loader->container, fact->outcome.stamp);
    if (!stamp)
        return -ENOMEM;
    if (stamp->fate == FATE_COMMITTED || stamp->fate == FATE_ABORTED)
        return -EBADMSG;
    stamp_settle(stamp, (struct outcome){fact->outcome.committed_as, fact->outcome.committed_ns});
    return 0;
}

static int load_fact(void *context, const struct store_key *key)
{
    struct loader *loader = context;
    struct fact fact;
    int result = 0;
    if (!fact_decode(key->name, key->name_length, &fact)) {
        result = -EBADMSG;
    } else if (fact.type == FACT_CONTAINER) {
        result = load_state(loader, &fact);
    } else if (fact.type == FACT_COMMIT || fact.type == FACT_ABORT) {
        result = load_outcome(loader, &fact);
    } else if (fact.type == FACT_LAPSE) {
        lapse_load(loader->container, &fact);
    } else if (fact.type == FACT_ROLLBACK) {
        struct branch branch = {fact.rollback.start, fact.rollback.parent};
        loader->newest = max_u64(loader->newest, branch.start);
        result = buffer_append(&loader->container->branches, &branch, sizeof branch);
    } else if (fact.type != FACT_TRACE) {
        result = load_view(loader, &fact);
    }
    if (result != -EBADMSG)
        return result;
    reject(loader, key);
    return 0;
}

/* Puts the views in order, and rejects those that share an id or whose transaction has ended. */
static void sort_views(struct loader *loader)
{
    struct container *container = loader->container;
    struct listed_view *views = container->views.data;
    buffer_sort(&container->views, sizeof *views);
    size_t kept = 0;
    for (size_t i = 0; i < container->views.length / sizeof *views; i++) {
        struct view *view = views[i].view;
        const struct stamp *stamp = view->base ? stamp_find(container, views[i].id) : NULL;
        if ((kept > 0 && views[kept - 1].id == views[i].id) ||
            (stamp && stamp->fate != FATE_OPEN)) {
            struct fact fact = view_fact(view);
            reject_fact(loader, &fact);
            view_free(view);
            continue;
        }
        loader->newest = max_u64(loader->newest, views[i].id + 1);
        views[kept++] = views[i];
    }
    container->views.length = kept * sizeof *views;
    views_list_history(container);
}

/* Nothing tells whether these records were committed, so they neither reach the live view nor go:
 * they come back as a transaction, for the user to judge. Its base is the version before it. */
static int recover_transaction(struct loader *loader, struct stamp *stamp)
{
    struct container *container = loader->container;
    struct fact fact = fact_new(FACT_TRANSACTION, "");
    snprintf(fact.name, sizeof fact.name, "recovered-%" PRIu64, stamp->number);
    fact.view.id = stamp->number;
    fact.view.base = stamp->number - 1;
    fact.view.flags = VIEW_INCOMPLETE;
    loader->store->rejected_facts++;
    if (stamp->number == FIRST_VERSION || store_view(container, (struct view_id){stamp->number})) {
        stamp_settle(stamp, (struct outcome){0}); /* no transaction ever had this number */
        fact = stamp_outcome(stamp->number, (struct outcome){0});
        batch_put_fact(&loader->rejected, container, &fact);
        return 0;
    }
    struct listed_view listed = {stamp->number, view_new(container, &fact)};
    if (!listed.view)
        return -ENOMEM;
    batch_put_fact(&loader->rejected, container, &fact);
    size_t index = buffer_search(&container->views, sizeof listed, listed.id);
    return buffer_insert(&container->views, index * sizeof listed, &listed, sizeof listed);
}

static int settle_stamps(struct loader *loader)
{
    struct buffer list = {0};
    int result = stamps_list(loader->container, &list);
    struct stamp *const *stamps = list.data;
    for (size_t i = 0; i < list.length / sizeof(struct stamp *) && result == 0; i++) {
        struct stamp *stamp = stamps[i];
        const struct view *view = store_view(loader->container, (struct view_id){stamp->number});
        if (stamp->fate == FATE_OPEN && !(view && view->base))
            result = recover_transaction(loader, stamp);
        if (stamp->fate == FATE_COMMITTED)
            stamp->loading->rank = stamp->committed_as;
        if (stamp->fate == FATE_ABORTED)
            version_suspect(stamp->loading);
        version_t reached = stamp->fate == FATE_LIVE
                                ? stamp->number
                                : max_u64(stamp->number, stamp->committed_as) + 1;
        loader->newest = max_u64(loader->newest, reached);
    }
    buffer_free(&list);
    return result;
}

/* Stands in for a state that was lost, or is older than the records. */
static void mend_state(struct loader *loader)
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
    batch_put_fact(&loader->rejected, container, state);
}

static int load_container(struct loader *loader, struct container *container)
{
    loader->container = container;
    loader->newest = FIRST_VERSION;
    int result = store_scan(facts_view(loader->store), &(struct store_key){.owner = container->id},
                            load_fact, loader);
    if (result == 0)
        result = ctime_floors_load(container);
    if (result < 0)
        return result;
    buffer_sort(&container->branches, sizeof(struct branch));
    sort_views(loader);
    result = settle_stamps(loader);
    if (result < 0)
        return result;
    mend_state(loader);
    container->next_owner = max_u64(container->next_owner, container->state.container.owner_limit);
    return lineage_build(container);
}

static int is_there(void *context, const struct store_key *key)
{
    return 1;
}

/* An empty container has nothing but its facts. */
static int find_containers(struct store *store)
{
    const struct view *facts = facts_view(store);
    for (uint32_t id = FACTS_CONTAINER + 1; id < STORE_CONTAINERS_MAX; id++) {
        struct store_key key = {.owner = id};
        if ((store_blocks(facts, &key) != 0 || store_scan(facts, &key, is_there, NULL)) &&
            !container_for(store, id))
            return -ENOMEM;
    }
    return 0;
}

int load_containers(struct store *store)
{
    struct container *facts = container_for(store, FACTS_CONTAINER);
    int result = facts ? lineage_build(facts) : -ENOMEM;
    if (result == 0)
        result = find_containers(store);
    struct loader loader = {.store = store};
    for (uint32_t id = FACTS_CONTAINER + 1; id < store->container_limit && result == 0; id++)
        if (store->containers[id])
            result = load_container(&loader, store->containers[id]);
    if (result == 0 && store->rejected_facts > 0 && store->mode == LOG_WRITE)
        result = -EBADMSG;
    /* The budget must not count what is dead. */
    if (result == 0)
        result = settle_table(store);
    if (result == 0)
        result = role_take_up(store);
    if (result == 0 && store->mode == LOG_REPAIR)
        result = store_apply(store, &loader.rejected, CLAIM_CONTROL);
    batch_free(&loader.rejected);
    return result;
}
