/* Committing a part of a transaction, and moving that transaction's base in the same group.
 *
 * The new base is the old one with the part laid over it. If the live view is like the old base,
 * the commit itself makes that state. Otherwise a second copy of the part is committed on a side
 * branch, which the flash records as it does two rollbacks: one to the old base, and one back. */
#include "base/buffer.h"
#include "store/format/fact.h"
#include "store/index/index.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

#include <errno.h>

struct side_branch {
    struct outcome outcome;
    struct stamp *stamp;
    struct branch branches[2]; /* away from the live view's line, and back to it */
};

static void side_branch_prepare(struct view *copy, int64_t committed_ns, struct batch *batch,
                                struct side_branch *side)
{
    struct container *container = copy->container;
    version_t number = spare_version_of(copy);
    *side = (struct side_branch){
        .outcome = {number, committed_ns},
        .branches = {{number, copy->info.base.number}, {number + 1, copy->info.id.number}}};
    if (buffer_reserve(&container->lineage.branches, sizeof side->branches) < 0)
        batch->error = -ENOMEM;
    struct fact fact = view_fact(copy);
    batch_delete_fact(batch, container, &fact);
    side->stamp = batch_put_outcome(batch, copy, side->outcome);
    for (size_t i = 0; i < COUNT_OF(side->branches); i++) {
        fact = branch_fact(&side->branches[i]);
        batch_put_fact(batch, container, &fact);
    }
}

static void side_branch_finish(struct view *copy, const struct side_branch *side,
                               struct view *whole)
{
    struct container *container = copy->container;
    struct buffer *branches = &container->lineage.branches;
    size_t index = buffer_search(branches, sizeof(struct branch), side->branches[0].start);
    (void)buffer_insert(branches, index * sizeof(struct branch), side->branches,
                        sizeof side->branches); /* room is reserved */
    stamp_set_outcome(side->stamp, side->outcome);
    copy->version->in_transaction = false;
    version_set_parent(whole->version, copy->version);
    versions_renumber(container);
    view_move_base(whole, side->outcome.committed_as, copy->version);
    view_remove(copy);
    whole->seen_changes = 0;
}

static bool is_on_base_of(const struct view *view, const struct view *whole)
{
    return view->info.kind == VIEW_TRANSACTION && view->info.base.number == whole->info.base.number;
}

static bool are_related(const struct view *part, const struct view *copy, const struct view *whole)
{
    return whole->info.kind == VIEW_TRANSACTION && is_on_base_of(copy ? copy : part, whole) &&
           part->info.part_of.number == whole->info.id.number &&
           (!copy || copy->info.part_of.number == part->info.id.number);
}

int store_commit_part(struct view *part, struct view *copy, struct view *whole, struct batch *last)
{
    struct container *container = part->container;
    struct version *current = copy ? NULL : version_new(container);
    if (!are_related(part, copy, whole))
        last->error = -EINVAL;
    else if (!copy && !current)
        last->error = -ENOMEM;
    struct pending_commit commit;
    struct side_branch side = {0};
    commit_prepare(part, last, CAUSE_COMMIT, &commit);
    if (copy)
        side_branch_prepare(copy, commit.outcome.committed_ns, last, &side);
    struct fact fact = view_fact(whole);
    batch_delete_fact(last, container, &fact);
    fact.view.base = copy ? side.outcome.committed_as : commit.outcome.committed_as;
    fact.view.flags |= VIEW_AFTER_PART;
    batch_put_fact(last, container, &fact);
    int result = commit_finish(part, last, &commit);
    if (result < 0) {
        version_free(current);
        return result;
    }

    if (copy) {
        side_branch_finish(copy, &side, whole);
    } else {
        struct version *frozen = container->live.version;
        versions_advance(current, whole->version);
        view_move_base(whole, fact.view.base, frozen);
        whole->seen_changes = container->changes.seen_count;
    }
    chains_bring_forward(whole->version);
    whole->info.flags |= VIEW_AFTER_PART;
    whole->info.writes++;
    return 0;
}
