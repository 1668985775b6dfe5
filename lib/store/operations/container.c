/* Containers, and the fact that holds each one's counters. */
#include "base/arith.h"
#include "store/internal.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

/* Owners are set aside on flash this many at a time. */
enum {
    OWNERS_PER_LEASE = 1024
};

struct container *container_new(struct store *store, uint32_t id)
{
    struct container *container = calloc(1, sizeof *container);
    if (!container)
        return NULL;
    container->store = store;
    struct version *root = version_new(container);
    if (!root) {
        free(container);
        return NULL;
    }
    container->id = id;
    container->seen_changes = 1;
    container->root = root;
    container->live.container = container;
    container->state = fact_new(FACT_CONTAINER, "");
    container->state.container.current = FIRST_VERSION;
    container->state.container.next = FIRST_VERSION + 1;
    container->state.container.owner_limit = FIRST_OWNER;
    container->next_owner = FIRST_OWNER;
    timeline_load(container);
    store->containers[id] = container;
    store->container_limit = max_u32(store->container_limit, id + 1);
    return container;
}

static void free_versions(struct version *version)
{
    while (version) {
        if (!LIST_EMPTY(&version->children)) {
            version = LIST_FIRST(&version->children);
            continue;
        }
        struct version *parent = version->parent;
        version_free(version);
        version = parent;
    }
}

void container_free(struct container *container)
{
    for (size_t i = 0; i < view_count(&container->views); i++)
        view_free(view_at(&container->views, i));
    free_versions(container->root);
    tdestroy(container->stamps, free);
    buffer_free(&container->views);
    buffer_free(&container->points);
    buffer_free(&container->shelved);
    buffer_free(&container->branches);
    buffer_free(&container->ctime_floors);
    container->store->containers[container->id] = NULL;
    free(container);
}

void batch_put_fact(struct batch *batch, const struct container *about, const struct fact *fact)
{
    uint8_t name[FACT_BYTES_MAX];
    struct store_key key = {about->id, name, fact_encode(fact, name)};
    batch_put(batch, facts_view(about->store), &key, NULL, 0);
}

void batch_delete_fact(struct batch *batch, const struct container *about, const struct fact *fact)
{
    uint8_t name[FACT_BYTES_MAX];
    struct store_key key = {about->id, name, fact_encode(fact, name)};
    if (store_blocks(facts_view(about->store), &key) != 0)
        batch_delete(batch, facts_view(about->store), &key);
}

void batch_leave_trace(struct batch *batch, const struct container *about)
{
    struct fact trace = fact_new(FACT_TRACE, "");
    if (about->store->ledger.identity.role != ROLE_NONE)
        batch_put_fact(batch, about, &trace);
}

int container_update(struct container *container, struct fact *state, struct batch *batch,
                     enum store_claim claim)
{
    batch_delete_fact(batch, container, &container->state);
    batch_put_fact(batch, container, state);
    int result = store_apply(container->store, batch, claim);
    if (result == 0)
        container->state = *state;
    return result;
}

struct container *store_container_at(const struct store *store, uint32_t index)
{
    for (uint32_t id = FACTS_CONTAINER + 1; id < store->container_limit; id++)
        if (store->containers[id] && index-- == 0)
            return store->containers[id];
    return NULL;
}

struct container *store_find_container(const struct store *store, const char *name)
{
    for (uint32_t id = FACTS_CONTAINER + 1; id < store->container_limit; id++)
        if (store->containers[id] && strcmp(store->containers[id]->state.name, name) == 0)
            return store->containers[id];
    return NULL;
}

uint32_t store_container_id(const struct container *container)
{
    return container->id;
}

const char *store_container_name(const struct container *container)
{
    return container->state.name;
}

enum container_use store_container_use(const struct container *container)
{
    return container->state.container.flags & CONTAINER_OF_OBJECTS ? USE_OBJECTS : USE_FILES;
}

bool store_has_lost_records(const struct container *container)
{
    const struct store *store = container->store;
    return (container->state.container.flags & CONTAINER_LOST_RECORDS) ||
           store->rejected_facts > 0 || log_usage(store->log, false).losses > 0;
}

int store_create_container(struct store *store, const char *name, enum container_use use,
                           struct container **container)
{
    if (!store_name_is_valid(name))
        return -EINVAL;
    if (store_find_container(store, name))
        return -EEXIST;
    uint32_t id = FACTS_CONTAINER + 1;
    while (id < STORE_CONTAINERS_MAX && store->containers[id])
        id++;
    if (id == STORE_CONTAINERS_MAX)
        return -EMLINK;
    struct container *made = container_new(store, id);
    if (!made)
        return -ENOMEM;
    view_place(&made->live, made->root);
    versions_renumber(made);

    struct fact state = fact_new(FACT_CONTAINER, name);
    state.container = made->state.container;
    state.container.flags = use == USE_OBJECTS ? CONTAINER_OF_OBJECTS : 0;
    struct batch batch = {0};
    batch_leave_trace(&batch, made);
    int result = container_update(made, &state, &batch, CLAIM_GROW);
    if (result < 0)
        container_free(made);
    else
        *container = made;
    return result;
}

int store_new_owner(struct container *container, uint64_t *owner)
{
    if (container->next_owner >= container->state.container.owner_limit) {
        struct fact state = container->state;
        state.container.owner_limit = container->next_owner + OWNERS_PER_LEASE;
        /* It only replaces a fact, and a repair may need an owner on a full store. */
        int result = container_update(container, &state, &(struct batch){0}, CLAIM_CONTROL);
        if (result < 0)
            return result;
    }
    *owner = container->next_owner++;
    return 0;
}

struct store_versions store_versions(const struct container *container)
{
    struct store_versions versions = {.current = container->state.container.current,
                                      .next = container->state.container.next,
                                      .min_active = container->state.container.current};
    /* A transaction's base comes just before it, so the first view needs the oldest version. */
    const struct view *first = store_view_after(container, LIVE_VIEW);
    if (first)
        versions.min_active = (first->base ? first->base : first)->info.id.number;
    return versions;
}
