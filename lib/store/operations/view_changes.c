/* Snapshot, begin, rollback, commit and update: the operations that freeze the live view's version
 * and move the live view on. write/drop.c has the abort, and commit_part.c the commit of a part. */
#include "base/buffer.h"
#include "base/text.h"
#include "log/log.h"
#include "store/format/fact.h"
#include "store/history/history.h"
#include "store/index/index.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/replication/replication.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The work that snapshot, begin and rollback share: the current version is frozen for a new view,
 * and the live view moves to a new version. */
struct version_step {
    struct fact state;
    struct batch batch;
    struct view *view;
    struct version *current;
    struct version *private; /* a new transaction's own version, or NULL */
};

/* Completes the fact of a view of the live view's present state, adds it to the batch, and returns
 * the new view. Without memory it returns NULL, and the batch will fail. */
static struct view *view_of_present(struct container *container, struct fact *fact,
                                    struct batch *batch)
{
    const struct env *env = container->store->env;
    version_t *frozen = fact->type == FACT_TRANSACTION ? &fact->view.base : &fact->view.id;
    *frozen = container->state.container.current;
    fact->view.created_ns = env->wall_ns(env->context);
    fact->view.since_ns = container->timeline.changed_ns;
    struct view *view = view_new(container, fact);
    if (!view)
        batch->error = -ENOMEM;
    batch_put_fact(batch, container, fact);
    return view;
}

/* Fills in the step, which is zeroed but for its batch. */
static void step_prepare(struct container *container, struct fact *fact, struct version_step *step)
{
    step->state = container->state;
    step->current = version_new(container);
    if (fact->type == FACT_TRANSACTION) {
        fact->view.id = step->state.container.next++;
        step->state.container.flags |= CONTAINER_AT_RISK;
        step->private = version_new(container);
    }
    step->state.container.current = step->state.container.next++;
    if (!step->current || (fact->type == FACT_TRANSACTION && !step->private))
        step->batch.error = -ENOMEM;
    step->view = view_of_present(container, fact, &step->batch);
}

void view_install(struct view *view, struct version *version)
{
    view_place(view, version);
    view_add(view);
    history_on_view_added(view);
    view->seen_changes = view->container->changes.seen_count;
    if (view->info.kind == VIEW_POINT)
        view->container->changes.has_changed = false;
}

/* Writes the facts, and then places the views. The live view's new version becomes a child of the
 * version of `origin`, which is the live view itself except in a rollback. */
static int step_finish(struct container *container, struct version_step *step,
                       const struct view *origin, enum store_claim claim, struct view_id *id)
{
    int result = container_update(container, &step->state, &step->batch, claim);
    if (result < 0) {
        view_free(step->view);
        version_free(step->current);
        version_free(step->private);
        return result;
    }
    struct view *view = step->view;
    struct version *frozen = container->live.version;
    if (view->base) {
        step->private->in_transaction = true;
        view_place(view->base, frozen);
    }
    view_install(view, view->base ? step->private : frozen);
    if (origin == &container->live) {
        versions_advance(step->current, step->private);
    } else {
        version_set_parent(step->current, origin->version);
        view_place(&container->live, step->current);
        versions_renumber(container);
    }
    *id = view->info.id;
    return 0;
}

/* Begins a transaction on a snapshot, a restore point or a base. The live view keeps its version,
 * and only takes a new number, which must be above the id of every view. */
static int begin_from(struct view *origin, struct fact *fact, enum store_claim claim,
                      struct view_id *id)
{
    struct container *container = origin->container;
    const struct env *env = container->store->env;
    int result = replication_add_features(container->store, FLASH_FEATURE_ANY_BASE);
    if (result < 0)
        return result;
    struct fact state = container->state;
    fact->view.id = state.container.next++;
    if (origin->info.kind == VIEW_BASE)
        state.container.next++; /* see spare_version_of() */
    fact->view.base = origin->info.id.number;
    fact->view.created_ns = env->wall_ns(env->context);
    fact->view.since_ns = container->timeline.changed_ns;
    state.container.current = state.container.next++;
    state.container.flags |= CONTAINER_AT_RISK;
    struct view *view = view_new(container, fact);
    struct version *own = version_new(container);
    struct batch batch = {.error = view && own ? 0 : -ENOMEM};
    batch_put_fact(&batch, container, fact);
    store_pin(origin, true); /* making room must not drop it */
    result = container_update(container, &state, &batch, claim);
    store_pin(origin, false);
    if (result < 0 || !view || !own) {
        view_free(view);
        version_free(own);
        return result;
    }
    own->in_transaction = true;
    view_place(view->base, origin->version);
    version_add_leaf(origin->version, own);
    view_install(view, own);
    view->seen_changes = 0;
    spans_invalidate(container); /* what only the point held is no longer history */
    *id = view->info.id;
    return 0;
}

