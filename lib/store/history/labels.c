/* The points that 'vofs checkpoint' makes, and the spans of history that they label. */
#include "store/history/history.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/views.h"
#include "store/versions/versions.h"

#include <stdlib.h>
#include <string.h>

bool store_is_mark(const struct view_info *view)
{
    return view->kind == VIEW_POINT && view->cause == CAUSE_TIME &&
           strncmp(view->name, MARK_NAME, strlen(MARK_NAME)) == 0;
}

struct view *store_label_start(const struct view *mark)
{
    if (!store_is_mark(&mark->info))
        return NULL;
    version_t id = strtoull(mark->info.name + strlen(MARK_NAME), NULL, 10);
    struct view *start = id != LIVE_VIEW.number && id < mark->info.id.number
                             ? store_view(mark->container, (struct view_id){id})
                             : NULL;
    return start && (start->info.kind == VIEW_POINT || start->info.kind == VIEW_SNAPSHOT) ? start
                                                                                          : NULL;
}

struct view *store_mark_after(const struct container *container, struct view_id id)
{
    struct view *found = NULL;
    for (size_t i = view_count(&container->views.points); i-- > 0;) {
        struct view *point = view_at(&container->views.points, i);
        if (point->info.id.number <= id.number)
            break;
        if (store_is_mark(&point->info))
            found = point;
    }
    return found;
}
