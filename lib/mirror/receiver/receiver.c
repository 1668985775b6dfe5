#include "mirror/receiver/receiver.h"

#include "base/arith.h"
#include "mirror/receiver/inspect.h"
#include "store/format/fact.h"
#include "store/store.h"

#include <errno.h>
#include <string.h>

int receiver_open(struct receiver *receiver, struct backing *backing, const struct env *env,
                  bool force, struct error *error)
{
    *receiver = (struct receiver){.backing = backing, .env = env, .force = force};
    return inspect_image(backing, env, &receiver->candidate, error);
}

int receiver_close(struct receiver *receiver)
{
    receiver_disconnect(receiver);
    return receiver->replica ? replica_close(receiver->replica) : 0;
}

static int commit(struct receiver *receiver)
{
    struct identity identity = receiver->replica->replication.identity;
    identity.role = ROLE_MIRROR;
    identity.copied = receiver->pending;
    identity.confirmed_lsn = min_u64(receiver->confirmed_lsn, receiver->pending.end);
    return replica_commit(receiver->replica, &identity);
}

/* Whether the pending changes form a state of the store, and that state or its marker differs from
 * the committed one. */
static bool has_changes_to_commit(const struct receiver *receiver)
{
    if (receiver->state != RECEIVER_FOLLOWING || receiver->is_in_group)
        return false;
    const struct identity *identity = &receiver->replica->replication.identity;
    return receiver->replica->changed.length > 0 || identity->copied.end != receiver->pending.end ||
           identity->confirmed_lsn != min_u64(receiver->confirmed_lsn, receiver->pending.end);
}

void receiver_disconnect(struct receiver *receiver)
{
    if (has_changes_to_commit(receiver))
        (void)commit(receiver);
    receiver->state = RECEIVER_DISCONNECTED;
    receiver->is_in_group = receiver->owes_ack = receiver->owes_wipe = false;
    receiver->told_wipe = WIPE_DONE;
}

static int answer_with(struct buffer *out, enum message_type type, const void *bytes, size_t length)
{
    return message_append(out, &(struct message){type, .bytes = {bytes, length}}) < 0 ? -ENOMEM : 0;
}

/* Answers with a refusal that tells the cause, and returns `result`. */
static int refuse(int result, struct buffer *out, struct error *error)
{
    if (result == -ENOSPC && error->text[0] == '\0')
        error_format(error, "the mirror is full, or its host is");
    const char *text = error_text(error, result);
    (void)answer_with(out, MESSAGE_REFUSAL, text, strlen(text));
    return result;
}

static int send_inventory(struct receiver *receiver, struct buffer *out)
{
    struct buffer listed_records = {0};
    uint8_t *bytes = receiver->replica->scratch;
    int result = receiver->state == RECEIVER_REFILLING
                     ? replica_refill_inventory(receiver->replica, &listed_records)
                     : replica_catch_up_inventory(receiver->replica, &listed_records);
    for (size_t next = 0, length = 1; result == 0 && length > 0;) {
        length = record_list_pack(&listed_records, &next, bytes,
                                  log_payload_max(receiver->replica->log));
        result = answer_with(out, MESSAGE_INVENTORY, bytes, length);
    }
    buffer_free(&listed_records);
    return result;
}

/* Makes the source's epoch durable, before any record is accepted from it. An image that is no
 * mirror yet also gets the source's identity. A former active side keeps its own records until the
 * catch-up finishes, and takes the marker at which the source was promoted as its own. */
static int adopt_epoch(struct receiver *receiver, const struct identity *source)
{
    struct replica *replica = receiver->replica;
    struct identity identity = replica->replication.identity;
    if (identity.role >= ROLE_MIRROR && identity.epoch == source->epoch)
        return 0;
    if (identity.role < ROLE_MIRROR) {
        bool is_blank = identity.role == ROLE_NONE;
        identity = *source;
        identity.role = is_blank ? ROLE_UNFILLED : ROLE_MIRROR;
        identity.session_count = 0;
        identity.confirmed_lsn = 0;
    }
    identity.epoch = source->epoch;
    int result = replica_commit(replica, &identity);
    return result < 0 ? result : log_sync(replica->log);
}

