#include "stream/frame.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "base/crc.h"
#include "flash/superblock.h"

#include <errno.h>
#include <inttypes.h>
#include <lz4.h>
#include <string.h>

int frame_put_preamble(struct buffer *out, uint32_t *crc)
{
    uint8_t preamble[PREAMBLE_BYTES];
    uint8_t *at = preamble;
    put_bytes(&at, STREAM_MAGIC, MAGIC_BYTES);
    put_u32(&at, STREAM_VERSION);
    *crc = crc32c(0, preamble, (uint32_t)(at - preamble));
    put_u32(&at, *crc);
    return buffer_append(out, preamble, sizeof preamble);
}

static uint32_t continue_chain(uint32_t crc, const uint8_t *header, const uint8_t *payload,
                               uint32_t length)
{
    return crc32c(crc32c(crc, header, FRAME_HEADER_BYTES - 4), payload, length);
}

/* Fills in the header, in front of a payload that is in place. */
static void seal(uint8_t *header, uint32_t *crc, uint32_t stored, uint32_t length)
{
    uint8_t *at = header;
    put_u32(&at, stored);
    put_u32(&at, length);
    *crc = continue_chain(*crc, header, header + FRAME_HEADER_BYTES, stored);
    put_u32(&at, *crc);
}

int frame_put_packed(struct buffer *out, uint32_t *crc, const void *payload, uint32_t stored,
                     uint32_t length)
{
    uint8_t *header = buffer_extend(out, FRAME_HEADER_BYTES + (size_t)stored);
    if (!header)
        return -ENOMEM;
    memcpy(header + FRAME_HEADER_BYTES, payload, stored);
    seal(header, crc, stored, length);
    return 0;
}

static int put_one(struct buffer *out, uint32_t *crc, const uint8_t *content, uint32_t length)
{
    if (buffer_reserve(out, FRAME_HEADER_BYTES + (size_t)length) < 0)
        return -ENOMEM;
    uint8_t *header = (uint8_t *)out->data + out->length;
    uint32_t stored = (uint32_t)LZ4_compress_default(
        (const char *)content, (char *)header + FRAME_HEADER_BYTES, (int)length, (int)length - 1);
    if (stored == 0)
        return frame_put_packed(out, crc, content, length, length);
    out->length += FRAME_HEADER_BYTES + stored;
    seal(header, crc, stored, length);
    return 0;
}

int frame_put(struct buffer *out, uint32_t *crc, const uint8_t *content, size_t length)
{
    int result = 0;
    for (size_t at = 0; at < length && result == 0; at += FRAME_CONTENT_MAX)
        result = put_one(out, crc, content + at, (uint32_t)min_u64(length - at, FRAME_CONTENT_MAX));
    return result;
}

/* Returns how many bytes it has read, which is less than `length` only at the end, or an error. */
static ssize_t read_fully(struct frame_reader *reader, uint8_t *bytes, size_t length)
{
    size_t done = 0;
    for (ssize_t got = 1; done < length && got > 0; done += (size_t)got) {
        got = reader->source.read(reader->source.context, bytes + done, length - done);
        if (got < 0)
            return error_set(reader->error, -EPROTO, "the stream cannot be read: %s",
                             strerror((int)-got));
    }
    reader->position += done;
    return (ssize_t)done;
}

static int refuse_cut(struct frame_reader *reader)
{
    return error_set(reader->error, -EPROTO,
                     "the stream is cut short, after %" PRIu64 " bytes; the sender has failed, or "
                     "the copy is incomplete",
                     reader->position);
}

static int refuse_damage(struct frame_reader *reader, uint64_t start)
{
    return error_set(reader->error, -EPROTO,
                     "the stream is damaged, in the frame at byte %" PRIu64 "; send it again",
                     start);
}

static int read_exactly(struct frame_reader *reader, uint8_t *bytes, size_t length)
{
    ssize_t got = read_fully(reader, bytes, length);
    return got < 0 ? (int)got : (size_t)got < length ? refuse_cut(reader) : 0;
}

