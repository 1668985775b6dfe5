#include "fuse/commands/view_commands.h"

#include "fs/fs.h"
#include "fuse/cache/eviction.h"
#include "fuse/cache/io.h"
#include "fuse/call/arguments.h"
#include "fuse/call/call.h"
#include "fuse/commands/purge_commands.h"
#include "fuse/daemon.h"
#include "fuse/nodes/reaper.h"
#include "fuse/switch/file_use.h"
#include "fuse/switch/switch.h"
#include "fuse/tracking/tracking.h"

#include <errno.h>

int create_view(struct daemon *daemon, const struct command_args *args, bool wants_unused_name,
                struct view_id *id)
{
    struct view_request request = {.name = args->name,
                                   .note = args->text,
                                   .is_transaction = args->syntax == SYNTAX_BEGIN,
                                   .is_serializable = args->is_serializable};
    struct view_info origin = {.id = LIVE_VIEW};
    int result = args->from[0] != '\0' ? fs_find_point(daemon->fs, args->from, &origin) : 0;
    request.is_part = args->sibling.number != LIVE_VIEW.number;
    request.from = request.is_part ? args->sibling : origin.id;
    if (result == 0 && request.from.number == LIVE_VIEW.number)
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

/* The point is pinned first, or the mapped pages that are flushed could take its space. */
int do_rollback(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    struct switch_plan plan = {.kind = SWITCH_ROLLBACK, .use = call_use(call)};
    int result = fs_find_point(daemon->fs, call->args.name, &plan.subject);
    if (result < 0 || fs_pin(daemon->fs, plan.subject.id, true) < 0)
        return result < 0 ? result : -ENOENT;
    (void)cache_flush(daemon, LIVE_VIEW); /* going back must work even if pages find no room */
    result = tracking_switch(daemon, call->caller, &plan);
    (void)fs_pin(daemon->fs, plan.subject.id, false);
    return result;
}

int do_gc(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    reaper_await(daemon);
    int result =
        call->args.force || daemon->options->history_is_off ? fs_drop_history(daemon->fs) : 0;
    if (result == 0)
        result = store_gc(daemon->store);
    return result == 0 && call->args.wipes ? wipe_to_the_end(daemon) : result;
}
