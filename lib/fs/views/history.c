/* The steps of the live tree, as the restore points and the snapshots tell them. */
#include "fs/history.h"
#include "fs/core/op.h"
#include "fs/views.h"
#include "fs/views/history.h"
#include "fs/views/states.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Whether history was being kept when the view was made. Points go oldest first, and thinning
 * spares the oldest, so it was if any point is as old. */
static bool is_within_history(const struct fs *fs, const struct view *view)
{
    const struct view *oldest = store_oldest_point(fs->container);
    return oldest && store_view_info(oldest)->id.number <= store_view_info(view)->id.number &&
           store_keeps_history(fs->container);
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
    const struct view *after = state_after(fs, start->id);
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
    if (!store_is_mark(start))
        memcpy(step->note, start->note, sizeof step->note);
    return 0;
}

/* The mark whose label covers the edits that follow this state, or NULL. */
static const struct view *labelling_mark(const struct fs *fs, const struct view *state)
{
    struct view_id id = store_view_info(state)->id;
    const struct view *mark =
        state_starts_command(state) ? NULL : store_mark_after(fs->container, id);
    const struct view *start = mark ? store_label_start(mark) : NULL;
    return start && store_view_info(start)->id.number <= id.number ? mark : NULL;
}

/* Whether a labelled step goes on past this state. */
static bool is_inner(const struct view *state)
{
    return state_is_timed(state) || store_view_info(state)->kind == VIEW_SNAPSHOT;
}

/* Goes back from a state that the mark's label covers to the first state of its step. */
static const struct view *first_state_of(const struct fs *fs, const struct view *state,
                                         const struct view *mark)
{
    const struct view *start = store_label_start(mark);
    while (state != start && is_inner(state)) {
        const struct view *earlier = state_before(fs, store_view_info(state)->id);
        if (!earlier || state_starts_command(earlier))
            break;
        state = earlier;
    }
    return state;
}

/* Extends the interval that begins a labelled step to all of that step. One in which nothing was
 * written, as between two commands, stays without a label. */
static void join(const struct fs *fs, const struct view *mark, struct history_step *step)
{
    const struct view *after = store_view(fs->container, step->after);
    while (is_inner(after)) /* the mark ends this at the latest */
        after = state_after(fs, store_view_info(after)->id);
    step->after = store_view_info(after)->id;
    step->time_ns = store_view_info(after)->since_ns;
    if (store_count_changes(store_view(fs->container, step->before), after) == 0)
        return;
    step->cause = STEP_CHECKPOINT;
    memcpy(step->note, store_view_info(mark)->note, sizeof step->note);
}

int fs_step_before(struct fs *fs, struct view_id version, struct history_step *step)
{
    store_lock_read(fs->store);
    const struct view *state = state_before(fs, version);
    const struct view *mark = state ? labelling_mark(fs, state) : NULL;
    int result = describe(fs, mark ? first_state_of(fs, state, mark) : state, step);
    if (result == 0 && mark)
        join(fs, mark, step);
    store_unlock_read(fs->store);
    return result;
}

int fs_interval_before(struct fs *fs, struct view_id version, struct history_step *step)
{
    store_lock_read(fs->store);
    int result = describe(fs, state_before(fs, version), step);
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

int step_describe_from(const struct fs *fs, const struct view *state, struct history_step *step)
{
    const struct view *mark = state ? labelling_mark(fs, state) : NULL;
    int result = describe(fs, state, step);
    if (result == 0 && mark && first_state_of(fs, state, mark) == state)
        join(fs, mark, step);
    return result;
}

int fs_find_step(struct fs *fs, const char *text, struct history_step *step)
{
    store_lock_read(fs->store);
    int result = step_describe_from(fs, find_start(fs, text), step);
    store_unlock_read(fs->store);
    return result;
}

int fs_step_from(struct fs *fs, struct view_id version, struct history_step *step)
{
    store_lock_read(fs->store);
    const struct view *view = store_view(fs->container, version);
    bool is_state = view && fs_view_is_in_log(store_view_info(view));
    int result = step_describe_from(fs, is_state ? view : NULL, step);
    store_unlock_read(fs->store);
    return result;
}
