/* The table of commands. To add one, write its command_function in the file for its subject, and
 * give it a row here. The syntax of its argument goes in call/arguments.h. One that changes the
 * live tree calls cache_flush() and tracking_switch(), and has SYNCS | RAISES_EVENTS. A new
 * attribute also goes in man/vofs.7. */
#include "fuse/control/commands.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/call/arguments.h"
#include "fuse/call/call.h"
#include "fuse/call/held_view.h"
#include "fuse/commands/draft_commands.h"
#include "fuse/commands/grow.h"
#include "fuse/commands/lease_commands.h"
#include "fuse/commands/merge_commands.h"
#include "fuse/commands/purge_commands.h"
#include "fuse/commands/restore_commands.h"
#include "fuse/commands/scrub.h"
#include "fuse/commands/tracking_queries.h"
#include "fuse/commands/view_commands.h"
#include "fuse/control/control_file.h"
#include "fuse/daemon.h"
#include "fuse/events/events.h"
#include "fuse/kernel/job.h"
#include "fuse/nodes/node.h"
#include "fuse/queries/health.h"
#include "fuse/queries/history_queries.h"
#include "fuse/queries/json_reports.h"
#include "fuse/queries/log_queries.h"
#include "fuse/queries/questions.h"
#include "fuse/queries/send_queries.h"
#include "fuse/queries/usage_report.h"
#include "fuse/switch/in_use.h"

#include <errno.h>
#include <string.h>

enum door {
    DOOR_SETXATTR,
    DOOR_GETXATTR,
    DOOR_QUERY,
};

enum {
    SYNCS = 1,         /* what it changes is made durable before it returns */
    RAISES_EVENTS = 2, /* it changes the live tree: see events_await() */
    /* The kernel locks the target of a setxattr, which blocks invalidating names in it. So commands
     * go to .vofs, unless one of these flags allows a second target. */
    ALSO_ON_ROOT = 4,
    ALSO_ON_STATUS = 8,
    TAKES_ANY_WORDS = 16, /* a query that may have more than COMMAND_WORDS_MAX arguments */
};

struct command {
    enum door door;
    const char *name;
    command_function *run;
    enum syntax syntax;
    unsigned flags;
    size_t required_words; /* of a query */
};

