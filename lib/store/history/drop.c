/* Dropping restore points and shelved work. retention.c chooses which. */
#include "store/format/fact.h"
#include "store/history/history.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

/* Deletes the fact of each expired point that a later undo point of its kind has superseded. */
static int delete_superseded_facts(struct container *container)
{
    for (enum undo_kind kind = UNDO_COMMIT; kind < UNDO_KINDS; kind++) {
        struct fact *expired = &container->history.expired[kind];
        if (expired->type != FACT_EXPIRED_POINT || !has_current_undo_point(container, kind))
            continue;
        struct batch batch = {0};
        batch_delete_fact(&batch, container, expired);
        int result = batch_apply_control(container->store, &batch);
        if (result < 0)
            return result;
        *expired = (struct fact){0};
    }
    return 0;
}

static int drop_and_report(struct view *view)
{
    const struct env *env = view->container->store->env;
    struct view_info info = view->info;
    int result = view_drop(view, &(struct batch){0});
    if (result == 0 && info.kind == VIEW_SHELVED)
        env_report(env, SEVERITY_WARNING, "the shelved transaction %s has yielded its space",
                   info.name);
    return result;
}

static int expire_undo_point(struct view *point, const char *reason)
{
    struct container *container = point->container;
    const struct env *env = container->store->env;
    enum point_cause cause = point->info.cause;
    struct fact expired = view_fact(point);
    expired.type = FACT_EXPIRED_POINT;
    expired.view.since_ns = env->wall_ns(env->context);
    struct batch batch = {0};
    if (container->history.expired[undo_kind_of(cause)].type == FACT_EXPIRED_POINT)
        batch_delete_fact(&batch, container, &container->history.expired[undo_kind_of(cause)]);
    batch_put_fact(&batch, container, &expired);
    int result = view_drop(point, &batch);
    if (result < 0)
        return result;
    container->history.expired[undo_kind_of(cause)] = expired;
    env_report(env, SEVERITY_WARNING, "%s, so the last %s can no longer be undone", reason,
               cause == CAUSE_ROLLBACK  ? "rollback"
               : cause == CAUSE_RESTORE ? "restore"
                                        : "commit");
    return 0;
}

int history_drop_step(struct container *container)
{
    struct view *victim = retention_victim(container);
    int result = !victim                 ? delete_superseded_facts(container)
                 : is_undo_point(victim) ? expire_undo_point(victim, "old history held too much")
                                         : drop_and_report(victim);
    return result < 0 ? result : victim != NULL;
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
        int result = is_undo_point(victim) ? expire_undo_point(victim, "space has run out")
                                           : drop_and_report(victim);
        return result < 0 ? result : 1;
    }
    return 0;
}

int store_drop_history(struct container *container)
{
    int result = delete_superseded_facts(container);
    for (size_t kept = 0; result == 0 && kept < view_count(&container->views.points);) {
        struct view *point = view_at(&container->views.points, kept);
        if (point->pins > 0)
            kept++;
        else
            result = store_drop(point);
    }
    while (result == 0 && view_count(&container->views.shelved) > 0)
        result = store_drop(view_at(&container->views.shelved, 0));
    return result;
}
