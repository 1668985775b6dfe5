/* The commands on snapshots and transactions. */
#include "api/query.h"
#include "base/json.h"
#include "src/tree/in_use.h"
#include "src/cli/size.h"
#include "src/tree/submounts.h"

#include <errno.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    MADE_UP_NAME_TRIES = 10000
};

enum exit_status tell_result(enum subject subject, const char *name, int result)
{
    static const char *const unknown[] = {
        [SNAPSHOT] = "no such snapshot; 'vofs snapshot list' shows them",
        [TRANSACTION] = "no such transaction; 'vofs txn list' shows them",
        [POINT] = "no such snapshot or version, and not a time like '2026-03-01 14:00' or '10m "
                  "ago'; 'vofs log' shows the points",
        [VIEW] = "no such transaction, snapshot or version, and not a time like '10m ago'; 'vofs "
                 "txn list' and 'vofs log' show them"};
    const char *cause;
    switch (subject >= POINT && result == -EINVAL ? ENOENT : -result) {
    case 0:
        return STATUS_DONE;
    case ENOENT:
        cause = unknown[subject];
        break;
    case ERANGE:
        cause = "history does not reach back to that time; 'vofs log' shows how far it does";
        break;
    case ENOTUNIQ:
        cause = "the clock was set back, and has shown that time twice; give a version from 'vofs "
                "log', or a time like '10m ago'";
        break;
    case EEXIST:
        cause = "a snapshot or a transaction of that name exists; choose another";
        break;
    case EINVAL:
        cause = "invalid name; use 1 to 255 bytes of UTF-8, with no '/' or control character, and "
                "no leading '.' or '-'";
        break;
    case EMLINK:
        cause = "there are 65536 snapshots and transactions, which is the limit; delete some";
        break;
    case EOWNERDEAD:
        cause = "was interrupted, or lost a write, so it may be incomplete; look at it with 'vofs "
                "diff', then abort it or commit it with --force";
        break;
    default:
        return fail_on_mount(name, result);
    }
    console_error(name[0] ? name : "''", "%s", cause);
    return STATUS_FAILED;
}

char *view_directory(const struct vofs_mount *mount, enum subject subject, const char *name)
{
    char *path;
    return asprintf(&path, "%s/" FS_CONTROL_NAME "/%s/%s", vofs_mount_root(mount),
                    subject == SNAPSHOT ? FS_SNAPSHOTS_NAME : FS_TRANSACTIONS_NAME, name) < 0
               ? NULL
               : path;
}

bool has_view(const struct vofs_mount *mount, enum subject subject, const char *name)
{
    char *path = view_directory(mount, subject, name);
    bool exists = path && access(path, F_OK) == 0;
    free(path);
    return exists;
}

json_t *list_shelved(const struct vofs_mount *mount)
{
    struct buffer text = {0};
    int result = query_once(mount, (const char *[]){"shelved", NULL}, &text);
    json_t *list = result == 0 ? json_loads(text.data, 0, NULL) : NULL;
    buffer_free(&text);
    return list;
}

bool is_shelved(const struct vofs_mount *mount, const char *name)
{
    json_t *list = list_shelved(mount);
    bool found = false;
    for (size_t i = 0; i < json_array_size(list) && !found; i++)
        found = strcmp(text_of(json_array_get(list, i), "name"), name) == 0;
    json_decref(list);
    return found;
}

enum exit_status tell_transaction_result(const struct vofs_mount *mount, const char *name,
                                         int result)
{
    if (result != -ENOENT || !is_shelved(mount, name))
        return tell_result(TRANSACTION, name, result);
    console_error(name, "is shelved; bring it back with 'vofs txn reopen' first");
    return STATUS_FAILED;
}

int choose_name(const char *given, const char *prefix, int (*make)(void *context, const char *name),
                void *context, struct chosen_name *name)
{
    name->text = given ? given : name->made_up;
    if (given)
        return make(context, given);
    time_t now = time(NULL);
    struct tm parts;
    size_t length = (size_t)snprintf(name->made_up, sizeof name->made_up, "%s", prefix);
    length += strftime(name->made_up + length, sizeof name->made_up - length, "-%Y%m%d-%H%M%S",
                       localtime_r(&now, &parts));
    int result = make(context, name->made_up);
    for (int n = 2; result == -EEXIST && n < MADE_UP_NAME_TRIES; n++) {
        snprintf(name->made_up + length, sizeof name->made_up - length, "-%d", n);
        result = make(context, name->made_up);
    }
    return result;
}