static int check_preamble(struct frame_reader *reader, const uint8_t *preamble, size_t length)
{
    uint64_t start = reader->position - length;
    if (memcmp(preamble, STREAM_MAGIC, min_u64(length, MAGIC_BYTES)) != 0)
        return start > 0
                   ? error_set(reader->error, -EPROTO,
                               "the stream is followed by bytes that are no stream, from "
                               "byte %" PRIu64 " on",
                               start)
                   : error_set(reader->error, -EPROTO, "the input is %s of 'vofs send'",
                               superblock_has_magic(preamble, length) ? "an image, and not a stream"
                                                                      : "not a stream");
    if (length < PREAMBLE_BYTES)
        return refuse_cut(reader);
    const uint8_t *at = preamble + MAGIC_BYTES;
    uint32_t version = get_u32(&at);
    reader->crc = crc32c(0, preamble, PREAMBLE_BYTES - 4);
    if (get_u32(&at) != reader->crc)
        return refuse_damage(reader, start);
    if (version != STREAM_VERSION)
        return error_set(reader->error, -EPROTO,
                         "the stream has version %" PRIu32 ", and this vofs reads version %d; "
                         "receive it with a newer vofs",
                         version, STREAM_VERSION);
    return 0;
}

int frame_read_preamble(struct frame_reader *reader)
{
    uint8_t preamble[PREAMBLE_BYTES];
    if (reader->at != reader->end)
        frame_refuse(reader, "its last frame goes on after the end");
    if (reader->result < 0)
        return reader->result;
    ssize_t got = read_fully(reader, preamble, sizeof preamble);
    reader->result = got > 0 ? check_preamble(reader, preamble, (size_t)got) : (int)got;
    return reader->result < 0 ? reader->result : got > 0;
}

static uint8_t *resize(struct buffer *buffer, size_t length)
{
    buffer->length = 0;
    return buffer_extend(buffer, length);
}

/* Nothing is decompressed before its checksum has been verified. */
static int read_frame(struct frame_reader *reader)
{
    uint64_t start = reader->position;
    uint8_t header[FRAME_HEADER_BYTES];
    int result = read_exactly(reader, header, sizeof header);
    if (result != 0)
        return result;
    const uint8_t *at = header;
    uint32_t stored = get_u32(&at);
    uint32_t length = get_u32(&at);
    if (stored == 0 || stored > length || length > FRAME_CONTENT_MAX)
        return refuse_damage(reader, start);
    uint8_t *payload = resize(&reader->stored, stored);
    uint8_t *content = stored < length ? resize(&reader->content, length) : payload;
    result = payload && content ? read_exactly(reader, payload, stored) : -ENOMEM;
    if (result != 0)
        return result;
    reader->crc = continue_chain(reader->crc, header, payload, stored);
    if (get_u32(&at) != reader->crc ||
        (stored < length && LZ4_decompress_safe((const char *)payload, (char *)content, (int)stored,
                                                (int)length) != (int)length))
        return refuse_damage(reader, start);
    reader->at = content;
    reader->end = content + length;
    return 0;
}

const uint8_t *frame_read(struct frame_reader *reader, size_t length)
{
    reader->joined.length = 0;
    while (reader->result == 0 && reader->joined.length < length) {
        if (reader->at == reader->end && (reader->result = read_frame(reader)) < 0)
            break;
        const uint8_t *part = reader->at;
        size_t part_length = min_u64(length - reader->joined.length, (size_t)(reader->end - part));
        reader->at += part_length;
        if (part_length == length)
            return part;
        reader->result = buffer_append(&reader->joined, part, part_length);
    }
    if (reader->result == 0)
        return length > 0 ? reader->joined.data : (const uint8_t *)"";
    reader->at = reader->end;
    return NULL;
}

void frame_refuse(struct frame_reader *reader, const char *rule)
{
    if (reader->result == 0)
        reader->result = error_set(reader->error, -EPROTO, "the stream is invalid: %s", rule);
    reader->at = reader->end;
}

void frame_reader_free(struct frame_reader *reader)
{
    buffer_free(&reader->stored);
    buffer_free(&reader->content);
    buffer_free(&reader->joined);
}