/* Begins a catch-up. A session that reconnects continues with its pending changes. A new one starts
 * from the committed state, without the records from origin `shared` on. */
static int accept_source(struct receiver *receiver, const struct identity *source, lsn_t shared,
                         const struct buffer *own, struct error *error)
{
    int result = receiver->replica ? 0
                                   : replica_open(receiver->backing, receiver->env, LOG_WRITE, own,
                                                  &receiver->replica, error);
    if (result != 0)
        return result;
    uint64_t session = source->sessions[source->session_count - 1].id;
    if (session != receiver->pending.id) {
        if (shared > 0 && shared < receiver->replica->replication.identity.copied.end)
            env_report(receiver->env, SEVERITY_WARNING,
                       "drops the last changes, which the source does not have");
        receiver->pending.id = 0;
        replica_revert(receiver->replica);
        result = adopt_epoch(receiver, source);
        if (result == 0)
            result = replica_release_from(receiver->replica, shared);
    }
    if (result < 0)
        return result;
    receiver->pending = (struct session){session, 0};
    receiver->confirmed_lsn = 0;
    receiver->state = RECEIVER_CATCHING_UP;
    return 0;
}

/* If a source is still connected, the image that asks for a refill must be a copy of it, and is
 * refused. The replica is synced before it answers, because an interrupted refill relies on finding
 * the same state when it runs again. */
static int handle_refill_hello(struct receiver *receiver, const struct identity *source,
                               struct buffer *out, struct error *error)
{
    if (receiver->state == RECEIVER_CATCHING_UP || receiver->state == RECEIVER_FOLLOWING)
        return error_set(error, -EPERM,
                         "the mirror is in use by a source; if that is gone, restart 'vofs mirror "
                         "serve'");
    int result = admission_check_refill(&receiver->candidate.identity, source, error);
    if (result == 0 && !receiver->replica)
        result = replica_open(receiver->backing, receiver->env, LOG_WRITE, NULL, &receiver->replica,
                              error);
    if (result != 0)
        return result;
    receiver->pending.id = 0;
    replica_revert(receiver->replica);
    struct message hello = {MESSAGE_HELLO, .hello = {receiver->candidate.is_encrypted,
                                                     receiver->replica->replication.identity}};
    result = log_sync(receiver->replica->log);
    if (result == 0 && message_append(out, &hello) < 0)
        result = -ENOMEM;
    receiver->state = RECEIVER_REFILLING;
    if (result == 0 && (result = send_inventory(receiver, out)) == -ENODATA)
        error_format(error, "the mirror has no whole copy");
    if (result < 0)
        receiver_disconnect(receiver);
    return result;
}

static int handle_source_hello(struct receiver *receiver, const struct message *message,
                               struct buffer *out, struct error *error)
{
    const struct identity *source = &message->hello.identity;
    struct candidate *candidate = &receiver->candidate;
    struct buffer own = {0};
    lsn_t shared = 0;
    bool is_mirror = candidate->identity.role >= ROLE_MIRROR;
    int result =
        candidate->identity.role == ROLE_ACTIVE
            ? inspect_active_side(receiver->backing, receiver->env, source, candidate, &own, error)
            : 0;
    if (result == 0)
        result =
            admission_check_source(candidate, &message->hello, receiver->force, &shared, error);
    receiver->needs_force = result == -ENOTEMPTY && !is_mirror;
    if (result == 0) {
        receiver_disconnect(receiver);
        result = accept_source(receiver, source, shared, is_mirror ? NULL : &own, error);
    }
    buffer_free(&own);
    return result < 0 ? result : send_inventory(receiver, out);
}

int receiver_handle_hello(struct receiver *receiver, const struct message *message, size_t length,
                          struct buffer *out, struct error *error)
{
    if (message->type != MESSAGE_HELLO && message->type != MESSAGE_REFILL_HELLO)
        return -EPROTO;
    if (has_changes_to_commit(receiver))
        (void)commit(receiver);
    if (receiver->replica)
        receiver->candidate.identity = receiver->replica->replication.identity;
    int result = message->type == MESSAGE_HELLO
                     ? handle_source_hello(receiver, message, out, error)
                     : handle_refill_hello(receiver, &message->hello.identity, out, error);
    if (result < 0)
        return refuse(result, out, error);
    receiver->received_bytes = length;
    return 0;
}