static int create_on_live(struct container *container, struct fact *fact, enum store_claim claim,
                          struct view_id *id)
{
    struct version_step step = {0};
    step_prepare(container, fact, &step);
    return step_finish(container, &step, &container->live, claim, id);
}

/* Finds the view whose version the request builds on. */
static int find_origin(const struct container *container, const struct view_request *request,
                       struct view **origin)
{
    struct view *from = store_view(container, request->from);
    if (!from || from->info.kind == VIEW_BASE) /* a base may outlast the point of its id */
        return -ENOENT;
    *origin = request->is_part ? from->base : from;
    bool fits = request->is_part ? from->info.kind == VIEW_TRANSACTION : !from->base;
    return fits && (request->is_transaction || from == &container->live) ? 0 : -EINVAL;
}

int store_create_view(struct container *container, const struct view_request *request,
                      struct view_id *id)
{
    const char *name = request->name ? request->name : "";
    if ((request->name && !store_name_is_valid(name)) ||
        (request->point_name && !store_name_is_valid(request->point_name)))
        return -EINVAL;
    if (store_view_named(container, name))
        return -EEXIST;
    if (container_is_full_of_views(container))
        return -EMLINK;
    struct view *origin;
    int result = find_origin(container, request, &origin);
    if (result < 0)
        return result;
    char *point_name = request->point_name ? strdup(request->point_name) : NULL;
    if (request->point_name && !point_name)
        return -ENOMEM;
    struct fact fact = fact_new(request->is_transaction ? FACT_TRANSACTION : FACT_SNAPSHOT, name);
    fact.view.flags = request->is_serializable ? VIEW_SERIALIZABLE : 0;
    if (request->is_part)
        fact.view.flags |= store_view(container, request->from)->info.flags & VIEW_AFTER_PART;
    if (request->note)
        text_truncate(fact.note, sizeof fact.note, request->note);
    /* A temporary view lasts only while it is in use, so a full store need not refuse it. */
    enum store_claim claim = request->name ? CLAIM_GROW : CLAIM_ADJUST;
    result = origin == &container->live ? create_on_live(container, &fact, claim, id)
                                        : begin_from(origin, &fact, claim, id);
    if (result < 0) {
        free(point_name);
        return result;
    }
    struct view *view = store_view(container, *id);
    view->info.is_restore = request->is_restore;
    view->info.is_edit = request->is_edit;
    view->info.is_undo = request->is_undo;
    view->info.part_of = request->is_part ? request->from : LIVE_VIEW;
    view->point_name = point_name;
    return 0;
}

/* The fact of a restore point that takes its name and its note from `subject`. */
static struct fact point_fact(enum point_cause cause, const struct view *subject)
{
    struct fact fact =
        fact_new(FACT_POINT, subject->point_name ? subject->point_name : subject->info.name);
    fact.view.cause = cause;
    memcpy(fact.note, subject->info.note, sizeof fact.note);
    return fact;
}

int point_create(struct container *container)
{
    struct fact fact = point_fact(CAUSE_TIME, &container->live);
    return create_on_live(container, &fact, CLAIM_SPARE, &(struct view_id){0});
}

void store_end_command(struct container *container, struct view_id start)
{
    struct view *point = store_view(container, start);
    if (!point || point->info.kind != VIEW_POINT || point->info.cause == CAUSE_TIME ||
        container->state.container.current != end_point_id(point))
        return;
    struct fact fact = fact_new(FACT_POINT, END_POINT_NAME);
    fact.view.cause = CAUSE_TIME;
    store_pin(point, true); /* making room must not drop it */
    (void)create_on_live(container, &fact, CLAIM_ADJUST, &(struct view_id){0});
    store_pin(point, false);
    container->changes.has_changed = true; /* the timer goes by the points that the log lists */
}

int store_create_mark(struct container *container, struct view *start, const char *label,
                      struct view_id *id)
{
    struct fact fact = fact_new(FACT_POINT, MARK_NAME);
    fact.view.cause = CAUSE_TIME;
    if (!start)
        return create_on_live(container, &fact, CLAIM_ADJUST, id);
    snprintf(fact.name, sizeof fact.name, MARK_NAME " %" PRIu64, start->info.id.number);
    text_truncate(fact.note, sizeof fact.note, label);
    store_pin(start, true); /* making room must not drop it */
    int result = create_on_live(container, &fact, CLAIM_ADJUST, id);
    store_pin(start, false);
    return result;
}

