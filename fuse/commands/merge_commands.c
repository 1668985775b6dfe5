#include "fuse/commands/merge_commands.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/cache/io.h"
#include "fuse/call/answer.h"
#include "fuse/call/call.h"
#include "fuse/call/lease.h"
#include "fuse/daemon.h"
#include "fuse/switch/switch.h"
#include "fuse/tracking/tracking.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

int find_transaction(const struct command_call *call, struct view_info *view)
{
    const struct command_args *args = &call->args;
    struct view_id draft = {args->draft};
    if (draft.number != 0)
        return leases_have_draft(call->daemon, draft)
                   ? fs_describe_view(call->daemon->fs, draft, view)
                   : -ENOENT;
    int result = fs_find_view(call->daemon->fs, VIEW_TRANSACTION, args->name, view);
    return result == 0 && args->version != 0 && args->version != view->id.number ? -ENOENT : result;
}

/* Fills in the merge that the arguments ask for. If they name a plan, `*plan` gets a copy, whose
 * steps the caller frees. */
static int prepare_merge(const struct command_call *call, struct view_info *view,
                         struct fs_merge *merge, struct fs_plan *plan)
{
    const struct command_args *args = &call->args;
    int result = find_transaction(call, view);
    *merge = (struct fs_merge){.transaction = view->id,
                               .prefer = args->prefer,
                               .plan = args->plan != 0 ? plan : NULL,
                               .must_be_unopposed = args->must_be_unopposed};
    return result == 0 && merge->plan
               ? leases_copy_plan(call->daemon, (struct view_id){args->plan}, plan)
               : result;
}

static int flush_and_switch(const struct command_call *call, const struct switch_plan *plan)
{
    struct daemon *daemon = call->daemon;
    int result = cache_flush(daemon, LIVE_VIEW);
    if (result == 0)
        result = cache_flush(daemon, plan->subject.id);
    if (result == 0)
        result = tracking_switch(daemon, call->caller, plan);
    if (result == -ENOLINK &&
        (result = fs_draft_copy(daemon->fs, plan->subject.id, plan->only_checks)) == 0)
        result = tracking_switch(daemon, call->caller, plan);
    return result == -ECANCELED && plan->only_checks ? 0 : result;
}

/* Interrupted work needs `force`, which also overrides files in use. So the user must learn of such
 * a file before being told to force the commit. */
static int refuse_interrupted(const struct command_call *call, struct switch_plan *plan)
{
    plan->only_checks = true;
    plan->merge.must_be_unopposed = false;
    return tracking_switch(call->daemon, call->caller, plan) == -ETXTBSY ? -ETXTBSY : -EOWNERDEAD;
}

static int run_merge(struct command_call *call, struct switch_plan *plan)
{
    struct fs_plan steps = {0};
    plan->use = call_use(call);
    plan->only_checks = call->args.only_checks;
    int result = prepare_merge(call, &plan->subject, &plan->merge, &steps);
    if (result == 0 && plan->kind == SWITCH_UPDATE && plan->subject.is_sealed)
        result = -EALREADY;
    if (result == 0)
        result = plan->kind == SWITCH_COMMIT && plan->subject.interrupted && !call->args.force
                     ? refuse_interrupted(call, plan)
                     : flush_and_switch(call, plan);
    buffer_free(&steps.steps);
    plan->merge.plan = NULL;
    return result;
}

int do_commit(struct command_call *call)
{
    return run_merge(
        call, &(struct switch_plan){.kind = SWITCH_COMMIT, .on_change = leases_mark_committed});
}

