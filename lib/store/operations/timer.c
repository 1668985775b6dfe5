/* The restore points that are made periodically while the live view changes. */
#include "base/arith.h"
#include "store/history/history.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/lifecycle.h"

#include <errno.h>

/* If there is no room for a point, the next change starts the timer again. */
int point_create_if_changed(struct container *container)
{
    struct store *store = container->store;
    if (!container->changes.keeps_history || !container->changes.has_changed ||
        store_is_read_only(store))
        return 0;
    container->changes.point_due_ns = store->env->steady_ns(store->env->context) + POINT_PERIOD_NS;
    int result = point_create(container);
    container->changes.has_changed &= result != -ENOSPC;
    return result == -ENOSPC ? 0 : result;
}

int store_keep_history(struct container *container)
{
    container->changes.keeps_history = true;
    int result = point_create_if_changed(container);
    return result == -EROFS ? 0 : result; /* the flash may wear out at this very write */
}

bool store_keeps_history(const struct container *container)
{
    return container->changes.keeps_history;
}

static int step_container(struct container *container, int64_t *wait_ns)
{
    struct store *store = container->store;
    int result = history_drop_step(container);
    if (result != 0)
        return result;
    *wait_ns = sooner_ns(*wait_ns, retention_wait_ns(container));
    if (!container->changes.keeps_history || !container->changes.has_changed)
        return 0;
    int64_t left_ns = container->changes.point_due_ns - store->env->steady_ns(store->env->context);
    if (left_ns > 0) {
        *wait_ns = sooner_ns(*wait_ns, left_ns);
        return 0;
    }
    result = point_create_if_changed(container);
    return result < 0 ? result : 1;
}

int points_step(struct store *store, int64_t *wait_ns)
{
    int result = 0;
    *wait_ns = -1;
    for (uint32_t id = 0; id < store->container_limit && result == 0; id++)
        if (store->containers[id])
            result = step_container(store->containers[id], wait_ns);
    if (result == 0)
        retention_on_idle(store);
    return result;
}
