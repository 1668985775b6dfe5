/* Reports on damage, on the health of the flash, and on a full host. */
#include "base/arith.h"
#include "log/log.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/maintenance.h"
#include "store/public/status.h"

static int find_lost(void *context, struct object *object)
{
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
        *(bool *)context |= chain_entry_kind(entry) == KIND_LOST;
    return *(bool *)context;
}

bool store_is_damaged(struct store *store)
{
    store_lock_read(store);
    bool found = store_status(store, false).log.losses > 0;
    table_walk(&store->index.table, find_lost, &found);
    store_unlock_read(store);
    return found;
}

void store_set_policy(struct store *store, struct media_policy policy)
{
    store_lock_write(store);
    media_set_policy(log_media(store->log), policy);
    store_unlock_write(store);
}

struct media_health store_health(struct store *store, block_visitor *visit, void *context)
{
    store_lock_read(store);
    struct media_health health = media_health(log_media(store->log), visit, context);
    store_unlock_read(store);
    return health;
}

int store_verify_log(struct store *store, struct log_findings *findings)
{
    return log_verify(store->log, findings);
}

bool store_measure_shortage(struct store *store, struct log_shortage *shortage)
{
    store_lock_write(store);
    bool is_short = log_measure_shortage(store->log, shortage);
    if (is_short)
        shortage->excess_bytes = excess_u64(shortage->excess_bytes, store->index.history_bytes);
    store_unlock_write(store);
    return is_short && (shortage->excess_bytes > 0 || shortage->is_beyond_deleting);
}
