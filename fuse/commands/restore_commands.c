#include "fuse/commands/restore_commands.h"

#include "api/restore_request.h"
#include "fs/fs.h"
#include "fuse/cache/io.h"
#include "fuse/call/answer.h"
#include "fuse/call/lease.h"
#include "fuse/commands/view_commands.h"
#include "fuse/switch/switch.h"
#include "fuse/tracking/tracking.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    RESTORE_TRIES = 3
};

struct restoration {
    struct command_call *call;
    const char *source_name, *transaction_name; /* as in api/restore_request.h */
    const struct path_pattern *patterns;
    size_t pattern_count;
    struct view_info source, transaction;
    struct fs_restore restore;
    struct fs_restore_in inside;
};

static int find_target(struct restoration *work)
{
    struct daemon *daemon = work->call->daemon;
    if (fs_find_view(daemon->fs, VIEW_TRANSACTION, work->transaction_name, &work->transaction) < 0)
        return -ESRCH;
    work->inside.transaction = work->transaction.id;
    return work->transaction.is_sealed ? -EALREADY : cache_flush(daemon, work->transaction.id);
}

static int choose_paths(struct restoration *work)
{
    struct fs *fs = work->call->daemon->fs;
    bool is_inside = work->transaction_name[0] != '\0';
    int result = is_inside ? find_target(work) : 0;
    if (result < 0)
        return result;
    if (work->source_name[0] != '\0')
        return fs_choose_from(fs, work->source.id, work->patterns, work->pattern_count,
                              &work->restore);
    if (is_inside)
        return fs_choose_from_base(fs, &work->transaction, work->patterns, work->pattern_count,
                                   &work->restore);
    result = fs_choose_deleted(fs, work->patterns, work->pattern_count, &work->restore);
    return result == -ESTALE ? -EBUSY : result;
}

/* A restore wins over writes that come meanwhile, unless it is only to bring back what was deleted.
 * It fails with -EBUSY if it loses, or if names have changed. */
static int restore_in_live_tree(struct restoration *work)
{
    struct daemon *daemon = work->call->daemon;
    struct switch_plan plan = {.kind = SWITCH_COMMIT,
                               .merge.prefer =
                                   work->restore.only_adds ? PREFER_NEITHER : PREFER_TRANSACTION,
                               .use = call_use(work->call)};
    int result = fs_prepare_restore(daemon->fs, &work->restore, &plan.subject.id);
    if (result == 0 && (result = tracking_switch(daemon, work->call->caller, &plan)) < 0)
        (void)fs_drop(daemon->fs, plan.subject.id); /* on failure the next mount drops it */
    return result;
}

/* Each deleted path has a source of its own, which must stay until the restore is done. */
static int restore_deleted(struct restoration *work)
{
    struct fs *fs = work->call->daemon->fs;
    const struct fs_restore_item *items = work->restore.items.data;
    size_t count = work->restore.items.length / sizeof *items;
    size_t pinned = 0;
    while (pinned < count && fs_pin(fs, items[pinned].source, true) == 0)
        pinned++;
    int result = pinned == count ? restore_in_live_tree(work) : -EBUSY;
    while (pinned > 0)
        (void)fs_pin(fs, items[--pinned].source, false);
    return result;
}

static int try_restore(struct restoration *work)
{
    fs_restore_clear(&work->restore);
    int result = choose_paths(work);
    if (result < 0)
        return result;
    if (work->transaction_name[0] == '\0')
        return work->restore.only_adds ? restore_deleted(work) : restore_in_live_tree(work);
    work->inside.restore = &work->restore;
    result = switch_run(work->call->daemon, &(struct switch_plan){.kind = SWITCH_RESTORE_IN,
                                                                  .subject = work->transaction,
                                                                  .restore = &work->inside,
                                                                  .use = call_use(work->call)});
    return result == -EROFS && find_target(work) == -EALREADY ? -EALREADY : result;
}

/* The source is pinned first, or the mapped pages that are flushed could take its space. */
static int carry_out(struct restoration *work)
{
    struct daemon *daemon = work->call->daemon;
    bool has_source = work->source_name[0] != '\0';
    int result = has_source ? fs_find_any_view(daemon->fs, work->source_name, &work->source) : 0;
    if (result < 0 || fs_pin(daemon->fs, work->source.id, true) < 0)
        return result < 0 ? result : -ENOENT;
    (void)cache_flush(daemon, LIVE_VIEW); /* going back must work even if pages find no room */
    if (work->source.kind == VIEW_TRANSACTION)
        result = cache_flush(daemon, work->source.id);
    if (result == 0)
        result = try_restore(work);
    for (int tries = 1; tries < RESTORE_TRIES && result == -EBUSY; tries++)
        result = try_restore(work);
    (void)fs_pin(daemon->fs, work->source.id, false);
    return result;
}

