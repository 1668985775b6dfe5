#include "tests/unit/points.h"

#include "base/datetime.h"

void start_with_history(void)
{
    rig_start();
    ck_ok(fs_keep_history(rig.fs));
}

uint32_t count_points(void)
{
    uint32_t count = 0;
    for (struct view_info view = {0}; fs_next_view(rig.fs, view.id, &view) == 0;)
        count += view.kind == VIEW_POINT && !fs_is_end_point(rig.fs, view.id);
    return count;
}

struct view_id point_at(int64_t ns)
{
    struct view_info view;
    ck_ok(fs_find_point(rig.fs, datetime_format(ns, true).text, &view));
    return view.id;
}

struct view_info newest_view(void)
{
    struct view_info newest = {0};
    for (struct view_info view = {0}; fs_next_view(rig.fs, view.id, &view) == 0;)
        if (!fs_is_end_point(rig.fs, view.id))
            newest = view;
    return newest;
}

void pass_seconds(int seconds)
{
    for (int i = 0; i < seconds; i++) {
        rig.env.now_ns += NS_PER_S;
        while (store_maintain(rig.store) == 0)
            continue;
    }
}

void pass_hours(int hours)
{
    for (int i = 0; i < hours; i++) {
        rig.env.now_ns += 60 * NS_PER_MINUTE;
        pass_seconds(1);
    }
}

bool is_kept(struct view_id point)
{
    return fs_describe_view(rig.fs, point, &(struct view_info){0}) == 0;
}

struct view_id delete_old_file(uint64_t tenths)
{
    put_noise(LIVE_VIEW, "large", 1, status().capacity_bytes / 10 * tenths / PIECE * PIECE);
    pass_hours(7 * 24);
    struct view_id before = newest_view().id;
    remove_path(LIVE_VIEW, "large");
    pass_seconds(11);
    return before;
}

void replace_noise(struct view_id view, const char *path, uint64_t seed, uint64_t length)
{
    if (strcmp(get(view, path), "(absent)") != 0)
        remove_path(view, path);
    put_noise(view, path, seed, length);
}
