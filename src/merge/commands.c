#include "src/merge/commands.h"

#include "api/query.h"
#include "base/console.h"
#include "src/cli/output.h"
#include "src/merge/begin.h"
#include "src/merge/explain.h"
#include "src/merge/listing.h"
#include "src/merge/merge.h"
#include "src/merge/part.h"
#include "src/merge/request.h"
#include "src/tree/chosen_paths.h"
#include "src/tree/points.h"
#include "src/tree/submounts.h"
#include "src/tree/views.h"

#include <jansson.h>

struct beginning {
    struct vofs_mount *mount;
    enum vofs_isolation isolation;
    const char *from; /* as the daemon takes it, or NULL */
};

static int begin(void *context, const char *name)
{
    const struct beginning *beginning = context;
    return query_begin(beginning->mount, name, beginning->isolation, beginning->from);
}

static int abort_again(void *context, const char *name)
{
    return vofs_txn_abort(((const struct beginning *)context)->mount, name);
}

enum exit_status run_txn_begin(const struct call *call)
{
    const char *from = call->options[OPTION_FROM];
    struct point_text point = point_for_daemon(call->mount, from ? from : "");
    struct beginning beginning = {.mount = call->mount, .from = from ? point.text : NULL};
    if (!parse_isolation_option(call, &beginning.isolation))
        return STATUS_USAGE;
    struct chosen_name name;
    int result = begin_between_git_commands(
        call, &(struct beginner){"txn", begin, abort_again, &beginning}, call->operands[0], &name);
    return result < 0 ? explain_begin_result(name.text, from, result)
                      : print_new_view(call, NAME_OF_TRANSACTION, name.text);
}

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

static enum exit_status commit_part_and_report(const struct merge_request *request)
{
    const struct call *call = request->call;
    struct path_filter filter;
    json_t *report = call->options[OPTION_JSON] ? json_object() : NULL;
    enum exit_status status =
        read_chosen_paths(call, &filter) ? commit_part(request, &filter, report) : STATUS_USAGE;
    if (report && (status == STATUS_DONE || status == STATUS_CONFLICT)) {
        json_object_set_new(report, "committed",
                            json_boolean(status == STATUS_DONE && !request->is_dry_run));
        print_json(json_incref(report));
    } else if (status == STATUS_DONE && request->is_dry_run) {
        console_error(request->name, "this part would be committed; nothing was changed");
    }
    json_decref(report);
    path_filter_free(&filter);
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
    enum exit_status status = !request_read_preferences(&request) ? STATUS_USAGE
                              : has_chosen_paths(call)            ? commit_part_and_report(&request)
                                                                  : merge_and_report(&request);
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
