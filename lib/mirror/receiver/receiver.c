#include "mirror/receiver/receiver.h"

#include "mirror/receiver/inspect.h"

#include <string.h>

int receiver_open(struct receiver *receiver, struct backing *backing, const struct env *env,
                  bool force, struct error *error)
{
    *receiver = (struct receiver){.backing = backing, .env = env, .force = force};
    return survey_image(backing, env, &receiver->candidate, error);
}

int receiver_close(struct receiver *receiver)
{
    receiver_part(receiver);
    return receiver->replica ? replica_close(receiver->replica) : 0;
}

static int commit(struct receiver *receiver)
{
    struct identity identity = receiver->replica->ledger.identity;
    identity.role = ROLE_MIRROR;
    identity.copied = receiver->staged;
    identity.vouched = min_u64(receiver->vouched, receiver->staged.end);
    return replica_commit(receiver->replica, &identity);
}

static bool has_news(const struct receiver *receiver)
{
    if (receiver->state != RECEIVER_FOLLOWING || receiver->is_in_group)
        return false;
    const struct identity *identity = &receiver->replica->ledger.identity;
    return receiver->replica->changed.length > 0 || identity->copied.end != receiver->staged.end ||
           identity->vouched != min_u64(receiver->vouched, receiver->staged.end);
}

/* What is staged stays, in case the same session comes back. */
void receiver_part(struct receiver *receiver)
{
    if (has_news(receiver))
        (void)commit(receiver);
    receiver->state = RECEIVER_ALONE;
    receiver->is_in_group = receiver->owes_ack = false;
}

static int say(struct buffer *out, enum message_type type, const void *bytes, size_t length)
{
    return message_append(out, &(struct message){type, .bytes = {bytes, length}}) < 0 ? -ENOMEM : 0;
}

static int refuse(int result, struct buffer *out, struct error *error)
{
    if (result == -ENOSPC && error->text[0] == '\0')
        error_format(error, "the mirror is full, or its host is");
    const char *text = error_text(error, result);
    (void)say(out, MESSAGE_REFUSAL, text, strlen(text));
    return result;
}

static int tell_holdings(struct receiver *receiver, struct buffer *out)
{
    struct buffer listings = {0};
    uint8_t *bytes = receiver->replica->scratch;
    int result = receiver->state == RECEIVER_LENDING
                     ? replica_inventory(receiver->replica, &listings)
                     : replica_holdings(receiver->replica, &listings);
    for (size_t next = 0, length = 1; result == 0 && length > 0;) {
        length = roster_pack(&listings, &next, bytes, log_payload_max(receiver->replica->log));
        result = say(out, MESSAGE_HOLDINGS, bytes, length);
    }
    buffer_free(&listings);
    return result;
}

/* The source's epoch is durable before anything is taken from it. An active side that rejoins keeps
 * its own state until the copy is whole, as if it had that from where the source has its own. */
static int adopt(struct receiver *receiver, const struct identity *source)
{
    struct replica *replica = receiver->replica;
    struct identity identity = replica->ledger.identity;
    if (identity.role >= ROLE_MIRROR && identity.epoch == source->epoch)
        return 0;
    if (identity.role < ROLE_MIRROR) {
        bool is_blank = identity.role == ROLE_NONE;
        identity = *source;
        identity.role = is_blank ? ROLE_UNFILLED : ROLE_MIRROR;
        identity.session_count = 0;
        identity.vouched = 0;
    }
    identity.epoch = source->epoch;
    int result = replica_commit(replica, &identity);
    return result < 0 ? result : log_sync(replica->log);
}

static int accept_source(struct receiver *receiver, const struct identity *source, lsn_t shared,
                         const struct buffer *own, struct error *error)
{
    int result = receiver->replica ? 0
                                   : replica_open(receiver->backing, receiver->env, LOG_WRITE, own,
                                                  &receiver->replica, error);
    if (result != 0)
        return result;
    uint64_t session = source->sessions[source->session_count - 1].id;
    if (session != receiver->staged.id) {
        if (shared > 0 && shared < receiver->replica->ledger.identity.copied.end)
            env_report(receiver->env, SEVERITY_WARNING,
                       "drops the last changes, which the source does not have");
        receiver->staged.id = 0;
        replica_revert(receiver->replica);
        result = adopt(receiver, source);
        if (result == 0)
            result = replica_cut(receiver->replica, shared);
    }
    if (result < 0)
        return result;
    receiver->staged = (struct session){session, 0};
    receiver->vouched = 0;
    receiver->state = RECEIVER_CATCHING_UP;
    return 0;
}

/* A source that is still there tells that the borrower is a copy of it. What is lent must be
 * durable, as a refill that is cut short builds on it when it goes on. */