int do_restore(struct command_call *call)
{
    struct restoration work = {
        .call = call,
        .source_name = call->args.name,
        .transaction_name = "",
        .patterns = &(struct path_pattern){call->args.text, ""},
        .pattern_count = 1,
        .restore = {.keeps_times = call->args.keeps_times, .note = call->args.text}};
    int result = carry_out(&work);
    fs_restore_clear(&work.restore);
    return result;
}

/* Reads the request into the work, whose patterns are then in `patterns`, and its note in `note`.
 */
static int parse_request(const struct buffer *request, struct restoration *work,
                         struct buffer *patterns, struct buffer *note)
{
    const char *head[RESTORE_REQUEST_WORDS];
    const char *word = request->data;
    const char *end = request->length > 0 ? word + request->length : word;
    for (size_t i = 0; i < RESTORE_REQUEST_WORDS; i++, word += strlen(word) + 1) {
        if (word == end)
            return -EINVAL;
        head[i] = word;
    }
    while (word < end) {
        struct path_pattern pattern = {word, word + strlen(word) + 1};
        if (pattern.glob == end)
            return -EINVAL;
        if (buffer_append(note, " ", patterns->length > 0) < 0 ||
            buffer_append(note, word, strlen(word)) < 0 ||
            buffer_append(patterns, &pattern, sizeof pattern) < 0)
            return -ENOMEM;
        word = pattern.glob + strlen(pattern.glob) + 1;
    }
    int result = patterns->length > 0 ? buffer_append(note, "", 1) : -EINVAL;
    work->call->args.force = head[RESTORE_FORCE][0] != '\0';
    work->restore.keeps_times = head[RESTORE_KEEP_TIMES][0] != '\0';
    work->restore.note = note->data;
    work->source_name = head[RESTORE_SOURCE];
    work->transaction_name = head[RESTORE_TRANSACTION];
    work->patterns = patterns->data;
    work->pattern_count = patterns->length / sizeof *work->patterns;
    return result;
}

static int write_answer(const struct restoration *work, bool is_done, struct buffer *answer)
{
    bool is_transaction =
        work->source.kind == VIEW_TRANSACTION || work->source.kind == VIEW_SHELVED;
    const char *head[RESTORE_ANSWER_WORDS] = {
        [RESTORE_CULPRIT] = work->restore.culprit,
        [RESTORE_IS_FROM_TRANSACTION] = is_transaction ? "yes" : "",
        [RESTORE_HAS_CHANGED] = work->inside.has_changed ? "yes" : "",
        [RESTORE_HAS_BACKED_UP] = work->inside.has_backed_up ? "yes" : ""};
    const struct fs_restore_item *items = work->restore.items.data;
    int result = 0;
    for (size_t i = 0; i < RESTORE_ANSWER_WORDS && result == 0; i++)
        result = buffer_append_text(answer, head[i]);
    for (size_t i = 0; is_done && i < work->restore.items.length / sizeof *items && result == 0;
         i++) {
        result = buffer_append_text(answer, items[i].path);
        if (result == 0)
            result = answer_number(answer, items[i].source.number & ~BASE_ALIAS);
        if (result == 0)
            result = answer_number(answer, items[i].last_seen.number & ~BASE_ALIAS);
    }
    return result;
}

int do_restore_paths(struct command_call *call)
{
    uint64_t ticket = strtoull(call->args.name, NULL, 10);
    struct restoration work = {.call = call};
    struct buffer request = {0};
    struct buffer patterns = {0};
    struct buffer note = {0};
    struct buffer answer = {0};
    int result = leases_swap_words(call->daemon, ticket, &request, &work.inside.backup);
    if (result == 0)
        result = parse_request(&request, &work, &patterns, &note);
    if (result == 0)
        result = carry_out(&work);
    /* Without memory for the answer, the result must still tell whether the restore was made. */
    if (write_answer(&work, result == 0, &answer) == 0)
        (void)leases_swap_words(call->daemon, ticket, &answer, &work.inside.backup);
    fs_restore_clear(&work.restore);
    buffer_free(&request);
    buffer_free(&patterns);
    buffer_free(&note);
    buffer_free(&answer);
    return result;
}

int begin_backup(struct command_call *call)
{
    struct view_info original;
    struct view_id backup;
    if (fs_find_view(call->daemon->fs, VIEW_TRANSACTION, call->words[1], &original) < 0)
        return -ESRCH;
    call->args.sibling = original.id;
    snprintf(call->args.text, sizeof call->args.text, "restore in %s", original.name);
    int result = create_view(call->daemon, &call->args, true, &backup);
    if (result == 0)
        call->lease->transaction = backup.number;
    return result == -ENOENT ? -ESRCH : result;
}

int ask_ticket(struct command_call *call)
{
    return answer_number(call->answer, call->lease->ticket);
}

int ask_words(struct command_call *call)
{
    return leases_swap_words(call->daemon, call->lease->ticket, call->answer, &(struct view_id){0});
}