int store_rollback(struct view *target, bool sets_ctime_floor, struct batch *with)
{
    struct container *container = target->container;
    if (target->base || buffer_reserve(&container->lineage.branches, sizeof(struct branch)) < 0) {
        batch_free(with);
        return target->base ? -EINVAL : -ENOMEM;
    }
    struct fact fact =
        point_fact(CAUSE_ROLLBACK, target->info.kind == VIEW_SNAPSHOT ? target : &container->live);
    struct version_step step = {.batch = *with};
    *with = (struct batch){0};
    step_prepare(container, &fact, &step);
    struct branch branch = {step.state.container.current,
                            branch_origin(container, target->info.id.number)};
    bool branches = target != &container->live;
    fact = branch_fact(&branch);
    if (branches)
        batch_put_fact(&step.batch, container, &fact);
    if (branches && sets_ctime_floor)
        ctime_floor_prepare(container, branch.start, &step.batch);
    batch_mark_change(&step.batch, container);
    int result = step_finish(container, &step, target, CLAIM_CONTROL, &(struct view_id){0});
    if (result < 0)
        container->floors.pending = (struct ctime_floor){0};
    if (result < 0 || !branches)
        return result;
    live_view_on_change(container, true);
    return buffer_append(&container->lineage.branches, &branch, sizeof branch);
}

/* The time to record with a commit, or 0 for none. Only containers of files have times, and only if
 * the feature can be set. If the host has failed to set it, the commit will fail too. */
static int64_t time_commit(const struct view *transaction)
{
    struct store *store = transaction->container->store;
    return store_container_use(transaction->container) == USE_FILES &&
                   replication_add_features(store, FLASH_FEATURE_COMMIT_TIMES) == 0
               ? store->env->wall_ns(store->env->context)
               : 0;
}

/* Adds the facts of the commit itself, and leaves `commit->point` alone. */
static void put_commit(struct view *transaction, struct batch *last, int64_t committed_ns,
                       struct pending_commit *commit)
{
    struct container *container = transaction->container;
    struct fact fact = view_fact(transaction);
    batch_delete_fact(last, container, &fact);
    batch_mark_change(last, container);

    /* The commit gets a fresh number. With the transaction's id, snapshots taken since its
     * beginning would see it. */
    commit->state = container->state;
    commit->outcome = (struct outcome){commit->state.container.next++, committed_ns};
    commit->state.container.current = commit->state.container.next++;
    commit->stamp = batch_put_outcome(last, transaction, commit->outcome);
}

void commit_prepare(struct view *transaction, struct batch *last, enum point_cause cause,
                    struct pending_commit *commit)
{
    struct container *container = transaction->container;
    struct fact fact = point_fact(cause, transaction);
    bool makes_point =
        cause == CAUSE_RESTORE || (container->changes.keeps_history &&
                                   (cause != CAUSE_TIME || container->changes.has_changed));
    commit->point = makes_point ? view_of_present(container, &fact, last) : NULL;
    put_commit(transaction, last, time_commit(transaction), commit);
}

void commit_prepare_untimed(struct view *transaction, struct batch *last,
                            struct pending_commit *commit)
{
    commit->point = NULL;
    put_commit(transaction, last, 0, commit);
}

int commit_finish(struct view *transaction, struct batch *last, struct pending_commit *commit)
{
    struct container *container = transaction->container;
    int result = container_update(container, &commit->state, last, CLAIM_ADJUST);
    if (result < 0) {
        view_free(commit->point);
        return result;
    }

    stamp_set_outcome(commit->stamp, commit->outcome);
    if (commit->point)
        view_install(commit->point, container->live.version);
    struct version *version = transaction->version;
    version->in_transaction = false;
    versions_advance(version, NULL);
    chains_bring_forward(version);
    view_remove(transaction);
    live_view_on_change(container, true);
    return 0;
}

int store_commit(struct view *transaction, struct batch *last, enum point_cause cause)
{
    if (cause == CAUSE_COMMIT && transaction->version->entries == 0 && last->changes.length == 0) {
        batch_mark_change(last, transaction->container);
        return view_drop(transaction, last);
    }
    struct pending_commit commit;
    commit_prepare(transaction, last, cause, &commit);
    return commit_finish(transaction, last, &commit);
}

int store_update(struct view *transaction, struct batch *last)
{
    struct container *container = transaction->container;
    int result = transaction->info.kind != VIEW_TRANSACTION ? -EINVAL : last->error;
    if (result == 0)
        result = replication_add_features(container->store, FLASH_FEATURE_ANY_BASE);
    struct version *current = result == 0 ? version_new(container) : NULL;
    if (!current) {
        batch_free(last);
        return result < 0 ? result : -ENOMEM;
    }
    struct fact state = container->state;
    struct fact fact = view_fact(transaction);
    batch_delete_fact(last, container, &fact);
    fact.view.base = state.container.current;
    batch_put_fact(last, container, &fact);
    state.container.current = state.container.next++;
    result = container_update(container, &state, last, CLAIM_ADJUST);
    if (result < 0) {
        version_free(current);
        return result;
    }

    struct version *frozen = container->live.version;
    versions_advance(current, transaction->version);
    view_move_base(transaction, fact.view.base, frozen);
    chains_bring_forward(transaction->version);
    transaction->seen_changes = container->changes.seen_count;
    transaction->info.writes++;
    return 0;
}
