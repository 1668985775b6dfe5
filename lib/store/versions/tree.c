/* The tree of versions in memory. */
#include "store/format/value.h"
#include "store/parts.h"
#include "store/versions/versions.h"

#include <stdlib.h>

enum {
    /* So many numbers after a version's `enter` are kept for transactions that begin on it. */
    LEAF_NUMBERS = 4096
};

void version_begin_span(struct version *version)
{
    version->span = ++version->container->store->versions.last_span;
    version->span_tree = version->span;
    version->tips = 1;
    version->heads_span = true;
    version->unaccounted = version->entries;
}

struct version *version_new(struct container *container)
{
    struct version *version = calloc(1, sizeof *version);
    if (!version)
        return NULL;
    version->container = container;
    version_begin_span(version);
    return version;
}

void version_set_parent(struct version *version, struct version *parent)
{
    if (version->parent)
        LIST_REMOVE(version, sibling);
    version->parent = parent;
    if (parent)
        LIST_INSERT_HEAD(&parent->children, version, sibling);
}

void version_free(struct version *version)
{
    if (!version)
        return;
    version_unlist_dead(version);
    version_set_parent(version, NULL);
    free(version);
}

static struct version *next_in_run(const struct version *version)
{
    struct version *child = LIST_FIRST(&version->children);
    return child && version->run != 0 && child->run == version->run ? child : NULL;
}

void version_join_run(struct version *version)
{
    struct version *child = LIST_FIRST(&version->children);
    if (!child || LIST_NEXT(child, sibling))
        return;
    if (!version->parent || next_in_run(version->parent) != version)
        version->run =
            child->run != 0 ? child->run : ++version->container->store->versions.last_run;
    for (struct version *next; child && child->run != version->run; child = next) {
        next = next_in_run(child);
        child->run = version->run;
    }
}

void version_list_if_dead(struct version *version)
{
    struct store *store = version->container->store;
    if (version->listed_dead || !LIST_EMPTY(&version->views))
        return;
    version_join_run(version);
    version->listed_dead = true;
    LIST_INSERT_HEAD(&store->versions.dead_list, version, in_dead_list);
    store->versions.dead_count++;
}

void version_unlist_dead(struct version *version)
{
    if (!version->listed_dead)
        return;
    version->listed_dead = false;
    LIST_REMOVE(version, in_dead_list);
    version->container->store->versions.dead_count--;
}

void versions_renumber(struct container *container)
{
    uint64_t clock = 0;
    struct version *version = container->tree.root;
    while (version) {
        version->enter = ++clock;
        version->leaves_numbered = 0;
        clock += LEAF_NUMBERS;
        if (version == container->live.version)
            clock += VERSION_MAX; /* room for versions_advance(), which numbers its descendants */
        if (!LIST_EMPTY(&version->children)) {
            version = LIST_FIRST(&version->children);
            continue;
        }
        for (; version; version = version->parent) {
            version->leave = clock;
            if (version->parent && LIST_NEXT(version, sibling)) {
                version = LIST_NEXT(version, sibling);
                break;
            }
        }
    }
}

void version_add_leaf(struct version *parent, struct version *leaf)
{
    version_set_parent(leaf, parent);
    if (parent->leaves_numbered == LEAF_NUMBERS)
        versions_renumber(parent->container);
    else
        leaf->enter = leaf->leave = parent->enter + ++parent->leaves_numbered;
}

void versions_advance(struct version *current, struct version *own)
{
    struct view *live = &current->container->live;
    struct version *frozen = live->version;
    frozen->leaves_numbered = current->leaves_numbered = 0; /* neither has children */
    if (own)
        version_add_leaf(frozen, own);
    version_set_parent(current, frozen);
    current->enter = frozen->enter + LEAF_NUMBERS + 1;
    current->leave = frozen->leave;
    view_place(live, current);
}

void view_place(struct view *view, struct version *version)
{
    if (view->version) {
        LIST_REMOVE(view, in_version);
        version_list_if_dead(view->version);
    }
    view->version = version;
    if (version) {
        LIST_INSERT_HEAD(&version->views, view, in_version);
        version_unlist_dead(version);
    }
}

struct version *version_next_postorder(const struct container *container,
                                       const struct version *version)
{
    if (version && (!version->parent || !LIST_NEXT(version, sibling)))
        return version->parent;
    struct version *next = version ? LIST_NEXT(version, sibling) : container->tree.root;
    while (!LIST_EMPTY(&next->children))
        next = LIST_FIRST(&next->children);
    return next;
}

struct version *version_next_preorder(const struct version *version)
{
    if (!LIST_EMPTY(&version->children))
        return LIST_FIRST(&version->children);
    while (version->parent && !LIST_NEXT(version, sibling))
        version = version->parent;
    return version->parent ? LIST_NEXT(version, sibling) : NULL;
}

void versions_find_merge_targets(const struct container *container, bool with_points)
{
    for (struct version *version = NULL; (version = version_next_postorder(container, version));) {
        const struct view *view;
        const struct version *child;
        version->merge_target = NULL;
        LIST_FOREACH (view, &version->views, in_version)
            if (with_points || !view->is_history)
                version->merge_target = version;
        LIST_FOREACH (child, &version->children, sibling)
            if (child->merge_target)
                version->merge_target = version->merge_target ? version : child->merge_target;
    }
}
