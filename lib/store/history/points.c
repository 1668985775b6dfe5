/* Restore points: when one is made, and how one is given up. retention.c chooses which.
 *
 * The points of the latest commit, rollback and restore are guarded. They go only when space
 * runs out, after all the others, and then leave a lapse: a fact that says so. */
#include "store/history/history.h"

#include "base/arith.h"

#include <errno.h>

#define PERIOD_NS (10 * NS_PER_S)

static enum guard guard_of(enum point_cause cause)
{
    return cause == CAUSE_ROLLBACK  ? GUARD_ROLLBACK
           : cause == CAUSE_RESTORE ? GUARD_RESTORE
                                    : GUARD_COMMIT;
}

struct view *guarded_point(const struct container *container, enum guard guard)
{
    for (size_t i = view_count(&container->points); i-- > 0;) {
        struct view *point = view_at(&container->points, i);
        if (point->info.cause != CAUSE_TIME && guard_of(point->info.cause) == guard)
            return point;
    }
    return NULL;
}

bool is_guarded_point(const struct view *point)
{
    return point->info.kind == VIEW_POINT && point->info.cause != CAUSE_TIME &&
           guarded_point(point->container, guard_of(point->info.cause)) == point;
}

void history_note_change(struct container *container, bool is_seen)
{
    const struct env *env = container->store->env;
    container->seen_changes += is_seen;
    timeline_note_change(container);
    if (!container->has_changed)
        container->point_due_ns = env->steady_ns(env->context) + PERIOD_NS;
    container->has_changed = true;
}

/* A later point of its kind makes it old news. */
static bool is_outdated(const struct container *container, enum guard guard)
{
    const struct view *point = guarded_point(container, guard);
    return point && point->info.id.number > container->lapses[guard].view.id;
}

struct view *store_undo_view(const struct container *container, enum point_cause cause)
{
    enum guard guard = guard_of(cause);
    return is_outdated(container, guard) ? guarded_point(container, guard) : NULL;
}

static int retire_lapse(struct container *container)
{
    for (enum guard guard = GUARD_COMMIT; guard < GUARDS; guard++) {
        struct fact *lapse = &container->lapses[guard];
        if (lapse->type != FACT_LAPSE || !is_outdated(container, guard))
            continue;
        struct batch batch = {0};
        batch_delete_fact(&batch, container, lapse);
        int result = store_apply(container->store, &batch, CLAIM_CONTROL);
        if (result < 0)
            return result;
        *lapse = (struct fact){0};
    }
    return 0;
}

void lapse_load(struct container *container, const struct fact *fact)
{
    struct fact *lapse = &container->lapses[guard_of((enum point_cause)fact->view.cause)];
    if (lapse->type != FACT_LAPSE || lapse->view.id < fact->view.id)
        *lapse = *fact;
}

bool store_lapse(const struct container *container, uint32_t index, struct view_info *point,
                 int64_t *yielded_ns)
{
    for (enum guard guard = GUARD_COMMIT; guard < GUARDS; guard++) {
        const struct fact *lapse = &container->lapses[guard];
        if (lapse->type == FACT_LAPSE && !is_outdated(container, guard) && index-- == 0) {
            *point = view_describe(lapse);
            *yielded_ns = lapse->view.since_ns;
            return true;
        }
    }
    return false;
}

void store_pin(struct view *view, bool pinned)
{
    view->pins = pinned ? view->pins + 1 : view->pins - 1;
}

void store_count_reader(struct view *view, bool is_added)
{
    view->readers += is_added ? 1 : UINT32_MAX;
}

/* Without room for a point, the next change tries again. */
int history_catch_up(struct container *container)
{
    struct store *store = container->store;
    if (!container->keeps_history || !container->has_changed || store_is_read_only(store))
        return 0;
    container->point_due_ns = store->env->steady_ns(store->env->context) + PERIOD_NS;
    int result = point_create(container);
    container->has_changed &= result != -ENOSPC;
    return result == -ENOSPC ? 0 : result;
}

