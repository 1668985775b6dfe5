/* The mirror's side of the protocol, without any socket. For one thread. Each call appends its
 * answers to `out`. After an error the source is to be dropped, once it has got those. */
#ifndef VOFS_MIRROR_RECEIVER_RECEIVER_H
#define VOFS_MIRROR_RECEIVER_RECEIVER_H

#include "mirror/receiver/admission.h"
#include "mirror/replica/replica.h"

struct receiver {
    struct backing *backing;
    const struct env *env;
    bool force; /* until it has a whole copy */
    struct candidate candidate;
    struct replica *replica; /* NULL until a source is accepted, so that a refusal writes nothing */
    bool needs_force;        /* and is of no use without it */

    enum {
        RECEIVER_ALONE,
        RECEIVER_CATCHING_UP,
        RECEIVER_FOLLOWING,
        RECEIVER_LENDING, /* to a refill */
    } state;
    struct session staged; /* whose records are staged, and up to where they are whole groups */
    lsn_t vouched;
    bool is_in_group;
    bool owes_ack;
    uint64_t taken_bytes;
    int64_t sync_due_ns; /* or 0 */
};

/* Refuses an image that holds a store which was never mirrored, with -EEXIST. */
int receiver_open(struct receiver *receiver, struct backing *backing, const struct env *env,
                  bool force, struct error *error);
int receiver_close(struct receiver *receiver);

/* Takes the first message of a source, a hello or a borrow. If that is refused, the present source
 * goes on. */
int receiver_greet(struct receiver *receiver, const struct message *message, size_t length,
                   struct buffer *out, struct error *error);
int receiver_take(struct receiver *receiver, const struct message *message, size_t length,
                  struct buffer *out, struct error *error);
/* For when no message is at hand: does the syncs that were asked for, in one. */
int receiver_pause(struct receiver *receiver, struct buffer *out, struct error *error);
/* Says that it is alive, and has so many bytes of the next message. */
int receiver_beat(const struct receiver *receiver, size_t waiting_bytes, struct buffer *out);
void receiver_part(struct receiver *receiver);
/* One step of background work. Returns whether there is more; else call it again within a second.
 * If it has parted, the source is to be dropped. */
bool receiver_maintain(struct receiver *receiver);

/* Makes a mirror an active side, with the next epoch. */
int mirror_promote(struct backing *backing, const struct env *env, uint64_t *epoch,
                   struct error *error);

#endif
