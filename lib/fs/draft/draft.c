#include "fs/draft.h"

#include "fs/core/op.h"
#include "fs/draft/replay.h"
#include "fs/draft/selection.h"
#include "fs/layout/key.h"
#include "fs/merge.h"
#include "fs/restore/room.h"
#include "fs/views.h"
#include "fs/views/history.h"
#include "store/public/change_feed.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

enum {
    FEW_CHANGES = 1000 /* objects, which take about a millisecond to compare */
};

struct drafting {
    struct fs *fs;
    struct fs_draft *draft;
    struct view_id source; /* the view whose state the chosen paths get */
    bool is_undo;
    bool begins_on_live;     /* of an undo; otherwise it begins on the state after the step */
    struct view_id expected; /* unless LIVE_VIEW, a state that the draft's base must be like */
    lsn_t begun;             /* what is written from here on may have been copied only in part */
    struct selection selection;
};

/* A move copies nothing, and an undo leaves a file alone if only its mtime differs. */
static int check_room(const struct drafting *drafting)
{
    const struct choice *all = drafting->selection.choices.data;
    struct buffer inos = {0};
    int result = 0;
    for (size_t i = 0; i < drafting->selection.choices.length / sizeof *all && result == 0; i++) {
        const struct fs_difference *item = all[i].difference;
        if (all[i].is_chosen && S_ISREG(item->new.mode) && item->letter != 'R' &&
            !(drafting->is_undo && fs_difference_is_only_in_time(item)))
            result = buffer_append(&inos, &item->new.ino, sizeof item->new.ino);
    }
    if (result == 0)
        result = restore_check_room_for_files(drafting->fs, drafting->source, drafting->draft->base,
                                              &inos, drafting->draft->is_trial);
    buffer_free(&inos);
    return result;
}

/* Programs may be working in the transaction that a part is taken from. The part is as that was at
 * one instant if none of its files has been written since. */
static int check_unchanged(const struct drafting *drafting)
{
    const struct choice *all = drafting->selection.choices.data;
    const char *changed = NULL;
    struct op op;
    int result = op_begin_read(&op, drafting->fs, drafting->source);
    if (result == 0 && store_view_info(op.view)->base.number != drafting->draft->base.number)
        changed = ".";
    for (size_t i = 0;
         i < drafting->selection.choices.length / sizeof *all && result == 0 && !changed; i++) {
        const struct fs_difference *item = all[i].difference;
        struct store_key key = inode_key(item->new.ino);
        if (all[i].is_chosen && item->new.ino != 0 &&
            (S_ISDIR(item->new.mode) ? store_blocks(op.view, &key) == 0
                                     : store_own_write(op.view, &key) >= drafting->begun))
            changed = destination_of(item);
    }
    if (op_end_read(&op, result) < 0 || !changed)
        return result;
    return buffer_append_text(&drafting->draft->obstacle, changed) < 0 ? -ENOMEM : -ERESTART;
}

static int copy_chosen(struct drafting *drafting)
{
    struct replay_views views = {drafting->draft->base, drafting->source, drafting->draft->id};
    int result = check_room(drafting);
    if (result == 0)
        result = replay(drafting->fs, views, &drafting->selection, !drafting->is_undo);
    int unchanged = drafting->is_undo ? 0 : check_unchanged(drafting);
    return unchanged < 0 ? unchanged : result;
}

/* Returns 0 if the two views differ in nothing but times, or else -EAGAIN. */
static int check_alike(struct fs *fs, struct view_id one, struct view_id other)
{
    struct buffer list = {0};
    struct fs_difference item;
    int result = fs_diff_with_replacements(fs, one, other, &list);
    for (size_t at = 0; result == 0 && fs_difference_next(&list, &at, &item);)
        result = fs_difference_is_only_in_time(&item) && item.old.ino == item.new.ino ? 0 : -EAGAIN;
    buffer_free(&list);
    return result;
}

static int fill(struct drafting *drafting, const struct path_filter *filter)
{
    struct buffer list = {0};
    struct buffer differences = {0};
    int result = drafting->expected.number != LIVE_VIEW.number
                     ? check_alike(drafting->fs, drafting->expected, drafting->draft->base)
                     : 0;
    if (result == 0)
        result = (drafting->is_undo ? fs_diff_with_replacements : fs_diff_in_detail)(
            drafting->fs, drafting->draft->base, drafting->source, &list);
    if (result == 0)
        result = fs_differences_parse(&list, 0, &differences);
    if (result == 0)
        result = selection_make(&differences, filter, &drafting->selection);
    if (result == -EXDEV &&
        buffer_append_text(&drafting->draft->obstacle, drafting->selection.obstacle) < 0)
        result = -ENOMEM;
    if (result == 0 && drafting->selection.chosen_count == 0 &&
        !(drafting->is_undo && path_filter_is_empty(filter)))
        result = -ENODATA;
    if (result == 0)
        result = copy_chosen(drafting);
    selection_free(&drafting->selection);
    buffer_free(&differences);
    buffer_free(&list);
    return result;
}