int store_keep_history(struct container *container)
{
    container->keeps_history = true;
    int result = history_catch_up(container);
    return result == -EROFS ? 0 : result; /* its flash may wear out at this very write */
}

void history_load(struct container *container)
{
    const struct version *current = container->live.version;
    const struct view *last = view_at(&container->points, view_count(&container->points) - 1);
    timeline_load(container);
    history_note_change(container, true);
    container->has_changed = !last || last->version != current->parent || current->entries != 0;
    if (last && !container->has_changed) {
        container->changed_ns = last->info.since_ns;
        container->changed_steady_ns = last->since_steady_ns;
    }
}

static int give_up(struct view *view)
{
    const struct env *env = view->container->store->env;
    struct view_info info = view->info;
    int result = view_drop(view, &(struct batch){0});
    if (result == 0 && info.kind == VIEW_SHELVED)
        env_report(env, SEVERITY_WARNING, "the shelved transaction %s has yielded its space",
                   info.name);
    return result;
}

static int tend(struct container *container, int64_t *wait_ns)
{
    struct store *store = container->store;
    struct view *victim = retention_victim(container);
    int result = victim ? give_up(victim) : retire_lapse(container);
    if (result < 0 || victim)
        return result < 0 ? result : 1;
    if (!container->keeps_history || !container->has_changed)
        return 0;
    int64_t left_ns = container->point_due_ns - store->env->steady_ns(store->env->context);
    if (left_ns > 0) {
        *wait_ns = sooner_ns(*wait_ns, left_ns);
        return 0;
    }
    result = history_catch_up(container);
    return result < 0 ? result : 1;
}

int history_step(struct store *store, int64_t *wait_ns)
{
    int result = 0;
    *wait_ns = -1;
    for (uint32_t id = 0; id < store->container_limit && result == 0; id++)
        if (store->containers[id])
            result = tend(store->containers[id], wait_ns);
    if (result == 0)
        retention_rest(store);
    return result;
}

static int give_up_guarded(struct view *point)
{
    struct container *container = point->container;
    const struct env *env = container->store->env;
    enum point_cause cause = point->info.cause;
    struct fact lapse = view_fact(point);
    lapse.type = FACT_LAPSE;
    lapse.view.since_ns = env->wall_ns(env->context);
    struct batch batch = {0};
    if (container->lapses[guard_of(cause)].type == FACT_LAPSE)
        batch_delete_fact(&batch, container, &container->lapses[guard_of(cause)]);
    batch_put_fact(&batch, container, &lapse);
    int result = view_drop(point, &batch);
    if (result < 0)
        return result;
    container->lapses[guard_of(cause)] = lapse;
    env_report(env, SEVERITY_WARNING, "space has run out, so the last %s can no longer be undone",
               cause == CAUSE_ROLLBACK  ? "rollback"
               : cause == CAUSE_RESTORE ? "restore"
                                        : "commit");
    return 0;
}

int history_yield(struct store *store, enum yield_level most)
{
    for (uint32_t id = 0; id < store->container_limit; id++) {
        const struct container *container = store->containers[id];
        struct view *victim = NULL;
        for (enum yield_level level = YIELD_ORDINARY; container && !victim && level <= most;
             level++)
            victim = retention_oldest(container, level);
        if (!victim)
            continue;
        int result = is_guarded_point(victim) ? give_up_guarded(victim) : give_up(victim);
        return result < 0 ? result : 1;
    }
    return 0;
}

int store_drop_history(struct container *container)
{
    int result = retire_lapse(container);
    for (size_t kept = 0; result == 0 && kept < view_count(&container->points);) {
        struct view *point = view_at(&container->points, kept);
        if (point->pins > 0)
            kept++;
        else
            result = store_drop(point);
    }
    while (result == 0 && view_count(&container->shelved) > 0)
        result = store_drop(view_at(&container->shelved, 0));
    return result;
}
