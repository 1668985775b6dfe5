#include "fuse/commands/draft_commands.h"

#include "base/arith.h"
#include "fs/fs.h"
#include "fuse/cache/io.h"
#include "fuse/call/answer.h"
#include "fuse/call/lease.h"
#include "fuse/commands/merge_commands.h"

#include <errno.h>
#include <stdio.h>

enum {
    PART_TRIES = 5
};

int draft_add_filter(struct command_call *call)
{
    return lease_add_filter_words(call->daemon, call->lease, call->arguments,
                                  call->arguments_length);
}

static int answer_draft(struct command_call *call, int result, struct fs_draft *draft)
{
    if (result == 0) {
        lease_set_draft(call->daemon, call->lease, draft->id);
        const struct view_id ids[] = {draft->id, draft->base};
        for (size_t i = 0; i < COUNT_OF(ids) && result == 0; i++)
            result = answer_number(call->answer, ids[i].number);
    } else if (draft->obstacle.length > 0) {
        char code[16];
        snprintf(code, sizeof code, "%d", result);
        result = buffer_append_text(call->answer, code);
        if (result == 0)
            result = buffer_append_text(call->answer, draft->obstacle.data);
    }
    buffer_free(&draft->obstacle);
    return result;
}

/* A flush that finds no room marks the transaction as interrupted, so that is looked at after it.
 */
static int try_part(struct command_call *call, const struct path_filter *filter,
                    struct view_info *whole, struct fs_draft *draft)
{
    int result = find_transaction(call, whole);
    if (result == 0)
        result = cache_flush(call->daemon, whole->id);
    if (result == 0)
        result = fs_describe_view(call->daemon->fs, whole->id, whole);
    if (result == 0 && (whole->flags & VIEW_SERIALIZABLE))
        return -EDOM;
    if (result == 0 && whole->interrupted && !call->args.force)
        return -EOWNERDEAD;
    return result < 0 ? result : fs_draft_part(call->daemon->fs, whole->id, filter, draft);
}

int draft_part(struct command_call *call)
{
    struct path_filter filter;
    struct view_info whole = {0};
    struct fs_draft draft = {.is_trial = call->args.only_checks};
    int result = lease_take_filter(call->daemon, call->lease, &filter);
    if (result == 0)
        result = try_part(call, &filter, &whole, &draft);
    for (int tries = 1; result == -ERESTART && tries < PART_TRIES; tries++) {
        buffer_free(&draft.obstacle);
        result = try_part(call, &filter, &whole, &draft);
    }
    path_filter_free(&filter);
    return answer_draft(call, result, &draft);
}

int draft_undo(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    struct path_filter filter;
    struct history_step step = {0};
    struct fs_draft draft = {.is_trial = call->args.only_checks};
    int result = lease_take_filter(daemon, call->lease, &filter);
    (void)cache_flush(daemon, LIVE_VIEW); /* going back must work even if pages find no room */
    if (result == 0)
        result = fs_find_step(daemon->fs, call->args.name, &step);
    if (result == 0)
        result = fs_draft_undo(daemon->fs, &step, call->words[1], &filter, &draft);
    path_filter_free(&filter);
    return answer_draft(call, result, &draft);
}
