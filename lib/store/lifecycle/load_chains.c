/* A mount replays every record on flash, dead or not, so a much changed object comes back with an
 * entry for each of thousands of versions. The collector would walk that chain once for each. This
 * sorts every chain once, and gives its entries straight to the versions that will remain.
 *
 * It is one pass over the objects as they lie in memory, and all that is to be done to an entry is
 * done in it, since a large table takes longer to fetch than to work on. */
#include "store/internal.h"

#include <errno.h>

struct ranked {
    uint64_t order;
    struct chain_entry *entry;
};

/* A committed version takes its place by the number of its commit, not that of its records. */
static int sort_chain(struct object *object, struct buffer *ranked)
{
    ranked->length = 0;
    for (struct chain_entry *entry = object->chain; entry; entry = entry->older)
        if (buffer_append(ranked, &(struct ranked){entry->version->rank, entry},
                          sizeof(struct ranked)) < 0)
            return -ENOMEM;
    buffer_sort(ranked, sizeof(struct ranked));
    const struct ranked *all = ranked->data;
    object->chain = NULL;
    for (size_t i = 0; i < ranked->length / sizeof *all; i++) {
        all[i].entry->older = object->chain;
        object->chain = all[i].entry;
    }
    return 0;
}

static void bequeath(struct store *store, struct object *object)
{
    for (struct chain_entry **link = &object->chain; *link;) {
        struct chain_entry *entry = *link;
        struct version *heir = entry->version->heir;
        if (heir && heir->covered_in != object) {
            heir->covered_in = object;
            heir->covered = 0;
        }
        if (!heir || (entry->live &= ~heir->covered) == 0) {
            *link = entry->older;
            entry_free(store, entry);
            continue;
        }
        heir->covered |= entry->live;
        entry->version = heir;
        entry_enlist(entry);
        link = &entry->older;
    }
}

static int settle_objects(struct store *store)
{
    struct buffer ranked = {0};
    int result = 0;
    pool_ref cursor = 0;
    for (struct object *object; (object = table_next(&store->table, &cursor));) {
        if (object->chain && object->chain->older && (result = sort_chain(object, &ranked)) < 0)
            break;
        bequeath(store, object);
        object_weigh(object);
        object_tidy(store, object);
    }
    buffer_free(&ranked);
    return result;
}

int settle_table(struct store *store)
{
    /* Versions that merge are of one span, so the collector leaves nothing to weigh again. */
    for (uint32_t id = 0; id < store->container_limit; id++) {
        if (store->containers[id]) {
            spans_draw(store->containers[id]);
            versions_find_heirs(store->containers[id], true);
        }
    }
    int result = settle_objects(store);
    while (result == 0 && collect_step(store))
        continue;
    if (result == 0)
        collect_forks(store);
    return result;
}
