#include "fuse/queries/log_queries.h"

#include "base/buffer.h"
#include "fs/fs.h"
#include "fs/outline.h"
#include "fuse/call/answer.h"
#include "fuse/call/outline_cache.h"
#include "fuse/nodes/notify.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int find_oldest(struct fs *fs, struct view_info *view)
{
    int result = fs_next_view(fs, LIVE_VIEW, view);
    while (result == 0 && !fs_view_is_in_log(view))
        result = fs_next_view(fs, view->id, view);
    return result;
}

int ask_point(struct command_call *call)
{
    struct view_info view;
    int result = call->words[0] ? fs_find_point(call->daemon->fs, call->words[0], &view)
                                : find_oldest(call->daemon->fs, &view);
    return result < 0 ? result : answer_number(call->answer, view.id.number);
}

static struct view_id id_in(const char *word)
{
    return (struct view_id){strtoull(word, NULL, 10)};
}

static int mark_answer(struct command_call *call, bool is_partial)
{
    const char *word = is_partial ? "partial" : "whole";
    return buffer_insert(call->answer, 0, word, strlen(word) + 1);
}

/* Returns the offset in the arguments of what follows BEFORE and AFTER. */
static size_t third_word(const struct command_call *call)
{
    return strlen(call->words[0]) + 1 + strlen(call->words[1]) + 1;
}

int ask_outline(struct command_call *call)
{
    struct view_id before = id_in(call->words[0]);
    struct view_id after = id_in(call->words[1]);
    size_t start = third_word(call);
    size_t length = call->arguments_length - start;
    bool is_partial;
    if (after.number == LIVE_VIEW.number)
        (void)notify_mappable_files(call->daemon, &after); /* so that mapped pages are written */
    int result = length == 0
                     ? outline_cache_get(call->daemon, before, after, &(size_t){SIZE_MAX},
                                         call->answer, &is_partial)
                     : fs_outline_below(call->daemon->fs, before, after, call->arguments + start,
                                        length, call->answer, &is_partial);
    return result < 0 ? result : mark_answer(call, is_partial);
}

int ask_outline_within(struct command_call *call)
{
    struct view_id after = id_in(call->words[1]);
    size_t work_left = strtoull(call->arguments + third_word(call), NULL, 10);
    bool is_partial;
    if (after.number == LIVE_VIEW.number)
        (void)notify_mappable_files(call->daemon, &after);
    int result = outline_cache_get(call->daemon, id_in(call->words[0]), after, &work_left,
                                   call->answer, &is_partial);
    char word[24];
    snprintf(word, sizeof word, "%zu", work_left);
    if (result == 0)
        result = buffer_insert(call->answer, 0, word, strlen(word) + 1);
    return result < 0 ? result : mark_answer(call, is_partial);
}

int ask_deleted(struct command_call *call)
{
    int result = fs_list_deleted(call->daemon->fs, id_in(call->words[0]), id_in(call->words[1]),
                                 call->answer);
    return result < 0 ? result : mark_answer(call, false);
}
