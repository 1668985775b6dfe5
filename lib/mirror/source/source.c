#include "mirror/source/source.h"

#include "base/arith.h"

#include <errno.h>

enum {
    RELEASES_PER_STEP = 4096
};

void source_disconnect(struct source *source)
{
    source->state = SOURCE_DISCONNECTED;
    source->is_accepted = source->is_streaming = false;
    source->outbox_start = source->sent_bytes = 0;
    source->requested_lsn = source->acked_lsn = source->confirmed_lsn = 0;
    source->mirror_wipe = WIPE_DONE;
    buffer_free(&source->outbox);
    buffer_free(&source->inventory);
}

static void fail(struct source *source, int error)
{
    source_disconnect(source);
    source->failure = error;
}

static void enqueue(struct source *source, const struct message *message)
{
    int length =
        source->state != SOURCE_DISCONNECTED ? message_append(&source->outbox, message) : 0;
    if (length < 0)
        fail(source, length);
    else
        source->sent_bytes += (uint64_t)length;
}

void source_send_hello(struct source *source, const struct hello *hello)
{
    source_disconnect(source);
    source->failure = 0;
    source->state = SOURCE_AWAITING_INVENTORY;
    enqueue(source, &(struct message){MESSAGE_HELLO, .hello = *hello});
}

void source_consume(struct source *source, size_t length)
{
    source->outbox_start += length;
    if (source->outbox_start < source_backlog(source))
        return;
    buffer_remove(&source->outbox, 0, source->outbox_start);
    source->outbox_start = 0;
}

int source_handle(struct source *source, const struct message *message)
{
    if (message->type == MESSAGE_INVENTORY && source->state == SOURCE_AWAITING_INVENTORY) {
        source->is_accepted = true;
        if (message->bytes.length > 0) {
            int result =
                record_list_unpack(message->bytes.data, message->bytes.length, &source->inventory);
            return result == -EBADMSG ? -EPROTO : result;
        }
        record_list_merge(&source->inventory); /* the mirror may hold a record in parts */
        source->state = SOURCE_ROUND_READY;
        return 0;
    }
    if (message->type == MESSAGE_WIPE) {
        source->mirror_wipe = message->wipe;
        return 0;
    }
    if (message->type != MESSAGE_ACK)
        return -EPROTO;
    if (message->ack.durable_lsn == 0)
        return 0;
    if (source->state < SOURCE_FINISHING)
        return -EPROTO;
    source->acked_lsn = max_u64(source->acked_lsn, message->ack.durable_lsn);
    source->state = SOURCE_IN_SYNC;
    return 0;
}

static uint32_t mark_live(void *context, lsn_t lsn, uint32_t live, bool is_lost)
{
    struct source *source = context;
    struct listed_record *held = buffer_find(&source->inventory, sizeof *held, lsn);
    if (held)
        held->origin |= live;
    source->has_seen_loss |= is_lost;
    return 0;
}

/* Chooses the blocks of a live record to send. A record is sent whole if the mirror lacks any of
 * it. A placeholder for lost blocks is sent only for those that the mirror lacks, since the mirror
 * may still have the data of the others. */
static uint32_t blocks_to_send(void *context, lsn_t lsn, uint32_t live, bool is_lost)
{
    const struct source *source = context;
    const struct listed_record *held = buffer_find(&source->inventory, sizeof *held, lsn);
    uint32_t missing = held ? live & ~held->mask : live;
    return lsn >= source->round_start || missing == 0 ? 0 : is_lost ? missing : live;
}

static int send_record(void *context, const struct log_record *record)
{
    struct source *source = context;
    enqueue(source, &(struct message){MESSAGE_RECORD, .record = *record});
    return source->failure;
}

static void end_round(struct source *source)
{
    lsn_t next_lsn = store_next_lsn(source->store);
    buffer_free(&source->inventory);
    source->state = source->is_streaming ? SOURCE_FINISHING : SOURCE_AWAITING_INVENTORY;
    source->requested_lsn = next_lsn;
    source->last_resync_bytes =
        source->is_streaming ? source->sent_bytes : source->last_resync_bytes;
    enqueue(source, source->is_streaming
                        ? &(struct message){MESSAGE_FINISH,
                                            .sync = {next_lsn, store_durable_lsn(source->store)}}
                        : &(struct message){.type = MESSAGE_NEXT_ROUND});
}

