/* The tree of versions as flash records it. Most of it goes without saying: a live version descends
 * from the one numbered before it. Only a rollback, which starts a branch, needs a fact. */
#include "base/arith.h"
#include "store/internal.h"

#include <errno.h>

enum {
    RETIRED_PER_STEP = 256
};

#define REVIEW_PERIOD_NS NS_PER_S

/* A live version number that something refers to. */
struct anchor {
    version_t number;
    struct version *version;
};

struct fact branch_fact(const struct branch *branch)
{
    struct fact fact = fact_new(FACT_ROLLBACK, "");
    fact.rollback.start = branch->start;
    fact.rollback.parent = branch->parent;
    return fact;
}

/* If nothing was written since the rollback that led to the target, the two share a parent. Without
 * this, going back and forth would keep every fact in between needed. */
version_t branch_origin(const struct container *container, version_t target)
{
    const struct branch *branch = buffer_find(&container->branches, sizeof *branch, target);
    return branch && !stamp_find(container, target) ? branch->parent : target;
}

static int add_anchor(struct buffer *anchors, version_t number, struct version *version)
{
    return buffer_append(anchors, &(struct anchor){number, version}, sizeof(struct anchor));
}

/* In order; a number may appear more than once. */
static int list_anchors(const struct container *container, bool with_parents,
                        struct buffer *anchors)
{
    struct buffer list = {0};
    int result = stamps_list(container, &list);
    struct stamp *const *stamps = list.data;
    for (size_t i = 0; i < list.length / sizeof(struct stamp *) && result == 0; i++) {
        if (stamps[i]->fate == FATE_LIVE)
            result = add_anchor(anchors, stamps[i]->number, stamps[i]->loading);
        else if (stamps[i]->fate == FATE_COMMITTED)
            result = add_anchor(anchors, stamps[i]->committed_as, stamps[i]->loading);
    }
    buffer_free(&list);

    for (size_t i = 0; i < view_count(&container->views) && result == 0; i++) {
        const struct view *view = view_at(&container->views, i);
        result = add_anchor(anchors, (view->base ? view->base : view)->info.id.number, NULL);
    }
    const struct branch *branches = container->branches.data;
    size_t parents = with_parents ? container->branches.length / sizeof *branches : 0;
    for (size_t i = 0; i < parents && result == 0; i++)
        result = add_anchor(anchors, branches[i].parent, NULL);
    if (result == 0)
        result = add_anchor(anchors, container->state.container.current, NULL);
    buffer_sort(anchors, sizeof(struct anchor));
    return result;
}

/* The last version with the number, which descends from any others that have it. */
static struct version *anchored(const struct buffer *anchors, version_t number)
{
    const struct anchor *all = anchors->data;
    return all[buffer_search(anchors, sizeof *all, number + 1) - 1].version;
}

static int link_anchors(struct container *container, struct buffer *anchors)
{
    struct anchor *all = anchors->data;
    const struct branch *branches = container->branches.data;
    size_t branch_count = container->branches.length / sizeof *branches;
    struct version *parent = container->root;
    for (size_t i = 0, branch = 0; i < anchors->length / sizeof *all; i++) {
        for (; branch < branch_count && branches[branch].start <= all[i].number; branch++)
            parent = anchored(anchors, branches[branch].parent);
        if (!all[i].version)
            all[i].version = version_new(container);
        if (!all[i].version)
            return -ENOMEM;
        version_set_parent(all[i].version, parent);
        parent = all[i].version;
    }
    return 0;
}

static int place_views(struct container *container, const struct buffer *anchors)
{
    view_place(&container->live, anchored(anchors, container->state.container.current));
    for (size_t i = 0; i < view_count(&container->views); i++) {
        struct view *view = view_at(&container->views, i);
        if (!view->base) {
            view_place(view, anchored(anchors, view->info.id.number));
            continue;
        }
        const struct stamp *stamp = stamp_find(container, view->info.id.number);
        struct version *version = stamp ? stamp->loading : version_new(container);
        if (!version)
            return -ENOMEM;
        view_place(view->base, anchored(anchors, view->base->info.id.number));
        version->in_transaction = true;
        version_set_parent(version, view->base->version);
        view_place(view, version);
    }
    return 0;
}

