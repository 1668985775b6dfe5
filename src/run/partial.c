#include "src/run/partial.h"

#include "src/cli/output.h"
#include "src/run/transaction.h"

#include <jansson.h>

bool partial_select(const struct run *run, const struct path_filter *filter,
                    struct differences *selected)
{
    const struct differences *all = &run->changes;
    *selected = (struct differences){.views = {all->views[0], all->views[1]}};
    int result =
        buffer_append(&selected->item_storage, all->items, all->count * sizeof *all->items);
    if (result == 0)
        result = differences_filter(selected, filter);
    if (result < 0)
        fail_on_mount(NULL, result);
    return result == 0;
}

bool partial_begin(const struct run *run, const struct path_filter *filter, struct partial *partial)
{
    *partial = (struct partial){.request = transaction_request(run)};
    partial->request.scope = SCOPE_PART;
    partial->request.filter = filter;
    return draft_begin(&partial->draft, &partial->request, NULL) == STATUS_DONE &&
           draft_fetch_changes(&partial->draft, &partial->request);
}

bool partial_commit(struct run *run, struct partial *partial)
{
    json_t *report = json_object();
    bool is_committed = draft_commit(&partial->draft, &partial->request, report) == STATUS_DONE;
    json_array_extend(run->conflicts, json_object_get(report, "conflicts"));
    json_decref(report);
    if (!is_committed)
        return false;
    differences_free(&run->changes);
    run->changes = partial->draft.changes;
    partial->draft.changes = (struct differences){0};
    return true;
}

/* The part may have been all, and an empty rest would hide earlier shelved work of its name. */
static bool end_rest(struct run *run)
{
    struct differences rest;
    bool is_empty =
        differences_fetch(run->call->mount, run->name.text, NULL, &rest) == 0 && rest.count == 0;
    differences_free(&rest);
    return is_empty ? transaction_discard(run) : transaction_shelve_rest(run);
}

bool partial_shelve_rest(struct run *run)
{
    bool is_done = end_rest(run);
    run->outcome = OUTCOME_COMMITTED;
    return is_done;
}

void partial_end(struct partial *partial)
{
    draft_end(&partial->draft);
}
