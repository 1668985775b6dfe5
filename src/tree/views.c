#include "src/tree/views.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/datetime.h"
#include "base/json.h"
#include "base/text.h"
#include "fs/reserved.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"

#include <errno.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    GENERATED_NAME_TRIES = 10000
};

enum exit_status explain_view_result(enum name_kind kind, const char *name, int result)
{
    static const char *const unknown[] = {
        [NAME_OF_SNAPSHOT] = "no such snapshot; 'vofs snapshot list' shows them",
        [NAME_OF_TRANSACTION] = "no such transaction; 'vofs txn list' shows them",
        [NAME_OF_POINT] =
            "no such snapshot or version, and not a time like '2026-03-01 14:00' or '10m "
            "ago'; 'vofs log' shows the points",
        [NAME_OF_ANY_VIEW] =
            "no such transaction, snapshot or version, and not a time like '10m ago'; 'vofs "
            "txn list' and 'vofs log' show them"};
    const char *cause;
    switch (kind >= NAME_OF_POINT && result == -EINVAL ? ENOENT : -result) {
    case 0:
        return STATUS_DONE;
    case ENOENT:
        cause = kind >= NAME_OF_POINT && datetime_has_foreign_zone(name, time(NULL) * NS_PER_S)
                    ? "names a zone that is not the local one, and such abbreviations are "
                      "ambiguous; give an offset such as -0600, or UTC, or set TZ"
                    : unknown[kind];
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

enum exit_status explain_begin_result(const char *name, const char *from, int result)
{
    if (from && result == -EPROTONOSUPPORT) {
        console_error(from, "cannot be begun on, as the mirror's vofs is too old for that; update "
                            "vofs there");
        return STATUS_FAILED;
    }
    return from && (result == -ENOENT || result == -ERANGE || result == -ENOTUNIQ)
               ? explain_view_result(NAME_OF_POINT, from, result)
               : explain_view_result(NAME_OF_TRANSACTION, name, result);
}

char *view_directory(const struct vofs_mount *mount, enum name_kind kind, const char *name)
{
    char *path;
    return asprintf(&path, "%s/" FS_CONTROL_NAME "/%s/%s", mount_views_root(mount),
                    kind == NAME_OF_SNAPSHOT ? FS_SNAPSHOTS_NAME : FS_TRANSACTIONS_NAME, name) < 0
               ? NULL
               : path;
}

bool has_view(const struct vofs_mount *mount, enum name_kind kind, const char *name)
{
    char *path = view_directory(mount, kind, name);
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

enum exit_status explain_transaction_result(const struct vofs_mount *mount, const char *name,
                                            int result)
{
    if (result != -ENOENT || !is_shelved(mount, name))
        return explain_view_result(NAME_OF_TRANSACTION, name, result);
    console_error(name, "is shelved; bring it back with 'vofs txn reopen' first");
    return STATUS_FAILED;
}

int choose_name(const char *given, const char *prefix, int (*make)(void *context, const char *name),
                void *context, struct chosen_name *name)
{
    name->text = given ? given : name->generated;
    if (given)
        return make(context, given);
    time_t now = time(NULL);
    struct tm parts;
    size_t length = (size_t)snprintf(name->generated, sizeof name->generated, "%s", prefix);
    length += strftime(name->generated + length, sizeof name->generated - length, "-%Y%m%d-%H%M%S",
                       localtime_r(&now, &parts));
    int result = make(context, name->generated);
    for (int n = 2; result == -EEXIST && n < GENERATED_NAME_TRIES; n++) {
        snprintf(name->generated + length, sizeof name->generated - length, "-%d", n);
        result = make(context, name->generated);
    }
    return result;
}

bool parse_isolation_option(const struct call *call, enum vofs_isolation *isolation)
{
    const char *level = call->options[OPTION_ISOLATION];
    bool is_serializable = level && strcmp(level, "serializable") == 0;
    *isolation = is_serializable ? VOFS_SERIALIZABLE : VOFS_REPEATABLE_READ;
    if (!level || is_serializable || strcmp(level, "snapshot") == 0)
        return true;
    console_error(level, "not an isolation; choose snapshot or serializable");
    return false;
}

enum exit_status print_new_view(const struct call *call, enum name_kind kind, const char *name)
{
    char *path = view_directory(call->mount, kind, name);
    if (!path)
        return explain_view_result(kind, name, -ENOMEM);
    enum exit_status status = STATUS_DONE;
    if (call->options[OPTION_JSON]) {
        status = print_json(json_pack("{ss so}", "name", name, "directory", text_json(path)));
    } else if (kind == NAME_OF_TRANSACTION && isatty(STDOUT_FILENO)) {
        text_put_quoted(stdout, path);
        putchar('\n');
    } else {
        puts(kind == NAME_OF_SNAPSHOT ? name : path); /* unquoted, for use in $(...) */
    }
    free(path);
    return status;
}