static void release_some(struct source *source)
{
    for (size_t end = source->release_cursor + RELEASES_PER_STEP;
         source->release_cursor <
         min_u64(end, source->inventory.length / sizeof(struct listed_record));) {
        struct listed_record held =
            ((const struct listed_record *)source->inventory.data)[source->release_cursor++];
        uint32_t dead = held.mask & ~(uint32_t)held.origin;
        if (dead != 0)
            enqueue(source, &(struct message){MESSAGE_RELEASE, .blocks = {held.lsn, dead}});
    }
    if (source->state == SOURCE_RELEASING &&
        source->release_cursor == source->inventory.length / sizeof(struct listed_record)) {
        source->walk =
            (struct store_walk){.context = source, .wants = blocks_to_send, .take = send_record};
        source->state = SOURCE_SENDING;
    }
}

/* A catch-up fills only an eighth of the outbox, and leaves the rest for streaming new changes. */
bool source_can_step(const struct source *source)
{
    return source->state >= SOURCE_ROUND_READY && source->state <= SOURCE_SENDING &&
           source_backlog(source) <= source->outbox_max / 8;
}

int source_step(struct source *source)
{
    if (source->state == SOURCE_ROUND_READY) {
        source->walk = (struct store_walk){.context = source, .wants = mark_live};
        source->release_cursor = 0;
        source->round_start = store_next_lsn(source->store);
        source->is_streaming = true;
        source->state = SOURCE_MARKING;
    }
    if (source->state == SOURCE_RELEASING) {
        release_some(source);
        return 0;
    }
    int result = store_walk_step(source->store, &source->walk);
    if (result == 0 && source->state == SOURCE_MARKING)
        source->state = SOURCE_RELEASING;
    else if (result == 0)
        end_round(source);
    if (result < 0 && result != -EAGAIN)
        fail(source, result);
    return result == -EAGAIN ? result : 0;
}

/* Writers never wait during a catch-up. If the outbox has no room, streaming stops for this
 * round. */
static void stop_streaming_if_full(struct source *source, uint64_t bytes)
{
    if (source->state < SOURCE_FINISHING && source_backlog(source) + bytes > source->outbox_max)
        source->is_streaming = false;
}

static void stream(struct source *source, const struct message *message)
{
    if (source->state >= SOURCE_FINISHING && source_backlog(source) > source->outbox_max)
        source->await_room(source->context);
    if (source->is_streaming)
        enqueue(source, message);
}

void source_send_group(struct source *source, const struct log_record *records, size_t count)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += record_bytes(&records[i]);
    /* A group that comes in parts is of unknown size, and must not be cut off in the middle. */
    if (source->state < SOURCE_FINISHING && !records[count - 1].closes_group)
        source->is_streaming = false;
    stop_streaming_if_full(source, bytes);
    for (size_t i = 0; i < count && source->is_streaming; i++)
        stream(source, &(struct message){MESSAGE_RECORD, .record = records[i]});
}

void source_abandon_group(struct source *source)
{
    if (source->state >= SOURCE_FINISHING)
        fail(source, -EIO);
}

void source_send_release(struct source *source, lsn_t lsn, uint32_t blocks)
{
    stop_streaming_if_full(source, 0);
    stream(source, &(struct message){MESSAGE_RELEASE, .blocks = {lsn, blocks}});
}

void source_send_sync(struct source *source, lsn_t next_lsn, lsn_t durable_lsn)
{
    if (source->state < SOURCE_FINISHING || next_lsn <= source->requested_lsn)
        return;
    source->requested_lsn = next_lsn;
    enqueue(source, &(struct message){MESSAGE_SYNC, .sync = {next_lsn, durable_lsn}});
}

void source_send_confirm(struct source *source, lsn_t durable_lsn)
{
    if (source->state < SOURCE_FINISHING || durable_lsn <= source->confirmed_lsn)
        return;
    source->confirmed_lsn = durable_lsn;
    enqueue(source, &(struct message){MESSAGE_CONFIRM, .sync = {0, durable_lsn}});
}

void source_send_fetch(struct source *source, lsn_t lsn, uint32_t blocks)
{
    enqueue(source, &(struct message){MESSAGE_FETCH, .blocks = {lsn, blocks}});
}
