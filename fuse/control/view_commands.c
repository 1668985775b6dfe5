#include "fuse/control/view_commands.h"

#include "fs/fs.h"
#include "fuse/cache/eviction.h"
#include "fuse/cache/io.h"
#include "fuse/control/arguments.h"
#include "fuse/control/call.h"
#include "fuse/daemon.h"
#include "fuse/nodes/reaper.h"
#include "fuse/switch/file_use.h"
#include "fuse/switch/switch.h"

#include <errno.h>

enum {
    RESTORE_TRIES = 3
};

int create_view(struct daemon *daemon, const struct command_args *args, bool wants_unused_name,
                struct view_id *id)
{
    struct view_request request = {.name = args->name,
                                   .note = args->text,
                                   .is_transaction = args->syntax == SYNTAX_BEGIN,
                                   .is_serializable = args->is_serializable};
    struct view_info origin = {.id = LIVE_VIEW};
    int result = args->from[0] != '\0' ? fs_find_point(daemon->fs, args->from, &origin) : 0;
    request.from = origin.id;
    if (result == 0 && origin.kind == VIEW_LIVE)
        result = cache_flush(daemon, LIVE_VIEW);
    if (result == 0)
        result = view_name_lock(daemon, request.is_transaction ? VIEW_TRANSACTION : VIEW_SNAPSHOT,
                                args->name);
    if (result < 0)
        return result;
    bool is_taken =
        wants_unused_name && fs_find_shelved(daemon->fs, args->name, &(struct view_info){0}) == 0;
    result = is_taken ? -EEXIST : fs_create_view(daemon->fs, &request, id);
    view_name_unlock(daemon, args->name);
    return result;
}

int do_snapshot(struct command_call *call)
{
    return create_view(call->daemon, &call->args, false, &(struct view_id){0});
}

int do_begin(struct command_call *call)
{
    return create_view(call->daemon, &call->args, false, &(struct view_id){0});
}

int do_reopen(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    struct view_info shelved;
    int result = fs_find_shelved(daemon->fs, call->args.name, &shelved);
    if (result == 0)
        result = view_name_lock(daemon, VIEW_TRANSACTION, shelved.name);
    if (result < 0)
        return result;
    result = fs_reopen(daemon->fs, shelved.id);
    view_name_unlock(daemon, shelved.name);
    if (result == 0)
        evict_reopened_name(daemon, &shelved);
    return result;
}

static int drop(const struct command_call *call, enum view_kind kind)
{
    struct switch_plan plan = {.kind = SWITCH_DROP};
    int result = fs_find_view(call->daemon->fs, kind, call->args.name, &plan.subject);
    return result < 0 ? result : switch_run(call->daemon, &plan);
}

int do_drop(struct command_call *call)
{
    return drop(call, VIEW_SNAPSHOT);
}

int do_abort(struct command_call *call)
{
    return drop(call, VIEW_TRANSACTION);
}

static int roll_back_to(struct command_call *call, const struct view_info *point)
{
    struct switch_plan plan = {.kind = SWITCH_ROLLBACK, .subject = *point, .use = call_use(call)};
    return switch_run(call->daemon, &plan);
}

/* A restore wins over writes that come meanwhile, but starts anew if names have changed. */
static int restore_from(struct command_call *call, const struct view_info *point)
{
    struct fs *fs = call->daemon->fs;
    int result = -EBUSY;
    for (int tries = 0; tries < RESTORE_TRIES && result == -EBUSY; tries++) {
        struct switch_plan plan = {
            .kind = SWITCH_COMMIT, .merge.prefer = PREFER_TRANSACTION, .use = call_use(call)};
        result = fs_prepare_restore(fs, point->id, call->args.text, call->args.keeps_times,
                                    &plan.subject.id);
        if (result == 0 && (result = switch_run(call->daemon, &plan)) < 0)
            (void)fs_drop(fs, plan.subject.id); /* on failure the next mount drops it */
    }
    return result;
}

/* Finds the point and acts on it. The point is pinned first, or the mapped pages that are flushed
 * could take its space. */
static int go_back(struct command_call *call,
                   int (*act)(struct command_call *call, const struct view_info *point))
{
    struct daemon *daemon = call->daemon;
    struct view_info point;
    int result = fs_find_point(daemon->fs, call->args.name, &point);
    if (result < 0 || fs_pin(daemon->fs, point.id, true) < 0)
        return result < 0 ? result : -ENOENT;
    (void)cache_flush(daemon, LIVE_VIEW); /* going back must work even if pages find no room */
    result = act(call, &point);
    (void)fs_pin(daemon->fs, point.id, false);
    return result;
}

int do_rollback(struct command_call *call)
{
    return go_back(call, roll_back_to);
}

int do_restore(struct command_call *call)
{
    return go_back(call, restore_from);
}

int do_gc(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    reaper_await(daemon);
    int result =
        call->args.force || daemon->options->history_is_off ? fs_drop_history(daemon->fs) : 0;
    return result < 0 ? result : store_gc(daemon->store);
}