int lineage_build(struct container *container)
{
    struct buffer anchors = {0};
    int result = list_anchors(container, true, &anchors);
    if (result == 0)
        result = link_anchors(container, &anchors);
    if (result == 0)
        result = place_views(container, &anchors);
    if (result == 0) {
        versions_renumber(container);
        /* The oldest ends up first on the list, so that merging moves no entry twice. */
        const struct anchor *all = anchors.data;
        for (size_t i = anchors.length / sizeof *all; i-- > 0;)
            version_suspect(all[i].version);
        version_suspect(container->root);
        container->review_branches = true;
        weighing_request(container);
    }
    buffer_free(&anchors);
    return result;
}

static bool has_anchor(const struct buffer *anchors, version_t from, version_t before)
{
    return buffer_search(anchors, sizeof(struct anchor), from) <
           buffer_search(anchors, sizeof(struct anchor), before);
}

/* A rollback's fact has no effect once nothing is left of the versions that it skipped, or of
 * those that followed it. */
static bool is_idle(const struct buffer *anchors, const struct branch *branches, size_t count,
                    size_t i)
{
    bool skips_nothing = !has_anchor(anchors, branches[i].parent + 1, branches[i].start) &&
                         (i == 0 || branches[i - 1].start <= branches[i].parent);
    return skips_nothing ||
           (i + 1 < count && !has_anchor(anchors, branches[i].start, branches[i + 1].start));
}

/* Facts that are each idle are so together, as none of them is the reason for another's being. */
static int retire_some(struct container *container)
{
    const struct branch *branches = container->branches.data;
    size_t count = container->branches.length / sizeof *branches;
    struct buffer anchors = {0};
    struct batch batch = {0};
    size_t idle[RETIRED_PER_STEP];
    size_t idle_count = 0;
    batch.error = count > 0 ? list_anchors(container, true, &anchors) : 0;
    for (size_t i = 0; batch.error == 0 && i < count && idle_count < RETIRED_PER_STEP; i++) {
        if (is_idle(&anchors, branches, count, i)) {
            struct fact fact = branch_fact(&branches[i]);
            batch_delete_fact(&batch, container, &fact);
            idle[idle_count++] = i;
        }
    }
    buffer_free(&anchors);
    int result = store_apply(container->store, &batch, CLAIM_CONTROL);
    for (size_t i = idle_count; result == 0 && i-- > 0;)
        buffer_remove(&container->branches, idle[i] * sizeof *branches, sizeof *branches);
    return result < 0 ? result : idle_count > 0;
}

/* If nothing is left of a branch up to the parent, the parent of that branch serves as well. */
static version_t earliest_equal(const struct buffer *branches, const struct buffer *anchors,
                                version_t parent)
{
    const struct branch *all = branches->data;
    for (size_t after; (after = buffer_search(branches, sizeof *all, parent + 1)) > 0 &&
                       !has_anchor(anchors, all[after - 1].start, parent + 1);)
        parent = all[after - 1].parent;
    return parent;
}

static int repoint(struct container *container, struct branch *branch, version_t parent)
{
    struct fact was = branch_fact(branch);
    struct fact is = branch_fact(&(struct branch){branch->start, parent});
    struct batch batch = {0};
    batch_delete_fact(&batch, container, &was);
    batch_put_fact(&batch, container, &is);
    int result = store_apply(container->store, &batch, CLAIM_SPARE);
    if (result == 0)
        branch->parent = parent;
    return result == 0 ? 1 : result == -ENOSPC ? 0 : result;
}

/* Otherwise a chain of facts would stay for no reason but that each holds the next one's parent.
 * The newest goes first, as that frees the most. */
static int shorten_one(struct container *container)
{
    struct branch *branches = container->branches.data;
    size_t count = container->branches.length / sizeof *branches;
    struct buffer anchors = {0};
    int result = count > 1 ? list_anchors(container, false, &anchors) : 0;
    for (size_t i = count; result == 0 && i-- > 1;) {
        version_t parent = earliest_equal(&container->branches, &anchors, branches[i].parent);
        if (parent != branches[i].parent) {
            result = repoint(container, &branches[i], parent);
            break;
        }
    }
    buffer_free(&anchors);
    return result;
}

int branches_retire_step(struct store *store, bool eager)
{
    int64_t now_ns = store->env->steady_ns(store->env->context);
    for (uint32_t id = 0; id < store->container_limit; id++) {
        struct container *container = store->containers[id];
        if (!container || !container->review_branches ||
            (!eager && now_ns - container->reviewed_ns < REVIEW_PERIOD_NS))
            continue;
        int result = retire_some(container);
        if (result == 0)
            result = shorten_one(container);
        if (result != 0)
            return result;
        container->review_branches = false;
        container->reviewed_ns = now_ns;
    }
    return 0;
}