/* clang-format off */
static const struct command commands[] = {
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "snapshot", do_snapshot,  SYNTAX_NAME,     SYNCS | ALSO_ON_ROOT, 0},
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "drop",     do_drop,      SYNTAX_NAME,     SYNCS, 0},
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "begin",    do_begin,     SYNTAX_BEGIN,    SYNCS, 0},
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "commit",   do_commit,    SYNTAX_COMMIT,   SYNCS | RAISES_EVENTS, 0},
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "update",   do_update,    SYNTAX_COMMIT,   SYNCS | RAISES_EVENTS, 0},
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "abort",    do_abort,     SYNTAX_NAME,     SYNCS, 0},
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "reopen",   do_reopen,    SYNTAX_NAME,     SYNCS, 0},
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "rollback", do_rollback,  SYNTAX_ROLLBACK, SYNCS | RAISES_EVENTS, 0},
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "restore",  do_restore,   SYNTAX_RESTORE,  SYNCS | RAISES_EVENTS, 0},
    {DOOR_SETXATTR, FS_COMMAND_PREFIX "gc",       do_gc,        SYNTAX_GC,       SYNCS | ALSO_ON_STATUS, 0},

    {DOOR_SETXATTR, FS_COMMAND_PREFIX "restore-paths", do_restore_paths, SYNTAX_NAME, SYNCS | RAISES_EVENTS, 0},
    {DOOR_QUERY,    "backup",                          begin_backup,     SYNTAX_BEGIN, 0, 2},
    {DOOR_QUERY,    "ticket",                          ask_ticket,       SYNTAX_NONE, 0, 0},
    {DOOR_QUERY,    "words",                           ask_words,        SYNTAX_NONE, 0, 0},

    {DOOR_GETXATTR, FS_COMMAND_PREFIX "version",   get_version,   SYNTAX_NONE, 0, 0},
    {DOOR_GETXATTR, FS_COMMAND_PREFIX "inode",     get_inode,     SYNTAX_NONE, 0, 0},
    {DOOR_GETXATTR, FS_COMMAND_PREFIX "conflicts", get_conflicts, SYNTAX_NONE, 0, 0},

    {DOOR_QUERY, "lease",     lease_begin,   SYNTAX_BEGIN,  SYNCS, 1},
    {DOOR_QUERY, "enter",     lease_enter,   SYNTAX_NONE,   0, 1},
    {DOOR_QUERY, "leased",    lease_check,   SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "writes",    lease_writes,  SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "copy",      lease_copy,    SYNTAX_NONE,   0, 2},
    {DOOR_QUERY, "seal",      lease_seal,    SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "unseal",    lease_unseal,  SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "shelve",    lease_shelve,  SYNTAX_NONE,   SYNCS, 0},
    {DOOR_QUERY, "discard",   lease_discard, SYNTAX_NONE,   SYNCS, 0},
    {DOOR_QUERY, "release",   lease_release, SYNTAX_NONE,   0, 0},

    {DOOR_QUERY, "changed",   ask_changed,    SYNTAX_COMMIT, 0, 1},
    {DOOR_QUERY, "plan",      plan_begin,     SYNTAX_COMMIT, 0, 1},
    {DOOR_QUERY, "steps",     plan_add_steps, SYNTAX_NONE,   TAKES_ANY_WORDS, 0},
    {DOOR_QUERY, "plan-diff", plan_diff,      SYNTAX_NONE,   0, 2},
    {DOOR_QUERY, "unsettled", ask_unsettled,  SYNTAX_COMMIT, 0, 1},
    {DOOR_QUERY, "overruled", ask_overruled,  SYNTAX_COMMIT, 0, 1},

    {DOOR_QUERY, "point",   ask_point,   SYNTAX_NONE, 0, 0},
    {DOOR_QUERY, "log-row", ask_log_row, SYNTAX_NONE, 0, 1},
    {DOOR_QUERY, "expired", ask_expired, SYNTAX_NONE, 0, 0},
    {DOOR_QUERY, "outline", ask_outline, SYNTAX_NONE, TAKES_ANY_WORDS, 2},
    {DOOR_QUERY, "deleted", ask_deleted, SYNTAX_NONE, 0, 2},
    {DOOR_QUERY, "outline-within", ask_outline_within, SYNTAX_NONE, TAKES_ANY_WORDS, 3},

    {DOOR_QUERY, "filter",     draft_add_filter, SYNTAX_NONE,   TAKES_ANY_WORDS, 0},
    {DOOR_QUERY, "draft-part", draft_part,       SYNTAX_COMMIT, 0, 1},
    {DOOR_QUERY, "draft-undo", draft_undo,       SYNTAX_COMMIT, 0, 2},

    {DOOR_QUERY, "show",      ask_show,      SYNTAX_NONE,   0, 1},
    {DOOR_QUERY, "diff",      ask_diff,      SYNTAX_NONE,   0, 1},
    {DOOR_QUERY, "undo",      ask_undo,      SYNTAX_NONE,   0, 1},
    {DOOR_QUERY, "conflicts", ask_conflicts, SYNTAX_COMMIT, 0, 1},
    {DOOR_QUERY, "replaces",  ask_replaces,  SYNTAX_COMMIT, 0, 2},
    {DOOR_QUERY, "in-use",    ask_in_use,    SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "image",     ask_image,     SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "message",   ask_message,   SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "leave",     ask_leave,     SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "stay",      ask_stay,      SYNTAX_NONE,   0, 0},

    {DOOR_QUERY, "scan",        do_scan,         SYNTAX_NONE, 0, 2},
    {DOOR_QUERY, "outside",     ask_outside,     SYNTAX_NONE, 0, 0},
    {DOOR_QUERY, "placeholder", ask_placeholder, SYNTAX_NONE, 0, 2},
    {DOOR_QUERY, "failure",     ask_failure,     SYNTAX_NONE, 0, 0},
    {DOOR_QUERY, "collisions",  ask_collisions,  SYNTAX_NONE, 0, 0},

    {DOOR_QUERY, "send",       send_begin, SYNTAX_NONE, 0, 1},
    {DOOR_QUERY, "send-part",  send_part,  SYNTAX_NONE, 0, 1},
    {DOOR_QUERY, "send-check", send_check, SYNTAX_NONE, 0, 0},

    {DOOR_QUERY, "step",         ask_step,         SYNTAX_NONE, 0, 1},
    {DOOR_QUERY, "step-before",  ask_step_before,  SYNTAX_NONE, 0, 1},
    {DOOR_QUERY, "step-changes", ask_step_changes, SYNTAX_NONE, 0, 2},

    {DOOR_QUERY, "hold", held_view_begin, SYNTAX_NONE, 0, 1},
    {DOOR_QUERY, "read", held_view_read,  SYNTAX_NONE, 0, 2},

    {DOOR_QUERY, "interval-before", ask_interval_before, SYNTAX_NONE, 0, 1},
    {DOOR_QUERY, "checkpoint",      do_checkpoint,       SYNTAX_NONE, 0, 2},

    {DOOR_QUERY, "purge-plan", ask_purge_plan, SYNTAX_NONE, 0, 0},
    {DOOR_QUERY, "purge",      do_purge,       SYNTAX_NONE, SYNCS, 1},
    {DOOR_QUERY, "wipe",       ask_wipe,       SYNTAX_NONE, 0, 0},

    {DOOR_QUERY, "history",   ask_history,   SYNTAX_NONE,   0, 1},
    {DOOR_QUERY, "du",        ask_usage,     SYNTAX_NONE,   0, 2},
    {DOOR_QUERY, "shelved",   ask_shelved,   SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "health",    ask_health,    SYNTAX_NONE,   0, 0},
    {DOOR_QUERY, "grow",      ask_grow,      SYNTAX_NONE,   0, 1},
    {DOOR_QUERY, "scrub",     ask_scrub,     SYNTAX_NONE,   0, 1},
    {DOOR_QUERY, "heal",      ask_heal,      SYNTAX_NONE,   0, 1},
};
/* clang-format on */

