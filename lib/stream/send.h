/* Making the stream of a snapshot, a part at a time. No lock is held between two parts, so a slow
 * reader keeps nobody waiting. One thread at a time may use a sender. */
#ifndef VOFS_STREAM_SEND_H
#define VOFS_STREAM_SEND_H

#include "base/buffer.h"
#include "base/error.h"
#include "fs/types.h"

struct stream_sender;

/* Begins the stream of a snapshot. Unless `base` is NULL, it has only what differs from that other
 * snapshot. Fails with -ENOENT if there is no such snapshot. */
int stream_sender_open(struct fs *fs, const char *snapshot, const char *base,
                       struct stream_sender **sender);
/* Appends the next part of the stream to `out`, of about 512 KiB. All its bytes were read during
 * the call. Returns 1 if more follow, 0 after the last, or fails as fs_delta_step() does. A stream
 * that has failed has no end, so no receiver takes it. */
int stream_sender_next(struct stream_sender *sender, struct buffer *out, struct error *error);
/* Frees the sender, which may be NULL. */
void stream_sender_close(struct stream_sender *sender);

#endif
