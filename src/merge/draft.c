#include "src/merge/draft.h"

#include "api/query.h"
#include "base/console.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"
#include "src/merge/explain.h"
#include "src/merge/listing.h"
#include "src/merge/merge.h"
#include "src/merge/session.h"
#include "src/review/diff.h"
#include "src/tree/submounts.h"
#include "src/tree/views.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char *nothing_done(const struct merge_request *request)
{
    return request->scope == SCOPE_UNDO ? "nothing was undone" : "nothing was committed";
}

static enum exit_status explain_obstacle(const struct merge_request *request, int result,
                                         const char *path)
{
    if (result == -ERESTART) {
        console_error(path,
                      "kept changing while it was being copied, so %s; try again when it pauses, "
                      "or leave it out with --exclude",
                      nothing_done(request));
        return STATUS_CONFLICT;
    }
    console_error(path,
                  "is excluded, but the other paths cannot change without it, because of a hard "
                  "link, a move or a name "
                  "that they take over; %s. Exclude those too, or do not exclude it",
                  nothing_done(request));
    return STATUS_FAILED;
}

static const char *cause_for_undo(int result)
{
    switch (-result) {
    case ENODATA:
        return "this step changed none of those paths; 'vofs show' lists what it changed";
    case ENOSPC:
        return "this step cannot be undone for lack of space, as what it deleted or overwrote has "
               "to be copied back. "
               "Delete files or snapshots, or use 'vofs rollback', which needs no space but takes "
               "back all later steps too";
    case ENOENT:
    case ESTALE:
        return "this step has just left the history; 'vofs log' shows what is kept";
    case EPROTONOSUPPORT:
        return "this step cannot be undone, as the mirror's vofs is too old for that; upgrade it, "
               "or use 'vofs restore' or 'vofs rollback'";
    default:
        return NULL;
    }
}

static const char *cause_for_part(int result)
{
    switch (-result) {
    case ENODATA:
        return "has no change at those paths, so nothing was committed; 'vofs diff' lists its "
               "changes";
    case ENOSPC:
        return "a part of it is copied to be committed, twice if the live tree has changed, and "
               "this one does not fit; choose less, delete files or snapshots, or commit it whole, "
               "which needs no space";
    case EIDRM:
        return "was updated, committed or ended by another command meanwhile, so nothing was "
               "committed; 'vofs diff' lists what it has now";
    case EDOM:
        return "is serializable, so it can be committed only whole; 'vofs restore PATH --at' "
               "copies a path out of it";
    case EPROTONOSUPPORT:
        return "can be committed only whole, as the mirror's vofs is too old for a part; upgrade "
               "it";
    default:
        return NULL;
    }
}

static enum exit_status explain_failure(const struct merge_request *request, int result)
{
    bool undoes = request->scope == SCOPE_UNDO;
    const char *cause = result == -EDQUOT
                            ? "cannot be tried, as a dry run copies the files, and these fit only "
                              "if history yields its space; "
                              "'vofs diff' and 'vofs show' list the changes without that"
                        : undoes ? cause_for_undo(result)
                                 : cause_for_part(result);
    if (!cause)
        return undoes ? fail_on_mount(request->name, result)
                      : explain_transaction_result(request->call->mount, request->name, result);
    console_error(request->name, "%s", cause);
    return STATUS_FAILED;
}

static int ask_for_draft(struct draft *draft, const struct merge_request *request, const char *note)
{
    const struct buffer *words = &request->filter->words;
    struct merge_request whole = *request;
    whole.scope = SCOPE_WHOLE;
    int result = draft->query = query_open(request->call->mount);
    draft->is_open = result >= 0;
    if (draft->is_open)
        result = query_send_words(draft->query, "filter", words->data, words->length);
    if (result < 0)
        return result;
    bool undoes = request->scope == SCOPE_UNDO;
    return query_ask(draft->query,
                     (const char *[]){undoes ? "draft-undo" : "draft-part",
                                      merge_subject_of(&whole).text, note, NULL},
                     &draft->answer);
}