static const struct command *find(enum door door, const char *name)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (commands[i].door == door && strcmp(commands[i].name, name) == 0)
            return &commands[i];
    return NULL;
}

static void start_call(struct command_call *call, fuse_req_t req)
{
    *call = (struct command_call){.daemon = daemon_of(req),
                                  .caller = fuse_req_ctx(req)->pid,
                                  .is_from_owner = is_from_owner(req)};
}

/* Does what follows any command, whichever door it came through, and returns its final result. */
static int finish_call(const struct command *command, const struct command_call *call, int result)
{
    if (result == -ETXTBSY)
        in_use_remember(call->daemon, call->caller, call->use);
    if (result == 0 && (command->flags & SYNCS))
        result = fs_sync(call->daemon->fs);
    if (command->flags & RAISES_EVENTS)
        events_await(call->daemon);
    return result;
}

int command_parse(const char *attribute, const char *value, size_t length,
                  struct command_args *args)
{
    const struct command *command = find(DOOR_SETXATTR, attribute);
    return command ? command_args_parse(command->syntax, value, length, args) : -EOPNOTSUPP;
}

static bool may_target(const struct command *command, const struct node *target)
{
    return target->kind == NODE_CONTROL ||
           ((command->flags & ALSO_ON_ROOT) && node_is_root(target)) ||
           ((command->flags & ALSO_ON_STATUS) && target->kind == NODE_STATUS_REPORT);
}

int command_setxattr(fuse_req_t req, const struct node *target, const char *attribute,
                     const char *value, size_t length)
{
    struct command_call call;
    start_call(&call, req);
    call.target = target;
    int result = call.is_from_owner ? command_parse(attribute, value, length, &call.args) : -EPERM;
    if (result < 0)
        return result;
    const struct command *command = find(DOOR_SETXATTR, attribute);
    result = may_target(command, target) ? jobs_enter_command(call.daemon) : -EOPNOTSUPP;
    if (result < 0)
        return result;
    result = command->run(&call);
    jobs_leave_command(call.daemon);
    return finish_call(command, &call, result);
}

int command_getxattr(fuse_req_t req, const struct node *target, const char *attribute,
                     struct buffer *value)
{
    const struct command *command = find(DOOR_GETXATTR, attribute);
    struct command_call call;
    start_call(&call, req);
    call.target = target;
    call.answer = value;
    return command ? finish_call(command, &call, command->run(&call)) : -ENODATA;
}

static int run_query(struct command_call *call, const char *name, size_t word_count)
{
    const struct command *command = find(DOOR_QUERY, name);
    if (!command || word_count < command->required_words ||
        (word_count > COMMAND_WORDS_MAX && !(command->flags & TAKES_ANY_WORDS)))
        return command ? -EINVAL : -EOPNOTSUPP;
    const char *first = call->words[0];
    int result = command->syntax != SYNTAX_NONE && first
                     ? command_args_parse(command->syntax, first, strlen(first), &call->args)
                     : 0;
    return result < 0 ? result : finish_call(command, call, command->run(call));
}

int command_query(fuse_req_t req, struct control_file *file, const char *query, size_t length)
{
    if (length == 0 || query[length - 1] != '\0')
        return -EINVAL;
    struct buffer answer = {0};
    struct command_call call;
    start_call(&call, req);
    call.lease = control_file_lease(file);
    call.answer = &answer;
    call.arguments = query + strlen(query) + 1;
    call.arguments_length = length - strlen(query) - 1;
    size_t count = 0;
    for (size_t at = strlen(query) + 1; at < length; at += strlen(query + at) + 1, count++)
        if (count < COMMAND_WORDS_MAX)
            call.words[count] = query + at;
    int result = run_query(&call, query, count);
    control_file_replace(call.daemon, file, &answer);
    return result;
}