static int greet_borrower(struct receiver *receiver, const struct identity *source,
                          struct buffer *out, struct error *error)
{
    if (receiver->state == RECEIVER_CATCHING_UP || receiver->state == RECEIVER_FOLLOWING)
        return error_set(error, -EPERM,
                         "the mirror is in use by a source; if that is gone, restart 'vofs mirror "
                         "serve'");
    int result = judge_borrower(&receiver->candidate.identity, source, error);
    if (result == 0 && !receiver->replica)
        result = replica_open(receiver->backing, receiver->env, LOG_WRITE, NULL, &receiver->replica,
                              error);
    if (result != 0)
        return result;
    receiver->staged.id = 0;
    replica_revert(receiver->replica);
    struct message hello = {MESSAGE_HELLO, .hello = {receiver->candidate.is_encrypted,
                                                     receiver->replica->ledger.identity}};
    result = log_sync(receiver->replica->log);
    if (result == 0 && message_append(out, &hello) < 0)
        result = -ENOMEM;
    receiver->state = RECEIVER_LENDING;
    if (result == 0 && (result = tell_holdings(receiver, out)) == -ENODATA)
        error_format(error, "the mirror has no whole copy");
    if (result < 0)
        receiver_part(receiver);
    return result;
}

static int greet_source(struct receiver *receiver, const struct message *message,
                        struct buffer *out, struct error *error)
{
    const struct identity *source = &message->hello.identity;
    struct candidate *candidate = &receiver->candidate;
    struct buffer own = {0};
    lsn_t shared = 0;
    bool is_mirror = candidate->identity.role >= ROLE_MIRROR;
    int result =
        candidate->identity.role == ROLE_ACTIVE
            ? survey_store(receiver->backing, receiver->env, source, candidate, &own, error)
            : 0;
    if (result == 0)
        result = judge(candidate, &message->hello, receiver->force, &shared, error);
    receiver->needs_force = result == -ENOTEMPTY && !is_mirror;
    if (result == 0) {
        receiver_part(receiver);
        result = accept_source(receiver, source, shared, is_mirror ? NULL : &own, error);
    }
    buffer_free(&own);
    return result < 0 ? result : tell_holdings(receiver, out);
}

int receiver_greet(struct receiver *receiver, const struct message *message, size_t length,
                   struct buffer *out, struct error *error)
{
    if (message->type != MESSAGE_HELLO && message->type != MESSAGE_BORROW)
        return -EPROTO;
    if (has_news(receiver))
        (void)commit(receiver);
    if (receiver->replica)
        receiver->candidate.identity = receiver->replica->ledger.identity;
    int result = message->type == MESSAGE_HELLO
                     ? greet_source(receiver, message, out, error)
                     : greet_borrower(receiver, &message->hello.identity, out, error);
    if (result < 0)
        return refuse(result, out, error);
    receiver->taken_bytes = length;
    return 0;
}

/* With force the old state goes, and the next connection brings all. */
static int lack_room(struct receiver *receiver, struct error *error)
{
    struct replica *replica = receiver->replica;
    struct identity identity = replica->ledger.identity;
    if (receiver->state != RECEIVER_CATCHING_UP || identity.role == ROLE_UNFILLED)
        return -ENOSPC;
    if (!receiver->force)
        return error_set(error, -ENOSPC,
                         "the catch-up does not fit beside the mirror's old state, or on its host; "
                         "'vofs grow' makes room, and 'vofs mirror serve --force' gives that up");
    identity.role = ROLE_UNFILLED;
    receiver->staged.id = 0;
    int result = replica_cut(replica, 0);
    if (result == 0)
        result = replica_commit(replica, &identity);
    return result < 0 ? result
                      : error_set(error, -EAGAIN, "the mirror has given up its old state for room");
}

static int take_record(struct receiver *receiver, const struct log_record *record,
                       struct error *error)
{
    int result = has_news(receiver) && replica_is_due(receiver->replica) ? commit(receiver) : 0;
    receiver->is_in_group = true;
    if (result == 0)
        result = replica_put(receiver->replica, record);
    if (result < 0)
        return result == -ENOSPC ? lack_room(receiver, error) : result;
    receiver->is_in_group = !record->closes_group;
    if (record->closes_group)
        receiver->staged.end = max_u64(receiver->staged.end, record->lsn + 1);
    return 0;
}

static int take_sync(struct receiver *receiver, const struct message *message)
{
    bool finishes = message->type == MESSAGE_FINISH;
    if (finishes != (receiver->state == RECEIVER_CATCHING_UP) ||
        (finishes && receiver->is_in_group))
        return -EPROTO;
    receiver->staged.end = max_u64(receiver->staged.end, message->sync.next_lsn);
    receiver->vouched = max_u64(receiver->vouched, message->sync.durable_lsn);
    receiver->owes_ack = true;
    int result = finishes ? commit(receiver) : 0;
    if (result == 0 && finishes) {
        receiver->state = RECEIVER_FOLLOWING;
        receiver->force = false;
    }
    return result;
}

static int take_fetch(struct receiver *receiver, const struct message *message, struct buffer *out)
{
    struct log_record record;
    return replica_fetch(receiver->replica, message->blocks.lsn, message->blocks.mask, &record) == 0
               ? say(out, MESSAGE_FETCHED, record.payload, record.value_length)
               : say(out, MESSAGE_LACKING, NULL, 0);
}

