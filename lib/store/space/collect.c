/* The collector. It works through the dead list, whose versions have no view standing on them.
 *
 * - A version without children is seen by no view, and its entries are freed.
 * - A version with one child is seen only together with that child. The two are merged, which
 *   frees what the child overwrote.
 * - A version with more children is a fork that is still needed. It is listed again when it
 *   loses a child. What all its branches have overwritten is freed at a mount, by gc, and when
 *   space runs out.
 *
 * Nothing here touches the flash. A mount finds the same entries dead, because a new view never
 * sees what no earlier view saw. */
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/space/space.h"
#include "store/versions/versions.h"

/* Frees entries of a version that no view sees, and at last the version. It adds its work to
 * `*work`, and stops when that reaches the limit of a step. */
static void discard(struct store *store, struct version *version, int64_t *work)
{
    while (*work < COLLECT_STEP_WORK && version->entries != 0) {
        struct chain_entry *entry = version_first_entry(version);
        struct object *object = chain_entry_object(entry);
        chain_entry_kill_blocks(chain_entry_link(entry), UINT32_MAX);
        *work += accounting_update_object(object);
        object_prune(store, object);
    }
    if (version->entries == 0) {
        version_list_if_dead(version->parent);
        version_free(version);
    }
}

/* Frees the blocks of an object that `child` has overwritten in its parent. The remaining
 * entries of both go to `target`, which is one of the two. They move together, which keeps the
 * chain in order. Returns the work done.
 *
 * The same pass frees what is overwritten within any other run. Otherwise, if thousands of dead
 * versions have written an object, its long chain would be walked once for each of them. */
static int64_t merge_object(struct store *store, struct object *object, const struct version *child,
                            struct version *target)
{
    const struct version *parent = child->parent;
    const struct version *source = target == child ? parent : child;
    /* The blocks that newer entries have covered: first in the parent's run, and second in any
     * other. The second starts anew with each run, and so may miss some blocks. */
    struct cover {
        uint64_t run;
        uint32_t blocks;
    } covers[2] = {{.run = parent->run}};
    for (struct chain_entry **link = &object->chain; *link;) {
        struct chain_entry *entry = *link;
        struct cover *cover = &covers[entry->version->run != parent->run];
        if (cover->run != entry->version->run || cover->run == 0)
            *cover = (struct cover){.run = entry->version->run};
        if (chain_entry_kill_blocks(link, cover->blocks))
            continue;
        cover->blocks |= entry->live;
        if (entry->version == source)
            chain_entry_set_version(entry, target);
        link = &entry->older;
    }
    int64_t work = accounting_update_object(object);
    object_prune(store, object);
    return work;
}

static void replace_by_child(struct version *parent, struct version *child)
{
    version_set_parent(child, parent->parent);
    child->heads_span |= parent->heads_span && child->span == parent->span;
    if (parent == parent->container->tree.root)
        parent->container->tree.root = child;
    version_free(parent);
}

/* The children move before the views, because a version that loses its last view would take an only
 * child into its run. */
static void replace_by_parent(struct version *child, struct version *parent)
{
    while (!LIST_EMPTY(&child->children))
        version_set_parent(LIST_FIRST(&child->children), parent);
    while (!LIST_EMPTY(&child->views))
        view_place(LIST_FIRST(&child->views), parent);
    version_free(child);
}

/* Merges a version with its only child, within the limit of `*work`. The smaller of the two is
 * emptied, so that no entry moves often, in whatever order the views are dropped. */
static void merge(struct store *store, struct version *parent, struct version *child, int64_t *work)
{
    version_join_run(parent);
    struct version *source = parent->entry_count <= child->entry_count ? parent : child;
    struct version *target = source == parent ? child : parent;
    while (*work < COLLECT_STEP_WORK && source->entries != 0)
        *work +=
            merge_object(store, chain_entry_object(version_first_entry(source)), child, target);
    if (parent->entries == 0)
        replace_by_child(parent, child);
    else if (child->entries == 0)
        replace_by_parent(child, parent);
}

bool collect_step(struct store *store)
{
    if (LIST_EMPTY(&store->versions.dead_list))
        return accounting_step(store);
    for (int64_t work = 0; work < COLLECT_STEP_WORK && !LIST_EMPTY(&store->versions.dead_list);
         work += COLLECT_OBJECT_WORK) {
        struct version *version = LIST_FIRST(&store->versions.dead_list);
        struct version *child = LIST_FIRST(&version->children);
        spans_invalidate(version->container);
        if (!child)
            discard(store, version, &work);
        else if (!LIST_NEXT(child, sibling))
            merge(store, version, child, &work);
        else
            version_unlist_dead(version);
    }
    return true;
}

/* Those blocks of `wanted` that are overwritten between the fork and every view below it. */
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

/* No object needs pruning here: an entry is freed only if newer entries cover it. */
static void trim_fork(struct version *fork)
{
    for (struct chain_entry *entry = version_first_entry(fork), *next; entry; entry = next) {
        next = version_next_entry(entry);
        const struct object *object = chain_entry_object(entry);
        uint32_t hidden = entry != object->chain ? hidden_below(object, fork, entry->live, 0) : 0;
        if (hidden != 0) {
            chain_entry_kill_blocks(chain_entry_link(entry), hidden);
            accounting_update_object(object);
        }
    }
}

void collect_forks(struct store *store)
{
    for (uint32_t id = 0; id < store->container_limit; id++) {
        const struct container *container = store->containers[id];
        for (struct version *version = NULL;
             container && (version = version_next_postorder(container, version));)
            if (LIST_EMPTY(&version->views))
                trim_fork(version);
    }
}
