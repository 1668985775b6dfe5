#include "fs/views/states.h"

#include "fs/views.h"

struct view *state_before(const struct fs *fs, struct view_id version)
{
    struct view *view = store_view_before(fs->container, version);
    while (view && !fs_view_is_in_log(store_view_info(view)))
        view = store_view_before(fs->container, store_view_info(view)->id);
    return view;
}

struct view *state_after(const struct fs *fs, struct view_id version)
{
    struct view *view = store_view_after(fs->container, version);
    while (view && !fs_view_is_in_log(store_view_info(view)))
        view = store_view_after(fs->container, store_view_info(view)->id);
    return view;
}

bool state_starts_command(const struct view *state)
{
    const struct view_info *info = store_view_info(state);
    return info->kind == VIEW_POINT && info->cause != CAUSE_TIME;
}

bool state_is_timed(const struct view *state)
{
    const struct view_info *info = store_view_info(state);
    return info->kind == VIEW_POINT && info->cause == CAUSE_TIME && !store_is_mark(info) &&
           !store_is_end_point(state);
}
