/* A roster lists the records that count on a mirror. Any other on its flash is void: it has died,
 * or its catch-up has not finished. */
#ifndef VOFS_STORE_REPLICATION_RECORD_LIST_H
#define VOFS_STORE_REPLICATION_RECORD_LIST_H

#include "base/buffer.h"
#include "log/record.h"

struct listing {
    lsn_t lsn;
    lsn_t origin;  /* its LSN on the active side, or 0 if it has none */
    uint32_t mask; /* its live blocks; 0 takes it off the roster */
};

/* Packs as many as fit, and moves `*next` past them. Returns the length. */
size_t roster_pack(const struct buffer *listings, size_t *next, uint8_t *bytes, size_t room);
/* Appends them. Returns 0, -ENOMEM or -EBADMSG. */
int roster_unpack(const uint8_t *bytes, size_t length, struct buffer *listings);
/* Sorts them by LSN, and leaves the last word on each. Returns 0 or -ENOMEM. */
int roster_settle(struct buffer *listings);
/* Sorts them by LSN, makes one of all that have the same, and sets their origins to 0. */
void roster_merge(struct buffer *listings);

#endif
