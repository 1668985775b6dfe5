/* Snapshot, begin, commit, abort and rollback. Each allocates what it needs, writes its facts as
 * one group, and only then rearranges the tree of versions, which cannot fail. None copies data. */
#include "base/text.h"
#include "store/internal.h"

#include <errno.h>
#include <string.h>

static bool is_transaction(const struct view *view)
{
    return view->info.kind == VIEW_TRANSACTION;
}

/* Freezing the current version for a new view: what they all share but abort. */
struct freeze {
    struct fact state;
    struct batch batch;
    struct view *view;
    struct version *current;
    struct version *private; /* for a transaction */
};

/* Completes the fact, and adds it to the batch. */
static struct view *view_of_the_present(struct container *container, struct fact *fact,
                                        struct batch *batch)
{
    const struct env *env = container->store->env;
    version_t *frozen = fact->type == FACT_TRANSACTION ? &fact->view.base : &fact->view.id;
    *frozen = container->state.container.current;
    fact->view.created_ns = env->wall_ns(env->context);
    fact->view.since_ns = container->changed_ns;
    struct view *view = view_new(container, fact);
    if (!view)
        batch->error = -ENOMEM;
    batch_put_fact(batch, container, fact);
    return view;
}

static void freeze_prepare(struct container *container, struct fact *fact, struct freeze *freeze)
{
    *freeze = (struct freeze){.state = container->state, .current = version_new(container)};
    if (fact->type == FACT_TRANSACTION) {
        fact->view.id = freeze->state.container.next++;
        freeze->state.container.flags |= CONTAINER_AT_RISK;
        freeze->private = version_new(container);
    }
    freeze->state.container.current = freeze->state.container.next++;
    if (!freeze->current || (fact->type == FACT_TRANSACTION && !freeze->private))
        freeze->batch.error = -ENOMEM;
    freeze->view = view_of_the_present(container, fact, &freeze->batch);
}

static void enlist(struct view *view, struct version *version)
{
    view_place(view, version);
    view_enlist(view);
    view->seen_changes = view->container->seen_changes;
    if (view->info.kind == VIEW_POINT)
        view->container->has_changed = false;
}

/* The live view goes on from `origin`, which may be the live view itself. */
static int freeze_finish(struct container *container, struct freeze *freeze,
                         const struct view *origin, enum store_claim claim, struct view_id *id)
{
    int result = container_update(container, &freeze->state, &freeze->batch, claim);
    if (result < 0) {
        view_free(freeze->view);
        version_free(freeze->current);
        version_free(freeze->private);
        return result;
    }
    struct view *view = freeze->view;
    struct version *frozen = container->live.version;
    if (view->base) {
        freeze->private->in_transaction = true;
        view_place(view->base, frozen);
    }
    enlist(view, view->base ? freeze->private : frozen);
    if (origin == &container->live) {
        versions_advance(freeze->current, freeze->private);
    } else {
        version_set_parent(freeze->current, origin->version);
        view_place(&container->live, freeze->current);
        versions_renumber(container);
    }
    *id = view->info.id;
    return 0;
}

int store_freeze(struct container *container, const struct view_request *request,
                 struct view_id *id)
{
    const char *name = request->name ? request->name : "";
    if (request->name && !store_name_is_valid(name))
        return -EINVAL;
    if (store_view_named(container, name))
        return -EEXIST;
    if (container_is_full_of_views(container))
        return -EMLINK;
    struct fact fact = fact_new(request->is_transaction ? FACT_TRANSACTION : FACT_SNAPSHOT, name);
    fact.view.flags = request->is_serializable ? VIEW_SERIALIZABLE : 0;
    if (request->note)
        text_abridge(fact.note, sizeof fact.note, request->note);
    struct freeze freeze;
    freeze_prepare(container, &fact, &freeze);
    if (freeze.view)
        freeze.view->info.is_restore = request->is_restore;
    /* One without a name lasts only while it is in use, so a full store need not refuse it. */
    return freeze_finish(container, &freeze, &container->live,
                         request->name ? CLAIM_GROW : CLAIM_ADJUST, id);
}

static struct fact point_fact(enum point_cause cause, const struct view *subject)
{
    struct fact fact = fact_new(FACT_POINT, subject->info.name);
    fact.view.cause = cause;
    memcpy(fact.note, subject->info.note, sizeof fact.note);
    return fact;
}

int point_create(struct container *container)
{
    struct fact fact = point_fact(CAUSE_TIME, &container->live);
    struct freeze freeze;
    freeze_prepare(container, &fact, &freeze);
    return freeze_finish(container, &freeze, &container->live, CLAIM_SPARE, &(struct view_id){0});
}