bool take_isolation(const struct call *call, enum vofs_isolation *isolation)
{
    const char *level = call->options[OPTION_ISOLATION];
    bool is_serializable = level && strcmp(level, "serializable") == 0;
    *isolation = is_serializable ? VOFS_SERIALIZABLE : VOFS_REPEATABLE_READ;
    if (!level || is_serializable || strcmp(level, "snapshot") == 0)
        return true;
    console_error(level, "not an isolation; choose snapshot or serializable");
    return false;
}

struct creation {
    struct vofs_mount *mount;
    enum subject subject;
    enum vofs_isolation isolation;
};

static int create(void *context, const char *name)
{
    const struct creation *creation = context;
    return creation->subject == SNAPSHOT
               ? vofs_snapshot_create(creation->mount, name)
               : vofs_txn_begin(creation->mount, name, creation->isolation);
}

static enum exit_status print_new_view(const struct call *call, enum subject subject,
                                       const char *name)
{
    char *path = view_directory(call->mount, subject, name);
    if (!path)
        return tell_result(subject, name, -ENOMEM);
    enum exit_status status = STATUS_DONE;
    if (call->options[OPTION_JSON]) {
        status = print_json(json_pack("{ss so}", "name", name, "directory", text_json(path)));
    } else if (subject == TRANSACTION && isatty(STDOUT_FILENO)) {
        text_put_quoted(stdout, path);
        putchar('\n');
    } else {
        puts(subject == SNAPSHOT ? name : path); /* as it is, for $(...) */
    }
    free(path);
    return status;
}

static enum exit_status create_and_tell(const struct call *call, enum subject subject)
{
    struct creation creation = {.mount = call->mount, .subject = subject};
    struct chosen_name name;
    if (!take_isolation(call, &creation.isolation))
        return STATUS_USAGE;
    int result = choose_name(call->operands[0], subject == SNAPSHOT ? "snap" : "txn", create,
                             &creation, &name);
    return result < 0 ? tell_result(subject, name.text, result)
                      : print_new_view(call, subject, name.text);
}

enum exit_status run_snapshot_create(const struct call *call)
{
    return create_and_tell(call, SNAPSHOT);
}

enum exit_status run_txn_begin(const struct call *call)
{
    return create_and_tell(call, TRANSACTION);
}

/* A name wins over a version that is spelled alike. */
static const char *name_meant_by(const char *given, const json_t *shelved)
{
    const char *name = given;
    for (size_t i = 0; i < json_array_size(shelved); i++) {
        const json_t *view = json_array_get(shelved, i);
        if (strcmp(text_of(view, "name"), given) == 0)
            return given;
        if (number_of(view, "version") == strtoll(given, NULL, 10))
            name = text_of(view, "name");
    }
    return name;
}

enum exit_status run_txn_reopen(const struct call *call)
{
    const char *given = call->operands[0];
    json_t *shelved = list_shelved(call->mount);
    int result = query_reopen(call->mount, given);
    enum exit_status status = STATUS_FAILED;
    if (result == -ENOENT && has_view(call->mount, TRANSACTION, given))
        console_error(given, "is open already");
    else if (result == -ENOENT)
        console_error(given, "no such shelved transaction; 'vofs txn list --shelved' shows those "
                             "that have not yielded their space");
    else if (result == -EEXIST)
        console_error(given, "cannot be reopened while an open transaction or a snapshot has its "
                             "name; 'vofs diff' shows it by its version, from 'vofs txn list "
                             "--shelved'");
    else
        status = result < 0 ? tell_result(TRANSACTION, given, result)
                            : print_new_view(call, TRANSACTION, name_meant_by(given, shelved));
    json_decref(shelved);
    return status;
}

/* Shelved transactions may share a name, so their versions are shown. */
static void print_view(const json_t *view)
{
    if (json_object_get(view, "state") && strcmp(text_of(view, "state"), "shelved") != 0)
        printf("%-11s", text_of(view, "state"));
    else
        printf("%8lld", number_of(view, "version"));
    printf("  %s  %10s  %s\n", text_of(view, "created"),
           size_format((uint64_t)number_of(view, "held_bytes")).text, text_of(view, "name"));
}

enum exit_status run_snapshot_list(const struct call *call)
{
    return print_report(call, VOFS_REPORT_SNAPSHOTS, print_view);
}

enum exit_status run_txn_list(const struct call *call)
{
    if (!call->options[OPTION_SHELVED])
        return print_report(call, VOFS_REPORT_TRANSACTIONS, print_view);
    json_t *list = fetch_answer(call->mount, "shelved", NULL);
    return list ? print_items(call, list, print_view) : STATUS_FAILED;
}

enum exit_status run_snapshot_delete(const struct call *call)
{
    const char *name = call->operands[0];
    int result = vofs_snapshot_delete(call->mount, name);
    return result == 0 && call->options[OPTION_JSON]
               ? print_json(json_pack("{s[s]}", "deleted", name))
               : tell_result(SNAPSHOT, name, result);
}

