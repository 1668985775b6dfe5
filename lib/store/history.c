/* Restore points: when one is made, and when each goes.
 *
 * The points of the latest commit, rollback and restore are guarded. They go only when space
 * runs out, after all the others, and then leave a lapse: a fact that says so.
 *
 * Shelved transactions go like points, in the order of their shelving, but are never thinned. The
 * latest is guarded too, and so are the recent ones, since no other point has their work. */
#include "base/arith.h"
#include "store/internal.h"

#include <errno.h>

#define PERIOD_NS (10 * NS_PER_S)
#define RECENTLY_SHELVED_NS NS_PER_DAY

enum {
    CAP_SHARE = 10,
    /* Thinning leaves no gap longer than this share of its age, */
    GAP_SHARE = 8,
    /* and spares so many of the newest points that commands made. */
    SPARED_POINTS = 64,
    POINTS_MAX = 1000, /* reached only if the clock jumps back */
    GUARDED_SHELVED_MAX = 64,
    SHELVED_MAX = 1000,
};

static enum guard guard_of(enum point_cause cause)
{
    return cause == CAUSE_ROLLBACK  ? GUARD_ROLLBACK
           : cause == CAUSE_RESTORE ? GUARD_RESTORE
                                    : GUARD_COMMIT;
}

static struct view *guarded(const struct container *container, enum guard guard)
{
    for (size_t i = view_count(&container->points); i-- > 0;) {
        struct view *point = view_at(&container->points, i);
        if (point->info.cause != CAUSE_TIME && guard_of(point->info.cause) == guard)
            return point;
    }
    return NULL;
}

static bool is_guarded_point(const struct view *point)
{
    return point->info.kind == VIEW_POINT && point->info.cause != CAUSE_TIME &&
           guarded(point->container, guard_of(point->info.cause)) == point;
}

/* The shelved views from this index on are guarded. */
static size_t first_guarded_shelved(const struct container *container)
{
    const struct env *env = container->store->env;
    int64_t recent_ns = env->wall_ns(env->context) - RECENTLY_SHELVED_NS;
    size_t count = view_count(&container->shelved);
    size_t first = excess_u64(count, GUARDED_SHELVED_MAX);
    while (first + 1 < count && view_at(&container->shelved, first)->info.since_ns < recent_ns)
        first++;
    return first;
}

void history_note_change(struct container *container)
{
    const struct env *env = container->store->env;
    container->changed_ns = env->wall_ns(env->context);
    if (!container->has_changed)
        container->point_due_ns = env->steady_ns(env->context) + PERIOD_NS;
    container->has_changed = true;
}

/* A later point of its kind makes it old news. */
static bool is_outdated(const struct container *container, enum guard guard)
{
    const struct view *point = guarded(container, guard);
    return point && point->info.id.number > container->lapses[guard].view.id;
}

struct view *store_undo_view(const struct container *container, enum point_cause cause)
{
    enum guard guard = guard_of(cause);
    return is_outdated(container, guard) ? guarded(container, guard) : NULL;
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
    history_note_change(container);
    container->has_changed = !last || last->version != current->parent || current->entries != 0;
    if (last && !container->has_changed)
        container->changed_ns = last->info.since_ns;
}

static struct view *oldest_point(const struct container *container, bool even_guarded)
{
    for (size_t i = 0; i < view_count(&container->points); i++) {
        struct view *point = view_at(&container->points, i);
        if (point->pins == 0 && (even_guarded || !is_guarded_point(point)))
            return point;
    }
    return NULL;
}

/* Of points and shelved work together. */
static struct view *oldest(const struct container *container, bool even_guarded)
{
    struct view *point = oldest_point(container, even_guarded);
    struct view *shelved = even_guarded || first_guarded_shelved(container) > 0
                               ? view_at(&container->shelved, 0)
                               : NULL;
    return shelved && (!point || shelved->info.since_ns < point->info.created_ns) ? shelved : point;
}

