#include "stream/send.h"

#include "stream/frame.h"
#include "stream/record.h"

#include <errno.h>
#include <stdlib.h>

enum {
    STEPS_PER_PART = 4,
    PART_BYTES = (STEPS_PER_PART + 1) * EDIT_DATA_MAX, /* as a rule */
};

struct stream_sender {
    struct fs_delta *delta;
    struct buffer content; /* of the next frame */
    struct buffer *out;    /* of the last part; NULL before the first */
    uint32_t crc;
};

int stream_sender_open(struct fs *fs, const char *snapshot, const char *base,
                       struct stream_sender **sender)
{
    struct stream_sender *self = calloc(1, sizeof *self);
    struct fs_delta_header header;
    int result = self ? fs_delta_open(fs, snapshot, base, &header, &self->delta) : -ENOMEM;
    if (result == 0)
        result = record_put_header(&self->content, &header);
    if (result != 0)
        stream_sender_close(self);
    else
        *sender = self;
    return result;
}

static int flush(struct stream_sender *sender)
{
    size_t length = sender->content.length;
    sender->content.length = 0;
    return frame_put(sender->out, &sender->crc, sender->content.data, length);
}

static int put_edit(void *context, const struct fs_edit *edit)
{
    struct stream_sender *sender = context;
    int result = record_put_edit(&sender->content, edit);
    if (result < 0 || edit->packed_length == 0 || (result = flush(sender)) < 0)
        return result;
    return frame_put_packed(sender->out, &sender->crc, edit->bytes, edit->packed_length,
                            (uint32_t)edit->length);
}

int stream_sender_next(struct stream_sender *sender, struct buffer *out, struct error *error)
{
    int result = buffer_reserve(out, PART_BYTES);
    if (result == 0 && !sender->out)
        result = frame_put_preamble(out, &sender->crc);
    sender->out = out;
    int more = result < 0 ? result : 1;
    for (int step = 0; step < STEPS_PER_PART && more > 0; step++)
        more = fs_delta_step(sender->delta, put_edit, sender, error);
    result = more == 0 ? record_put_end(&sender->content) : more;
    if (result >= 0)
        result = flush(sender);
    return result < 0 ? result : more;
}

void stream_sender_close(struct stream_sender *sender)
{
    if (!sender)
        return;
    fs_delta_close(sender->delta);
    buffer_free(&sender->content);
    free(sender);
}
