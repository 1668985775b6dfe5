/* What is kept in memory about a record of a log that is open without its store: enough to read and
 * move the record, with no knowledge of what it means. A replica uses this, and so does the damaged
 * log of a refill.
 *
 * Each `scratch` below must have room for twice log_payload_max() bytes. */
#ifndef VOFS_MIRROR_REPLICA_OPAQUE_RECORD_H
#define VOFS_MIRROR_REPLICA_OPAQUE_RECORD_H

#include "base/pool.h"
#include "log/log.h"

/* The widths of the lengths below. Each is enough for any sound record. */
enum {
    OPAQUE_VALUE_BITS = 24,
    OPAQUE_PAYLOAD_BITS = 20,
    OPAQUE_NAME_BITS = 10,
};

/* A mirror keeps one of these for each record, so the struct is packed. The log holds each block
 * that is live or listed. */
struct opaque_record {
    lsn_t lsn;    /* in this log */
    lsn_t origin; /* its LSN on the active side, or 0 if it came from none */
    struct log_address address;
    uint32_t mask;           /* the blocks that the record has on flash */
    uint32_t listed;         /* the blocks that count by the last record list */
    uint32_t live;           /* the blocks that will count by the next one */
    pool_ref next_in_bucket; /* belongs to the record index */
    uint32_t value_length : OPAQUE_VALUE_BITS;
    uint32_t flags : 8;
    uint32_t payload_length : OPAQUE_PAYLOAD_BITS;
    uint32_t name_length : OPAQUE_NAME_BITS;
    bool has_changed : 1; /* its LSN is in the replica's list of pending changes */
};

/* Sets the LSN, address, mask, lengths and flags from the record, and leaves the rest alone. */
void opaque_record_describe(struct opaque_record *stored, const struct log_record *record);

/* Returns how many bytes the log must hold to keep these blocks of the record, or 0 for no
 * blocks. */
uint32_t opaque_record_cost(const struct opaque_record *stored, uint32_t blocks);

/* Whether the record is still needed and lies at this address. The groomer leaves stale duplicates
 * at other addresses. */
bool opaque_record_is_held_at(const struct opaque_record *stored, struct log_address address);

/* Whether the record has live blocks, and is not a placeholder for lost ones (KIND_LOST). */
bool opaque_record_has_data(const struct opaque_record *stored);

/* Whether some bytes of the record's value are in blocks that are neither live nor listed. */
bool opaque_record_is_partly_dead(const struct opaque_record *stored);

/* Reads the whole payload into `scratch`, and sets only the flags, mask, lengths and payload of
 * `record`. Returns 0, -EBADMSG if the payload is damaged, or another error of log_read(). */
int opaque_record_read(const struct opaque_record *stored, const struct log *log, uint8_t *scratch,
                       struct log_record *record);

/* Reads those of `blocks` that are still intact in a damaged record, and sets the same fields as
 * opaque_record_read(). The resulting mask may be 0, and always is for a compressed record. Returns
 * 0, or an error of log_read() other than damage. */
int opaque_record_salvage(const struct opaque_record *stored, const struct log *log,
                          uint8_t *scratch, uint32_t blocks, struct log_record *record);

/* Appends the record again for the groomer, without its unneeded blocks if that saves space or the
 * log is being wiped. If a needed block is damaged, appends a placeholder that marks all needed
 * blocks as lost. `record` is the groomer's on entry and the new one on return; the caller updates
 * `stored`. Returns 0 or an error of the log. */
int opaque_record_move(const struct opaque_record *stored, struct log *log, uint8_t *scratch,
                       struct log_record *record);

#endif