int do_update(struct command_call *call)
{
    return run_merge(call, &(struct switch_plan){.kind = SWITCH_UPDATE});
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Appends the paths in conflict, sorted, each once and with a NUL, as far as they fit in `limit`
 * bytes. */
static int list_conflicts(struct daemon *daemon, struct view_id transaction, enum fs_prefer prefer,
                          size_t limit, struct buffer *answer)
{
    struct buffer conflicts = {0};
    struct buffer list = {0};
    struct fs_conflict conflict;
    int result = fs_conflicts(
        daemon->fs, &(struct fs_merge){.transaction = transaction, .prefer = prefer}, &conflicts);
    for (size_t at = 0; result == 0 && fs_conflict_next(&conflicts, &at, &conflict);) {
        const char *path = fs_conflict_path(&conflict);
        result = buffer_append(&list, &path, sizeof path);
    }
    const char **sorted = list.data;
    size_t count = list.length / sizeof *sorted;
    if (count > 1)
        qsort(sorted, count, sizeof *sorted, compare_paths);
    for (size_t i = 0; i < count && result == 0; i++)
        if (answer->length + strlen(sorted[i]) < limit &&
            (i == 0 || strcmp(sorted[i - 1], sorted[i]) != 0))
            result = buffer_append_text(answer, sorted[i]);
    buffer_free(&list);
    buffer_free(&conflicts);
    return result;
}

int ask_conflicts(struct command_call *call)
{
    struct view_info view;
    int result = fs_find_view(call->daemon->fs, VIEW_TRANSACTION, call->args.name, &view);
    return result < 0
               ? result
               : list_conflicts(call->daemon, view.id, call->args.prefer, SIZE_MAX, call->answer);
}

int get_conflicts(struct command_call *call)
{
    struct fs_ref top = call->target->ref;
    if (top.ino != FS_ROOT)
        return -ENODATA;
    int result = call->is_from_owner ? list_conflicts(call->daemon, top.view, PREFER_NEITHER,
                                                      FS_XATTR_MAX, call->answer)
                                     : -EPERM;
    return result == -EINVAL ? -ENODATA : result;
}

static int list_for_merge(const struct command_call *call,
                          int (*list)(struct fs *fs, const struct fs_merge *request,
                                      struct buffer *answer))
{
    struct view_info view = {0};
    struct fs_merge merge;
    struct fs_plan plan = {0};
    int result = prepare_merge(call, &view, &merge, &plan);
    if (result == 0)
        result = list(call->daemon->fs, &merge, call->answer);
    buffer_free(&plan.steps);
    return result;
}

int ask_unsettled(struct command_call *call)
{
    return list_for_merge(call, fs_conflicts);
}

int ask_overruled(struct command_call *call)
{
    return list_for_merge(call, fs_list_overruled);
}

int ask_changed(struct command_call *call)
{
    struct view_info view;
    int result = find_transaction(call, &view);
    return result < 0 ? result
                      : fs_list_changed_directories(call->daemon->fs, view.id, call->answer);
}

int plan_begin(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    struct view_info view;
    struct fs_plan plan;
    int result = find_transaction(call, &view);
    if (result == 0)
        result = cache_flush(daemon, LIVE_VIEW);
    if (result == 0)
        result = cache_flush(daemon, view.id);
    if (result == 0)
        result = fs_begin_plan(daemon->fs, view.id, &plan);
    if (result != 0)
        return result;
    lease_set_plan(daemon, call->lease, plan);
    const struct view_id ids[SIDES] = {plan.base, view.id, plan.live, plan.scratch};
    for (size_t i = 0; i < COUNT_OF(ids) && result == 0; i++)
        result = answer_number(call->answer, ids[i].number);
    return result;
}

int plan_add_steps(struct command_call *call)
{
    return lease_add_steps(call->daemon, call->lease, call->arguments, call->arguments_length);
}

int plan_diff(struct command_call *call)
{
    struct view_id old = {strtoull(call->words[0], NULL, 10)};
    struct view_id new = {strtoull(call->words[1], NULL, 10)};
    int result = buffer_append(call->answer, "\0", 2); /* the paths of the views, as in a diff */
    return result < 0 ? result : fs_diff(call->daemon->fs, old, new, call->answer);
}
