/* The store's part in starting a wipe. The log does the rest. */
#include "log/log.h"
#include "store/format/fact.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/replication/replication.h"
#include "store/space/space.h"

void collect_everything(struct store *store)
{
    while (collect_step(store))
        continue;
    collect_forks(store);
}

int wipe_mark_for_mirror(struct store *store)
{
    if (store->replication.state.identity.role == ROLE_NONE)
        return 0;
    int result = replication_add_features(store, FLASH_FEATURE_WIPE_MARK);
    if (result < 0)
        return result;
    struct batch batch = {0};
    batch_put(&batch, facts_view(store), &(struct store_key){.owner = WIPE_MARK_OWNER}, NULL, 0);
    return store_apply(store, &batch, CLAIM_CONTROL);
}

static int groom_if_partly_dead(void *context, struct object *object)
{
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
        if (chain_entry_live_length(entry) < entry->value_length)
            log_request_grooming(context, entry->address);
    return 0;
}

void wipe_start(struct store *store)
{
    log_start_wipe(store->log);
    table_walk(&store->index.table, groom_if_partly_dead, store->log);
}
