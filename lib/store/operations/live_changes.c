/* Keeping track of changes to the live view. */
#include "store/history/history.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/read.h"
#include "store/versions/versions.h"

void live_view_on_change(struct container *container, bool is_seen)
{
    const struct env *env = container->store->env;
    container->changes.seen_count += is_seen;
    timeline_on_change(container);
    if (!container->changes.has_changed)
        container->changes.point_due_ns = env->steady_ns(env->context) + POINT_PERIOD_NS;
    container->changes.has_changed = true;
}

void live_changes_load(struct container *container)
{
    const struct version *current = container->live.version;
    const struct view *last =
        view_at(&container->views.points, view_count(&container->views.points) - 1);
    timeline_load(container);
    live_view_on_change(container, true);
    container->changes.has_changed =
        !last || last->version != current->parent || current->entries != 0;
    if (last && !container->changes.has_changed)
        timeline_resume_from(last);
}

static int is_a_change(void *context, const struct store_key *key)
{
    return 1;
}

bool store_live_is_unchanged_since(const struct view *view)
{
    const struct container *container = view->container;
    const struct view *state = view->base ? view->base : view;
    return view->seen_changes == container->changes.seen_count ||
           store_scan_changes(&container->live, state, is_a_change, NULL) == 0;
}
