#include "mirror/receiver/inspect.h"

#include "mirror/replica/replica.h"
#include "store/public/change_feed.h"
#include "store/store.h"

#include <errno.h>

/* A blank image has one live change, which mkfs made: the top directory. */
static int check_blank(struct backing *backing, const struct env *env, struct error *error)
{
    struct store *store;
    int result = store_open(backing, env, LOG_READ, &store, error);
    if (result != 0)
        return result;
    bool is_blank = store_changes_since(store, 0) <= 1 && !store_container_at(store, 1) &&
                    store_status(store, false).log.losses == 0;
    store_abandon(store);
    return is_blank ? 0
                    : error_set(error, -EEXIST,
                                "holds a store of its own; a new mirror needs an image that is "
                                "fresh from 'vofs mkfs'");
}

int inspect_image(struct backing *backing, const struct env *env, struct candidate *candidate,
                  struct error *error)
{
    struct replica *replica;
    int result = replica_open(backing, env, LOG_READ, NULL, &replica, error);
    if (result != 0)
        return result;
    *candidate = (struct candidate){.identity = replica->replication.identity,
                                    .is_encrypted = flash_binding(replica->flash).keys != NULL,
                                    .payload_max = log_payload_max(replica->log)};
    replica_abandon(replica);
    return candidate->identity.role == ROLE_NONE ? check_blank(backing, env, error) : 0;
}

struct lister {
    struct buffer *listed_records;
    int result;
};

static uint32_t append_listed_record(void *context, lsn_t lsn, uint32_t live, bool is_lost)
{
    struct lister *lister = context;
    struct listed_record listed = {.lsn = lsn, .mask = live};
    if (lister->result == 0)
        lister->result = buffer_append(lister->listed_records, &listed, sizeof listed);
    return 0;
}

int inspect_active_side(struct backing *backing, const struct env *env,
                        const struct identity *source, struct candidate *candidate,
                        struct buffer *listed_records, struct error *error)
{
    struct store *store;
    int result = store_open(backing, env, LOG_READ, &store, error);
    if (result != 0)
        return result;
    struct identity own = *store_identity(store);
    identity_end_sessions(&own, store_next_lsn(store));
    candidate->own_changes = store_changes_since(store, admission_divergence_lsn(&own, source));
    struct lister lister = {listed_records, 0};
    struct store_walk walk = {.context = &lister, .wants = append_listed_record};
    store_collect(store);
    do
        result = store_walk_step(store, &walk);
    while (result > 0);
    store_abandon(store);
    record_list_merge(listed_records);
    return result < 0 ? result : lister.result;
}
