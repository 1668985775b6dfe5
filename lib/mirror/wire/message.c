#include "mirror/wire/message.h"

#include "base/bytes.h"
#include "base/text.h"

#include <errno.h>
#include <stdio.h>

static void put_body(uint8_t **at, const struct message *message)
{
    const struct log_record *record = &message->record;
    switch (message->type) {
    case MESSAGE_HELLO:
    case MESSAGE_REFILL_HELLO:
        put_u8(at, message->hello.is_encrypted);
        *at += identity_encode(&message->hello.identity, *at);
        break;
    case MESSAGE_RECORD:
        record_encode(record, *at);
        *at += RECORD_HEADER_BYTES;
        put_bytes(at, record->name, record->name_length);
        put_bytes(at, record->payload, record->payload_length);
        break;
    case MESSAGE_RELEASE:
    case MESSAGE_FETCH:
    case MESSAGE_REFILL_FETCH:
        put_u64(at, message->blocks.lsn);
        put_u32(at, message->blocks.mask);
        break;
    case MESSAGE_FINISH:
    case MESSAGE_SYNC:
    case MESSAGE_CONFIRM:
        put_u64(at, message->sync.next_lsn);
        put_u64(at, message->sync.durable_lsn);
        break;
    case MESSAGE_ACK:
        put_u64(at, message->ack.durable_lsn);
        put_u64(at, message->ack.received_bytes);
        break;
    case MESSAGE_WIPE:
        put_u8(at, (uint8_t)message->wipe);
        break;
    default:
        put_bytes(at, message->bytes.data, message->bytes.length);
    }
}

int message_append(struct buffer *out, const struct message *message)
{
    if (buffer_reserve(out, MESSAGE_HEADER_BYTES + MESSAGE_BODY_MAX) < 0)
        return -ENOMEM;
    uint8_t *start = (uint8_t *)out->data + out->length;
    uint8_t *at = start + MESSAGE_HEADER_BYTES;
    put_body(&at, message);
    uint32_t length = (uint32_t)(at - start);
    put_u8(&start, (uint8_t)message->type);
    put_u32(&start, length - MESSAGE_HEADER_BYTES);
    out->length += length;
    return (int)length;
}

static bool get_record(const uint8_t *body, uint32_t length, struct log_record *record)
{
    *record = (struct log_record){0};
    if (length < RECORD_HEADER_BYTES || !record_decode(body, record) ||
        record_bytes(record) != length)
        return false;
    record->name = body + RECORD_HEADER_BYTES;
    record->payload = record->name + record->name_length;
    return record->lsn > 0;
}

static bool get_body(const uint8_t *at, uint32_t length, struct message *message)
{
    switch (message->type) {
    case MESSAGE_HELLO:
    case MESSAGE_REFILL_HELLO:
        message->hello.is_encrypted = length > 0 && at[0] != 0;
        return length > 0 && identity_decode(at + 1, length - 1, &message->hello.identity);
    case MESSAGE_RECORD:
        return get_record(at, length, &message->record);
    case MESSAGE_RELEASE:
    case MESSAGE_FETCH:
    case MESSAGE_REFILL_FETCH:
        if (length != sizeof(lsn_t) + sizeof(uint32_t))
            return false;
        message->blocks.lsn = get_u64(&at);
        message->blocks.mask = get_u32(&at);
        return message->blocks.lsn > 0;
    case MESSAGE_FINISH:
    case MESSAGE_SYNC:
    case MESSAGE_CONFIRM:
        if (length != 2 * sizeof(lsn_t))
            return false;
        message->sync.next_lsn = get_u64(&at);
        message->sync.durable_lsn = get_u64(&at);
        return message->sync.next_lsn <= INT64_MAX;
    case MESSAGE_ACK:
        if (length != 2 * sizeof(uint64_t))
            return false;
        message->ack.durable_lsn = get_u64(&at);
        message->ack.received_bytes = get_u64(&at);
        return true;
    case MESSAGE_WIPE:
        if (length != 1 || at[0] > WIPE_FAILED)
            return false;
        message->wipe = at[0];
        return true;
    default:
        message->bytes.data = at;
        message->bytes.length = length;
        return true;
    }
}

int message_parse(const uint8_t *bytes, size_t length, struct message *message)
{
    if (length < MESSAGE_HEADER_BYTES)
        return 0;
    uint8_t type = get_u8(&bytes);
    uint32_t body_length = get_u32(&bytes);
    if (type < MESSAGE_HELLO || type >= MESSAGE_TYPES || body_length > MESSAGE_BODY_MAX)
        return -EPROTO;
    if (length - MESSAGE_HEADER_BYTES < body_length)
        return 0;
    message->type = type;
    return get_body(bytes, body_length, message) ? (int)body_length + MESSAGE_HEADER_BYTES
                                                 : -EPROTO;
}

int message_next(const struct buffer *inbox, size_t *cursor, struct message *message)
{
    if (*cursor == inbox->length)
        return 0;
    int length =
        message_parse((const uint8_t *)inbox->data + *cursor, inbox->length - *cursor, message);
    *cursor += length > 0 ? (size_t)length : 0;
    return length;
}

int message_refusal_to_error(const struct message *message, struct error *error)
{
    char text[sizeof error->text];
    snprintf(text, sizeof text, "%.*s", (int)message->bytes.length, message->bytes.data);
    text_truncate(error->text, sizeof error->text, text);
    return -EPERM;
}
