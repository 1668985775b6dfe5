/* Marking an open transaction as interrupted or sealed. */
#include "store/format/fact.h"
#include "store/parts.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

static bool is_transaction(const struct view *view)
{
    return view->info.kind == VIEW_TRANSACTION;
}

int store_interrupt(struct view *transaction)
{
    if (!is_transaction(transaction) || (transaction->info.flags & VIEW_INCOMPLETE))
        return 0;
    transaction->info.interrupted = true;
    struct batch batch = {0};
    struct fact fact = view_fact(transaction);
    batch_delete_fact(&batch, transaction->container, &fact);
    fact.view.flags |= VIEW_INCOMPLETE;
    batch_put_fact(&batch, transaction->container, &fact);
    int result = store_apply(transaction->container->store, &batch, CLAIM_CONTROL);
    if (result == 0)
        transaction->info.flags |= VIEW_INCOMPLETE;
    return result;
}

void store_seal(struct view *transaction, bool is_sealed)
{
    transaction->info.is_sealed = is_sealed && is_transaction(transaction);
}
