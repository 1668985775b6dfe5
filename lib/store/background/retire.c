/* Deleting the commit, abort and rollback facts that no longer have any effect. */
#include "base/arith.h"
#include "base/buffer.h"
#include "store/background/background.h"
#include "store/format/fact.h"
#include "store/parts.h"
#include "store/public/write.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

#include <errno.h>

enum {
    STAMPS_PER_STEP = 32,
    BRANCHES_PER_STEP = 256,
};

#define REVIEW_PERIOD_NS NS_PER_S

/* Deletes the commit and abort facts of some obsolete stamps. */
static int stamps_retire_step(struct store *store)
{
    /* The chosen stamps are remembered, because applying the batch may groom and so add to the
     * list. */
    struct stamp *chosen[STAMPS_PER_STEP];
    size_t count = 0;
    struct batch batch = {0};
    for (struct stamp *stamp = LIST_FIRST(&store->versions.obsolete_stamps);
         stamp && count < STAMPS_PER_STEP; stamp = LIST_NEXT(stamp, in_obsolete)) {
        struct fact fact =
            outcome_fact(stamp->number, (struct outcome){stamp->committed_as, stamp->committed_ns});
        batch_delete_fact(&batch, stamp->container, &fact);
        chosen[count++] = stamp;
    }
    int result = store_apply(store, &batch, CLAIM_CONTROL);
    if (result < 0)
        return result;
    for (size_t i = 0; i < count; i++)
        stamp_retire(chosen[i]);
    return count > 0;
}

/* A rollback's fact has no effect once nothing is left of the versions that it skipped, or of the
 * versions that followed it. */
static bool is_obsolete(const struct buffer *anchors, const struct branch *branches, size_t count,
                        size_t i)
{
    bool skips_nothing = !anchors_have(anchors, branches[i].parent + 1, branches[i].start) &&
                         (i == 0 || branches[i - 1].start <= branches[i].parent);
    return skips_nothing ||
           (i + 1 < count && !anchors_have(anchors, branches[i].start, branches[i + 1].start));
}

/* Deletes obsolete rollback facts. Several can go in one batch, as none is obsolete only because
 * another exists. */
static int retire_some(struct container *container)
{
    const struct branch *branches = container->lineage.branches.data;
    size_t count = container->lineage.branches.length / sizeof *branches;
    struct buffer anchors = {0};
    struct batch batch = {0};
    size_t obsolete[BRANCHES_PER_STEP];
    size_t obsolete_count = 0;
    batch.error = count > 0 ? anchors_list(container, true, &anchors) : 0;
    for (size_t i = 0; batch.error == 0 && i < count && obsolete_count < BRANCHES_PER_STEP; i++) {
        if (is_obsolete(&anchors, branches, count, i)) {
            struct fact fact = branch_fact(&branches[i]);
            batch_delete_fact(&batch, container, &fact);
            obsolete[obsolete_count++] = i;
        }
    }
    buffer_free(&anchors);
    int result = store_apply(container->store, &batch, CLAIM_CONTROL);
    for (size_t i = obsolete_count; result == 0 && i-- > 0;)
        buffer_remove(&container->lineage.branches, obsolete[i] * sizeof *branches,
                      sizeof *branches);
    return result < 0 ? result : obsolete_count > 0;
}

/* The earliest version that is equivalent to `parent`. If nothing is left of the branch that leads
 * to `parent`, that branch's own parent serves as well. */
static version_t earliest_equal(const struct buffer *branches, const struct buffer *anchors,
                                version_t parent)
{
    const struct branch *all = branches->data;
    for (size_t after; (after = buffer_search(branches, sizeof *all, parent + 1)) > 0 &&
                       !anchors_have(anchors, all[after - 1].start, parent + 1);)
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

/* Gives one branch an earlier parent. Without this, a series of rollback facts would stay only
 * because each holds the parent of the next. The newest is tried first, as that frees the most. */
static int shorten_one(struct container *container)
{
    struct branch *branches = container->lineage.branches.data;
    size_t count = container->lineage.branches.length / sizeof *branches;
    struct buffer anchors = {0};
    int result = count > 1 ? anchors_list(container, false, &anchors) : 0;
    for (size_t i = count; result == 0 && i-- > 1;) {
        version_t parent =
            earliest_equal(&container->lineage.branches, &anchors, branches[i].parent);
        if (parent != branches[i].parent) {
            result = repoint(container, &branches[i], parent);
            break;
        }
    }
    buffer_free(&anchors);
    return result;
}

static int branches_retire_step(struct store *store, bool eager)
{
    int64_t now_ns = store->env->steady_ns(store->env->context);
    for (uint32_t id = 0; id < store->container_limit; id++) {
        struct container *container = store->containers[id];
        if (!container || !container->lineage.needs_review ||
            (!eager && now_ns - container->lineage.reviewed_ns < REVIEW_PERIOD_NS))
            continue;
        int result = retire_some(container);
        if (result == 0)
            result = shorten_one(container);
        if (result != 0)
            return result;
        container->lineage.needs_review = false;
        container->lineage.reviewed_ns = now_ns;
    }
    return 0;
}

int facts_retire_step(struct store *store, bool eager)
{
    int result = stamps_retire_step(store);
    return result != 0 ? result : branches_retire_step(store, eager);
}
