#include "stream/send.h"

#include "stream/frame.h"
#include "stream/record.h"

#include <errno.h>
#include <stdlib.h>

enum {
    STEPS_PER_PART = 6
};

struct stream_sender {
    struct fs_delta *delta;
    struct buffer content; /* of the next frame */
    bool has_begun;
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

static int put_edit(void *context, const struct fs_edit *edit)
{
    return record_put_edit(context, edit);
}

/* The steps only copy, and compressing waits until the store's lock is free again. */
int stream_sender_next(struct stream_sender *sender, struct buffer *out, struct error *error)
{
    struct buffer *content = &sender->content;
    int more = 1;
    for (int step = 0; step < STEPS_PER_PART && more > 0; step++)
        more = fs_delta_step(sender->delta, put_edit, content, error);
    int result = more == 0 ? record_put_end(content) : more;
    if (result >= 0 && !sender->has_begun)
        result = frame_put_preamble(out, &sender->crc);
    if (result >= 0)
        result = frame_put(out, &sender->crc, content->data, content->length);
    sender->has_begun = true;
    content->length = 0;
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