/* Handles a record that does not fit. During a forced catch-up the mirror gives up its old state
 * and returns -EAGAIN, and the next connection sends everything. */
static int handle_full(struct receiver *receiver, struct error *error)
{
    struct replica *replica = receiver->replica;
    struct identity identity = replica->replication.identity;
    if (receiver->state != RECEIVER_CATCHING_UP || identity.role == ROLE_UNFILLED)
        return -ENOSPC;
    if (!receiver->force)
        return error_set(error, -ENOSPC,
                         "the catch-up does not fit beside the mirror's old state, or on its host; "
                         "'vofs grow' makes room, and 'vofs mirror serve --force' gives that up");
    identity.role = ROLE_UNFILLED;
    receiver->pending.id = 0;
    int result = replica_release_from(replica, 0);
    if (result == 0)
        result = replica_commit(replica, &identity);
    return result < 0 ? result
                      : error_set(error, -EAGAIN, "the mirror has given up its old state for room");
}

static int handle_record(struct receiver *receiver, const struct log_record *record,
                         struct error *error)
{
    int result = has_changes_to_commit(receiver) && replica_should_commit(receiver->replica)
                     ? commit(receiver)
                     : 0;
    receiver->is_in_group = true;
    if (result == 0)
        result = replica_put(receiver->replica, record);
    if (result < 0)
        return result == -ENOSPC ? handle_full(receiver, error) : result;
    receiver->is_in_group = !record->closes_group;
    if (record->closes_group)
        receiver->pending.end = max_u64(receiver->pending.end, record->lsn + 1);
    return 0;
}

static int handle_sync(struct receiver *receiver, const struct message *message)
{
    bool finishes = message->type == MESSAGE_FINISH;
    if (finishes != (receiver->state == RECEIVER_CATCHING_UP) ||
        (finishes && receiver->is_in_group))
        return -EPROTO;
    receiver->pending.end = max_u64(receiver->pending.end, message->sync.next_lsn);
    receiver->confirmed_lsn = max_u64(receiver->confirmed_lsn, message->sync.durable_lsn);
    receiver->owes_ack = true;
    /* The releases that go with a wipe mark have all come before the next sync. */
    receiver->owes_wipe |= finishes || receiver->replica->has_new_wipe_mark;
    int result = finishes ? commit(receiver) : 0;
    if (result == 0 && finishes) {
        receiver->state = RECEIVER_FOLLOWING;
        receiver->force = false;
    }
    return result;
}

static int handle_fetch(struct receiver *receiver, const struct message *message,
                        struct buffer *out)
{
    struct log_record record;
    return replica_fetch(receiver->replica, message->blocks.lsn, message->blocks.mask, &record) == 0
               ? answer_with(out, MESSAGE_FETCHED, record.payload, record.value_length)
               : answer_with(out, MESSAGE_NOT_FOUND, NULL, 0);
}

static int handle_refill_fetch(struct receiver *receiver, const struct message *message,
                               struct buffer *out)
{
    struct message answer = {.type = MESSAGE_RECORD};
    if (replica_refill_fetch(receiver->replica, message->blocks.lsn, message->blocks.mask,
                             &answer.record) < 0)
        return answer_with(out, MESSAGE_NOT_FOUND, NULL, 0);
    return message_append(out, &answer) < 0 ? -ENOMEM : 0;
}

static int dispatch(struct receiver *receiver, const struct message *message, struct buffer *out,
                    struct error *error)
{
    if (receiver->state == RECEIVER_REFILLING)
        return message->type == MESSAGE_REFILL_FETCH ? handle_refill_fetch(receiver, message, out)
                                                     : -EPROTO;
    switch (message->type) {
    case MESSAGE_RECORD:
        receiver->owes_wipe &= !is_wipe_mark(&message->record); /* it needs a later sync */
        return handle_record(receiver, &message->record, error);
    case MESSAGE_RELEASE:
        return replica_release(receiver->replica, message->blocks.lsn, message->blocks.mask);
    case MESSAGE_NEXT_ROUND:
        return receiver->state == RECEIVER_CATCHING_UP ? send_inventory(receiver, out) : -EPROTO;
    case MESSAGE_FINISH:
    case MESSAGE_SYNC:
        return handle_sync(receiver, message);
    case MESSAGE_CONFIRM:
        receiver->confirmed_lsn = max_u64(receiver->confirmed_lsn, message->sync.durable_lsn);
        return 0;
    case MESSAGE_FETCH:
        return handle_fetch(receiver, message, out);
    default:
        return -EPROTO;
    }
}

