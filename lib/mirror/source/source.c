#include "mirror/source/source.h"

enum {
    BURIALS_PER_STEP = 4096
};

void source_part(struct source *source)
{
    source->state = SOURCE_ALONE;
    source->is_accepted = source->streams = false;
    source->outbox_start = source->sent_bytes = 0;
    source->asked_lsn = source->acked_lsn = source->vouched_lsn = 0;
    buffer_free(&source->outbox);
    buffer_free(&source->holdings);
}

static void fail(struct source *source, int error)
{
    source_part(source);
    source->failure = error;
}

static void say(struct source *source, const struct message *message)
{
    int length = source->state != SOURCE_ALONE ? message_append(&source->outbox, message) : 0;
    if (length < 0)
        fail(source, length);
    else
        source->sent_bytes += (uint64_t)length;
}

void source_greet(struct source *source, const struct hello *hello)
{
    source_part(source);
    source->failure = 0;
    source->state = SOURCE_LISTENING;
    say(source, &(struct message){MESSAGE_HELLO, .hello = *hello});
}

void source_sent(struct source *source, size_t length)
{
    source->outbox_start += length;
    if (source->outbox_start < source_backlog(source))
        return;
    buffer_remove(&source->outbox, 0, source->outbox_start);
    source->outbox_start = 0;
}

int source_take(struct source *source, const struct message *message)
{
    if (message->type == MESSAGE_HOLDINGS && source->state == SOURCE_LISTENING) {
        source->is_accepted = true;
        if (message->bytes.length > 0) {
            int result =
                roster_unpack(message->bytes.data, message->bytes.length, &source->holdings);
            return result == -EBADMSG ? -EPROTO : result;
        }
        roster_merge(&source->holdings); /* a record can be there in parts */
        source->state = SOURCE_LISTENED;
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

static uint32_t mark(void *context, lsn_t lsn, uint32_t live, bool is_lost)
{
    struct source *source = context;
    struct listing *held = buffer_find(&source->holdings, sizeof *held, lsn);
    if (held)
        held->origin |= live;
    source->has_met_loss |= is_lost;
    return 0;
}

/* What the active side has lost, the mirror may keep. */
static uint32_t wants(void *context, lsn_t lsn, uint32_t live, bool is_lost)
{
    const struct source *source = context;
    const struct listing *held = buffer_find(&source->holdings, sizeof *held, lsn);
    uint32_t missing = held ? live & ~held->mask : live;
    return lsn >= source->round_start || missing == 0 ? 0 : is_lost ? missing : live;
}

static int take(void *context, const struct log_record *record)
{
    struct source *source = context;
    say(source, &(struct message){MESSAGE_RECORD, .record = *record});
    return source->failure;
}

static void end_round(struct source *source)
{
    lsn_t next_lsn = store_next_lsn(source->store);
    buffer_free(&source->holdings);
    source->state = source->streams ? SOURCE_FINISHING : SOURCE_LISTENING;
    source->asked_lsn = next_lsn;
    source->last_resync_bytes = source->streams ? source->sent_bytes : source->last_resync_bytes;
    say(source, source->streams
                    ? &(struct message){MESSAGE_FINISH,
                                        .sync = {next_lsn, store_durable_lsn(source->store)}}
                    : &(struct message){.type = MESSAGE_AGAIN});
}

static void bury_some(struct source *source)
{
    for (size_t end = source->buried + BURIALS_PER_STEP;
         source->buried < min_u64(end, source->holdings.length / sizeof(struct listing));) {
        struct listing held = ((const struct listing *)source->holdings.data)[source->buried++];
        uint32_t dead = held.mask & ~(uint32_t)held.origin;
        if (dead != 0)
            say(source, &(struct message){MESSAGE_DEATH, .blocks = {held.lsn, dead}});
    }
    if (source->state == SOURCE_BURYING &&
        source->buried == source->holdings.length / sizeof(struct listing)) {
        source->walk = (struct store_walk){.context = source, .wants = wants, .take = take};
        source->state = SOURCE_SENDING;
    }
}

/* It leaves most of the outbox to the stream. */
bool source_can_step(const struct source *source)
{
    return source->state >= SOURCE_LISTENED && source->state <= SOURCE_SENDING &&
           source_backlog(source) <= source->outbox_max / 8;
}

int source_step(struct source *source)
{
    if (source->state == SOURCE_LISTENED) {
        source->walk = (struct store_walk){.context = source, .wants = mark};
        source->buried = 0;
        source->round_start = store_next_lsn(source->store);
        source->streams = true;
        source->state = SOURCE_MARKING;
    }
    if (source->state == SOURCE_BURYING) {
        bury_some(source);
        return 0;
    }
    int result = store_walk_step(source->store, &source->walk);
    if (result == 0 && source->state == SOURCE_MARKING)
        source->state = SOURCE_BURYING;
    else if (result == 0)
        end_round(source);
    if (result < 0 && result != -EAGAIN)
        fail(source, result);
    return result == -EAGAIN ? result : 0;
}

/* In a catch-up no writer waits. */
static void admit(struct source *source, uint64_t bytes)
{
    if (source->state < SOURCE_FINISHING && source_backlog(source) + bytes > source->outbox_max)
        source->streams = false;
}

static void stream(struct source *source, const struct message *message)
{
    if (source->state >= SOURCE_FINISHING && source_backlog(source) > source->outbox_max)
        source->await_room(source->context);
    if (source->streams)
        say(source, message);
}

void source_group(struct source *source, const struct log_record *records, size_t count)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += record_bytes(&records[i]);
    admit(source, bytes);
    for (size_t i = 0; i < count && source->streams; i++)
        stream(source, &(struct message){MESSAGE_RECORD, .record = records[i]});
}

void source_death(struct source *source, lsn_t lsn, uint32_t blocks)
{
    admit(source, 0);
    stream(source, &(struct message){MESSAGE_DEATH, .blocks = {lsn, blocks}});
}

void source_sync(struct source *source, lsn_t next_lsn, lsn_t durable_lsn)
{
    if (source->state < SOURCE_FINISHING || next_lsn <= source->asked_lsn)
        return;
    source->asked_lsn = next_lsn;
    say(source, &(struct message){MESSAGE_SYNC, .sync = {next_lsn, durable_lsn}});
}

void source_vouch(struct source *source, lsn_t durable_lsn)
{
    if (source->state < SOURCE_FINISHING || durable_lsn <= source->vouched_lsn)
        return;
    source->vouched_lsn = durable_lsn;
    say(source, &(struct message){MESSAGE_VOUCH, .sync = {0, durable_lsn}});
}

void source_fetch(struct source *source, lsn_t lsn, uint32_t blocks)
{
    say(source, &(struct message){MESSAGE_FETCH, .blocks = {lsn, blocks}});
}
