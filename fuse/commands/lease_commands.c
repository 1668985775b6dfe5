#include "fuse/commands/lease_commands.h"

#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/io.h"
#include "fuse/call/answer.h"
#include "fuse/call/call.h"
#include "fuse/call/lease.h"
#include "fuse/commands/view_commands.h"
#include "fuse/daemon.h"
#include "fuse/switch/switch.h"

#include <errno.h>

int lease_begin(struct command_call *call)
{
    struct view_id id = LIVE_VIEW;
    int result = create_view(call->daemon, &call->args, call->words[1] != NULL, &id);
    if (result == 0)
        call->lease->transaction = id.number;
    return result;
}

/* Describes the leased transaction. It shares the gate, so that a commit has marked the lease by
 * the time that the transaction is seen to be gone. */
static int describe(const struct command_call *call, struct view_info *view)
{
    struct daemon *daemon = call->daemon;
    gate_lock_shared(daemon);
    int result = fs_describe_view(daemon->fs, (struct view_id){call->lease->transaction}, view);
    gate_unlock(daemon);
    return result == 0 && view->kind == VIEW_TRANSACTION ? 0
           : call->lease->was_committed                  ? -EALREADY
                                                         : -ESTALE;
}

/* Like describe(), once the kernel has written out the transaction's mapped pages. A page that
 * finds no room marks the transaction as interrupted, which a commit then reports. */
static int flush_and_describe(const struct command_call *call, struct view_info *view)
{
    int result = describe(call, view);
    if (result < 0)
        return result;
    (void)cache_flush(call->daemon, view->id);
    return describe(call, view);
}

/* Entering and sealing each set their own mark before they look for the other's, so at most one of
 * the two succeeds. */
int lease_enter(struct command_call *call)
{
    struct view_info view;
    int result = fs_find_view(call->daemon->fs, VIEW_TRANSACTION, call->words[0], &view);
    if (result < 0)
        return result;
    call->lease->transaction = view.id.number;
    result = describe(call, &view) < 0 ? -ENOENT : view.is_sealed ? -EBUSY : 0;
    if (result < 0)
        lease_end(call->daemon, call->lease);
    return result;
}

int lease_check(struct command_call *call)
{
    return describe(call, &(struct view_info){0});
}

int lease_writes(struct command_call *call)
{
    struct view_info view = {0};
    int result = flush_and_describe(call, &view);
    return result < 0 ? result : answer_number(call->answer, view.writes);
}

int lease_copy(struct command_call *call)
{
    struct fs *fs = call->daemon->fs;
    struct view_info source;
    struct view_info target;
    int result = fs_find_view(fs, VIEW_TRANSACTION, call->words[0], &source);
    if (result == 0)
        result = describe(call, &target);
    return result != 0 ? result : fs_copy_path(fs, source.id, call->words[1], target.id);
}

int lease_seal(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    struct view_info view;
    int result = flush_and_describe(call, &view);
    if (result < 0 || lease_is_shared(daemon, call->lease))
        return result < 0 ? result : -EBUSY;
    call->lease->has_sealed = true;
    if (fs_seal(daemon->fs, view.id, true) < 0)
        return lease_check(call);
    return lease_is_shared(daemon, call->lease) ? -EBUSY
                                                : answer_number(call->answer, view.id.number);
}

int lease_unseal(struct command_call *call)
{
    if (atomic_exchange(&call->lease->has_sealed, false))
        (void)fs_seal(call->daemon->fs, (struct view_id){call->lease->transaction}, false);
    return lease_check(call);
}

static int end_transaction(const struct command_call *call, struct switch_plan plan)
{
    int result = describe(call, &plan.subject);
    return result < 0 ? result : switch_run(call->daemon, &plan);
}

int lease_discard(struct command_call *call)
{
    return end_transaction(call, (struct switch_plan){.kind = SWITCH_DROP});
}

int lease_shelve(struct command_call *call)
{
    return call->daemon->options->history_is_off
               ? -ECANCELED
               : end_transaction(call, (struct switch_plan){.kind = SWITCH_SHELVE});
}

int lease_release(struct command_call *call)
{
    lease_end(call->daemon, call->lease);
    return 0;
}
