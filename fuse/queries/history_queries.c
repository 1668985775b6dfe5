#include "fuse/queries/history_queries.h"

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/cache/io.h"
#include "fuse/call/answer.h"
#include "fuse/queries/questions.h"

#include <errno.h>
#include <stdlib.h>

static struct view_id id_in(const char *word)
{
    return (struct view_id){strtoull(word, NULL, 10)};
}

static int answer_step(struct buffer *answer, const struct history_step *step)
{
    return answer_json(answer,
                       json_pack("{si sI sI sb sI sI ss ss}", "cause", (int)step->cause, "before",
                                 (json_int_t)step->before.number, "after",
                                 (json_int_t)step->after.number, "is_exact", step->is_exact,
                                 "time_ns", (json_int_t)step->time_ns, "undone",
                                 (json_int_t)step->undone, "name", step->name, "note", step->note));
}

int ask_step(struct command_call *call)
{
    struct history_step step;
    int result = fs_find_step(call->daemon->fs, call->words[0], &step);
    return result < 0 ? result : answer_step(call->answer, &step);
}

int ask_step_before(struct command_call *call)
{
    struct history_step step;
    int result = fs_step_before(call->daemon->fs, id_in(call->words[0]), &step);
    return result < 0 ? result : answer_step(call->answer, &step);
}

int ask_interval_before(struct command_call *call)
{
    struct history_step step;
    int result = fs_interval_before(call->daemon->fs, id_in(call->words[0]), &step);
    return result < 0 ? result : answer_step(call->answer, &step);
}

int do_checkpoint(struct command_call *call)
{
    struct fs *fs = call->daemon->fs;
    struct checkpoint made;
    unsigned long kind = strtoul(call->words[0], NULL, 10);
    int result = kind > CHECKPOINT_AFTER_TOOL ? -EINVAL : cache_flush(call->daemon, LIVE_VIEW);
    if (result == 0)
        result = fs_checkpoint(fs, (enum checkpoint_kind)kind, call->words[1], &made);
    if (result == 0 && made.mark.number != LIVE_VIEW.number)
        result = fs_sync(fs);
    if (result != 0)
        return result;
    return answer_json(call->answer, json_pack("{sI sI sb}", "start", (json_int_t)made.start.number,
                                               "mark", (json_int_t)made.mark.number,
                                               "lacks_history", made.lacks_history));
}

int ask_step_changes(struct command_call *call)
{
    struct view_info sides[2];
    int result = fs_describe_view(call->daemon->fs, id_in(call->words[0]), &sides[0]);
    if (result == 0)
        result = fs_describe_view(call->daemon->fs, id_in(call->words[1]), &sides[1]);
    return result < 0 ? result : answer_diff(call->daemon, sides, call->answer);
}
