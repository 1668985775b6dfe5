/* A mount replays every record on flash, dead or not, so a much changed object comes back with an
 * entry for each of thousands of versions. The collector would walk that chain once for each. This
 * sorts every chain once, and gives its entries straight to the versions that will remain. */
#include "store/internal.h"

#include <errno.h>

struct ranked {
    uint64_t order;
    struct chain_entry *entry;
};

struct settling {
    struct store *store;
    struct buffer ranked;
    struct buffer bare; /* objects that may have nothing but needless tombstones */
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

static void bequeath(struct object *object)
{
    for (struct chain_entry **link = &object->chain; *link;) {
        struct chain_entry *entry = *link;
        struct version *heir = entry->version->heir;
        if (heir && heir->covered_in != object) {
            heir->covered_in = object;
            heir->covered = 0;
        }
        if (entry_trim(link, heir ? heir->covered : UINT32_MAX) || !heir)
            continue;
        heir->covered |= entry->live;
        if (heir != entry->version)
            entry_hand_over(entry, heir);
        link = &entry->older;
    }
}

static int settle_object(void *context, struct object *object)
{
    struct settling *settling = context;
    if (object->chain && object->chain->older && sort_chain(object, &settling->ranked) < 0)
        return -ENOMEM;
    bequeath(object);
    if (object->values_on_flash > 0)
        return 0;
    /* Tidying a member can free its head, which the walk may be about to visit. */
    if (object->name_length == 0 && object->child[0]) {
        object_tidy(settling->store, object);
        return 0;
    }
    return buffer_append(&settling->bare, &object, sizeof(struct object *));
}

int settle_table(struct store *store)
{
    for (uint32_t id = 0; id < store->container_limit; id++)
        if (store->containers[id])
            versions_find_heirs(store->containers[id], true);
    struct settling settling = {.store = store};
    int result = table_walk(&store->table, settle_object, &settling);
    struct object **bare = settling.bare.data;
    for (size_t i = 0; i < settling.bare.length / sizeof(struct object *) && result == 0; i++)
        object_tidy(store, bare[i]);
    buffer_free(&settling.ranked);
    buffer_free(&settling.bare);
    while (result == 0 && collect_step(store))
        continue;
    if (result == 0)
        collect_forks(store);
    return result;
}
