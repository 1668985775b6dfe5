/* The third pass of loading. A mount replays every record on flash, dead or not, so an object
 * that has often changed comes back with a chain entry for each of thousands of versions. The
 * collector would walk that chain once for each version. This pass instead sorts every chain
 * once, and gives its entries straight to the versions that will remain.
 *
 * It goes over the objects once, in the order of their memory, and does all the work on an entry
 * in that one visit, since a large table takes longer to fetch than to work on. */
#include "base/buffer.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/lifecycle/lifecycle.h"
#include "store/parts.h"
#include "store/space/space.h"
#include "store/versions/versions.h"

#include <errno.h>

struct ranked {
    uint64_t order;
    struct chain_entry *entry;
};

/* Sorts a chain by rank. A committed version ranks by the number of its commit, not by its
 * stamp, and that of an open transaction ranks above its base. */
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

/* Gives each entry to the version that its own will merge into, and frees it if newer entries of
 * that version cover it, or if no view sees it. */
static void assign_to_merge_targets(struct store *store, struct object *object)
{
    for (struct chain_entry **link = &object->chain; *link;) {
        struct chain_entry *entry = *link;
        struct version *merge_target = entry->version->merge_target;
        if (merge_target && merge_target->covered_in != object) {
            merge_target->covered_in = object;
            merge_target->covered = 0;
        }
        if (!merge_target || (entry->live &= ~merge_target->covered) == 0) {
            *link = entry->older;
            chain_entry_free(store, entry);
            continue;
        }
        merge_target->covered |= entry->live;
        entry->version = merge_target;
        chain_entry_register(entry);
        link = &entry->older;
    }
}

static int load_objects(struct store *store)
{
    struct buffer ranked = {0};
    int result = 0;
    pool_ref cursor = 0;
    for (struct object *object; (object = table_next(&store->index.table, &cursor));) {
        if (object->chain && object->chain->older && (result = sort_chain(object, &ranked)) < 0)
            break;
        assign_to_merge_targets(store, object);
        accounting_update_object(object);
        object_prune(store, object);
    }
    buffer_free(&ranked);
    return result;
}

int load_chains(struct store *store)
{
    /* Versions that merge belong to one span, so the collector will leave nothing to account for
     * again. */
    for (uint32_t id = 0; id < store->container_limit; id++) {
        if (store->containers[id]) {
            spans_update(store->containers[id]);
            versions_find_merge_targets(store->containers[id], true);
        }
    }
    int result = load_objects(store);
    while (result == 0 && collect_step(store))
        continue;
    if (result == 0)
        collect_forks(store);
    return result;
}
