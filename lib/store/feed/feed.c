/* Attaching a mirror, and answering its questions. This subsystem has no state of its own, and
 * public/change_feed.h has its contract. */
#include "log/log.h"
#include "store/format/fact.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/locking/locking.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/identity.h"
#include "store/public/lifecycle.h"
#include "store/replication/replication.h"

#include <errno.h>

void store_set_change_feed(struct store *store, const struct store_change_feed *feed)
{
    store_lock_write(store);
    store->replication.feed = feed;
    store_unlock_write(store);
}

int store_begin_session(struct store *store, struct identity *identity)
{
    store_lock_write(store);
    int result = store_is_read_only(store) ? -EROFS : replication_begin_session(store);
    lsn_t lsn = store->replication.state.identity_lsn + 1;
    *identity = store->replication.state.identity;
    store_unlock_write(store);
    return result < 0 ? result : sync_below(store, lsn);
}

static int groom_if_lost(void *context, struct object *object)
{
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
        if (chain_entry_kind(entry) == KIND_LOST)
            log_request_grooming(context, entry->address);
    return 0;
}

void store_refetch_lost(struct store *store)
{
    table_walk(&store->index.table, groom_if_lost, store->log);
    wakeup_now(store);
}

struct tally {
    lsn_t since;
    uint64_t changes;
};

static bool is_users_fact(const struct object *object)
{
    struct fact fact;
    return object->owner < STORE_CONTAINERS_MAX &&
           fact_decode(object->name, object->name_length, &fact) && fact_is_users_change(&fact);
}

/* Tombstones are not counted. A user's tombstone comes with a value or a change mark, and the store
 * writes other tombstones by itself. */
static int count_changes(void *context, struct object *object)
{
    struct tally *tally = context;
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
        tally->changes += entry->lsn >= tally->since && chain_entry_kind(entry) != KIND_TOMBSTONE &&
                          (object->container != FACTS_CONTAINER || is_users_fact(object));
    return 0;
}

uint64_t store_changes_since(const struct store *store, lsn_t lsn)
{
    struct tally tally = {lsn, 0};
    table_walk(&store->index.table, count_changes, &tally);
    return tally.changes;
}
