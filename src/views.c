/* The commands on snapshots and transactions. */
#include "base/json.h"
#include "src/cli.h"

#include <errno.h>
#include <string.h>
#include <time.h>

enum {
    MADE_UP_NAME_BYTES = 48,
    MADE_UP_NAME_TRIES = 10000
};

enum subject {
    SNAPSHOT,
    TRANSACTION
};

static enum exit_status conclude(enum subject subject, const char *name, int result)
{
    const char *cause;
    switch (-result) {
    case 0:
        return STATUS_DONE;
    case ENOENT:
        cause = subject == SNAPSHOT ? "no such snapshot; 'vofs snapshot list' shows them"
                                    : "no such transaction; 'vofs txn list' shows them";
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
        cause =
            "was interrupted by a crash or lost a write, so it may be incomplete; look at it, then "
            "abort it or commit it with --force";
        break;
    default:
        return fail_on_mount(name, result);
    }
    console_error(name[0] ? name : "''", "%s", cause);
    return STATUS_FAILED;
}

/* Without a name, takes the time, and a number too if that is taken. Sets `*name` either way. */
static int create(const struct call *call, enum subject subject, char made_up[MADE_UP_NAME_BYTES],
                  const char **name)
{
    int (*make)(struct vofs_mount *, const char *) =
        subject == SNAPSHOT ? vofs_snapshot_create : vofs_txn_begin;
    *name = call->operands[0] ? call->operands[0] : made_up;
    if (call->operands[0])
        return make(call->mount, *name);
    time_t now = time(NULL);
    struct tm parts;
    size_t length = strftime(made_up, MADE_UP_NAME_BYTES,
                             subject == SNAPSHOT ? "snap-%Y%m%d-%H%M%S" : "txn-%Y%m%d-%H%M%S",
                             localtime_r(&now, &parts));
    int result = make(call->mount, made_up);
    for (int n = 2; result == -EEXIST && n < MADE_UP_NAME_TRIES; n++) {
        snprintf(made_up + length, MADE_UP_NAME_BYTES - length, "-%d", n);
        result = make(call->mount, made_up);
    }
    return result;
}

static enum exit_status create_and_tell(const struct call *call, enum subject subject)
{
    char made_up[MADE_UP_NAME_BYTES];
    const char *name;
    int result = create(call, subject, made_up, &name);
    if (result < 0)
        return conclude(subject, name, result);
    char *path;
    if (asprintf(&path, "%s/" FS_CONTROL_NAME "/%s/%s", vofs_mount_root(call->mount),
                 subject == SNAPSHOT ? "snapshots" : "txn", name) < 0)
        return fail_on_mount(name, -ENOMEM);
    enum exit_status status = STATUS_DONE;
    if (call->options[OPTION_JSON])
        status = print_json(json_pack("{ss so}", "name", name, "path", text_json(path)));
    else
        puts(subject == SNAPSHOT ? name : path); /* as it is, for $(...) */
    free(path);
    return status;
}

enum exit_status run_snapshot_create(const struct call *call)
{
    return create_and_tell(call, SNAPSHOT);
}

enum exit_status run_txn_begin(const struct call *call)
{
    return create_and_tell(call, TRANSACTION);
}

static const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static enum exit_status list(const struct call *call, enum subject subject)
{
    json_t *views = fetch_report(call->mount, subject == SNAPSHOT ? VOFS_REPORT_SNAPSHOTS
                                                                  : VOFS_REPORT_TRANSACTIONS);
    if (!views || call->options[OPTION_JSON])
        return views ? print_json(views) : STATUS_FAILED;
    for (size_t i = 0; i < json_array_size(views); i++) {
        const json_t *view = json_array_get(views, i);
        if (subject == SNAPSHOT)
            printf("%8lld", json_integer_value(json_object_get(view, "version")));
        else
            printf("%-11s", text_of(view, "state"));
        printf("  %s  %s\n", text_of(view, "created"), text_of(view, "name"));
    }
    json_decref(views);
    return STATUS_DONE;
}

enum exit_status run_snapshot_list(const struct call *call)
{
    return list(call, SNAPSHOT);
}

enum exit_status run_txn_list(const struct call *call)
{
    return list(call, TRANSACTION);
}

enum exit_status run_snapshot_delete(const struct call *call)
{
    const char *name = call->operands[0];
    return conclude(SNAPSHOT, name, vofs_snapshot_delete(call->mount, name));
}

enum exit_status run_rollback(const struct call *call)
{
    const char *point = call->operands[0];
    int result = vofs_rollback(call->mount, point);
    if (result < 0)
        return conclude(SNAPSHOT, point, result);
    json_t *status = fetch_report(call->mount, VOFS_REPORT_STATUS);
    json_t *undo = json_object_get(status, "undo_version");
    if (call->options[OPTION_JSON])
        print_json(json_pack("{sO?}", "undo_version", undo));
    else if (json_is_integer(undo))
        printf("rolled back; 'vofs rollback %lld' undoes this\n", json_integer_value(undo));
    json_decref(status);
    return STATUS_DONE;
}

static void note_conflict(void *context, const char *path)
{
    json_array_append_new(context, text_json(path));
    fputs("    ", stderr);
    text_put_quoted(stderr, path);
    fputc('\n', stderr);
}

enum exit_status run_txn_commit(const struct call *call)
{
    const char *name = call->operands[0];
    int result =
        vofs_txn_commit(call->mount, name, call->options[OPTION_FORCE] ? VOFS_COMMIT_FORCE : 0);
    if (result < 0 && result != -EBUSY)
        return conclude(TRANSACTION, name, result);
    json_t *paths = json_array();
    if (result == -EBUSY) {
        console_error(name, "not committed, for a conflict with changes to the live tree. The "
                            "transaction is kept: copy out what you need, then abort it. Both "
                            "sides changed:");
        (void)vofs_txn_conflicts(call->mount, name, note_conflict, paths);
    }
    if (call->options[OPTION_JSON])
        print_json(json_pack("{sb sO}", "committed", result == 0, "conflicts", paths));
    json_decref(paths);
    return result == 0 ? STATUS_DONE : STATUS_CONFLICT;
}

static enum exit_status abort_interrupted(struct vofs_mount *mount)
{
    json_t *transactions = fetch_report(mount, VOFS_REPORT_TRANSACTIONS);
    enum exit_status status = transactions ? STATUS_DONE : STATUS_FAILED;
    for (size_t i = 0; i < json_array_size(transactions) && status == STATUS_DONE; i++) {
        const json_t *transaction = json_array_get(transactions, i);
        const char *name = text_of(transaction, "name");
        if (strcmp(text_of(transaction, "state"), "interrupted") == 0)
            status = conclude(TRANSACTION, name, vofs_txn_abort(mount, name));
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
    return name ? conclude(TRANSACTION, name, vofs_txn_abort(call->mount, name))
                : abort_interrupted(call->mount);
}
