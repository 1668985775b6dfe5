#include "src/merge/explain.h"

#include "base/console.h"
#include "base/json.h"
#include "base/text.h"
#include "src/cli/paths.h"
#include "src/merge/advice.h"
#include "src/merge/findings.h"
#include "src/merge/listing.h"
#include "src/tree/in_use.h"
#include "src/tree/tracked.h"
#include "src/tree/views.h"
#include "store/store.h"

#include <errno.h>

enum {
    NOTES_MAX = 10
};

static void print_notes(const struct buffer *notes)
{
    size_t count = 0;
    for (const char *path = NULL, *remark = NULL; (path = paths_next(notes, remark));) {
        char text[1024];
        remark = paths_next(notes, path);
        text_truncate(text, sizeof text, remark);
        if (count++ < NOTES_MAX)
            console_error(path, "%s", text);
    }
    if (count > NOTES_MAX)
        console_error(NULL, "and %zu more such notes", count - NOTES_MAX);
}

static const char *not_done(const struct merge_request *request)
{
    if (request->scope == SCOPE_UNDO)
        return request->is_dry_run ? "would not be undone" : "not undone";
    if (request->is_dry_run)
        return request->updates ? "would not be updated" : "would not be committed";
    return request->updates ? "not updated" : "not committed";
}

static const char *what_stays(const struct merge_request *request)
{
    return request->scope == SCOPE_UNDO ? "" : ", and stays open";
}

static enum exit_status explain_conflicts(const struct merge_request *request,
                                          const struct buffer *findings, json_t *conflicts)
{
    const struct finding *all = findings->data;
    for (size_t i = 0; i < findings->length / sizeof *all; i++)
        json_array_append_new(conflicts, text_json(all[i].path));
    console_error(request->name, "%s, for a conflict with %s", not_done(request),
                  request->scope == SCOPE_UNDO
                      ? "later changes. The tree is left as it was."
                      : "changes to the live tree. The transaction is kept.");
    listing_print(stderr, findings, request->scope == SCOPE_UNDO);
    advice_print(stderr, request, findings);
    return STATUS_CONFLICT;
}

static enum exit_status explain_in_use(const struct merge_request *request, const char *lock,
                                       json_t *conflicts)
{
    const char *advice = request->scope != SCOPE_WHOLE ? "try again"
                         : request->updates            ? "use 'vofs txn update'"
                         : request->merges             ? "use 'vofs txn commit --merge'"
                                                       : "use 'vofs txn commit'";
    console_error(request->name, "%s%s%s", request->is_dry_run ? "" : "is ", not_done(request),
                  what_stays(request));
    if (!lock)
        return explain_file_in_use(request->call->mount,
                                   request->updates ? "the transaction is left as it was"
                                                    : "the tree is left as it was",
                                   advice, conflicts);
    console_error(lock,
                  "shows that git is at work in this repository. Let it finish, or delete that "
                  "file if git has died; then %s. "
                  "--force goes ahead under it, which can lose a commit",
                  advice);
    json_array_append_new(conflicts, text_json(lock));
    return STATUS_CONFLICT;
}

enum exit_status explain_merge(const struct merge_request *request,
                               const struct merge_outcome *outcome, int result, json_t *conflicts)
{
    const char *name = request->name;
    if (result != -ETXTBSY && result != -ERESTART)
        print_notes(&outcome->causes);
    print_notes(&outcome->notes);
    if (result == -EBUSY)
        return explain_conflicts(request, &outcome->findings, conflicts);
    if (result == -ETXTBSY)
        return explain_in_use(request, outcome->lock, conflicts);
    if (result == DIRECTORY_UNCHANGED)
        console_error(name, "%s%s%s", request->is_dry_run ? "" : "is ", not_done(request),
                      what_stays(request));
    if (is_tracked_error(result))
        return tracked_explain(request->call->mount, result, REMEDY_EXCLUDE);
    if (result == -ERESTART)
        console_error(name,
                      "%s%s: programs kept changing the files that had to be merged. "
                      "Try again when they pause",
                      not_done(request), what_stays(request));
    else if (result == -EPROTONOSUPPORT)
        console_error(name, "not updated, as the mirror's vofs is too old for that; upgrade it, or "
                            "use 'vofs txn commit --merge'");
    else if (result == -EALREADY)
        console_error(name, "is sealed, as its own run is about to commit or shelve it");
    else if ((result == -EINVAL || result == -EOPNOTSUPP) && store_name_is_valid(name))
        console_error(vofs_mount_root(request->call->mount),
                      "is served by an older vofs; unmount it, and mount it again");
    else
        return explain_transaction_result(request->call->mount, name, result);
    return result == -ERESTART ? STATUS_CONFLICT : STATUS_FAILED;
}
