/* Stamps count the records of each version number that are on flash, and thereby tell how long the
 * fact of a commit or an abort must stay. */
#include "base/arith.h"
#include "base/buffer.h"
#include "store/format/fact.h"
#include "store/parts.h"
#include "store/versions/versions.h"

#include <search.h>
#include <stdlib.h>

static int compare(const void *a, const void *b)
{
    return compare_u64(((const struct stamp *)a)->number, ((const struct stamp *)b)->number);
}

struct stamp *stamp_find(const struct container *container, version_t number)
{
    struct stamp **found =
        tfind(&(struct stamp){.number = number}, &container->stamps.by_number, compare);
    return found ? *found : NULL;
}

static struct stamp *stamp_new(struct container *container, version_t number)
{
    struct stamp *stamp = malloc(sizeof *stamp);
    if (!stamp)
        return NULL;
    *stamp = (struct stamp){.number = number, .first_lsn = UINT64_MAX, .container = container};
    if (tsearch(stamp, &container->stamps.by_number, compare))
        return stamp;
    free(stamp);
    return NULL;
}

/* The last result is cached, because records come in long runs with one stamp. */
struct stamp *stamp_get(struct container *container, version_t number)
{
    if (!container->stamps.last || container->stamps.last->number != number) {
        struct stamp *stamp = stamp_find(container, number);
        container->stamps.last = stamp ? stamp : stamp_new(container, number);
    }
    return container->stamps.last;
}

static void forget(struct stamp *stamp)
{
    stamp->container->stamps.last = NULL;
    stamp->container->lineage.needs_review = true;
    tdelete(stamp, &stamp->container->stamps.by_number, compare);
    free(stamp);
}

void stamp_set_outcome(struct stamp *stamp, struct outcome outcome)
{
    struct store *store = stamp->container->store;
    stamp->committed_as = outcome.committed_as;
    stamp->committed_ns = outcome.committed_ns;
    stamp->state = outcome.committed_as != 0 ? STAMP_COMMITTED : STAMP_ABORTED;
    store->versions.aborted_stamps += stamp->state == STAMP_ABORTED;
    if (stamp->records_on_flash == 0)
        LIST_INSERT_HEAD(&store->versions.obsolete_stamps, stamp, in_obsolete);
}

void stamp_count_erased(struct container *container, version_t number)
{
    struct store *store = container->store;
    struct stamp *stamp = stamp_find(container, number);
    if (!stamp || stamp->records_on_flash == 0 || --stamp->records_on_flash > 0)
        return;
    if (stamp->state == STAMP_LIVE)
        forget(stamp);
    else if (stamp->state != STAMP_OPEN)
        LIST_INSERT_HEAD(&store->versions.obsolete_stamps, stamp, in_obsolete);
}

struct stamp_list {
    struct buffer *stamps;
    int result;
};

static void list_one(const void *node, VISIT visit, void *context)
{
    struct stamp_list *list = context;
    if ((visit == postorder || visit == leaf) && list->result == 0)
        list->result = buffer_append(list->stamps, node, sizeof(struct stamp *));
}

int stamps_list(const struct container *container, struct buffer *stamps)
{
    struct stamp_list list = {stamps, 0};
    twalk_r(container->stamps.by_number, list_one, &list);
    return list.result;
}

static void lower_if_aborted(const void *node, VISIT visit, void *context)
{
    const struct stamp *stamp = *(const struct stamp *const *)node;
    lsn_t *oldest = context;
    if (stamp->state == STAMP_ABORTED)
        *oldest = min_u64(*oldest, stamp->first_lsn);
}

lsn_t stamps_oldest_aborted(const struct store *store)
{
    lsn_t oldest = UINT64_MAX;
    for (uint32_t id = 0; id < store->container_limit; id++)
        if (store->containers[id])
            twalk_r(store->containers[id]->stamps.by_number, lower_if_aborted, &oldest);
    return oldest;
}

struct fact outcome_fact(version_t stamp, struct outcome outcome)
{
    struct fact fact = fact_new(outcome.committed_as != 0 ? FACT_COMMIT : FACT_ABORT, "");
    fact.outcome.stamp = stamp;
    fact.outcome.committed_as = outcome.committed_as;
    fact.outcome.committed_ns = outcome.committed_ns;
    return fact;
}

void stamp_retire(struct stamp *stamp)
{
    LIST_REMOVE(stamp, in_obsolete);
    stamp->container->store->versions.aborted_stamps -= stamp->state == STAMP_ABORTED;
    forget(stamp);
}
