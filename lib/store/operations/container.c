/* Containers, and the fact that holds each one's counters. */
#include "base/arith.h"
#include "base/buffer.h"
#include "log/log.h"
#include "store/format/fact.h"
#include "store/format/value.h"
#include "store/history/history.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

/* Owners are reserved on flash this many at a time. */
enum {
    OWNERS_PER_RESERVATION = 1024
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
    container->changes.seen_count = 1;
    container->tree.root = root;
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
    for (size_t i = 0; i < view_count(&container->views.by_id); i++)
        view_free(view_at(&container->views.by_id, i));
    free_versions(container->tree.root);
    tdestroy(container->stamps.by_number, free);
    buffer_free(&container->views.by_id);
    buffer_free(&container->views.bases);
    buffer_free(&container->views.points);
    buffer_free(&container->views.shelved);
    buffer_free(&container->lineage.branches);
    buffer_free(&container->floors.in_force);
    container->store->containers[container->id] = NULL;
    free(container);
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
    view_place(&made->live, made->tree.root);
    versions_renumber(made);

    struct fact state = fact_new(FACT_CONTAINER, name);
    state.container = made->state.container;
    state.container.flags = use == USE_OBJECTS ? CONTAINER_OF_OBJECTS : 0;
    struct batch batch = {0};
    batch_mark_change(&batch, made);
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
        state.container.owner_limit = container->next_owner + OWNERS_PER_RESERVATION;
        /* The claim is safe because this only replaces a fact. A repair may need an owner on a full
         * store. */
        int result = container_update(container, &state, &(struct batch){0}, CLAIM_CONTROL);
        if (result < 0)
            return result;
    }
    *owner = container->next_owner++;
    return 0;
}
