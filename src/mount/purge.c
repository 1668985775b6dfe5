/* The command purge. */
#include "api/query.h"
#include "base/console.h"
#include "base/path_pattern.h"
#include "base/text.h"
#include "src/cli/input.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/cli/terminal.h"
#include "src/mount/commands.h"
#include "src/mount/wipe.h"
#include "src/tree/tracked.h"
#include "src/tree/tree_path.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    PATHS_SHOWN = 15, /* of those that were asked for, when a question follows */
    NAMES_SHOWN = 8,  /* of each kind of view, likewise */
};

struct purge {
    const struct call *call;
    struct vofs_mount *mount;
    struct buffer patterns;
};

/* --- The paths --- */

static bool add_pattern(struct purge *purge, const char *given)
{
    struct tree_path target = {0};
    char transaction[STORE_NAME_MAX + 1];
    if (given[0] == '\0')
        console_error("''", "is no path");
    if (given[0] == '\0' || !tree_path_open_in_view(purge->call, given, &target, transaction))
        return false;
    bool is_same =
        !purge->mount || strcmp(vofs_mount_root(purge->mount), vofs_mount_root(target.mount)) == 0;
    if (purge->mount)
        vofs_mount_close(target.mount);
    else
        purge->mount = target.mount;
    if (!is_same)
        console_error(given, "is in another tree than the paths before it; purge each by itself");
    else if (path_pattern_append(&purge->patterns, target.path, given) < 0)
        return fail_on_mount(given, -ENOMEM) == STATUS_DONE;
    return is_same;
}

/* --- Talking to the daemon --- */

static enum exit_status explain_refusal(const json_t *refusal)
{
    const char *path = text_of(refusal, "path");
    const char *transaction = text_of(refusal, "transaction");
    switch (-number_of(refusal, "error")) {
    case ENOENT:
        console_error(path,
                      "is in no snapshot, restore point or transaction, so nothing was purged. "
                      "If it is spelled right, 'vofs gc --wipe' erases what is left of it");
        return STATUS_FAILED;
    case EEXIST:
        console_error(path, "is in the live tree, so nothing was purged; delete it first, or move "
                            "it out of the tree for now");
        return STATUS_FAILED;
    case EMLINK:
        console_error(path,
                      "is the same file, renamed or linked, and is in the live tree, so "
                      "nothing was purged; delete it first, or move it out of the tree for now");
        return STATUS_FAILED;
    case ETXTBSY:
        console_error(path, "is %s%s, so nothing was purged; end the program that has it",
                      transaction[0] ? "open in the transaction " : "deleted, but still open",
                      transaction);
        return STATUS_CONFLICT;
    default:
        console_error(path, "is being copied by another vofs command, so nothing was purged; try "
                            "again when that has ended");
        return STATUS_CONFLICT;
    }
}

static enum exit_status explain_failure(const struct purge *purge, int code)
{
    const char *root = vofs_mount_root(purge->mount);
    if (code == -ESTALE)
        console_error(root, "nothing was purged, as the paths have had other files since they were "
                            "listed; run the command again");
    else if (code == -EPROTONOSUPPORT)
        console_error(root,
                      "nothing was purged, as the mirror is too old to erase its copy; update "
                      "vofs there");
    else if (code == -EBADMSG)
        console_error(root,
                      "nothing was purged, as damage may hide some versions; 'vofs fsck' tells "
                      "where it is");
    else
        fail_on_mount(root, code);
    return STATUS_FAILED;
}

/* Asks for the plan, or with a digest for the purge. On success the caller releases `*plan`. */
static enum exit_status ask(const struct purge *purge, const char *digest, json_t **plan)
{
    struct buffer answer = {0};
    int query = query_open(purge->mount);
    int result =
        query < 0 ? query
                  : query_send_words(query, "filter", purge->patterns.data, purge->patterns.length);
    if (result == 0)
        result = query_ask(query, (const char *[]){digest ? "purge" : "purge-plan", digest, NULL},
                           &answer);
    if (query >= 0)
        close(query);
    *plan = result == 0 ? json_loads(answer.data, 0, NULL) : NULL;
    buffer_free(&answer);
    if (!*plan)
        return explain_failure(purge, result < 0 ? result : -EPROTO);
    return json_object_get(*plan, "error") ? explain_refusal(*plan) : STATUS_DONE;
}

/* --- The list --- */

static size_t count_of(const json_t *plan, const char *list)
{
    return json_array_size(json_object_get(plan, list));
}