static void note_conflict(void *context, const char *path)
{
    if (context)
        json_array_append_new(context, text_json(path));
    fputs("    ", stderr);
    text_put_quoted(stderr, path);
    fputc('\n', stderr);
}

static void note_any(void *context, const char *path)
{
    *(bool *)context = true;
}

static bool is_settled_by(struct vofs_mount *mount, const char *name, unsigned preference)
{
    bool has_conflicts = false;
    (void)vofs_txn_conflicts(mount, name, preference, note_any, &has_conflicts);
    return !has_conflicts;
}

static const char *way_out(struct vofs_mount *mount, const char *name)
{
    bool by_txn = is_settled_by(mount, name, VOFS_COMMIT_PREFER_TXN);
    if (is_settled_by(mount, name, VOFS_COMMIT_PREFER_LIVE))
        return by_txn ? "commit it with --prefer txn or --prefer live, or abort it"
                      : "commit it with --prefer live, or abort it";
    return by_txn ? "commit it with --prefer txn, or abort it"
                  : "--prefer cannot settle this, so copy out what you need and abort it";
}

enum exit_status commit_and_tell(struct vofs_mount *mount, const char *name, unsigned flags,
                                 json_t *conflicts)
{
    if (!(flags & VOFS_COMMIT_FORCE) && !commit_spares_submounts(mount, name))
        return STATUS_FAILED;
    int result = vofs_txn_commit(mount, name, flags);
    if (result == -ETXTBSY) {
        console_error(name, "is not committed, and stays open");
        return tell_in_use(mount, "the tree is left as it was", "use 'vofs txn commit'", conflicts);
    }
    if (result != -EBUSY)
        return tell_transaction_result(mount, name, result);
    console_error(name,
                  "not committed, for a conflict with changes to the live tree. The transaction "
                  "is kept: %s. The conflict is at:",
                  way_out(mount, name));
    (void)vofs_txn_conflicts(mount, name, flags, note_conflict, conflicts);
    return STATUS_CONFLICT;
}

enum exit_status run_txn_commit(const struct call *call)
{
    const char *side = call->options[OPTION_PREFER];
    unsigned flags = !side                       ? 0
                     : strcmp(side, "txn") == 0  ? VOFS_COMMIT_PREFER_TXN
                     : strcmp(side, "live") == 0 ? VOFS_COMMIT_PREFER_LIVE
                                                 : 0;
    if (side && flags == 0) {
        console_error(side, "not a side to prefer; choose txn or live");
        return STATUS_USAGE;
    }
    flags |= call->options[OPTION_FORCE] ? VOFS_COMMIT_FORCE : 0;
    json_t *paths = json_array();
    enum exit_status status = commit_and_tell(call->mount, call->operands[0], flags, paths);
    if (call->options[OPTION_JSON] && status != STATUS_FAILED)
        print_json(json_pack("{sb sO}", "committed", status == STATUS_DONE, "conflicts", paths));
    json_decref(paths);
    return status;
}

static enum exit_status abort_one(struct vofs_mount *mount, const char *name, json_t *aborted)
{
    int result = vofs_txn_abort(mount, name);
    if (result == 0)
        json_array_append_new(aborted, json_string(name));
    return tell_transaction_result(mount, name, result);
}

static enum exit_status abort_interrupted(struct vofs_mount *mount, json_t *aborted)
{
    json_t *transactions = fetch_report(mount, VOFS_REPORT_TRANSACTIONS);
    enum exit_status status = transactions ? STATUS_DONE : STATUS_FAILED;
    for (size_t i = 0; i < json_array_size(transactions) && status == STATUS_DONE; i++) {
        const json_t *transaction = json_array_get(transactions, i);
        const char *name = text_of(transaction, "name");
        if (strcmp(text_of(transaction, "state"), "interrupted") == 0)
            status = abort_one(mount, name, aborted);
    }
    json_decref(transactions);
    return status;
}

enum exit_status run_txn_abort(const struct call *call)
{
    const char *name = call->operands[0];
    if (!name == !call->options[OPTION_INTERRUPTED]) {
        console_error("txn abort", "needs either a name or --interrupted");
        return STATUS_USAGE;
    }
    json_t *aborted = json_array();
    enum exit_status status =
        name ? abort_one(call->mount, name, aborted) : abort_interrupted(call->mount, aborted);
    if (status == STATUS_DONE && call->options[OPTION_JSON])
        status = print_json(json_pack("{sO}", "aborted", aborted));
    json_decref(aborted);
    return status;
}
