/* The active side of the protocol, as a state machine without a socket, thread or lock: the client
 * and the simulator drive it, one call at a time. It queues its messages in an outbox.
 *
 * A catch-up goes in rounds:
 * 1. The mirror sends its inventory: the records that it holds from the history that both share.
 * 2. The source walks the store to mark which of those are live, and releases the others.
 * 3. The source walks the store again, and sends the live records that the mirror lacks.
 *
 * New groups and releases are streamed throughout, so that the mirror has a state of the store when
 * the round ends. If they outrun the link, streaming stops, and another round follows. Writers
 * therefore never wait for a catch-up.
 *
 * The source_send functions cannot fail. Without memory the source disconnects itself and sets
 * `failure`, and while it is disconnected it queues nothing. */
#ifndef VOFS_MIRROR_SOURCE_SOURCE_H
#define VOFS_MIRROR_SOURCE_SOURCE_H

#include "base/buffer.h"
#include "mirror/wire/message.h"
#include "store/public/change_feed.h"

/* The states in the order in which a connection passes through them. Code compares them. */
enum source_state {
    SOURCE_DISCONNECTED,
    SOURCE_AWAITING_INVENTORY,
    SOURCE_ROUND_READY, /* the inventory is complete */
    SOURCE_MARKING,     /* marks the blocks in the inventory that are live */
    SOURCE_RELEASING,   /* releases the unmarked blocks */
    SOURCE_SENDING,     /* sends what the mirror lacks */
    SOURCE_FINISHING,   /* awaits the first ack; from here on, syncs wait for the mirror */
    SOURCE_IN_SYNC,
};

/* The owner sets the first four members, and zeroes the rest. */
struct source {
    struct store *store;
    size_t outbox_max; /* the backlog beyond which writers wait, or a catch-up stops streaming */
    /* Blocks until the backlog is at most `outbox_max`, or the source is disconnected. */
    void (*await_room)(void *context);
    void *context;

    enum source_state state;
    bool is_accepted; /* the mirror has answered the hello with an inventory */
    int failure;      /* the error for which the source has disconnected itself, or 0 */
    struct buffer outbox;
    size_t outbox_start;        /* the bytes before this offset have been consumed */
    uint64_t sent_bytes;        /* queued on this connection in all */
    uint64_t last_resync_bytes; /* `sent_bytes` when the last catch-up finished */

    /* The mirror's inventory, as struct listed_record. Each `origin` is reused for the mask of the
     * blocks that were marked as live. */
    struct buffer inventory;
    struct store_walk walk;
    size_t release_cursor; /* the next listed record to check for dead blocks */
    lsn_t round_start;     /* records from this LSN on are streamed, so the walk skips them */
    bool is_streaming;     /* no change has been left out since this round began */

    lsn_t requested_lsn; /* the highest that the mirror was asked to sync */
    lsn_t acked_lsn;     /* the highest that the mirror has acknowledged */
    lsn_t confirmed_lsn; /* the highest that was sent in a MESSAGE_CONFIRM */
    enum wipe_state mirror_wipe;
    bool has_seen_loss; /* marking has met a placeholder for lost blocks; the owner clears this */
};

/* Starts a new connection: forgets the last one and its failure, and queues the hello. */
void source_send_hello(struct source *source, const struct hello *hello);

/* Forgets the connection, and frees the outbox and all other memory of the source. */
void source_disconnect(struct source *source);

/* Returns how many queued bytes are still to be sent. */
static inline size_t source_backlog(const struct source *source)
{
    return source->outbox.length - source->outbox_start;
}

/* Returns the first byte of the backlog. The pointer is valid until the source next changes. */
static inline const uint8_t *source_outgoing(const struct source *source)
{
    return (const uint8_t *)source->outbox.data + source->outbox_start;
}

/* Removes the first `length` bytes from the backlog, once the caller has sent or copied them. */
void source_consume(struct source *source, size_t length);

/* Handles an inventory, an acknowledgement or news of a wipe from the mirror. Returns 0, -ENOMEM,
 * or -EPROTO for any other message or one out of place. */
int source_handle(struct source *source, const struct message *message);

/* Whether a catch-up has work to do, and the outbox has room for it. */
bool source_can_step(const struct source *source);

/* Does a bounded piece of a catch-up. Needs source_can_step() to be true, and the store's read
 * lock. Returns 0, or -EAGAIN if the caller must unlock and run store_collect_step() first. Other
 * errors disconnect the source and set `failure`. */
int source_step(struct source *source);

/* --- For the callbacks of the store's change feed --- */

/* Queues the records of a new group, or of a part of one, if the source is streaming. After a
 * catch-up has finished, this calls `await_room` while the outbox is full. */
void source_send_group(struct source *source, const struct log_record *records, size_t count);

/* Fails the connection if the mirror may have the start of a group that will never be closed. The
 * mirror then discards that start. */
void source_abandon_group(struct source *source);

/* Tells the mirror that these blocks of a record are dead. Skips or waits as source_send_group()
 * does. */
void source_send_release(struct source *source, lsn_t lsn, uint32_t blocks);

/* Asks the mirror to make all records below `next_lsn` durable; `acked_lsn` shows when it has.
 * `durable_lsn` is how far this side is durable. Does nothing during a catch-up, or if as much was
 * already requested. */
void source_send_sync(struct source *source, lsn_t next_lsn, lsn_t durable_lsn);

/* Tells the mirror that all records below the LSN are durable on this side too. From then on the
 * mirror refuses a source that lacks them. Does nothing during a catch-up, or if as much was
 * already confirmed. */
void source_send_confirm(struct source *source, lsn_t durable_lsn);

/* Asks the mirror for these blocks of a record. The caller handles the answer itself. */
void source_send_fetch(struct source *source, lsn_t lsn, uint32_t blocks);

#endif
