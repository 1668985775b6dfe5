/* Making checkpoints. history.c turns their marks into labelled steps.
 *
 * Where a label starts can be read from the history, so it survives the end of a daemon in the
 * middle of a tool's work. Only the fact that a command or a snapshot came during the work, and not
 * before it, is kept in memory: see `tool_start`. */
#include "fs/core/op.h"
#include "fs/history.h"
#include "fs/outline.h"
#include "fs/views/states.h"

#include <errno.h>

/* The state since which there have been only edits that no checkpoint has seen, or NULL if the
 * history has no such state. A snapshot can be deleted at any time, so a tool's work does not start
 * at one. */
static struct view *start_of_edits(const struct fs *fs, enum checkpoint_kind kind)
{
    struct view *start = NULL;
    for (struct view *state = state_before(fs, LIVE_VIEW); state && !state_starts_command(state);
         state = state_before(fs, store_view_info(state)->id)) {
        if (kind == CHECKPOINT_BEFORE_TOOL && store_view_info(state)->kind == VIEW_SNAPSHOT)
            continue;
        start = state;
        if (!state_is_timed(state))
            break;
    }
    return start;
}

static struct view *start_of_label(const struct fs *fs, enum checkpoint_kind kind)
{
    struct view *start = store_view(fs->container, fs->tool_start);
    bool is_usable = kind == CHECKPOINT_AFTER_TOOL && start &&
                     store_view_info(start)->kind == VIEW_POINT &&
                     !store_mark_after(fs->container, fs->tool_start);
    return is_usable ? start : start_of_edits(fs, kind);
}

/* An interval that cannot be read, as when its point has just gone, is not taken for noise. */
static bool is_noise(struct fs *fs, const struct history_step *interval)
{
    struct buffer list = {0};
    struct fs_difference item;
    bool is_partial;
    bool is_all_noise =
        fs_outline(fs, interval->before, interval->after, &list, &is_partial) == 0 && !is_partial;
    for (size_t at = 0; is_all_noise && fs_difference_next(&list, &at, &item);)
        is_all_noise = fs_difference_is_noise(&item);
    buffer_free(&list);
    return is_all_noise;
}

/* A diff can take long, so this runs before the write lock is taken. */
static bool has_edits_to_label(struct fs *fs, enum checkpoint_kind kind)
{
    store_lock_read(fs->store);
    const struct view *start = start_of_label(fs, kind);
    bool has_changed = start && !store_live_is_unchanged_since(start);
    version_t first = has_changed ? store_view_info(start)->id.number : 0;
    store_unlock_read(fs->store);
    struct history_step interval = {.before = LIVE_VIEW};
    while (has_changed && fs_interval_before(fs, interval.before, &interval) == 0 &&
           interval.before.number >= first)
        if (interval.cause == STEP_EDITS && !is_noise(fs, &interval))
            return true;
    return false;
}

/* Noise gets a mark without a label, so that the next checkpoint need not look at it again. */
static int mark(struct fs *fs, enum checkpoint_kind kind, const char *label,
                struct checkpoint *checkpoint)
{
    struct view *start = label ? start_of_label(fs, kind) : start_of_edits(fs, kind);
    struct view_id start_id = start ? store_view_info(start)->id : LIVE_VIEW;
    bool has_changed = !start || !store_live_is_unchanged_since(start);
    int result = has_changed ? store_create_mark(fs->container, label ? start : NULL, label,
                                                 &checkpoint->mark)
                             : 0;
    checkpoint->lacks_history = !start;
    if (result == 0 && has_changed && label)
        checkpoint->start = start_id;
    if (kind == CHECKPOINT_BEFORE_TOOL)
        fs->tool_start = has_changed ? checkpoint->mark : start_id;
    else if (kind == CHECKPOINT_AFTER_TOOL)
        fs->tool_start = LIVE_VIEW;
    return result;
}

int fs_checkpoint(struct fs *fs, enum checkpoint_kind kind, const char *label,
                  struct checkpoint *checkpoint)
{
    *checkpoint = (struct checkpoint){LIVE_VIEW, LIVE_VIEW, false};
    bool is_labelled = kind != CHECKPOINT_BEFORE_TOOL && has_edits_to_label(fs, kind);
    store_lock_write(fs->store);
    int result = store_keeps_history(fs->container)
                     ? mark(fs, kind, is_labelled ? label : NULL, checkpoint)
                     : -ENODATA;
    store_unlock_write(fs->store);
    return result;
}