static int take_want(struct receiver *receiver, const struct message *message, struct buffer *out)
{
    struct message answer = {.type = MESSAGE_RECORD};
    if (replica_lend(receiver->replica, message->blocks.lsn, message->blocks.mask, &answer.record) <
        0)
        return say(out, MESSAGE_LACKING, NULL, 0);
    return message_append(out, &answer) < 0 ? -ENOMEM : 0;
}

static int dispatch(struct receiver *receiver, const struct message *message, struct buffer *out,
                    struct error *error)
{
    if (receiver->state == RECEIVER_LENDING)
        return message->type == MESSAGE_WANT ? take_want(receiver, message, out) : -EPROTO;
    switch (message->type) {
    case MESSAGE_RECORD:
        return take_record(receiver, &message->record, error);
    case MESSAGE_DEATH:
        return replica_kill(receiver->replica, message->blocks.lsn, message->blocks.mask);
    case MESSAGE_AGAIN:
        return receiver->state == RECEIVER_CATCHING_UP ? tell_holdings(receiver, out) : -EPROTO;
    case MESSAGE_FINISH:
    case MESSAGE_SYNC:
        return take_sync(receiver, message);
    case MESSAGE_VOUCH:
        receiver->vouched = max_u64(receiver->vouched, message->sync.durable_lsn);
        return 0;
    case MESSAGE_FETCH:
        return take_fetch(receiver, message, out);
    default:
        return -EPROTO;
    }
}

/* After a failure what is staged may be no state at all, so it is left for a catch-up to mend. */
static int conclude(struct receiver *receiver, int result, struct buffer *out, struct error *error)
{
    if (result == 0)
        return 0;
    receiver->state = RECEIVER_ALONE;
    receiver_part(receiver);
    return result == -EAGAIN ? result : refuse(result, out, error);
}

int receiver_take(struct receiver *receiver, const struct message *message, size_t length,
                  struct buffer *out, struct error *error)
{
    if (receiver->state == RECEIVER_ALONE)
        return -ENOTCONN;
    receiver->taken_bytes += length;
    return conclude(receiver, dispatch(receiver, message, out, error), out, error);
}

static int say_ack(lsn_t durable_lsn, uint64_t taken_bytes, struct buffer *out)
{
    struct message ack = {MESSAGE_ACK, .ack = {durable_lsn, taken_bytes}};
    return message_append(out, &ack) < 0 ? -ENOMEM : 0;
}

int receiver_beat(const struct receiver *receiver, size_t waiting_bytes, struct buffer *out)
{
    return say_ack(0, receiver->taken_bytes + waiting_bytes, out);
}

static int save(struct receiver *receiver)
{
    int result = has_news(receiver) ? commit(receiver) : 0;
    receiver->sync_due_ns = 0;
    return result < 0 ? result : log_sync(receiver->replica->log);
}

int receiver_pause(struct receiver *receiver, struct buffer *out, struct error *error)
{
    if (!receiver->owes_ack || receiver->is_in_group)
        return 0;
    receiver->owes_ack = false;
    int result = save(receiver);
    if (result == 0)
        result = say_ack(receiver->staged.end, receiver->taken_bytes, out);
    return conclude(receiver, result, out, error);
}

bool receiver_maintain(struct receiver *receiver)
{
    struct replica *replica = receiver->replica;
    if (!replica)
        return false;
    bool is_busy = replica_maintain(replica);
    if (replica->has_new_loss && receiver->state != RECEIVER_LENDING)
        receiver_part(receiver); /* the next catch-up brings it again */
    replica->has_new_loss = false;
    struct log *log = replica->log;
    int64_t now_ns = receiver->env->steady_ns(receiver->env->context);
    if (!log_is_writable(log) || !(has_news(receiver) || log_durable_lsn(log) < log_next_lsn(log) ||
                                   log_is_settling(log) || log_lacks_witness(log)))
        return is_busy;
    if (receiver->sync_due_ns == 0)
        receiver->sync_due_ns = now_ns + STORE_SYNC_DELAY_NS;
    if (now_ns < receiver->sync_due_ns)
        return is_busy;
    log_witness(log);
    return save(receiver) == 0;
}

int mirror_promote(struct backing *backing, const struct env *env, uint64_t *epoch,
                   struct error *error)
{
    struct replica *replica;
    int result = replica_open(backing, env, LOG_READ, NULL, &replica, error);
    if (result != 0)
        return result;
    struct identity identity = replica->ledger.identity;
    replica_abandon(replica);
    if (identity.role == ROLE_UNFILLED)
        return error_set(error, -ENODATA, "is a mirror that has no whole copy yet");
    if (identity.role != ROLE_MIRROR)
        return error_set(error, -EALREADY, "is no mirror, and can be mounted as it is");
    result = replica_open(backing, env, LOG_WRITE, NULL, &replica, error);
    if (result != 0)
        return result;
    identity.role = ROLE_ACTIVE;
    *epoch = ++identity.epoch;
    result = ledger_write(&replica->ledger, replica->log, &identity, ROSTER_AMEND, NULL);
    int closed = replica_close(replica);
    return result < 0 ? result : closed;
}
