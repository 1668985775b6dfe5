/* A refill: an active side that has lost records fetches them from its mirror. This is the logic,
 * without a socket; client.c and the simulator supply the transport.
 *
 * The damaged log cannot tell which records it has lost, because a record that the groomer has
 * erased is just as absent. The refill therefore rebuilds the store from two parts that are known
 * to be whole:
 * 1. The mirror's state, which has all live records below the mirror's marker. The refill fetches
 *    those that it cannot read locally.
 * 2. The tail: all of the log's own records from the marker on. LSNs have no gaps, so the refill
 *    can check that none of them is missing.
 *
 * A new record list then voids every record that is in neither part.
 *
 * Until the refill ends, the image still counts as one that has lost records, and keeps all that
 * another refill needs. A refill can therefore be interrupted and run again. */
#ifndef VOFS_MIRROR_REFILL_REFILL_H
#define VOFS_MIRROR_REFILL_REFILL_H

#include "backing/backing.h"
#include "base/env.h"
#include "base/error.h"
#include "mirror/wire/message.h"

/* The connection to the mirror. Both calls return 0 or an error. */
struct refill_transport {
    void *context;
    /* Sends a message, or queues it until the next `receive`. */
    int (*send)(void *context, const struct message *message, struct error *error);
    /* Waits for the next answer, skipping heartbeats. The answer is valid until the next call. */
    int (*receive)(void *context, struct message *message, struct error *error);
};

struct refill_result {
    uint64_t records; /* how many were fetched */
    /* A segment's label was lost too. If that segment was the newest, the changes in it that the
     * mirror never got are missing without a trace. */
    bool may_lack_end;
};

/* Refills an image that is not open, and returns 0 once it is whole and durable. Three errors mean
 * that nothing was written: -EMEDIUMTYPE if not even the flash can be opened, -EPERM if the mirror
 * refuses, and -ENODATA if the tail is not whole. Any other error may come after writes. */
int refill(struct backing *backing, const struct env *env, const struct refill_transport *transport,
           struct refill_result *refilled, struct error *error);

#endif
