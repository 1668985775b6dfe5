/* The mirror's side of the protocol, as a state machine without a socket: server.c and the
 * simulator drive it. It owns the replica. One thread uses it, and it has no lock.
 *
 * Each call appends its answers to `out`. After an error, the caller sends those answers, which may
 * include a refusal, and then closes that connection.
 *
 * 1. Nothing is written to the image until a source is admitted.
 * 2. The replica commits only states that the store has had: at the end of a catch-up, and from
 *    then on between groups.
 * 3. An LSN is acknowledged only when all records below it are durable here.
 * 4. A wipe mark is acknowledged only after the source has been told of the wipe. */
#ifndef VOFS_MIRROR_RECEIVER_RECEIVER_H
#define VOFS_MIRROR_RECEIVER_RECEIVER_H

#include "base/buffer.h"
#include "mirror/receiver/admission.h"
#include "mirror/replica/replica.h"
#include "mirror/wire/message.h"

struct receiver {
    struct backing *backing;
    const struct env *env;
    bool force; /* a catch-up may discard this image's work; cleared when one finishes */
    struct candidate candidate;
    struct replica *replica; /* NULL until a source is admitted */
    bool needs_force; /* the image is a former active side that cannot rejoin without `force` */

    enum {
        RECEIVER_DISCONNECTED,
        RECEIVER_CATCHING_UP,
        RECEIVER_FOLLOWING, /* has caught up, and gets each change */
        RECEIVER_REFILLING, /* serves a refill, and accepts no changes */
    } state;
    /* The session that the replica's pending changes come from, and the LSN up to which whole
     * groups have arrived. */
    struct session pending;
    lsn_t confirmed_lsn;       /* the source has said that all below it is durable on its side */
    bool is_in_group;          /* some records of a group have arrived, but not the last */
    bool owes_ack;             /* a sync was requested, and is not yet acknowledged */
    bool owes_wipe;            /* a wipe is to start with that acknowledgement */
    enum wipe_state told_wipe; /* what the source knows of the wipe */
    uint64_t received_bytes;   /* of messages on this connection */
    int64_t sync_due_ns;       /* the time of the next background sync, or 0 */
};

/* Inspects the image, and starts disconnected. Returns 0, -EEXIST if the image holds a store that
 * was never mirrored, or an error of opening it. A failure leaves nothing to free. */
int receiver_open(struct receiver *receiver, struct backing *backing, const struct env *env,
                  bool force, struct error *error);

/* Disconnects, and syncs and closes the replica. Returns 0 or an error of the log. */
int receiver_close(struct receiver *receiver);

/* Handles the first message of a connection, which took `length` bytes on the wire. If the sender
 * is admitted, it replaces the present source and is sent the inventory. If admission refuses it,
 * the present source is unaffected. Returns 0, -EPROTO if the message is no hello of either kind,
 * or the error of admission or of the replica. */
int receiver_handle_hello(struct receiver *receiver, const struct message *message, size_t length,
                          struct buffer *out, struct error *error);

/* Handles a later message of the admitted source. Returns 0, or disconnects and returns an error:
 * -EPROTO for a message out of place, -ENOSPC, -EAGAIN if the source should reconnect and send
 * everything, or an error of the replica. Returns -ENOTCONN if there is no source. */
int receiver_handle(struct receiver *receiver, const struct message *message, size_t length,
                    struct buffer *out, struct error *error);

/* Serves all requested syncs with one commit and sync, and acknowledges them. Call it when no
 * further message is waiting. Does nothing inside a group. Returns 0, or disconnects and returns an
 * error. */
int receiver_acknowledge(struct receiver *receiver, struct buffer *out, struct error *error);

/* Appends an acknowledgement without an LSN, which shows the source that the mirror is making
 * progress, and any news of a wipe. `waiting_bytes` is how much of the next message has arrived.
 * Returns 0 or -ENOMEM. */
int receiver_heartbeat(struct receiver *receiver, size_t waiting_bytes, struct buffer *out);

/* Ends the connection, after committing the pending changes if they form a state of the store.
 * Otherwise they stay pending, in case the same session reconnects. */
void receiver_disconnect(struct receiver *receiver);

/* Does one step of background work, including the sync of changes that nobody has asked to sync.
 * Returns true if there may be more to do at once; otherwise call it again within a second. If the
 * state is RECEIVER_DISCONNECTED afterwards, the caller closes the source's connection. */
bool receiver_maintain(struct receiver *receiver);

#endif
