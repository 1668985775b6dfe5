#include "src/merge/commands.h"

#include "base/console.h"
#include "src/cli/output.h"
#include "src/merge/explain.h"
#include "src/merge/listing.h"
#include "src/merge/merge.h"
#include "src/merge/request.h"
#include "src/tree/submounts.h"

#include <jansson.h>

static enum exit_status merge_and_report(const struct merge_request *request)
{
    const struct call *call = request->call;
    if (!request->updates && !request->force && !submounts_allow_commit(call->mount, request->name))
        return STATUS_FAILED;
    struct merge_outcome outcome = {0};
    json_t *conflicts = json_array();
    enum exit_status status =
        explain_merge(request, &outcome, merge_run(request, &outcome), conflicts);
    if (call->options[OPTION_JSON] && status != STATUS_FAILED)
        print_json(json_pack("{sb sO so}", request->updates ? "updated" : "committed",
                             status == STATUS_DONE && !request->is_dry_run, "conflicts", conflicts,
                             "details", listing_json(&outcome.findings)));
    else if (status == STATUS_DONE && request->is_dry_run)
        console_error(request->name, "would be %s; nothing was changed",
                      request->updates ? "updated" : "committed");
    json_decref(conflicts);
    merge_outcome_free(&outcome);
    return status;
}

static enum exit_status run_merge(const struct call *call, bool updates)
{
    struct merge_request request = {.call = call,
                                    .name = call->operands[0],
                                    .updates = updates,
                                    .merges = updates || call->options[OPTION_MERGE],
                                    .is_dry_run = call->options[OPTION_DRY_RUN] != NULL,
                                    .force = call->options[OPTION_FORCE] != NULL};
    enum exit_status status =
        request_read_preferences(&request) ? merge_and_report(&request) : STATUS_USAGE;
    request_free(&request);
    return status;
}

enum exit_status run_txn_commit(const struct call *call)
{
    return run_merge(call, false);
}

enum exit_status run_txn_update(const struct call *call)
{
    return run_merge(call, true);
}