/* The oldest point whose neighbours, for their age, are close enough without it. */
static struct view *most_crowded(const struct container *container)
{
    const struct env *env = container->store->env;
    const struct buffer *points = &container->points;
    double now_ns = (double)env->wall_ns(env->context);
    struct view *found = NULL;
    uint32_t by_command = 0;
    for (size_t i = view_count(points); i-- > 1;) {
        struct view *point = view_at(points, i);
        const struct view *next = view_at(points, i + 1);
        bool is_spared = point->info.cause != CAUSE_TIME && ++by_command <= SPARED_POINTS;
        if (!next || is_spared || point->pins > 0)
            continue;
        double gap_ns =
            (double)next->info.created_ns - (double)view_at(points, i - 1)->info.created_ns;
        if (gap_ns * GAP_SHARE <= now_ns - (double)point->info.created_ns &&
            !is_guarded_point(point))
            found = point;
    }
    return found || view_count(points) <= POINTS_MAX ? found : oldest_point(container, false);
}

/* The versions on which guarded views stand. */
struct guarded_versions {
    const struct version *items[GUARDS + 2 * GUARDED_SHELVED_MAX];
    size_t count;
};

static struct guarded_versions list_guarded(const struct container *container)
{
    struct guarded_versions list = {0};
    for (enum guard guard = GUARD_COMMIT; guard < GUARDS; guard++) {
        const struct view *point = guarded(container, guard);
        if (point)
            list.items[list.count++] = point->version;
    }
    for (size_t i = first_guarded_shelved(container); i < view_count(&container->shelved); i++) {
        const struct view *shelved = view_at(&container->shelved, i);
        list.items[list.count++] = shelved->version;
        list.items[list.count++] = shelved->base->version;
    }
    return list;
}

/* What only points hold of a version, and the guarded ones do not. */
static uint64_t unguarded_bytes(const struct version *version, const struct guarded_versions *list)
{
    uint64_t bytes = 0;
    for (const struct chain_entry *entry = entry_first(version); entry; entry = entry_next(entry)) {
        uint32_t blocks = entry->live & entry->hidden;
        for (size_t i = 0; i < list->count && blocks != 0; i++)
            blocks &= ~entry_shown(entry, list->items[i]);
        bytes += entry_weight(entry, blocks);
    }
    return bytes;
}

/* What dropping the ordinary points would free. For the versions that lead up to a guarded point
 * that takes a look at each entry, so their share is kept until the views change. */
static uint64_t capped_bytes(struct container *container)
{
    struct guarded_versions list = list_guarded(container);
    if (!container->knows_bygone_bytes)
        container->bygone_bytes = 0;
    uint64_t bytes = 0;
    for (const struct version *version = NULL; (version = version_after(container, version));) {
        bool is_bygone = false;
        for (size_t i = 0; i < list.count && !is_bygone; i++)
            is_bygone = version_sees(list.items[i], version);
        if (!is_bygone)
            bytes += version->history_bytes;
        else if (!container->knows_bygone_bytes && version->history_bytes > 0)
            container->bygone_bytes += unguarded_bytes(version, &list);
    }
    container->knows_bygone_bytes = true;
    return bytes + container->bygone_bytes;
}

static bool exceeds_cap(struct container *container)
{
    /* Half of the free space is left alone, or history would make grooming dear. */
    struct store_status status = store_status(container->store, false);
    uint64_t cap =
        min_u64(status.capacity_bytes / CAP_SHARE, (status.capacity_bytes - status.used_bytes) / 2);
    return status.history_bytes > cap && capped_bytes(container) > cap;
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
    struct view *victim = container->needs_thinning ? most_crowded(container) : NULL;
    container->needs_thinning = victim != NULL;
    size_t shelved = view_count(&container->shelved);
    if (!victim && shelved > SHELVED_MAX)
        victim = view_at(&container->shelved, 0);
    if (!victim && view_count(&container->points) + shelved > 0 && collector_is_idle(store) &&
        exceeds_cap(container))
        victim = oldest(container, false);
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

int history_yield(struct store *store, bool even_guarded)
{
    for (uint32_t id = 0; id < store->container_limit; id++) {
        const struct container *container = store->containers[id];
        struct view *victim = container ? oldest(container, false) : NULL;
        if (container && !victim && even_guarded)
            victim = oldest(container, true);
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
    for (struct view *victim; result == 0 && (victim = oldest(container, true));)
        result = store_drop(victim);
    return result;
}