/* Other names may come as a surprise, so they are all shown. */
static void print_paths(FILE *out, const json_t *plan, size_t most)
{
    size_t asked_for = 0;
    for (size_t i = 0; i < count_of(plan, "paths"); i++) {
        const json_t *row = json_array_get(json_object_get(plan, "paths"), i);
        bool is_other = json_is_true(json_object_get(row, "other_name"));
        bool is_directory = json_is_true(json_object_get(row, "directory"));
        if (!is_other && asked_for++ >= most)
            continue;
        fprintf(out, "%9s  ",
                is_directory ? "" : size_format((uint64_t)number_of(row, "size")).text);
        text_put_quoted_for(out, text_of(row, "path"), isatty(fileno(out)));
        fprintf(out, "%s%s\n", is_directory ? "/" : "",
                is_other ? " (another name of one of them)" : "");
    }
    if (asked_for > most)
        fprintf(out, "%11sand %zu more, which --dry-run lists\n", "", asked_for - most);
}

static void print_views(FILE *out, const json_t *plan, const char *list, const char *kind,
                        size_t most)
{
    size_t count = count_of(plan, list);
    if (count == 0)
        return;
    fprintf(out, "in the %s%s ", kind, count == 1 ? "" : "s");
    for (size_t i = 0; i < count && i < most; i++) {
        fputs(i > 0 ? ", " : "", out);
        text_put_quoted_for(out, json_string_value(json_array_get(json_object_get(plan, list), i)),
                            isatty(fileno(out)));
    }
    if (count > most)
        fprintf(out, " and %zu more", count - most);
    putc('\n', out);
}

static void print_plan(FILE *out, const json_t *plan, bool is_brief)
{
    size_t names = is_brief ? NAMES_SHOWN : SIZE_MAX;
    size_t points = count_of(plan, "points");
    print_paths(out, plan, is_brief ? PATHS_SHOWN : SIZE_MAX);
    print_views(out, plan, "snapshots", "snapshot", names);
    print_views(out, plan, "transactions", "transaction", names);
    print_views(out, plan, "shelved", "shelved transaction", names);
    if (points > 0)
        fprintf(out, "in %zu restore point%s\n", points, points == 1 ? "" : "s");
    if (count_of(plan, "paths") == 0)
        fputs("no snapshot, restore point or transaction has any content of it\n", out);
}

static enum exit_status report(const struct purge *purge, json_t *plan, json_t *mirror_wiped)
{
    if (!purge->call->options[OPTION_JSON])
        return STATUS_DONE;
    json_object_del(plan, "digest");
    json_object_set(plan, "mirror_wiped", mirror_wiped);
    return print_json(json_incref(plan));
}

/* --- The command --- */

/* Sets `digest` to that of the list which the user has agreed to. */
static enum exit_status confirm(const struct purge *purge, char *digest, size_t size)
{
    json_t *plan;
    enum exit_status status = ask(purge, NULL, &plan);
    if (status == STATUS_DONE && count_of(plan, "paths") > 0) {
        print_plan(stderr, plan, true);
        if (!is_confirmed("Erase every version of this for good?")) {
            console_error(NULL, "nothing was purged");
            status = STATUS_FAILED;
        }
    }
    snprintf(digest, size, "%lld", number_of(plan, "digest"));
    json_decref(plan);
    return status;
}

static enum exit_status erase(const struct purge *purge)
{
    const char *const *options = purge->call->options;
    char digest[24] = "0";
    json_t *plan = NULL;
    enum exit_status status =
        options[OPTION_FORCE] ? STATUS_DONE : confirm(purge, digest, sizeof digest);
    if (status == STATUS_DONE && !tracked_scan_again(purge->mount))
        status = STATUS_FAILED;
    if (status == STATUS_DONE)
        status = ask(purge, digest, &plan);
    if (status == STATUS_DONE && !options[OPTION_JSON] &&
        (options[OPTION_FORCE] || count_of(plan, "paths") == 0))
        print_plan(stdout, plan, terminal_is_output());
    fflush(stdout);
    json_t *wipe = status == STATUS_DONE ? await_wipe(purge->mount) : NULL;
    json_t *mirror_wiped = json_object_get(wipe, "mirror_wiped");
    if (status == STATUS_DONE)
        status = wipe ? report(purge, plan, mirror_wiped) : STATUS_FAILED;
    json_decref(wipe);
    json_decref(plan);
    return status;
}

static enum exit_status list_only(const struct purge *purge)
{
    json_t *plan;
    enum exit_status status = ask(purge, NULL, &plan);
    if (status == STATUS_DONE && !purge->call->options[OPTION_JSON]) {
        pager_begin();
        print_plan(stdout, plan, false);
        pager_end();
    }
    if (status == STATUS_DONE)
        status = report(purge, plan, json_null());
    json_decref(plan);
    return status;
}

enum exit_status run_purge(const struct call *call)
{
    struct purge purge = {.call = call};
    bool is_ready = true;
    for (size_t i = 0; i < call->operand_count && is_ready; i++)
        is_ready = add_pattern(&purge, call->operands[i]);
    enum exit_status status = !is_ready || !tracked_scan(purge.mount, SCAN_REQUIRED) ? STATUS_FAILED
                              : call->options[OPTION_DRY_RUN] ? list_only(&purge)
                                                              : erase(&purge);
    vofs_mount_close(purge.mount);
    buffer_free(&purge.patterns);
    return status;
}
