/* Checks the structures in memory against the invariants in versions/versions.h, index/index.h and
 * space/space.h. */
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/maintenance.h"
#include "store/public/status.h"
#include "store/public/views.h"
#include "store/space/space.h"
#include "store/versions/versions.h"

struct audit {
    const char *broken;
    uint64_t entries;
    uint64_t held_bytes;
    uint64_t reserve_bytes;
    uint64_t history_bytes;
    bool is_accounted;
};

static const char *check_entry(const struct chain_entry *entry, const struct object *object)
{
    if (chain_entry_object(entry) != object || entry->name_length != object->name_length ||
        entry->version->container->id != object->container)
        return "an entry is in the wrong chain";
    if (entry->live == 0 || (entry->live & ~entry->mask))
        return "an entry has no live blocks, or more than its record";
    if (chain_entry_kind(entry) != KIND_TOMBSTONE && object->values_on_flash == 0)
        return "a value is not counted as being on flash";
    for (const struct chain_entry *older = entry->older; older; older = older->older) {
        if (older->version == entry->version) {
            if (older->live & entry->live)
                return "two entries of one version share a block";
        } else if (version_sees(older->version, entry->version)) {
            return "an entry comes after one of an ancestor version";
        } else if (version_sees(entry->version, older->version)) {
            break; /* the rest is checked from there */
        }
    }
    return NULL;
}

static uint32_t blocks_seen_by_tips(const struct chain_entry *entry)
{
    uint32_t seen = 0;
    for (const struct version *version = entry->version;
         version && version_sees(version, entry->version); version = version_next_preorder(version))
        if (version_is_tip(version))
            seen |= chain_entry_visible(entry, version);
    return seen;
}

/* Works out from scratch what space/accounting.c keeps up in steps. */
static uint32_t hidden_blocks(const struct chain_entry *entry, const struct object *object)
{
    if (entry->version->tips > 1 && entry->version->tips <= FORK_DEPTH_MAX)
        return entry->live & ~blocks_seen_by_tips(entry);
    uint32_t hidden = entry->version->span == 0 ? UINT32_MAX : 0;
    for (const struct chain_entry *newer = object->chain;
         newer != entry && entry->version->merge_target != entry->version; newer = newer->older)
        hidden |= newer->version->span == entry->version->span ? newer->live : 0;
    return hidden & entry->live;
}

static int check_object(void *context, struct object *object)
{
    struct audit *audit = context;
    for (const struct chain_entry *entry = object->chain; entry && !audit->broken;
         entry = entry->older) {
        audit->broken = check_entry(entry, object);
        if (audit->is_accounted && hidden_blocks(entry, object) != (entry->hidden & entry->live))
            audit->broken = "an entry is wrong about what only restore points see";
        audit->history_bytes += chain_entry_bytes(entry, entry->live) -
                                chain_entry_bytes(entry, entry->live & ~entry->hidden);
        audit->entries++;
        audit->held_bytes += chain_entry_cost(entry);
        audit->reserve_bytes += chain_entry_reserve(entry);
    }
    return audit->broken != NULL;
}

static const char *check_views(const struct container *container)
{
    if (!LIST_EMPTY(&container->live.version->children))
        return "the current version has children";
    for (const struct view *view = store_view_after(container, LIVE_VIEW); view;
         view = store_view_after(container, view->info.id)) {
        if (view->version == container->live.version)
            return "a view stands on the current version";
        if (view->base &&
            (view->version->parent != view->base->version || !LIST_EMPTY(&view->version->children)))
            return "a transaction is not a leaf on its base";
        if (view->base && (!version_sees(view->version, view->base->version) ||
                           version_sees(view->base->version, view->version)))
            return "a transaction is not numbered as a child of its base";
    }
    for (const struct version *version = container->tree.root;
         (version = version_next_preorder(version));) {
        const struct version *parent = version->parent;
        if (version->run != 0 && version->run == parent->run &&
            (!LIST_EMPTY(&parent->views) || LIST_NEXT(LIST_FIRST(&parent->children), sibling)))
            return "a view or a fork lies within a run of versions";
    }
    return NULL;
}

const char *store_check(const struct store *store)
{
    struct audit audit = {.is_accounted = collector_is_idle(store)};
    table_walk(&store->index.table, check_object, &audit);
    for (uint32_t id = 0; id < store->container_limit && !audit.broken; id++)
        if (store->containers[id])
            audit.broken = check_views(store->containers[id]);
    if (!audit.broken && audit.entries != store->index.entries.items)
        return "an entry is in no chain";
    if (!audit.broken && (audit.held_bytes != store_status(store, false).log.held_bytes ||
                          audit.reserve_bytes != store->index.delete_reserve_bytes ||
                          audit.history_bytes != store->index.history_bytes))
        return "the space accounts do not match the entries";
    return audit.broken;
}
