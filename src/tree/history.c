/* The commands on what has been: log, history, restore and rollback. */
#include "api/query.h"
#include "base/instant.h"
#include "base/text.h"
#include "src/tree/in_use.h"
#include "src/cli/size.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    TIME_COLUMNS = sizeof "2026-03-01T14:00:00.000000Z" - 1
};

/* The daemon may live in another time zone. */
struct point point_of(const struct vofs_mount *mount, const char *given)
{
    struct point point;
    struct env env = env_system();
    int64_t now_ns = env.wall_ns(env.context);
    int64_t ns;
    bool is_time = instant_parse(given, now_ns, &ns) && !instant_is_relative(given) &&
                   !has_view(mount, SNAPSHOT, given) && !has_view(mount, TRANSACTION, given);
    if (is_time && ns > now_ns)
        console_error(
            given,
            "warning: is in the future (%s), so it means the latest state until then; give a "
            "date and a zone, or a version from 'vofs log'",
            instant_format(ns, false).text);
    snprintf(point.text, sizeof point.text, "%s", is_time ? instant_format(ns, true).text : given);
    return point;
}

/* A name wins over a version that is spelled alike, and a leading zero parts them. */
struct point point_of_version(const struct vofs_mount *mount, long long version)
{
    struct point point;
    int digits = 0;
    do
        snprintf(point.text, sizeof point.text, "%0*lld", ++digits, version);
    while (digits < STORE_NAME_MAX && has_view(mount, SNAPSHOT, point.text));
    return point;
}

/* A whole second could hold several states, and would lead back to the one before them. */
static void print_version_and_time(const json_t *entry)
{
    printf("%8lld  %.*sZ", number_of(entry, "version"), TIME_COLUMNS - 1, text_of(entry, "time"));
}

static void print_log_entry(const json_t *entry)
{
    static const char *const details[] = {"command", "path", "name"};
    const char *cause = text_of(entry, "cause");
    bool is_before = strcmp(cause, "timer") != 0 && strcmp(cause, "snapshot") != 0;
    print_version_and_time(entry);
    printf("  %s%s", is_before ? "before " : "", cause);
    for (size_t i = 0; i < sizeof details / sizeof details[0]; i++) {
        if (text_of(entry, details[i])[0] != '\0') {
            printf("%s %s",
                   i == 0                           ? " of run:"
                   : strcmp(cause, "rollback") == 0 ? " to"
                                                    : "",
                   text_of(entry, details[i]));
            break;
        }
    }
    if (text_of(entry, "yielded")[0] != '\0')
        printf("  (gone: it yielded its space at %s)", text_of(entry, "yielded"));
    putchar('\n');
}

enum exit_status run_log(const struct call *call)
{
    return print_report(call, VOFS_REPORT_LOG, print_log_entry);
}

static enum exit_status tell_undo(const struct call *call, struct vofs_mount *mount,
                                  const char *cause)
{
    struct buffer answer = {0};
    json_t *undo = query_once(mount, (const char *[]){"undo", cause, NULL}, &answer) == 0
                       ? json_integer(strtoll(answer.data, NULL, 10))
                       : NULL;
    buffer_free(&answer);
    if (call->options[OPTION_JSON]) {
        print_json(json_pack("{sO?}", "undo_version", undo));
    } else if (undo) {
        printf("%s; to undo this, run: vofs rollback %s",
               strcmp(cause, "restore") == 0 ? "restored" : "rolled back",
               point_of_version(mount, json_integer_value(undo)).text);
        if (text_is_printable(vofs_mount_root(mount))) {
            fputs(" -C ", stdout);
            text_put_word(stdout, vofs_mount_root(mount));
        }
        putchar('\n');
    }
    json_decref(undo);
    return STATUS_DONE;
}

enum exit_status run_rollback(const struct call *call)
{
    const char *given = call->operands[0];
    int result = query_rollback(call->mount, point_of(call->mount, given).text,
                                call->options[OPTION_FORCE] != NULL);
    if (result == -ETXTBSY)
        return tell_in_use(call->mount, "the tree is not rolled back", "try again", NULL);
    return result < 0 ? tell_result(POINT, given, result)
                      : tell_undo(call, call->mount, "rollback");
}

/* A path that need not exist any more, and the mount that it is in. */
struct target {
    struct vofs_mount *mount;
    char path[2 * PATH_MAX]; /* from the root */
};

/* Resolves the directories that exist, but not the last name, which may be a symlink. Returns the
 * start of the names that are left. */
static int resolve_start(char *given, char resolved[PATH_MAX], const char **rest)
{
    size_t length = strlen(given);
    while (length > 1 && given[length - 1] == '/')
        given[--length] = '\0';
    struct stat status;
    *rest = "";
    if (lstat(given, &status) == 0 && S_ISDIR(status.st_mode))
        return realpath(given, resolved) ? 0 : -errno;
    for (;;) {
        const char *slash = memrchr(given, '/', length);
        length = slash ? (size_t)(slash - given) : 0;
        *rest = slash ? slash + 1 : given;
        char start[PATH_MAX];
        snprintf(start, sizeof start, "%.*s%s", (int)length, given, slash ? "/" : ".");
        if (realpath(start, resolved))
            return 0;
        if (length == 0 || (errno != ENOENT && errno != ENOTDIR))
            return -errno;
    }
}