/* A step that reached to the present when it was found may have ended since. What a commit has
 * brought in meanwhile is no part of it. */
static struct view_id find_end(const struct fs *fs, struct view_id before)
{
    struct history_step step;
    return step_describe_from(fs, store_view(fs->container, before), &step) == 0 ? step.after
                                                                                 : LIVE_VIEW;
}

static int make(struct drafting *drafting, struct view_request *request,
                const struct path_filter *filter)
{
    struct fs *fs = drafting->fs;
    struct fs_draft *draft = drafting->draft;
    store_lock_write(fs->store);
    struct view_id end = drafting->is_undo ? find_end(fs, drafting->source) : LIVE_VIEW;
    drafting->expected = drafting->begins_on_live ? end : LIVE_VIEW;
    if (drafting->is_undo)
        request->from = drafting->begins_on_live ? LIVE_VIEW : end;
    int result = store_create_view(fs->container, request, &draft->id);
    if (result == 0)
        draft->base = store_view_info(store_view(fs->container, draft->id))->base;
    drafting->begun = store_next_lsn(fs->store);
    store_unlock_write(fs->store);
    if (result == 0 && (result = fill(drafting, filter)) < 0)
        (void)fs_drop(fs, draft->id); /* if this fails, the next mount drops it */
    return result;
}

int fs_draft_part(struct fs *fs, struct view_id transaction, const struct path_filter *filter,
                  struct fs_draft *draft)
{
    struct view_info whole;
    *draft = (struct fs_draft){.is_trial = draft->is_trial};
    int result = fs_describe_view(fs, transaction, &whole);
    struct view_request request = {.note = whole.note,
                                   .is_transaction = true,
                                   .from = transaction,
                                   .is_part = true,
                                   .point_name = whole.name};
    return result < 0 ? result
                      : make(&(struct drafting){.fs = fs, .draft = draft, .source = transaction},
                             &request, filter);
}

int fs_draft_copy(struct fs *fs, struct view_id draft, bool is_trial)
{
    struct fs_draft copy = {.is_trial = is_trial};
    int result =
        make(&(struct drafting){.fs = fs, .draft = &copy, .source = draft},
             &(struct view_request){.is_transaction = true, .from = draft, .is_part = true},
             &(struct path_filter){0});
    buffer_free(&copy.obstacle);
    if (result < 0)
        return result;
    result = fs_seal(fs, copy.id, true);
    /* Whoever has dropped the draft before the seal has not found the copy. */
    if (result < 0 || (result = fs_describe_view(fs, draft, &(struct view_info){0})) < 0)
        (void)fs_drop(fs, copy.id);
    return result;
}

int fs_draft_drop(struct fs *fs, struct view_id draft)
{
    int result = fs_drop(fs, draft);
    struct view_id copy = fs_copy_of_draft(fs, draft);
    return copy.number != LIVE_VIEW.number ? fs_drop(fs, copy) : result;
}

/* Whether the live tree may well be as the step left it, since little has been written. */
static bool may_be_as_left(struct fs *fs, const struct history_step *step)
{
    store_lock_read(fs->store);
    const struct view *after = store_view(fs->container, step->after);
    bool may =
        after && store_count_changes(after, store_view(fs->container, LIVE_VIEW)) <= FEW_CHANGES;
    store_unlock_read(fs->store);
    return may;
}

/* If the live tree is as the step left it, the draft begins there. It then needs no merge, and not
 * the feature of the format that a begin in the past sets. */
static int make_undo(struct fs *fs, const struct history_step *step, struct view_request *request,
                     const struct path_filter *filter, struct fs_draft *draft)
{
    struct drafting drafting = {.fs = fs,
                                .draft = draft,
                                .source = step->before,
                                .is_undo = true,
                                .begins_on_live = may_be_as_left(fs, step)};
    int result = make(&drafting, request, filter);
    if (result != -EAGAIN || !drafting.begins_on_live)
        return result;
    drafting.begins_on_live = false;
    return make(&drafting, request, filter);
}

int fs_draft_undo(struct fs *fs, const struct history_step *step, const char *note,
                  const struct path_filter *filter, struct fs_draft *draft)
{
    char name[32];
    snprintf(name, sizeof name, FS_UNDO_PREFIX "%" PRIu64, step->before.number);
    struct view_request request = {.note = note,
                                   .is_transaction = true,
                                   .is_restore = true,
                                   .is_undo = true,
                                   .point_name = name};
    *draft = (struct fs_draft){.is_trial = draft->is_trial};
    int result = fs_pin(fs, step->before, true);
    if (result < 0)
        return result;
    result = make_undo(fs, step, &request, filter, draft);
    (void)fs_pin(fs, step->before, false);
    return result;
}
