/* The command du. */
#include "api/query.h"
#include "base/console.h"
#include "base/path_pattern.h"
#include "base/text.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/cli/terminal.h"
#include "src/history/commands.h"
#include "src/history/hints.h"
#include "src/tree/tracked.h"
#include "src/tree/tree_path.h"

#include <errno.h>
#include <string.h>

enum {
    NAMES_SHOWN = 4,   /* of each kind of holder, in one row */
    VIEWS_SHOWN = 8,   /* with their commands, in one section */
    PARTS_SHOWN = 500, /* a row needs one of so many parts of its section */
};
#define INDENT "             "

struct section {
    const char *held_by, *total, *title;
};

static const struct section sections[] = {
    {"live", "live_bytes", "in the live tree"},
    {"snapshots", "snapshot_bytes", "that snapshots keep"},
    {"transactions", "transaction_bytes", "that only open transactions keep"},
    {"history", "history_bytes", "of history and shelved work, which yields when space is needed"},
};

static bool is_set(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

static void put_name(const char *name)
{
    text_put_quoted_for(stdout, name, terminal_is_output());
}

static bool is_held_by(const json_t *row, const char *kind)
{
    return strcmp(text_of(row, "held_by"), kind) == 0;
}

/* Returns the item at that index of an object's array, or NULL past its end. */
static const json_t *item_of(const json_t *object, const char *key, size_t index)
{
    return json_array_get(json_object_get(object, key), index);
}

static bool is_written_by_transaction(const json_t *row)
{
    const json_t *transaction;
    for (size_t i = 0; (transaction = item_of(row, "transactions", i)); i++)
        if (is_set(transaction, "written"))
            return true;
    return false;
}

static void print_path(const json_t *row)
{
    long long files = number_of(row, "files");
    printf("  %9s  ", size_format((uint64_t)number_of(row, "bytes")).text);
    put_name(text_of(row, "path"));
    if (is_set(row, "directory"))
        putchar('/');
    if (is_set(row, "directory") && files == 0) {
        puts(", its names and records");
        return;
    }
    if (is_set(row, "directory"))
        printf(", %lld %sfile%s", files, is_set(row, "rest") ? "other " : "",
               files == 1 ? "" : "s");
    if (is_held_by(row, "live"))
        fputs(is_set(row, "in_live_tree") ? "" : " (deleted, but a program has it open)", stdout);
    else if (!is_written_by_transaction(row))
        fputs(!is_set(row, "in_live_tree") ? " (deleted)"
              : is_set(row, "directory")   ? " (deleted or overwritten)"
                                           : " (overwritten)",
              stdout);
    putchar('\n');
}

static void print_holder(const json_t *holder)
{
    if (json_is_string(holder)) {
        fputs("snapshot ", stdout);
        put_name(json_string_value(holder));
    } else if (json_object_get(holder, "name")) {
        printf("%s%s ", is_set(holder, "written") ? "" : "the base of ",
               is_set(holder, "shelved") ? "shelved" : "transaction");
        put_name(text_of(holder, "name"));
    } else if (number_of(holder, "first") == number_of(holder, "last")) {
        printf("point %lld", number_of(holder, "first"));
    } else {
        printf("points %lld-%lld", number_of(holder, "first"), number_of(holder, "last"));
    }
}

/* Prints the holders in one of a row's lists. `*count` is how many the line has so far. */
static void print_list(const json_t *row, const char *list, size_t *count)
{
    bool is_live = is_held_by(row, "live");
    size_t listed = 0;
    const json_t *holder;
    for (size_t i = 0; (holder = item_of(row, list, i)); i++) {
        if ((is_live && is_set(holder, "shelved")) || listed++ >= NAMES_SHOWN)
            continue;
        if ((*count)++ > 0)
            fputs(", ", stdout);
        else
            printf(INDENT "%s%s ", colour(COLOUR_DIM), is_live ? "shared with" : "held by");
        print_holder(holder);
    }
    if (listed > NAMES_SHOWN)
        printf(" and %zu more", listed - NAMES_SHOWN);
}

/* History shares nearly every file of the live tree, and yields it, so it is not named there. */
static void print_holders(const json_t *row)
{
    size_t count = 0;
    print_list(row, "snapshots", &count);
    print_list(row, "transactions", &count);
    if (!is_held_by(row, "live"))
        print_list(row, "points", &count);
    if (count > 0)
        printf("%s\n", colour(COLOUR_NONE));
}

/* --- What frees the space --- */

static void print_command(const struct vofs_mount *mount, const char *words, const char *name,
                          const char *effect)
{
    printf("    %svofs %s", colour(COLOUR_CYAN), words);
    if (name) {
        bool is_hidden =
            terminal_is_output() && text_needs_quotes(name, true) != text_needs_quotes(name, false);
        putchar(' ');
        text_put_word(stdout, is_hidden ? "NAME" : name);
    }
    put_mount_option(stdout, mount);
    printf("%s  # %s\n", colour(COLOUR_NONE), effect);
}

/* Why a view holds the rows of a section. */
enum {
    AS_SNAPSHOT = 1,
    BY_ITS_BASE = 2,
    BY_ITS_WORK = 4,
};

static void add_reason(json_t *reasons, const char *name, int reason)
{
    json_object_set_new(reasons, name, json_integer(number_of(reasons, name) | reason));
}

/* Adds the snapshots and open transactions of a row to the object `reasons`, by their names. */
static void collect_reasons(const json_t *row, json_t *reasons)
{
    const json_t *holder;
    for (size_t i = 0; (holder = item_of(row, "snapshots", i)); i++)
        add_reason(reasons, json_string_value(holder), AS_SNAPSHOT);
    for (size_t i = 0; (holder = item_of(row, "transactions", i)); i++)
        if (!is_set(holder, "shelved"))
            add_reason(reasons, text_of(holder, "name"),
                       is_set(holder, "written") ? BY_ITS_WORK : BY_ITS_BASE);
}

/* Prints the commands for each holder, beginning with those of the largest row. */
static void print_commands_for_views(const struct vofs_mount *mount, json_t *reasons)
{
    size_t count = 0;
    puts("  To free a path, end the hold of each snapshot and transaction that has it:");
    for (void *at = json_object_iter(reasons); at && count < VIEWS_SHOWN;
         at = json_object_iter_next(reasons, at), count++) {
        const char *name = json_object_iter_key(at);
        if (number_of(reasons, name) & AS_SNAPSHOT)
            print_command(mount, "snapshot delete", name, "loses the versions that only it has");
        if (number_of(reasons, name) & BY_ITS_BASE)
            print_command(mount, "txn update", name, "drops its old base, and keeps its work");
        if (number_of(reasons, name) & BY_ITS_WORK)
            print_command(mount, "txn abort", name, "loses its uncommitted work");
    }
    if (json_object_size(reasons) > count)
        printf("    and so on for %zu more, which --json lists\n",
               json_object_size(reasons) - count);
}

/* Leaves out a row too small to matter, so that it suggests losing nothing for its sake. */
static void print_section(const struct vofs_mount *mount, const json_t *usage,
                          const struct section *section)
{
    long long total = number_of(usage, section->total);
    json_t *reasons = json_object();
    const json_t *row;
    printf("%s%s %s%s\n", colour(COLOUR_BOLD), size_format((uint64_t)total).text, section->title,
           colour(COLOUR_NONE));
    for (size_t i = 0; (row = item_of(usage, "paths", i)); i++) {
        if (!is_held_by(row, section->held_by) || number_of(row, "bytes") < total / PARTS_SHOWN)
            continue;
        print_path(row);
        print_holders(row);
        collect_reasons(row, reasons);
    }
    if (strcmp(section->held_by, "history") == 0)
        print_command(mount, "gc --history", NULL, "loses all restore points and shelved work");
    else if (json_object_size(reasons) > 0 && strcmp(section->held_by, "live") == 0)
        puts("  Deleting a file frees nothing that a snapshot or a transaction shares.");
    else if (json_object_size(reasons) > 0)
        print_commands_for_views(mount, reasons);
    json_decref(reasons);
}

static void print_usage(const struct vofs_mount *mount, const json_t *usage)
{
    bool has_begun = false;
    pager_begin();
    for (size_t i = 0; i < sizeof sections / sizeof sections[0]; i++) {
        if (i > 0 && number_of(usage, sections[i].total) == 0)
            continue;
        if (has_begun)
            putchar('\n');
        print_section(mount, usage, &sections[i]);
        has_begun = true;
    }
    if (is_set(usage, "settling"))
        puts("\nSpace is still being freed, so these figures will change.");
    pager_end();
}

/* On failure, prints why and returns NULL. */
static json_t *fetch_usage(const struct tree_path *target, const char *given)
{
    struct buffer pattern = {0};
    struct buffer answer = {0};
    int result = path_pattern_append(&pattern, target->path, given);
    if (result == 0)
        result = query_once(
            target->mount,
            (const char *[]){"du", pattern.data, strchr(pattern.data, '\0') + 1, NULL}, &answer);
    json_t *usage = result == 0 ? json_loads(answer.data, 0, NULL) : NULL;
    if (result == -ENOENT)
        console_error(given, "is in neither the live tree nor any snapshot, transaction or "
                             "restore point");
    else if (!usage)
        fail_on_mount(given, result < 0 ? result : -EPROTO);
    buffer_free(&pattern);
    buffer_free(&answer);
    return usage;
}

/* A path in a transaction's directory counts as the same path in the tree. */
static bool open_target(const struct call *call, const char *given, struct tree_path *target)
{
    char transaction[STORE_NAME_MAX + 1];
    if (call->operands[0])
        return tree_path_open_in_view(call, given, target, transaction);
    int result = mount_open_unscanned(given, &target->mount);
    if (result < 0)
        fail_on_mount(given, result);
    return result == 0;
}

enum exit_status run_du(const struct call *call)
{
    const char *directory = call->options[OPTION_DIRECTORY];
    const char *given = call->operands[0] ? call->operands[0] : directory ? directory : ".";
    struct tree_path target = {0};
    if (!open_target(call, given, &target))
        return STATUS_FAILED;
    (void)tracked_scan(target.mount, SCAN_OPTIONAL);
    json_t *usage = fetch_usage(&target, given);
    enum exit_status status = usage ? STATUS_DONE : STATUS_FAILED;
    if (usage && call->options[OPTION_JSON])
        status = print_json(json_incref(usage));
    else if (usage)
        print_usage(target.mount, usage);
    json_decref(usage);
    vofs_mount_close(target.mount);
    return status;
}
