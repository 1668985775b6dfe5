/* Stamps: how many records of each version number are on flash, and so how long the fact of a
 * commit or an abort must stay. */
#include "base/arith.h"
#include "store/internal.h"

#include <search.h>
#include <stdlib.h>

enum {
    RETIRED_PER_STEP = 32
};

static int compare(const void *a, const void *b)
{
    return compare_u64(((const struct stamp *)a)->number, ((const struct stamp *)b)->number);
}

struct stamp *stamp_find(const struct container *container, version_t number)
{
    struct stamp **found = tfind(&(struct stamp){.number = number}, &container->stamps, compare);
    return found ? *found : NULL;
}

static struct stamp *stamp_new(struct container *container, version_t number)
{
    struct stamp *stamp = malloc(sizeof *stamp);
    if (!stamp)
        return NULL;
    *stamp = (struct stamp){.number = number, .first_lsn = UINT64_MAX, .container = container};
    if (tsearch(stamp, &container->stamps, compare))
        return stamp;
    free(stamp);
    return NULL;
}

/* Records come in long runs of one stamp. */
struct stamp *stamp_get(struct container *container, version_t number)
{
    if (!container->last_stamp || container->last_stamp->number != number) {
        struct stamp *stamp = stamp_find(container, number);
        container->last_stamp = stamp ? stamp : stamp_new(container, number);
    }
    return container->last_stamp;
}

static void forget(struct stamp *stamp)
{
    stamp->container->last_stamp = NULL;
    stamp->container->review_branches = true;
    tdelete(stamp, &stamp->container->stamps, compare);
    free(stamp);
}

void stamp_settle(struct stamp *stamp, struct outcome outcome)
{
    struct store *store = stamp->container->store;
    stamp->committed_as = outcome.committed_as;
    stamp->committed_ns = outcome.committed_ns;
    stamp->fate = outcome.committed_as != 0 ? FATE_COMMITTED : FATE_ABORTED;
    store->aborted_stamps += stamp->fate == FATE_ABORTED;
    if (stamp->records_on_flash == 0)
        LIST_INSERT_HEAD(&store->spent, stamp, in_spent);
}

void count_written(struct stamp *stamp, struct object *object, const struct log_record *record)
{
    if (stamp->fate == FATE_LIVE && (record->flags & FLAG_PRIVATE))
        stamp->fate = FATE_OPEN;
    stamp->records_on_flash++;
    stamp->first_lsn = min_u64(stamp->first_lsn, record->lsn);
    object->values_on_flash += (record->flags & KIND_MASK) != KIND_TOMBSTONE;
}

void count_erased(void *context, const struct log_record *record)
{
    struct store *store = context;
    if (!record_is_sound(record, store->all_blocks) || role_voids(store, record) ||
        !store->containers[record->container])
        return; /* it was not counted either */

    struct store_key key = record_key(record);
    struct object *object = table_find(&store->table, record->container, &key);
    if (object) {
        if ((record->flags & KIND_MASK) != KIND_TOMBSTONE && object->values_on_flash > 0)
            object->values_on_flash--;
        object_tidy(store, object);
    }

    struct stamp *stamp = stamp_find(store->containers[record->container], record->stamp);
    if (!stamp || stamp->records_on_flash == 0 || --stamp->records_on_flash > 0)
        return;
    if (stamp->fate == FATE_LIVE)
        forget(stamp);
    else if (stamp->fate != FATE_OPEN)
        LIST_INSERT_HEAD(&store->spent, stamp, in_spent);
}

struct stamp_list {
    struct buffer *stamps;
    int result;
};

static void list_one(const void *node, VISIT visit, void *context)
{
    struct stamp_list *listing = context;
    if ((visit == postorder || visit == leaf) && listing->result == 0)
        listing->result = buffer_append(listing->stamps, node, sizeof(struct stamp *));
}

int stamps_list(const struct container *container, struct buffer *stamps)
{
    struct stamp_list listing = {stamps, 0};
    twalk_r(container->stamps, list_one, &listing);
    return listing.result;
}

static void note_if_aborted(const void *node, VISIT visit, void *context)
{
    const struct stamp *stamp = *(const struct stamp *const *)node;
    lsn_t *oldest = context;
    if (stamp->fate == FATE_ABORTED)
        *oldest = min_u64(*oldest, stamp->first_lsn);
}

lsn_t stamps_oldest_aborted(const struct store *store)
{
    lsn_t oldest = UINT64_MAX;
    for (uint32_t id = 0; id < store->container_limit; id++)
        if (store->containers[id])
            twalk_r(store->containers[id]->stamps, note_if_aborted, &oldest);
    return oldest;
}

struct fact stamp_outcome(version_t stamp, struct outcome outcome)
{
    struct fact fact = fact_new(outcome.committed_as != 0 ? FACT_COMMIT : FACT_ABORT, "");
    fact.outcome.stamp = stamp;
    fact.outcome.committed_as = outcome.committed_as;
    fact.outcome.committed_ns = outcome.committed_ns;
    return fact;
}

int stamps_retire_step(struct store *store)
{
    /* Applying the batch may groom, and so add to the list. */
    struct stamp *chosen[RETIRED_PER_STEP];
    size_t count = 0;
    struct batch batch = {0};
    for (struct stamp *stamp = LIST_FIRST(&store->spent); stamp && count < RETIRED_PER_STEP;
         stamp = LIST_NEXT(stamp, in_spent)) {
        struct fact fact = stamp_outcome(
            stamp->number, (struct outcome){stamp->committed_as, stamp->committed_ns});
        batch_delete_fact(&batch, stamp->container, &fact);
        chosen[count++] = stamp;
    }
    int result = store_apply(store, &batch, CLAIM_CONTROL);
    if (result < 0)
        return result;
    for (size_t i = 0; i < count; i++) {
        LIST_REMOVE(chosen[i], in_spent);
        store->aborted_stamps -= chosen[i]->fate == FATE_ABORTED;
        forget(chosen[i]);
    }
    return count > 0;
}