enum exit_status draft_begin(struct draft *draft, struct merge_request *request, const char *note)
{
    int result = ask_for_draft(draft, request, note);
    if (result < 0)
        return explain_failure(request, result);
    draft->id = paths_next(&draft->answer, NULL);
    draft->base = paths_next(&draft->answer, draft->id);
    if (draft->id[0] == '-')
        return explain_obstacle(request, (int)strtol(draft->id, NULL, 10), draft->base);
    snprintf(request->version, sizeof request->version, "%s", draft->id);
    return STATUS_DONE;
}

bool draft_fetch_changes(struct draft *draft, const struct merge_request *request)
{
    int result =
        draft->changes.views[0]
            ? 0
            : differences_ask(request->call->mount,
                              (const char *[]){"step-changes", draft->base, draft->id, NULL},
                              &draft->changes);
    if (result < 0)
        fail_on_mount(request->name, result);
    return result == 0;
}

static bool spares_submounts(struct draft *draft, const struct merge_request *request)
{
    const struct vofs_mount *mount = request->call->mount;
    struct buffer paths = {0};
    bool spares = true;
    if (!request->force && submounts_list(mount_views_root(mount), &paths) == 0 &&
        paths.length > 0 && (spares = draft_fetch_changes(draft, request))) {
        const char *path = submounts_find_disturbed(mount, &paths, merge_subject_of(request).text,
                                                    &draft->changes);
        if (path)
            console_error(path,
                          "is a mount point that would be moved, replaced or written beneath, so "
                          "%s; unmount it first",
                          nothing_done(request));
        spares = !path;
    }
    buffer_free(&paths);
    return spares;
}

/* The inverse of a step rewinds its branch and deletes its objects. Neither happens where later
 * commits build on them, so those git directories are left out of what an undo shows. */
static int leave_out_joined(struct differences *changes, const struct buffer *joined)
{
    struct path_filter filter = {0};
    int result = 0;
    for (const char *path = NULL; result == 0 && (path = paths_next(joined, path));)
        result = path_filter_add(&filter, FILTER_EXCLUDE, path);
    if (result == 0 && joined->length > 0)
        result = differences_filter(changes, &filter);
    path_filter_free(&filter);
    return result;
}

enum exit_status draft_commit(struct draft *draft, const struct merge_request *request,
                              json_t *report)
{
    if (((report || request->is_dry_run) && !draft_fetch_changes(draft, request)) ||
        !spares_submounts(draft, request))
        return STATUS_FAILED;
    struct merge_outcome outcome = {0};
    int result = merge_run(request, &outcome);
    /* Without memory, the list is merely longer. */
    if (request->scope == SCOPE_UNDO)
        (void)leave_out_joined(&draft->changes, &outcome.joined);
    bool is_shown =
        report || !request->is_dry_run || print_diff(request->call, &draft->changes) == STATUS_DONE;
    (void)fflush(stdout); /* main() reports a failure */
    json_t *conflicts = json_array();
    bool is_about_draft = request->scope == SCOPE_PART &&
                          (result == -EIDRM || result == -ENOSPC || result == -EDQUOT);
    enum exit_status status = !is_shown ? STATUS_FAILED
                              : is_about_draft
                                  ? explain_failure(request, result)
                                  : explain_merge(request, &outcome, result, conflicts);
    if (report)
        json_object_update_new(
            report, json_pack("{so sO so}", "changes", differences_json(&draft->changes),
                              "conflicts", conflicts, "details", listing_json(&outcome.findings)));
    json_decref(conflicts);
    merge_outcome_free(&outcome);
    return status;
}

void draft_end(struct draft *draft)
{
    if (draft->is_open)
        close(draft->query);
    differences_free(&draft->changes);
    buffer_free(&draft->answer);
}
