/* Dropping a view, which for a transaction is the abort. It lies below the other operations,
 * because making room for them may need it. */
#include "store/format/fact.h"
#include "store/parts.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

#include <errno.h>

struct stamp *batch_put_outcome(struct batch *batch, const struct view *transaction,
                                struct outcome outcome)
{
    struct container *container = transaction->container;
    struct stamp *stamp = stamp_get(container, transaction->info.id.number);
    if (stamp)
        stamp->state = STAMP_OPEN;
    else
        batch->error = -ENOMEM;
    struct fact fact = outcome_fact(transaction->info.id.number, outcome);
    batch_put_fact(batch, container, &fact);
    return stamp;
}

int view_drop(struct view *view, struct batch *batch)
{
    struct fact fact = view_fact(view);
    batch_delete_fact(batch, view->container, &fact);
    struct stamp *stamp = view->base ? batch_put_outcome(batch, view, (struct outcome){0}) : NULL;
    int result = batch_apply_control(view->container->store, batch);
    if (result < 0)
        return result;
    if (stamp) {
        stamp_set_outcome(stamp, (struct outcome){0});
        view->version->in_transaction = false;
    }
    view_remove(view);
    return 0;
}

int store_drop(struct view *view)
{
    if (view->info.kind == VIEW_LIVE || view->info.kind == VIEW_BASE)
        return -EINVAL;
    struct batch batch = {0};
    if (view->info.name[0] != '\0' || view->info.kind == VIEW_POINT)
        batch_mark_change(&batch, view->container);
    return view_drop(view, &batch);
}
