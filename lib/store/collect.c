/* The collector. A version on the dead list has no view standing on it.
 *
 * - If it has no children either, nobody sees it, and its entries are freed.
 * - If it has one child, nobody sees it without that child, so the two are merged, which frees
 *   what the child overwrote.
 * - With more children it is a fork that is still needed, and is listed again when it loses one.
 *   What all its branches have overwritten is freed at a mount, by gc, and when space runs out.
 *
 * Nothing here touches the flash. A mount finds the same entries dead, since views only ever
 * appear at the current version. Every step leaves each view seeing what it saw before. */
#include "store/internal.h"

enum {
    STEP_ENTRIES = 512,
    FORK_DEPTH_MAX = 32, /* what only deeper forks have overwritten stays */
};

static void discard(struct store *store, struct version *version)
{
    for (int i = 0; i < STEP_ENTRIES && version->entries != 0; i++) {
        struct chain_entry *entry = entry_first(version);
        struct object *object = entry_object(entry);
        entry_trim(entry_link(entry), UINT32_MAX);
        object_weigh(object);
        object_tidy(store, object);
    }
    if (version->entries == 0) {
        version_suspect(version->parent);
        version_free(version);
    }
}

/* All of the child's entries for an object move together, which keeps the chain in order. */
static void hand_down(struct store *store, struct object *object, struct version *child)
{
    struct version *parent = child->parent;
    uint32_t covered = 0;
    for (struct chain_entry **link = &object->chain; *link;) {
        struct chain_entry *entry = *link;
        if (entry->version == child) {
            covered |= entry->live;
            entry_hand_over(entry, parent);
        } else if (entry->version == parent) {
            if (entry_trim(link, covered))
                continue;
        } else if (version_sees(parent, entry->version)) {
            break;
        }
        link = &entry->older;
    }
    object_weigh(object);
    object_tidy(store, object);
}

static void merge(struct store *store, struct version *parent, struct version *child)
{
    if (parent->entries == 0) {
        version_set_parent(child, parent->parent);
        child->heads_span |= parent->heads_span && child->span == parent->span;
        if (parent == parent->container->root)
            parent->container->root = child;
        version_free(parent);
        return;
    }
    for (int i = 0; i < STEP_ENTRIES && child->entries != 0; i++)
        hand_down(store, entry_object(entry_first(child)), child);
    if (child->entries != 0)
        return;
    while (!LIST_EMPTY(&child->views))
        view_place(LIST_FIRST(&child->views), parent);
    while (!LIST_EMPTY(&child->children))
        version_set_parent(LIST_FIRST(&child->children), parent);
    version_free(child);
}

bool collect_step(struct store *store)
{
    struct version *version = LIST_FIRST(&store->dead_list);
    if (!version)
        return weigh_step(store);
    weighing_request(version->container);
    struct version *child = LIST_FIRST(&version->children);
    if (!child)
        discard(store, version);
    else if (!LIST_NEXT(child, sibling))
        merge(store, version, child);
    else
        version_acquit(version);
    return true;
}

/* Of `wanted`, the blocks that no view below the fork sees from the fork or above. */
static uint32_t hidden_below(const struct object *object, const struct version *fork,
                             uint32_t wanted, int depth)
{
    for (const struct version *child = LIST_FIRST(&fork->children); child && wanted != 0;
         child = LIST_NEXT(child, sibling)) {
        uint32_t covered = 0;
        for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
            covered |= entry->version == child ? entry->live : 0;
        if (LIST_EMPTY(&child->views) && depth < FORK_DEPTH_MAX)
            covered |= hidden_below(object, child, wanted & ~covered, depth + 1);
        wanted &= covered;
    }
    return wanted;
}

/* An entry that goes was hidden by others, so its object stays. */
static void trim_fork(struct version *fork)
{
    for (struct chain_entry *entry = entry_first(fork), *next; entry; entry = next) {
        next = entry_next(entry);
        const struct object *object = entry_object(entry);
        uint32_t hidden = entry != object->chain ? hidden_below(object, fork, entry->live, 0) : 0;
        if (hidden != 0) {
            entry_trim(entry_link(entry), hidden);
            object_weigh(object);
        }
    }
}

void collect_forks(struct store *store)
{
    for (uint32_t id = 0; id < store->container_limit; id++) {
        const struct container *container = store->containers[id];
        for (struct version *version = NULL;
             container && (version = version_after(container, version));)
            if (LIST_EMPTY(&version->views))
                trim_fork(version);
    }
}
