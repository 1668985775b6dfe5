/* A store's role in mirroring, its sessions, and the records that are void. */
#include "base/arith.h"
#include "base/buffer.h"
#include "log/log.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/identity.h"
#include "store/public/lifecycle.h"
#include "store/replication/record_list.h"
#include "store/replication/replication.h"
#include "store/replication/replication_state.h"

#include <errno.h>
#include <string.h>

bool record_is_void(const struct store *store, const struct log_record *record)
{
    return record->lsn < store->replication.filter->end &&
           !buffer_find(&store->replication.filter->list, sizeof(struct listed_record),
                        record->lsn);
}

static struct identity first_identity(const struct store *store)
{
    struct identity identity = {
        .role = ROLE_ACTIVE, .value_max = store_value_max(store), .epoch = 1};
    memcpy(identity.store_id, flash_superblock(store->flash)->id, sizeof identity.store_id);
    memcpy(identity.secret, flash_secret(store->flash), sizeof identity.secret);
    return identity;
}

static bool has_losses(const struct store *store)
{
    return log_usage(store->log, false).losses > 0 || store->rejected_facts > 0;
}

/* Makes the best of a replication state that may be among the lost records. An active side stays
 * active, and would rather show void records than hide records that count. Takes the result of
 * replication_state_load(), and returns the result that replaces it. */
static int recover_from_losses(struct store *store, int result)
{
    struct replication_state *state = &store->replication.state;
    struct identity latest = replication_state_newest_identity(state, store->log);
    if (latest.role != ROLE_ACTIVE || state->identity.value_max > log_payload_max(store->log))
        return result;
    if (state->identity.role == ROLE_NONE)
        state->identity = first_identity(store);
    state->identity.role = ROLE_ACTIVE;
    state->identity.epoch = latest.epoch;
    state->record_list_end =
        result < 0 ? 0 : min_u64(state->record_list_end, state->identity_lsn + 1);
    return result == -EBADMSG ? 0 : result;
}

int replication_load(struct store *store, struct error *error)
{
    const struct identity *identity = &store->replication.state.identity;
    struct buffer list = {0};
    int result = replication_state_load(&store->replication.state, store->log, &list);
    if (has_losses(store))
        result = recover_from_losses(store, result);
    if (result == -EBADMSG)
        result = error_set(error, -EUCLEAN,
                           "is damaged: the list of what it had as a mirror is lost; restore it "
                           "from a copy");
    else if (result == 0 && identity->role == ROLE_UNFILLED)
        result =
            error_set(error, -ENODATA,
                      "is a mirror that has no whole copy yet; let 'vofs mirror serve' finish");
    else if (result == 0 && identity->role == ROLE_MIRROR && store->mode != LOG_READ)
        result = error_set(error, -EROFS,
                           "is a mirror; mount it with '-o ro', or have it take over with 'vofs "
                           "mirror promote'");
    if (result == 0 && store->replication.filter->end != store->replication.state.record_list_end) {
        buffer_free(&store->replication.filter->list);
        *store->replication.filter =
            (struct record_filter){list, store->replication.state.record_list_end};
        return STORE_LOAD_AGAIN;
    }
    buffer_free(&list);
    if (result == 0 && identity->role != ROLE_NONE)
        store->all_blocks = bit_run(0, identity->value_max / STORE_BLOCK_BYTES);
    return result;
}

/* A store that has lost records forgets its sessions, or it would make its mirror drop those
 * records too.
 *
 * The records that the store writes next may have LSNs that the mirror knows for other records.
 * The identity hint must therefore show the change first, as a refill may have nothing else to
 * go by. */
int replication_resume(struct store *store)
{
    struct identity identity = store->replication.state.identity;
    if (identity.role != ROLE_ACTIVE || store->mode == LOG_READ)
        return 0;
    bool forgets = has_losses(store);
    bool drops_list = (store->replication.state.record_list_end > 0 || forgets) &&
                      store->replication.voids_loaded == 0;
    bool was_open = identity_end_sessions(&identity, log_next_lsn(store->log));
    if (!was_open && !forgets && !drops_list)
        return 0;
    if (forgets) {
        identity.session_count = 0;
        identity.copied = (struct session){0};
    }
    int result =
        replication_state_write(&store->replication.state, store->log, &identity,
                                drops_list ? RECORD_LIST_REPLACE : RECORD_LIST_AMEND, NULL);
    if (result == 0)
        result = log_sync(store->log);
    while (result == 0 && log_has_sync_work(store->log))
        result = log_sync(store->log);
    return result;
}

int replication_begin_session(struct store *store)
{
    struct identity identity = store->replication.state.identity;
    const struct session *sessions = identity.sessions;
    if (identity.session_count > 0 && sessions[identity.session_count - 1].end == SESSION_OPEN)
        return 0;
    if (identity.role == ROLE_NONE)
        identity = first_identity(store);
    struct session session = {.end = SESSION_OPEN};
    store->env->random(store->env->context, &session.id, sizeof session.id);
    session.id |= 1;
    identity_add_session(&identity, session);
    return replication_state_write(&store->replication.state, store->log, &identity,
                                   RECORD_LIST_AMEND, NULL);
}

const struct identity *store_identity(const struct store *store)
{
    return &store->replication.state.identity;
}

bool store_has_mirror(const struct store *store)
{
    struct identity identity =
        replication_state_newest_identity(&store->replication.state, store->log);
    return identity.role == ROLE_ACTIVE && identity.session_count > 0;
}

int replication_add_features(struct store *store, uint64_t features)
{
    const struct store_change_feed *feed = store->replication.feed;
    int result = feed && feed->allow_features ? feed->allow_features(feed->context, features) : 0;
    return result < 0 ? result : log_add_features(store->log, features);
}

const uint8_t *store_secret(const struct store *store)
{
    const struct identity *identity = &store->replication.state.identity;
    return identity->role != ROLE_NONE ? identity->secret : flash_secret(store->flash);
}
