/* The outer form of a stream: a preamble, and then compressed frames whose checksums form a chain.
 * The layer turns the edits of fs/delta.h into such bytes and back, as docs/stream.md specifies. */
#ifndef VOFS_STREAM_FRAME_H
#define VOFS_STREAM_FRAME_H

#include "base/buffer.h"
#include "base/error.h"
#include "stream/receive.h"

#include <stdbool.h>

#define STREAM_MAGIC "vofssend"

enum {
    STREAM_VERSION = 1,
    MAGIC_BYTES = sizeof STREAM_MAGIC - 1,
    PREAMBLE_BYTES = MAGIC_BYTES + 4 + 4,
    FRAME_HEADER_BYTES = 4 + 4 + 4,
    FRAME_CONTENT_MAX = 1024 * 1024,
};

/* --- Writing. `*crc` carries the chain from one call to the next. Each returns 0 or -ENOMEM. ---
 */

/* Appends the preamble, and starts the chain. */
int frame_put_preamble(struct buffer *out, uint32_t *crc);
/* Appends as many frames as the content needs. */
int frame_put(struct buffer *out, uint32_t *crc, const uint8_t *content, size_t length);
/* Appends a frame for `length` bytes of content. The payload is that content, or a shorter LZ4
 * block of it. */
int frame_put_packed(struct buffer *out, uint32_t *crc, const void *payload, uint32_t stored,
                     uint32_t length);

/* --- Reading --- */

/* Gives the content of the frames as one sequence of bytes. Set `source` and `error`, and zero the
 * rest. */
struct frame_reader {
    struct stream_source source;
    struct error *error;
    /* The first failure, as stream_receive() would return it. From then on all reads give zeros. */
    int result;

    uint64_t position; /* in the input */
    uint32_t crc;
    const uint8_t *at, *end; /* what is left of the present frame */
    struct buffer stored, content, joined;
};

/* Reads a preamble. Returns 1, 0 at the end of the input, or the failure. */
int frame_read_preamble(struct frame_reader *reader);
/* Returns the next bytes, which are valid until the next call. Returns NULL after a failure. */
const uint8_t *frame_read(struct frame_reader *reader, size_t length);
/* Records a failure for content that breaks the format, unless there has been one already. */
void frame_refuse(struct frame_reader *reader, const char *rule);
/* Frees the reader's memory. */
void frame_reader_free(struct frame_reader *reader);

/* Returns the next byte. */
static inline uint8_t frame_read_byte(struct frame_reader *reader)
{
    const uint8_t *byte = reader->at != reader->end ? reader->at++ : frame_read(reader, 1);
    return byte ? *byte : 0;
}

#endif
