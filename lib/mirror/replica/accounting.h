/* Keeps the log's and the replica's counts of needed space equal to what the index holds. To change
 * a record's blocks or address, refund it, change it, and charge it again. Private to this
 * folder. */
#ifndef VOFS_MIRROR_REPLICA_ACCOUNTING_H
#define VOFS_MIRROR_REPLICA_ACCOUNTING_H

#include "base/arith.h"
#include "mirror/replica/replica.h"
#include "store/store.h"

/* Adds the record's live and listed blocks to the counts. */
static inline void replica_charge(struct replica *replica, const struct opaque_record *stored)
{
    log_hold(replica->log, stored->address,
             opaque_record_cost(stored, stored->live | stored->listed));
    replica->held_count += (stored->live | stored->listed) != 0;
    replica->held_bytes += opaque_record_cost(stored, stored->live | stored->listed);
}

/* Takes back what replica_charge() added for the record as it is now. */
static inline void replica_refund(struct replica *replica, const struct opaque_record *stored)
{
    log_release(replica->log, stored->address,
                opaque_record_cost(stored, stored->live | stored->listed));
    replica->held_count -= (stored->live | stored->listed) != 0;
    replica->held_bytes -= opaque_record_cost(stored, stored->live | stored->listed);
}

/* Returns the mask of the store's longest value, or of this log's if the image has no identity
 * yet. */
static inline uint32_t replica_all_blocks(const struct replica *replica)
{
    uint32_t bytes = replica->replication.identity.value_max;
    return bit_run(0, (bytes > 0 ? bytes : log_payload_max(replica->log)) / STORE_BLOCK_BYTES);
}

#endif
