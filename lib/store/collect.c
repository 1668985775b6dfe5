/* The collector. A version on the dead list has no view standing on it.
 *
 * - If it has no children either, nobody sees it, and its entries are freed.
 * - If it has one child, nobody sees it without that child, so the two are merged, which frees
 *   what the child overwrote.
 * - With more children it is a fork that is still needed, and is listed again when it loses one.
 *
 * Nothing here touches the flash. A mount finds the same entries dead, since views only ever
 * appear at the current version. Every step leaves each view seeing what it saw before. */
#include "store/internal.h"

enum {
    STEP_ENTRIES = 4096
};

static void discard(struct store *store, struct version *version)
{
    for (int i = 0; i < STEP_ENTRIES && !LIST_EMPTY(&version->entries); i++) {
        struct chain_entry *entry = LIST_FIRST(&version->entries);
        struct object *object = entry->object;
        entry_trim(entry_link(entry), UINT32_MAX);
        object_tidy(store, object);
    }
    if (LIST_EMPTY(&version->entries)) {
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
    object_tidy(store, object);
}

static void merge(struct store *store, struct version *parent, struct version *child)
{
    if (LIST_EMPTY(&parent->entries)) {
        version_set_parent(child, parent->parent);
        if (parent == parent->container->root)
            parent->container->root = child;
        version_free(parent);
        return;
    }
    for (int i = 0; i < STEP_ENTRIES && !LIST_EMPTY(&child->entries); i++)
        hand_down(store, LIST_FIRST(&child->entries)->object, child);
    if (!LIST_EMPTY(&child->entries))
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
        return false;
    struct version *child = LIST_FIRST(&version->children);
    if (!child)
        discard(store, version);
    else if (!LIST_NEXT(child, sibling))
        merge(store, version, child);
    else
        version_acquit(version);
    return true;
}