/* After a failure the pending changes may not form a state of the store. Setting the state first
 * keeps receiver_disconnect() from committing them, and the next catch-up completes them. */
static int disconnect_on_error(struct receiver *receiver, int result, struct buffer *out,
                               struct error *error)
{
    if (result == 0)
        return 0;
    receiver->state = RECEIVER_DISCONNECTED;
    receiver_disconnect(receiver);
    return result == -EAGAIN ? result : refuse(result, out, error);
}

int receiver_handle(struct receiver *receiver, const struct message *message, size_t length,
                    struct buffer *out, struct error *error)
{
    if (receiver->state == RECEIVER_DISCONNECTED)
        return -ENOTCONN;
    receiver->received_bytes += length;
    return disconnect_on_error(receiver, dispatch(receiver, message, out, error), out, error);
}

static enum wipe_state wipe_state_of(const struct replica *replica)
{
    if (!log_requires_wipe(replica->log))
        return WIPE_DONE;
    return log_wipe_status(replica->log).failure < 0 ? WIPE_FAILED : WIPE_UNDER_WAY;
}

/* Any news of a wipe comes first. A refill has no use for it. */
static int send_ack(struct receiver *receiver, lsn_t durable_lsn, size_t waiting_bytes,
                    struct buffer *out)
{
    struct message ack = {MESSAGE_ACK,
                          .ack = {durable_lsn, receiver->received_bytes + waiting_bytes}};
    enum wipe_state wipe =
        receiver->state == RECEIVER_FOLLOWING ? wipe_state_of(receiver->replica) : WIPE_DONE;
    if (wipe != receiver->told_wipe &&
        message_append(out, &(struct message){MESSAGE_WIPE, .wipe = wipe}) < 0)
        return -ENOMEM;
    receiver->told_wipe = wipe;
    return message_append(out, &ack) < 0 ? -ENOMEM : 0;
}

int receiver_heartbeat(struct receiver *receiver, size_t waiting_bytes, struct buffer *out)
{
    return send_ack(receiver, 0, waiting_bytes, out);
}

static int commit_and_sync(struct receiver *receiver)
{
    int result = has_changes_to_commit(receiver) ? commit(receiver) : 0;
    receiver->sync_due_ns = 0;
    return result < 0 ? result : log_sync(receiver->replica->log);
}

int receiver_acknowledge(struct receiver *receiver, struct buffer *out, struct error *error)
{
    if (!receiver->owes_ack || receiver->is_in_group)
        return 0;
    receiver->owes_ack = false;
    int result = commit_and_sync(receiver);
    if (result == 0 && receiver->owes_wipe && log_requires_wipe(receiver->replica->log))
        replica_start_wipe(receiver->replica);
    receiver->owes_wipe = false;
    if (result == 0)
        result = send_ack(receiver, receiver->pending.end, 0, out);
    return disconnect_on_error(receiver, result, out, error);
}

bool receiver_maintain(struct receiver *receiver)
{
    struct replica *replica = receiver->replica;
    if (!replica)
        return false;
    bool is_busy = replica_maintain(replica);
    if (replica->has_new_loss && receiver->state != RECEIVER_REFILLING)
        receiver_disconnect(receiver); /* the next catch-up sends the lost record again */
    replica->has_new_loss = false;
    struct log *log = replica->log;
    int64_t now_ns = receiver->env->steady_ns(receiver->env->context);
    if (!log_is_writable(log) ||
        !(has_changes_to_commit(receiver) || log_durable_lsn(log) < log_next_lsn(log) ||
          log_has_sync_work(log) || log_lacks_sync_marker(log)))
        return is_busy;
    if (receiver->sync_due_ns == 0)
        receiver->sync_due_ns = now_ns + STORE_SYNC_DELAY_NS;
    if (now_ns < receiver->sync_due_ns)
        return is_busy;
    log_write_sync_marker(log);
    return commit_and_sync(receiver) == 0;
}