/* The names that are left lead through no symlink, as they do not exist. */
static int follow_names(char *path, size_t size, const char *names)
{
    for (size_t length; names += strspn(names, "/"), (length = strcspn(names, "/")) > 0;
         names += length) {
        char *end = path + strlen(path);
        char *slash = strrchr(path, '/');
        if (length > 2 || strspn(names, ".") < length)
            snprintf(end, size - (size_t)(end - path), "%s%.*s", path[0] ? "/" : "", (int)length,
                     names);
        else if (length == 2 && path[0] == '\0')
            return -EMEDIUMTYPE;
        else if (length == 2)
            *(slash ? slash : path) = '\0';
    }
    return 0;
}

static int locate(const char *directory, const char *given, struct target *target)
{
    char copy[PATH_MAX];
    char start[PATH_MAX];
    const char *rest;
    if (given[0] == '\0')
        return -ENOENT;
    if (snprintf(copy, sizeof copy, "%s%s%s", directory, directory[0] ? "/" : "", given) >=
        (int)sizeof copy)
        return -ENAMETOOLONG;
    int result = resolve_start(copy, start, &rest);
    if (result == 0)
        result = vofs_mount_open(start, &target->mount);
    if (result != 0)
        return result;
    const char *inside = start + strlen(vofs_mount_root(target->mount));
    inside += inside[0] == '/';
    snprintf(target->path, sizeof target->path, "%s", inside);
    result = follow_names(target->path, sizeof target->path, rest);
    if (result < 0)
        vofs_mount_close(target->mount);
    return result;
}

/* A relative path that leads into no mount is taken from that of -C. */
static int locate_either(const char *directory, const char *given, struct target *target)
{
    int result = locate("", given, target);
    return result == -EMEDIUMTYPE && directory && given[0] != '/' ? locate(directory, given, target)
                                                                  : result;
}

struct vofs_mount *open_mount_of_path(const char *directory, const char *given)
{
    struct target target;
    return locate_either(directory, given, &target) == 0 ? target.mount : NULL;
}

static bool find_target(const struct call *call, struct target *target)
{
    const char *given = call->operands[0];
    int result = locate_either(call->options[OPTION_DIRECTORY], given, target);
    if (result != 0) {
        fail_on_mount(given, result);
        return false;
    }
    if (strcspn(target->path, "/") != strlen(FS_CONTROL_NAME) ||
        strncmp(target->path, FS_CONTROL_NAME, strlen(FS_CONTROL_NAME)) != 0)
        return true;
    console_error(given, "is in " FS_CONTROL_NAME "; name the path in the live tree");
    vofs_mount_close(target->mount);
    return false;
}

static void print_file_version(const json_t *entry)
{
    if (json_is_integer(json_object_get(entry, "version")))
        print_version_and_time(entry);
    else
        printf("%8s  %-*s", "live", TIME_COLUMNS, "now");
    printf("  %s", text_of(entry, "type"));
    if (strcmp(text_of(entry, "type"), "file") == 0)
        printf(", %s", size_format((uint64_t)number_of(entry, "size_bytes")).text);
    if (text_of(entry, "snapshot")[0] != '\0')
        printf("  (snapshot %s)", text_of(entry, "snapshot"));
    putchar('\n');
}

enum exit_status run_history(const struct call *call)
{
    struct target target;
    if (!find_target(call, &target))
        return STATUS_FAILED;
    struct buffer answer = {0};
    int result = query_once(target.mount, (const char *[]){"history", target.path, NULL}, &answer);
    json_t *versions = result == 0 ? json_loads(answer.data, 0, NULL) : NULL;
    buffer_free(&answer);
    vofs_mount_close(target.mount);
    if (!versions)
        return fail_on_mount(call->operands[0], result < 0 ? result : -EPROTO);
    if (json_array_size(versions) > 0)
        return print_items(call, versions, print_file_version);
    json_decref(versions);
    console_error(call->operands[0], "is in neither the live tree nor its history; see 'vofs log'");
    return STATUS_FAILED;
}

enum exit_status run_restore(const struct call *call)
{
    const char *point = call->options[OPTION_AT];
    struct target target;
    if (!point) {
        console_error("restore", "needs --at and a point; 'vofs history PATH' lists some");
        return STATUS_USAGE;
    }
    if (!find_target(call, &target))
        return STATUS_FAILED;
    int result = query_restore(target.mount, point_of(target.mount, point).text, target.path,
                               call->options[OPTION_FORCE] != NULL,
                               call->options[OPTION_KEEP_TIMES] != NULL);
    const char *cause = result == -ENODATA   ? "did not exist at that point; see 'vofs history'"
                        : result == -ENOTDIR ? "has a file where a directory above it was; restore "
                                               "that directory, or move the file away"
                        : result == -EBUSY   ? "was changed while it was being restored; try again"
                        : result == -ENOSPC
                            ? "does not fit, as it is copied and the point keeps its own; use "
                              "'vofs rollback', which needs no space, or delete files or snapshots"
                            : NULL;
    if (cause)
        console_error(call->operands[0], "%s", cause);
    enum exit_status status =
        cause ? STATUS_FAILED
        : result == -ETXTBSY
            ? tell_in_use(target.mount, "the path is not restored", "try again", NULL)
        : result < 0 ? tell_result(POINT, point, result)
                     : tell_undo(call, target.mount, "restore");
    vofs_mount_close(target.mount);
    return status;
}
