/* A refill: an active side that has lost records takes them back from its mirror, without any
 * socket.
 *
 * Nothing tells what was lost, and a record that the groomer has erased is just as absent. So the
 * store is rebuilt from a state that is known whole, the mirror's, and from its own *tail*: all
 * records from the mirror's marker on. LSNs have no gaps, so it can tell that it has all of those.
 * It fetches what it cannot read of the first, and a roster voids whatever is in neither.
 *
 * Until the end, the image counts as one that has lost records, and keeps all that a later refill
 * needs. */
#ifndef VOFS_MIRROR_REFILL_REFILL_H
#define VOFS_MIRROR_REFILL_REFILL_H

#include "mirror/wire/message.h"

struct lender {
    void *context;
    int (*say)(void *context, const struct message *message, struct error *error);
    /* Waits for the next answer, which lasts until the next call. */
    int (*hear)(void *context, struct message *message, struct error *error);
};

struct refilled {
    uint64_t records;
    /* A segment's label was lost too. Had it been the newest, only the mirror would know of it. */
    bool may_lack_end;
};

/* It has written nothing if it gives -EMEDIUMTYPE for an image that cannot even be opened, -EPERM
 * if the mirror refuses, or -ENODATA if the tail is not whole. */
int refill(struct backing *backing, const struct env *env, const struct lender *lender,
           struct refilled *refilled, struct error *error);

#endif
