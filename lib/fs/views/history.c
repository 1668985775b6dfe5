/* The steps of the live tree, as the restore points and the snapshots tell them. */
#include "fs/history.h"
#include "fs/core/op.h"
#include "fs/views.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Goes from a version in one direction, to the next view that is a state of the live tree. */
static const struct view *next_state(const struct fs *fs, struct view_id from,
                                     struct view *(*next)(const struct container *container,
                                                          struct view_id id))
{
    const struct view *view = next(fs->container, from);
    while (view && !fs_view_is_in_log(store_view_info(view)))
        view = next(fs->container, store_view_info(view)->id);
    return view;
}

/* Whether history was being kept when the view was made. Points go oldest first, and thinning
 * spares the oldest, so it was if any point is as old. */
static bool is_within_history(const struct fs *fs, const struct view *view)
{
    while (view && store_view_info(view)->kind != VIEW_POINT)
        view = store_view_before(fs->container, store_view_info(view)->id);
    return view && store_keeps_history(fs->container);
}

static enum step_cause cause_of(const struct view_info *start)
{
    if (start->kind != VIEW_POINT || start->cause == CAUSE_TIME)
        return STEP_EDITS;
    if (start->cause == CAUSE_RESTORE)
        return strncmp(start->name, FS_UNDO_PREFIX, strlen(FS_UNDO_PREFIX)) == 0 ? STEP_UNDO
                                                                                 : STEP_RESTORE;
    return start->cause == CAUSE_COMMIT ? STEP_COMMIT : STEP_ROLLBACK;
}

static int describe(const struct fs *fs, const struct view *before, struct history_step *step)
{
    if (!before)
        return -ENOENT;
    const struct view_info *start = store_view_info(before);
    const struct view *after = next_state(fs, start->id, store_view_after);
    *step = (struct history_step){.cause = cause_of(start),
                                  .before = start->id,
                                  .after = after ? store_view_info(after)->id : LIVE_VIEW,
                                  .is_exact = store_end_point(before) != NULL,
                                  .time_ns = start->created_ns};
    if (step->cause == STEP_EDITS) {
        step->is_exact = is_within_history(fs, before);
        step->time_ns =
            after ? store_view_info(after)->since_ns : store_last_change_time(fs->container);
    }
    if (step->cause == STEP_UNDO)
        step->undone = strtoull(start->name + strlen(FS_UNDO_PREFIX), NULL, 10);
    else if (step->cause != STEP_EDITS || start->kind == VIEW_SNAPSHOT)
        memcpy(step->name, start->name, sizeof step->name);
    memcpy(step->note, start->note, sizeof step->note);
    return 0;
}

int fs_step_before(struct fs *fs, struct view_id version, struct history_step *step)
{
    store_lock_read(fs->store);
    int result = describe(fs, next_state(fs, version, store_view_before), step);
    store_unlock_read(fs->store);
    return result;
}

static const struct view *find_start(const struct fs *fs, const char *text)
{
    const struct view *view =
        text[strspn(text, "0123456789")] == '\0'
            ? store_view(fs->container, (struct view_id){strtoull(text, NULL, 10)})
            : NULL;
    if (view && fs_view_is_in_log(store_view_info(view)))
        return view;
    for (struct view_id id = LIVE_VIEW;
         text[0] != '\0' && (view = store_view_before(fs->container, id));) {
        const struct view_info *info = store_view_info(view);
        if (cause_of(info) == STEP_COMMIT && strcmp(info->name, text) == 0)
            return view;
        id = info->id;
    }
    return NULL;
}

int fs_find_step(struct fs *fs, const char *text, struct history_step *step)
{
    store_lock_read(fs->store);
    int result = describe(fs, find_start(fs, text), step);
    store_unlock_read(fs->store);
    return result;
}