int store_rollback(struct view *target, bool sets_ctime_floor)
{
    struct container *container = target->container;
    if (target->base)
        return -EINVAL;
    if (buffer_reserve(&container->branches, sizeof(struct branch)) < 0)
        return -ENOMEM;
    struct fact fact =
        point_fact(CAUSE_ROLLBACK, target->info.kind == VIEW_SNAPSHOT ? target : &container->live);
    struct freeze freeze;
    freeze_prepare(container, &fact, &freeze);
    struct branch branch = {freeze.state.container.current,
                            branch_origin(container, target->info.id.number)};
    bool branches = target != &container->live;
    fact = branch_fact(&branch);
    if (branches)
        batch_put_fact(&freeze.batch, container, &fact);
    if (branches && sets_ctime_floor)
        ctime_floor_prepare(container, branch.start, &freeze.batch);
    batch_leave_trace(&freeze.batch, container);
    int result = freeze_finish(container, &freeze, target, CLAIM_CONTROL, &(struct view_id){0});
    if (result < 0)
        container->new_floor = (struct ctime_floor){0};
    if (result < 0 || !branches)
        return result;
    history_note_change(container, true);
    return buffer_append(&container->branches, &branch, sizeof branch);
}

/* Adds the facts that end a transaction. Returns its stamp, or NULL with the batch failed. */
static struct stamp *conclude(const struct view *transaction, struct outcome outcome,
                              struct batch *batch)
{
    struct container *container = transaction->container;
    struct stamp *stamp = stamp_get(container, transaction->info.id.number);
    if (stamp)
        stamp->fate = FATE_OPEN;
    else
        batch->error = -ENOMEM;
    struct fact fact = stamp_outcome(transaction->info.id.number, outcome);
    batch_put_fact(batch, container, &fact);
    return stamp;
}

int view_drop(struct view *view, struct batch *batch)
{
    struct fact fact = view_fact(view);
    batch_delete_fact(batch, view->container, &fact);
    struct stamp *stamp = view->base ? conclude(view, (struct outcome){0}, batch) : NULL;
    int result = store_apply(view->container->store, batch, CLAIM_CONTROL);
    if (result < 0)
        return result;
    if (stamp) {
        stamp_settle(stamp, (struct outcome){0});
        view->version->in_transaction = false;
    }
    view_remove(view);
    return 0;
}

int store_drop(struct view *view)
{
    if (view->info.kind == VIEW_LIVE || view->info.kind == VIEW_BASE)
        return -EINVAL;
    struct batch batch = {0};
    if (view->info.name[0] != '\0' || view->info.kind == VIEW_POINT)
        batch_leave_trace(&batch, view->container);
    return view_drop(view, &batch);
}

int store_interrupt(struct view *transaction)
{
    if (!is_transaction(transaction) || (transaction->info.flags & VIEW_INCOMPLETE))
        return 0;
    transaction->info.interrupted = true;
    struct batch batch = {0};
    struct fact fact = view_fact(transaction);
    batch_delete_fact(&batch, transaction->container, &fact);
    fact.view.flags |= VIEW_INCOMPLETE;
    batch_put_fact(&batch, transaction->container, &fact);
    int result = store_apply(transaction->container->store, &batch, CLAIM_CONTROL);
    if (result == 0)
        transaction->info.flags |= VIEW_INCOMPLETE;
    return result;
}

void store_seal(struct view *transaction, bool is_sealed)
{
    transaction->info.is_sealed = is_sealed && is_transaction(transaction);
}

/* A committed version is newer than any other, so its entries go to the front of their chains. */
static void bring_forward(struct version *version)
{
    for (struct chain_entry *entry = entry_first(version); entry; entry = entry_next(entry)) {
        struct object *object = entry_object(entry);
        *entry_link(entry) = entry->older;
        entry->older = object->chain;
        object->chain = entry;
    }
}

/* Only files have times. Returns 0 if the commit is to go without one. If that is because the host
 * has failed, the commit then fails too. */
static int64_t time_commit(const struct view *transaction)
{
    struct store *store = transaction->container->store;
    return store_container_use(transaction->container) == USE_FILES &&
                   store_add_features(store, FLASH_FEATURE_COMMIT_TIMES) == 0
               ? store->env->wall_ns(store->env->context)
               : 0;
}

int store_commit(struct view *transaction, struct batch *last, enum point_cause cause)
{
    struct container *container = transaction->container;
    if (cause == CAUSE_COMMIT && transaction->version->entries == 0 && last->changes.length == 0) {
        batch_leave_trace(last, container);
        return view_drop(transaction, last);
    }
    struct fact fact = view_fact(transaction);
    batch_delete_fact(last, container, &fact);
    batch_leave_trace(last, container);
    fact = point_fact(cause, transaction);
    struct view *point = container->keeps_history || cause == CAUSE_RESTORE
                             ? view_of_the_present(container, &fact, last)
                             : NULL;

    /* A fresh number: the one from begin would put it in snapshots taken since. */
    struct fact state = container->state;
    struct outcome outcome = {state.container.next++, time_commit(transaction)};
    state.container.current = state.container.next++;
    struct stamp *stamp = conclude(transaction, outcome, last);
    int result = container_update(container, &state, last, CLAIM_ADJUST);
    if (result < 0) {
        view_free(point);
        return result;
    }

    stamp_settle(stamp, outcome);
    if (point)
        enlist(point, container->live.version);
    struct version *version = transaction->version;
    version->in_transaction = false;
    versions_advance(version, NULL);
    bring_forward(version);
    view_remove(transaction);
    history_note_change(container, true);
    return 0;
}
