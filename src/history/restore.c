/* The command restore. restore_messages.c has what it prints about the outcome. */
#include "src/history/restore.h"

#include "api/query.h"
#include "base/console.h"
#include "base/path_pattern.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"
#include "src/history/commands.h"
#include "src/history/outside.h"
#include "src/tree/points.h"
#include "src/tree/tracked.h"
#include "src/tree/tree_path.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* Adds an operand's pattern. The first operand decides on the mount and the transaction. */
static bool add_operand(struct restore *restore, const char *given)
{
    struct tree_path target;
    char transaction[STORE_NAME_MAX + 1];
    if (!tree_path_open_in_view(restore->call, given, &target, transaction))
        return false;
    if (!restore->mount) {
        restore->mount = target.mount;
        memcpy(restore->transaction, transaction, sizeof transaction);
    }
    bool is_alike = strcmp(vofs_mount_root(target.mount), vofs_mount_root(restore->mount)) == 0 &&
                    strcmp(transaction, restore->transaction) == 0;
    if (target.mount != restore->mount)
        vofs_mount_close(target.mount);
    if (!is_alike) {
        console_error(given, "is in another mount or transaction than the first path; restore it "
                             "with a command of its own");
        return false;
    }
    int result = path_pattern_append(&restore->patterns, target.path, given);
    if (result < 0)
        fail_on_mount(given, result);
    return result == 0;
}

/* The store has only a placeholder for a path outside the tree, and to restore that would change
 * nothing. */
static bool check_inside_tree(const struct restore *restore)
{
    struct path_filter outside = {0};
    int result = outside_exclude_all(restore->mount, &outside);
    bool is_inside = result == 0;
    if (result < 0)
        fail_on_mount(restore->call->operands[0], result);
    const char *word = NULL;
    for (size_t i = 0; is_inside && (word = paths_next(&restore->patterns, word)); i++) {
        is_inside = !path_filter_excludes(&outside, word);
        if (!is_inside)
            console_error(restore->call->operands[i],
                          "is outside the tree, as it is excluded, unreadable or on another "
                          "filesystem, so nothing was restored");
        word = paths_next(&restore->patterns, word);
    }
    path_filter_free(&outside);
    return is_inside;
}

static int send_request(const struct restore *restore, int query)
{
    const char *const *options = restore->call->options;
    struct point_text source = {""};
    if (options[OPTION_AT] && options[OPTION_AT][0] == '\0')
        return -ENOENT;
    if (options[OPTION_AT])
        source = point_for_daemon(restore->mount, options[OPTION_AT]);
    const char *words[1 + RESTORE_REQUEST_WORDS + 1] = {
        "filter", [1 + RESTORE_FORCE] = options[OPTION_FORCE] ? "yes" : "",
        [1 + RESTORE_KEEP_TIMES] = options[OPTION_KEEP_TIMES] ? "yes" : "",
        [1 + RESTORE_SOURCE] = source.text, [1 + RESTORE_TRANSACTION] = restore->transaction};
    int result = query_ask(query, words, NULL);
    return result < 0 ? result
                      : query_send_words(query, "filter", restore->patterns.data,
                                         restore->patterns.length);
}

/* The words of the head stay empty if the daemon has no answer. */
static void read_answer(struct restore *restore, int query)
{
    struct buffer *answer = &restore->answer;
    if (query_ask(query, (const char *[]){"words", NULL}, answer) < 0)
        return;
    char *word = answer->data;
    const char *end = word + answer->length - 1;
    for (size_t i = 0; i < RESTORE_ANSWER_WORDS && word < end; i++, word += strlen(word) + 1)
        restore->head[i] = word;
    restore->items = (struct buffer){.data = word, .length = (size_t)(end - word)};
}

static int ask_daemon(struct restore *restore, int query)
{
    struct buffer ticket = {0};
    int result = send_request(restore, query);
    if (result == 0)
        result = query_ask(query, (const char *[]){"ticket", NULL}, &ticket);
    if (result == 0) {
        result = query_restore_paths(restore->mount, ticket.data);
        read_answer(restore, query);
    }
    buffer_free(&ticket);
    return result;
}

struct beginning {
    int query;
    const char *original;
};

static int begin_backup(void *context, const char *name)
{
    const struct beginning *beginning = context;
    return query_ask(beginning->query, (const char *[]){"backup", name, beginning->original, NULL},
                     NULL);
}

/* The daemon fills the backup at the instant of the restore, if anything would be lost. Without an
 * answer that is not known, and the backup is kept. */
static int ask_with_backup(struct restore *restore, int query)
{
    struct beginning beginning = {query, restore->transaction};
    int result = choose_name(NULL, "replaced", begin_backup, &beginning, &restore->backup);
    if (result < 0)
        return result;
    result = ask_daemon(restore, query);
    bool is_made = restore->items.length > 0;
    if (is_made ? restore->head[RESTORE_HAS_BACKED_UP][0] != '\0' : result == 0)
        restore->backup_state = query_ask(query, (const char *[]){"shelve", NULL}, NULL) == 0
                                    ? BACKUP_SHELVED
                                    : BACKUP_OPEN;
    else
        (void)query_ask(query, (const char *[]){"discard", NULL}, NULL);
    (void)query_ask(query, (const char *[]){"release", NULL}, NULL);
    return result;
}

static enum exit_status restore_paths(struct restore *restore)
{
    int query = query_open(restore->mount);
    if (query < 0)
        return fail_on_mount(restore->call->operands[0], query);
    for (size_t i = 0; i < RESTORE_ANSWER_WORDS; i++)
        restore->head[i] = "";
    int result = restore->transaction[0] != '\0' ? ask_with_backup(restore, query)
                                                 : ask_daemon(restore, query);
    close(query);
    tracked_tell_collisions(restore->mount);
    if (is_tracked_error(result))
        return tracked_explain(restore->mount, result, REMEDY_MOVE);
    return result < 0 ? restore_explain(restore, result) : restore_report(restore);
}

enum exit_status run_restore(const struct call *call)
{
    struct restore restore = {.call = call};
    bool has_paths = true;
    for (size_t i = 0; i < call->operand_count && has_paths; i++)
        has_paths = add_operand(&restore, call->operands[i]);
    enum exit_status status =
        has_paths && tracked_scan(restore.mount, SCAN_REQUIRED) &&
                (restore.transaction[0] != '\0' || check_inside_tree(&restore))
            ? restore_paths(&restore)
            : STATUS_FAILED;
    vofs_mount_close(restore.mount);
    buffer_free(&restore.patterns);
    buffer_free(&restore.answer);
    return status;
}
