#include "src/merge/part.h"

#include "base/console.h"
#include "base/text.h"
#include "src/merge/draft.h"
#include "src/merge/explain.h"
#include "src/merge/findings.h"
#include "src/merge/merge.h"
#include "src/plan/plan.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* Where the part has lost to the live tree, the transaction has to lose too. No preference may
 * reach the rest, so each is narrowed to the paths of the part. */
static int narrow_preferences(const struct merge_request *part, const struct differences *changes,
                              struct merge_request *update)
{
    const struct plan plan = {.preferences = &part->preferences};
    for (size_t i = 0; i < changes->count; i++) {
        const struct fs_difference *item = &changes->items[i];
        if (S_ISDIR(item->new.mode) || plan_preference(&plan, item->path) != SIDE_LIVE)
            continue;
        struct preference *preference = buffer_extend(&update->preferences, sizeof *preference);
        if (!preference)
            return -ENOMEM;
        *preference = (struct preference){.side = SIDE_LIVE, .pattern = strdup(item->path)};
        if (!preference->pattern)
            return -ENOMEM;
    }
    return 0;
}

static void explain_lag(const struct merge_request *update, const struct merge_outcome *outcome,
                        int result)
{
    const struct finding *first = outcome->findings.data;
    console_error(update->name, "the part is committed, and the rest is still open");
    if (result == -EBUSY && first)
        console_error(first->path, "%s with the live tree, so the transaction could not catch up",
                      outcome->findings.length > sizeof *first
                          ? "and other paths of the rest conflict"
                          : "is in the rest, and conflicts");
    else
        console_error(update->name, "could not catch up with the live tree: %s",
                      result == -ETXTBSY || result == -ERESTART ? "programs are using its files"
                                                                : strerror(-result));
    fputs("  Its diff lists the committed paths too, until this has gone through: vofs txn update ",
          stderr);
    text_put_word(stderr, update->name);
    fputc('\n', stderr);
}

static bool catch_up(const struct merge_request *part, const struct draft *draft)
{
    struct merge_request update = {
        .call = part->call, .name = part->name, .updates = true, .merges = true};
    struct merge_outcome outcome = {0};
    snprintf(update.version, sizeof update.version, "%s", draft->origin);
    int result = narrow_preferences(part, &draft->changes, &update);
    if (result == 0)
        result = merge_run(&update, &outcome);
    if (result == 0)
        (void)explain_merge(&update, &outcome, result, NULL);
    else
        explain_lag(&update, &outcome, result);
    merge_outcome_free(&outcome);
    request_free(&update);
    return result == 0;
}

enum exit_status commit_part(const struct merge_request *request, const struct path_filter *filter,
                             json_t *report)
{
    struct merge_request part = *request;
    struct draft draft = {0};
    part.scope = SCOPE_PART;
    part.filter = filter;
    enum exit_status status = draft_begin(&draft, &part, NULL);
    if (status == STATUS_DONE && part.preferences.length > 0 && !draft_fetch_changes(&draft, &part))
        status = STATUS_FAILED;
    if (status == STATUS_DONE)
        status = draft_commit(&draft, &part, report);
    bool is_updated = status == STATUS_DONE && !part.is_dry_run && catch_up(&part, &draft);
    if (report)
        json_object_set_new(report, "updated", json_boolean(is_updated));
    draft_end(&draft);
    return status;
}
