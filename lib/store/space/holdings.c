/* Estimates of the space that snapshots, transactions and objects hold. versions/spans.c tells what
 * a span is. */
#include "base/arith.h"
#include "base/buffer.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/status.h"
#include "store/public/views.h"
#include "store/read/read.h"
#include "store/versions/versions.h"

/* The bytes of the version that a view outside history sees. */
static uint64_t bytes_outside_history(const struct version *version)
{
    return version->bytes - version->history_bytes;
}

/* Is told that the version `newer` has overwritten `bytes` of its ancestor `older`. */
typedef void overwrite_visitor(void *context, const struct version *older,
                               const struct version *newer, uint64_t bytes);

/* Visits what a version's entries overwrite in the spans before its own. With `only`, it looks at
 * just the span of that version. */
static void scan_overwritten(const struct version *version, const struct version *only,
                             overwrite_visitor *visit, void *context)
{
    for (const struct chain_entry *entry = version_first_entry(version); entry;
         entry = version_next_entry(entry)) {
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
                      (uint64_t)chain_entry_bytes(older, shown) * count_bits(shown & mask) /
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

/* Counts the children, other than `ignored`, that a view outside history depends on. Returns the
 * child if there is exactly one, and otherwise NULL. */
static const struct version *only_needed_child(const struct version *version,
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

/* The bytes that would be freed if the view on `own` were dropped, and the child `ignored` with
 * it. */
static uint64_t bytes_held_by(const struct version *own, const struct version *ignored)
{
    uint64_t bytes = 0;
    uint32_t count;
    const struct version *next = only_needed_child(own, ignored, &count);
    for (const struct version *version = own; count == 0 && version && version->span == own->span;
         version = version->parent)
        bytes += bytes_outside_history(version);
    for (const struct version *version = next; version && version->span == next->span;
         version = only_needed_child(version, NULL, &count))
        scan_overwritten(version, own, add_up, &bytes);
    return bytes;
}

/* Whether another view outside history stands on the view's version, and so holds all it sees. */
static bool shares_version(const struct view *view)
{
    const struct view *other;
    LIST_FOREACH (other, &view->version->views, in_version)
        if (other != view && !other->is_history)
            return true;
    return false;
}

uint64_t store_view_bytes(const struct view *view)
{
    if (view->info.kind == VIEW_SHELVED)
        return view->version->bytes;
    if (shares_version(view))
        return 0;
    return bytes_held_by(view->version, NULL) +
           (view->base && !shares_version(view->base)
                ? bytes_held_by(view->base->version, view->version)
                : 0);
}

struct attribution {
    struct buffer snapshots; /* the `enter` of each snapshot's version, sorted */
    struct store_holdings *holdings;
};

static size_t snapshots_that_see(const struct attribution *attribution,
                                 const struct version *version)
{
    return buffer_search(&attribution->snapshots, sizeof(uint64_t), version->leave + 1) -
           buffer_search(&attribution->snapshots, sizeof(uint64_t), version->enter);
}

/* Charges bytes of `older` to the snapshots if one of them sees those bytes, and otherwise to the
 * transactions. `newer` is NULL for a version that the live view does not see at all. */
static void charge(void *context, const struct version *older, const struct version *newer,
                   uint64_t bytes)
{
    const struct attribution *attribution = context;
    if (snapshots_that_see(attribution, older) >
        (newer ? snapshots_that_see(attribution, newer) : 0))
        attribution->holdings->snapshot_bytes += bytes;
    else
        attribution->holdings->transaction_bytes += bytes;
}

int store_holdings(const struct container *container, struct store_holdings *holdings)
{
    struct attribution attribution = {.holdings = holdings};
    int result = 0;
    *holdings = (struct store_holdings){0};
    for (size_t i = 0; i < view_count(&container->views.by_id) && result == 0; i++) {
        const struct view *view = view_at(&container->views.by_id, i);
        if (view->info.kind == VIEW_SNAPSHOT)
            result = buffer_append(&attribution.snapshots, &view->version->enter, sizeof(uint64_t));
    }
    buffer_sort(&attribution.snapshots, sizeof(uint64_t));
    for (const struct version *version = container->tree.root; version && result == 0;
         version = version_next_preorder(version)) {
        if (!version_sees(container->live.version, version))
            charge(&attribution, version, NULL, bytes_outside_history(version));
        else if (version->span != container->tree.root->span)
            scan_overwritten(version, NULL, charge, &attribution);
    }
    /* Until the collector is done, some of the counted bytes are held by no view at all. */
    if (!container_has_transactions(container))
        holdings->transaction_bytes = 0;
    buffer_free(&attribution.snapshots);
    return result;
}

uint64_t store_history_seen_by(const struct view *view)
{
    uint64_t bytes = 0;
    for (const struct version *version = view->version; version; version = version->parent)
        for (const struct chain_entry *entry =
                 version->history_bytes > 0 ? version_first_entry(version) : NULL;
             entry; entry = version_next_entry(entry))
            if (entry->live & entry->hidden)
                bytes += chain_entry_bytes(entry, entry->hidden &
                                                      chain_entry_visible(entry, view->version));
    return bytes;
}

uint64_t store_object_bytes(const struct view *view, const struct store_key *key)
{
    const struct object *object = view_find_object(view, key);
    uint32_t undecided = view->container->store->all_blocks;
    uint64_t bytes = 0;
    for (const struct chain_entry *entry = object ? object->chain : NULL;
         undecided != 0 && (entry = chain_search(entry, view->version, undecided));) {
        if (chain_entry_kind(entry) == KIND_VALUE)
            bytes += (uint64_t)chain_entry_cost(entry) * count_bits(entry->live & undecided) /
                     count_bits(entry->live);
        undecided &= ~entry->live;
    }
    return bytes;
}
