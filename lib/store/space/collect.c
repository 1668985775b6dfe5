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
    FORK_DEPTH_MAX = 32, /* what only deeper forks have overwritten stays */
};

/* This and merge() do about as much work as `*work` has left for the step, and add that to it. */
static void discard(struct store *store, struct version *version, int64_t *work)
{
    while (*work < COLLECT_STEP_WORK && version->entries != 0) {
        struct chain_entry *entry = entry_first(version);
        struct object *object = entry_object(entry);
        entry_trim(entry_link(entry), UINT32_MAX);
        *work += object_weigh(object);
        object_tidy(store, object);
    }
    if (version->entries == 0) {
        version_suspect(version->parent);
        version_free(version);
    }
}

/* Frees what the child has overwritten of an object in its parent, and leaves the rest of both in
 * `target`, which is one of the two. They move together, which keeps the chain in order.
 *
 * On the way it frees what is overwritten within any run. Otherwise the long chain of an
 * object that thousands of dead versions have written would be walked once for each of them. */
static int64_t merge_object(struct store *store, struct object *object, const struct version *child,
                            struct version *target)
{
    const struct version *parent = child->parent;
    const struct version *source = target == child ? parent : child;
    /* The second is for the other runs. It starts anew with each, and so may miss some blocks. */
    struct cover {
        uint64_t run;
        uint32_t blocks;
    } covers[2] = {{.run = parent->run}};
    for (struct chain_entry **link = &object->chain; *link;) {
        struct chain_entry *entry = *link;
        struct cover *cover = &covers[entry->version->run != parent->run];
        if (cover->run != entry->version->run || cover->run == 0)
            *cover = (struct cover){.run = entry->version->run};
        if (entry_trim(link, cover->blocks))
            continue;
        cover->blocks |= entry->live;
        if (entry->version == source)
            entry_hand_over(entry, target);
        link = &entry->older;
    }
    int64_t work = object_weigh(object);
    object_tidy(store, object);
    return work;
}

static void replace_by_child(struct version *parent, struct version *child)
{
    version_set_parent(child, parent->parent);
    child->heads_span |= parent->heads_span && child->span == parent->span;
    if (parent == parent->container->root)
        parent->container->root = child;
    version_free(parent);
}

/* The children go first. A version that loses its last view takes its only child into its run. */
static void replace_by_parent(struct version *child, struct version *parent)
{
    while (!LIST_EMPTY(&child->children))
        version_set_parent(LIST_FIRST(&child->children), parent);
    while (!LIST_EMPTY(&child->views))
        view_place(LIST_FIRST(&child->views), parent);
    version_free(child);
}

/* The smaller of the two is emptied, so that no entry moves often, in whatever order views go. */
static void merge(struct store *store, struct version *parent, struct version *child, int64_t *work)
{
    version_join_run(parent);
    struct version *source = parent->entry_count <= child->entry_count ? parent : child;
    struct version *target = source == parent ? child : parent;
    while (*work < COLLECT_STEP_WORK && source->entries != 0)
        *work += merge_object(store, entry_object(entry_first(source)), child, target);
    if (parent->entries == 0)
        replace_by_child(parent, child);
    else if (child->entries == 0)
        replace_by_parent(child, parent);
}

bool collect_step(struct store *store)
{
    if (LIST_EMPTY(&store->dead_list))
        return weigh_step(store);
    for (int64_t work = 0; work < COLLECT_STEP_WORK && !LIST_EMPTY(&store->dead_list);
         work += COLLECT_OBJECT_WORK) {
        struct version *version = LIST_FIRST(&store->dead_list);
        struct version *child = LIST_FIRST(&version->children);
        weighing_request(version->container);
        if (!child)
            discard(store, version, &work);
        else if (!LIST_NEXT(child, sibling))
            merge(store, version, child, &work);
        else
            version_acquit(version);
    }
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
