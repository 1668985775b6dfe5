/* What snapshots and transactions hold. weigh.c tells what a span is. */
#include "base/arith.h"
#include "store/internal.h"

static uint64_t firm_bytes(const struct version *version)
{
    return version->bytes - version->history_bytes;
}

/* Gets bytes that the version `newer` has overwritten in its ancestor `older`. */
typedef void overwrite_visitor(void *context, const struct version *older,
                               const struct version *newer, uint64_t bytes);

/* Visits what a version's entries overwrite in the spans before its own, or in just one of them. */
static void scan_overwritten(const struct version *version, const struct version *only,
                             overwrite_visitor *visit, void *context)
{
    for (const struct chain_entry *entry = entry_first(version); entry; entry = entry_next(entry)) {
        uint32_t mask = entry->live & ~entry->hidden;
        for (const struct chain_entry *older = entry->older; older && mask != 0;
             older = older->older) {
            uint32_t shown = older->live & ~older->hidden;
            if (older->version->span == version->span || !version_sees(version, older->version))
                continue;
            if (only && older->version->span != only->span)
                break;
            if (shown & mask)
                visit(context, older->version, version,
                      (uint64_t)entry_weight(older, shown) * count_bits(shown & mask) /
                          count_bits(shown));
            mask &= ~older->live;
        }
    }
}

static void add_up(void *context, const struct version *older, const struct version *newer,
                   uint64_t bytes)
{
    *(uint64_t *)context += bytes;
}

/* The one child, other than `ignored`, that more than restore points depend on. Sets `*count` to
 * how many there are. */
static const struct version *firm_child(const struct version *version,
                                        const struct version *ignored, uint32_t *count)
{
    const struct version *found = NULL;
    const struct version *child;
    *count = 0;
    LIST_FOREACH (child, &version->children, sibling) {
        if (child->span != 0 && child != ignored) {
            found = child;
            ++*count;
        }
    }
    return *count == 1 ? found : NULL;
}

/* What would be freed if the view on that version went, and the child `ignored` with it. */
static uint64_t pinned_bytes(const struct version *own, const struct version *ignored)
{
    uint64_t bytes = 0;
    uint32_t count;
    const struct version *next = firm_child(own, ignored, &count);
    for (const struct version *version = own; count == 0 && version && version->span == own->span;
         version = version->parent)
        bytes += firm_bytes(version);
    for (const struct version *version = next; version && version->span == next->span;
         version = firm_child(version, NULL, &count))
        scan_overwritten(version, own, add_up, &bytes);
    return bytes;
}

uint64_t store_view_bytes(const struct view *view)
{
    if (view->info.kind == VIEW_SHELVED)
        return view->version->bytes;
    return pinned_bytes(view->version, NULL) +
           (view->base ? pinned_bytes(view->base->version, view->version) : 0);
}

struct census {
    struct buffer snapshots; /* the `enter` of the version of each, in order */
    struct store_holdings *holdings;
};

static size_t snapshots_that_see(const struct census *census, const struct version *version)
{
    return buffer_search(&census->snapshots, sizeof(uint64_t), version->leave + 1) -
           buffer_search(&census->snapshots, sizeof(uint64_t), version->enter);
}

/* Without `newer`, the bytes are of a version that the live view does not see. */
static void charge(void *context, const struct version *older, const struct version *newer,
                   uint64_t bytes)
{
    const struct census *census = context;
    if (snapshots_that_see(census, older) > (newer ? snapshots_that_see(census, newer) : 0))
        census->holdings->snapshot_bytes += bytes;
    else
        census->holdings->transaction_bytes += bytes;
}

int store_holdings(const struct container *container, struct store_holdings *holdings)
{
    struct census census = {.holdings = holdings};
    int result = 0;
    *holdings = (struct store_holdings){0};
    for (size_t i = 0; i < view_count(&container->views) && result == 0; i++) {
        const struct view *view = view_at(&container->views, i);
        if (view->info.kind == VIEW_SNAPSHOT)
            result = buffer_append(&census.snapshots, &view->version->enter, sizeof(uint64_t));
    }
    buffer_sort(&census.snapshots, sizeof(uint64_t));
    for (const struct version *version = container->root; version && result == 0;
         version = version_below(version)) {
        if (!version_sees(container->live.version, version))
            charge(&census, version, NULL, firm_bytes(version));
        else if (version->span != container->root->span)
            scan_overwritten(version, NULL, charge, &census);
    }
    /* Until the collector is through, some of what was counted is held by nothing. */
    if (!container_has_transactions(container))
        holdings->transaction_bytes = 0;
    buffer_free(&census.snapshots);
    return result;
}

uint64_t store_history_seen_by(const struct view *view)
{
    uint64_t bytes = 0;
    for (const struct version *version = view->version; version; version = version->parent)
        for (const struct chain_entry *entry = version->history_bytes > 0 ? entry_first(version)
                                                                          : NULL;
             entry; entry = entry_next(entry))
            if (entry->live & entry->hidden)
                bytes += entry_weight(entry, entry->hidden & entry_shown(entry, view->version));
    return bytes;
}

uint64_t store_object_bytes(const struct view *view, const struct store_key *key)
{
    const struct object *object =
        table_find(&view->container->store->table, view->container->id, key);
    uint32_t undecided = view->container->store->all_blocks;
    uint64_t bytes = 0;
    for (const struct chain_entry *entry = object ? object->chain : NULL;
         undecided != 0 && (entry = chain_search(entry, view->version, undecided));) {
        if (entry_kind(entry) == KIND_VALUE)
            bytes += (uint64_t)entry_cost(entry) * count_bits(entry->live & undecided) /
                     count_bits(entry->live);
        undecided &= ~entry->live;
    }
    return bytes;
}
