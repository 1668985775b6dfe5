/* The active side of the protocol, without any socket, thread or lock.
 *
 * A catch-up goes in rounds. The mirror tells what it holds below the marker that the two share.
 * In one phase the source tells what of that has died, and in the other it sends what is missing.
 * Meanwhile new groups and deaths are streamed as usual, so that the end of the round is a state of
 * the store. If they outrun the link they are left out instead, and another round follows. */
#ifndef VOFS_MIRROR_SOURCE_SOURCE_H
#define VOFS_MIRROR_SOURCE_SOURCE_H

#include "mirror/wire/message.h"
#include "store/tap.h"

enum source_state {
    SOURCE_ALONE,
    SOURCE_LISTENING, /* to the mirror's holdings */
    SOURCE_LISTENED,
    SOURCE_MARKING, /* those that live */
    SOURCE_BURYING, /* the rest */
    SOURCE_SENDING,
    SOURCE_FINISHING, /* from here on a sync waits for the mirror */
    SOURCE_IN_SYNC,
};

/* Start with the first four set. */
struct source {
    struct store *store;
    size_t outbox_max;
    /* Returns once the outbox has room, or the source has parted. */
    void (*await_room)(void *context);
    void *context;

    enum source_state state;
    bool is_accepted;
    int failure; /* that has made it part by itself */
    struct buffer outbox;
    size_t outbox_start;
    uint64_t sent_bytes; /* on this connection */
    uint64_t last_resync_bytes;

    struct buffer holdings; /* struct listing, whose origin is the blocks that the walk has met */
    struct store_walk walk;
    size_t buried;
    lsn_t round_start;
    bool streams;

    lsn_t asked_lsn, acked_lsn, vouched_lsn;
    bool has_met_loss; /* for the caller to clear */
};

/* Begins a connection. */
void source_greet(struct source *source, const struct hello *hello);
void source_part(struct source *source);

static inline size_t source_backlog(const struct source *source)
{
    return source->outbox.length - source->outbox_start;
}

static inline const uint8_t *source_outgoing(const struct source *source)
{
    return (const uint8_t *)source->outbox.data + source->outbox_start;
}
/* So many bytes of those are on their way. */
void source_sent(struct source *source, size_t length);

/* Takes holdings and acknowledgements. Returns 0, -EPROTO or -ENOMEM. */
int source_take(struct source *source, const struct message *message);

bool source_can_step(const struct source *source);
/* A step of a catch-up, under the store's read lock. -EAGAIN asks for store_collect_step(). */
int source_step(struct source *source);

/* For the tap. */
void source_group(struct source *source, const struct log_record *records, size_t count);
void source_death(struct source *source, lsn_t lsn, uint32_t blocks);
void source_sync(struct source *source, lsn_t next_lsn, lsn_t durable_lsn);
/* Once it is durable here too, the mirror must not drop it for a source that lacks it. */
void source_vouch(struct source *source, lsn_t durable_lsn);
void source_fetch(struct source *source, lsn_t lsn, uint32_t blocks);

#endif
