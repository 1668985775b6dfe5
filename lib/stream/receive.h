/* Receiving streams into a tree. The input may be hostile, and may hold several streams, one after
 * the other. Each is received whole or not at all.
 *
 * Every failure that the input is to blame for is -EPROTO, with its cause in the error. */
#ifndef VOFS_STREAM_RECEIVE_H
#define VOFS_STREAM_RECEIVE_H

#include "base/error.h"
#include "fs/delta.h"

#include <sys/types.h>

struct stream_source {
    void *context;
    /* Reads up to `length` bytes. Returns how many, 0 at the end, or a negative errno. */
    ssize_t (*read)(void *context, void *bytes, size_t length);
    /* Optional. Is told of each file and each piece of content that has been stored. */
    void (*count)(void *context, uint64_t files, uint64_t bytes);
};

struct stream_receiver;

/* Returns a receiver that puts the causes of its failures in `error`, or NULL without memory. */
struct stream_receiver *stream_receiver_new(struct stream_source source, struct error *error);
/* Reads the header of the next stream. Returns 1, 0 at the end of the input, or an error. After 1,
 * call stream_receive() or stream_skip(). */
int stream_next(struct stream_receiver *receiver, struct fs_delta_header *header);
/* Reads the rest of the stream, and makes its snapshot, but does not sync. It first waits for the
 * end of the input or the start of another stream, since any other bytes show damage. Fails as
 * fs_build_begin() does too. After -EALREADY it has read nothing, so stream_skip() may follow. */
int stream_receive(struct stream_receiver *receiver, struct fs *fs);
/* Reads the rest of the stream, and checks only its form. */
int stream_skip(struct stream_receiver *receiver);
/* Frees the receiver, which may be NULL. */
void stream_receiver_free(struct stream_receiver *receiver);

#endif
