/* The tree of versions as the flash records it. Most of the tree is implicit: a live version
 * descends from the one numbered before it. Only a rollback, which starts a branch, needs a
 * fact. */
#include "base/buffer.h"
#include "store/format/fact.h"
#include "store/parts.h"
#include "store/versions/versions.h"

#include <errno.h>

/* A live version number that something refers to. A list of anchors is sorted by number, and a
 * number may appear in it more than once. */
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

/* If the target came from a rollback and nothing was written to it, the new branch can have the
 * target's parent. Otherwise rolling back and forth would keep every fact in between needed. */
version_t branch_origin(const struct container *container, version_t target)
{
    const struct branch *branch = buffer_find(&container->lineage.branches, sizeof *branch, target);
    return branch && !stamp_find(container, target) ? branch->parent : target;
}

static int add_anchor(struct buffer *anchors, version_t number, struct version *version)
{
    return buffer_append(anchors, &(struct anchor){number, version}, sizeof(struct anchor));
}

int anchors_list(const struct container *container, bool with_parents, struct buffer *anchors)
{
    struct buffer list = {0};
    int result = stamps_list(container, &list);
    struct stamp *const *stamps = list.data;
    for (size_t i = 0; i < list.length / sizeof(struct stamp *) && result == 0; i++) {
        if (stamps[i]->state == STAMP_LIVE)
            result = add_anchor(anchors, stamps[i]->number, stamps[i]->loading);
        else if (stamps[i]->state == STAMP_COMMITTED)
            result = add_anchor(anchors, stamps[i]->committed_as, stamps[i]->loading);
    }
    buffer_free(&list);

    for (size_t i = 0; i < view_count(&container->views.by_id) && result == 0; i++) {
        const struct view *view = view_at(&container->views.by_id, i);
        result = add_anchor(anchors, view_origin(view), NULL);
    }
    const struct branch *branches = container->lineage.branches.data;
    size_t parents = with_parents ? container->lineage.branches.length / sizeof *branches : 0;
    for (size_t i = 0; i < parents && result == 0; i++)
        result = add_anchor(anchors, branches[i].parent, NULL);
    if (result == 0)
        result = add_anchor(anchors, container->state.container.current, NULL);
    buffer_sort(anchors, sizeof(struct anchor));
    return result;
}

/* The last of the versions that have this number. It descends from all the others. */
static struct version *anchored(const struct buffer *anchors, version_t number)
{
    const struct anchor *all = anchors->data;
    return all[buffer_search(anchors, sizeof *all, number + 1) - 1].version;
}

/* Gives each anchor a version, and links the versions into the tree. */
static int link_anchors(struct container *container, struct buffer *anchors)
{
    struct anchor *all = anchors->data;
    const struct branch *branches = container->lineage.branches.data;
    size_t branch_count = container->lineage.branches.length / sizeof *branches;
    struct version *parent = container->tree.root;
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
    for (size_t i = 0; i < view_count(&container->views.by_id); i++) {
        struct view *view = view_at(&container->views.by_id, i);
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
    int result = anchors_list(container, true, &anchors);
    if (result == 0)
        result = link_anchors(container, &anchors);
    if (result == 0)
        result = place_views(container, &anchors);
    if (result == 0) {
        versions_renumber(container);
        /* The oldest version ends up first on the dead list, so that merging moves no entry
         * twice. */
        const struct anchor *all = anchors.data;
        for (size_t i = anchors.length / sizeof *all; i-- > 0;)
            version_list_if_dead(all[i].version);
        version_list_if_dead(container->tree.root);
        container->lineage.needs_review = true;
        spans_invalidate(container);
    }
    buffer_free(&anchors);
    return result;
}

bool anchors_have(const struct buffer *anchors, version_t from, version_t before)
{
    return buffer_search(anchors, sizeof(struct anchor), from) <
           buffer_search(anchors, sizeof(struct anchor), before);
}
