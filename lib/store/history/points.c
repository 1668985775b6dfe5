/* Undo points, end points, the expired points that stand for those that were dropped, and pins. */
#include "store/format/fact.h"
#include "store/history/history.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/views.h"
#include "store/versions/versions.h"

#include <string.h>

enum undo_kind undo_kind_of(enum point_cause cause)
{
    return cause == CAUSE_ROLLBACK  ? UNDO_ROLLBACK
           : cause == CAUSE_RESTORE ? UNDO_RESTORE
                                    : UNDO_COMMIT;
}

struct view *undo_point(const struct container *container, enum undo_kind kind)
{
    for (size_t i = view_count(&container->views.points); i-- > 0;) {
        struct view *point = view_at(&container->views.points, i);
        if (point->info.cause != CAUSE_TIME && undo_kind_of(point->info.cause) == kind)
            return point;
    }
    return NULL;
}

bool is_undo_point(const struct view *view)
{
    return view->info.kind == VIEW_POINT && view->info.cause != CAUSE_TIME &&
           undo_point(view->container, undo_kind_of(view->info.cause)) == view;
}

bool has_current_undo_point(const struct container *container, enum undo_kind kind)
{
    const struct view *point = undo_point(container, kind);
    return point && point->info.id.number > container->history.expired[kind].view.id;
}

struct view *store_undo_view(const struct container *container, enum point_cause cause)
{
    enum undo_kind kind = undo_kind_of(cause);
    return has_current_undo_point(container, kind) ? undo_point(container, kind) : NULL;
}

/* A commit takes one number for itself and one for the live view, and a rollback only the latter.
 */
version_t end_point_id(const struct view *start)
{
    return start->info.id.number + (start->info.cause == CAUSE_ROLLBACK ? 1 : 2);
}

struct view *store_end_point(const struct view *start)
{
    if (start->info.kind != VIEW_POINT || start->info.cause == CAUSE_TIME)
        return NULL;
    struct view *end = store_view(start->container, (struct view_id){end_point_id(start)});
    return end && end->info.kind == VIEW_POINT && end->info.cause == CAUSE_TIME &&
                   strcmp(end->info.name, END_POINT_NAME) == 0
               ? end
               : NULL;
}

bool store_is_end_point(const struct view *view)
{
    const struct view *start =
        view->info.kind == VIEW_POINT ? store_view_before(view->container, view->info.id) : NULL;
    return start && store_end_point(start) == view;
}

struct view *store_oldest_point(const struct container *container)
{
    return view_at(&container->views.points, 0);
}

void expired_point_load(struct container *container, const struct fact *fact)
{
    struct fact *expired =
        &container->history.expired[undo_kind_of((enum point_cause)fact->view.cause)];
    if (expired->type != FACT_EXPIRED_POINT || expired->view.id < fact->view.id)
        *expired = *fact;
}

bool store_expired_point(const struct container *container, uint32_t index, struct view_info *point,
                         int64_t *yielded_ns)
{
    for (enum undo_kind kind = UNDO_COMMIT; kind < UNDO_KINDS; kind++) {
        const struct fact *expired = &container->history.expired[kind];
        if (expired->type == FACT_EXPIRED_POINT && !has_current_undo_point(container, kind) &&
            index-- == 0) {
            *point = view_describe(expired);
            *yielded_ns = expired->view.since_ns;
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

void history_on_view_added(struct view *view)
{
    timeline_on_view(view);
    if (view->is_history)
        view->container->history.needs_thinning = true;
}
