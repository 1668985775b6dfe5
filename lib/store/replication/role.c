/* How the ledger bears on a store: its role, its sessions, and the records that are void. */
#include "store/internal.h"

#include <string.h>

bool role_voids(const struct store *store, const struct log_record *record)
{
    return record->lsn < store->roster->end &&
           !buffer_find(&store->roster->listings, sizeof(struct listing), record->lsn);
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

/* The ledger may be among what is lost. An active side stays one, and rather shows records that are
 * void than hides those that count. Takes the result of ledger_load(), and gives its own. */
static int make_do(struct store *store, int result)
{
    struct ledger *ledger = &store->ledger;
    struct identity recalled = ledger_recall(ledger, store->log);
    if (recalled.role != ROLE_ACTIVE || ledger->identity.value_max > log_payload_max(store->log))
        return result;
    if (ledger->identity.role == ROLE_NONE)
        ledger->identity = first_identity(store);
    ledger->identity.role = ROLE_ACTIVE;
    ledger->identity.epoch = recalled.epoch;
    ledger->roster_end = result < 0 ? 0 : min_u64(ledger->roster_end, ledger->identity_lsn + 1);
    return result == -EBADMSG ? 0 : result;
}

int role_load(struct store *store, struct error *error)
{
    const struct identity *identity = &store->ledger.identity;
    struct buffer listings = {0};
    int result = ledger_load(&store->ledger, store->log, &listings);
    if (has_losses(store))
        result = make_do(store, result);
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
    if (result == 0 && store->roster->end != store->ledger.roster_end) {
        buffer_free(&store->roster->listings);
        *store->roster = (struct roster){listings, store->ledger.roster_end};
        return STORE_LOAD_AGAIN;
    }
    buffer_free(&listings);
    if (result == 0 && identity->role != ROLE_NONE)
        store->all_blocks = bit_run(0, identity->value_max / STORE_BLOCK_BYTES);
    return result == 0 && (store->blocks_loaded & ~store->all_blocks) ? -EBADMSG : result;
}

/* A store that has lost records forgets its sessions, or it would have its mirror drop them too.
 *
 * What it writes next may have LSNs that the mirror knows for other records. So the badge must tell
 * of the change first, as a refill may have nothing else to go by. */
int role_take_up(struct store *store)
{
    struct identity identity = store->ledger.identity;
    if (identity.role != ROLE_ACTIVE || store->mode == LOG_READ)
        return 0;
    bool forgets = has_losses(store);
    bool drops_roster = (store->ledger.roster_end > 0 || forgets) && store->voids_loaded == 0;
    bool was_open = identity_end_sessions(&identity, log_next_lsn(store->log));
    if (!was_open && !forgets && !drops_roster)
        return 0;
    if (forgets) {
        identity.session_count = 0;
        identity.copied = (struct session){0};
    }
    int result = ledger_write(&store->ledger, store->log, &identity,
                              drops_roster ? ROSTER_REPLACE : ROSTER_AMEND, NULL);
    if (result == 0)
        result = log_sync(store->log);
    while (result == 0 && log_is_settling(store->log))
        result = log_sync(store->log);
    return result;
}

static int begin_session(struct store *store)
{
    struct identity identity = store->ledger.identity;
    const struct session *sessions = identity.sessions;
    if (identity.session_count > 0 && sessions[identity.session_count - 1].end == SESSION_OPEN)
        return 0;
    if (identity.role == ROLE_NONE)
        identity = first_identity(store);
    struct session session = {.end = SESSION_OPEN};
    store->env->random(store->env->context, &session.id, sizeof session.id);
    session.id |= 1;
    identity_add_session(&identity, session);
    return ledger_write(&store->ledger, store->log, &identity, ROSTER_AMEND, NULL);
}

int store_introduce(struct store *store, struct identity *identity)
{
    store_lock_write(store);
    int result = store_is_read_only(store) ? -EROFS : begin_session(store);
    lsn_t lsn = store->ledger.identity_lsn + 1;
    *identity = store->ledger.identity;
    store_unlock_write(store);
    return result < 0 ? result : sync_below(store, lsn);
}
