/* The commands on snapshots and transactions. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/console.h"
#include "base/json.h"
#include "base/text.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/tree/commands.h"
#include "src/tree/views.h"

#include <errno.h>
#include <jansson.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int create_snapshot(void *mount, const char *name)
{
    return vofs_snapshot_create(mount, name);
}

enum exit_status run_snapshot_create(const struct call *call)
{
    struct chosen_name name;
    int result = choose_name(call->operands[0], "snap", create_snapshot, call->mount, &name);
    return result < 0 ? explain_view_result(NAME_OF_SNAPSHOT, name.text, result)
                      : print_new_view(call, NAME_OF_SNAPSHOT, name.text);
}

/* Returns the name of the shelved transaction that `given` refers to by name or by version. A name
 * takes precedence over a version with the same digits. */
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
    int result = vofs_txn_reopen(call->mount, given);
    enum exit_status status = STATUS_FAILED;
    if (result == -ENOENT && has_view(call->mount, NAME_OF_TRANSACTION, given))
        console_error(given, "is open already");
    else if (result == -ENOENT)
        console_error(given, "no such shelved transaction; 'vofs txn list --shelved' shows those "
                             "that have not yielded their space");
    else if (result == -EEXIST)
        console_error(given, "cannot be reopened while an open transaction or a snapshot has its "
                             "name; 'vofs diff' shows it by its version, from 'vofs txn list "
                             "--shelved'");
    else
        status = result < 0
                     ? explain_view_result(NAME_OF_TRANSACTION, given, result)
                     : print_new_view(call, NAME_OF_TRANSACTION, name_meant_by(given, shelved));
    json_decref(shelved);
    return status;
}

/* Prints one line of a list. An open or interrupted transaction shows its state. The others show
 * their version, which tells apart shelved transactions of one name. */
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
               : explain_view_result(NAME_OF_SNAPSHOT, name, result);
}

static enum exit_status abort_one(struct vofs_mount *mount, const char *name, json_t *aborted)
{
    int result = vofs_txn_abort(mount, name);
    if (result == 0)
        json_array_append_new(aborted, json_string(name));
    return explain_transaction_result(mount, name, result);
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
