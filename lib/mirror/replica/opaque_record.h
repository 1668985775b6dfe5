/* A record that is kept in a log without a look into it. */
#ifndef VOFS_MIRROR_REPLICA_OPAQUE_RECORD_H
#define VOFS_MIRROR_REPLICA_OPAQUE_RECORD_H

#include "log/log.h"

struct copy {
    lsn_t lsn;
    lsn_t origin;
    struct log_address address;
    uint32_t mask, value_length, payload_length; /* of the record */
    uint32_t listed;                             /* the blocks that the roster has */
    uint32_t live;                               /* and those that the next will */
    uint32_t next_in_bucket;
    uint16_t name_length;
    uint8_t flags;
    bool has_changed; /* since the roster */
};

void copy_describe(struct copy *copy, const struct log_record *record);
/* What the log must hold for these of its blocks. */
uint32_t copy_cost(const struct copy *copy, uint32_t blocks);
bool copy_is_held_at(const struct copy *copy, struct log_address address);

/* These three need a scratch of twice the longest payload. The first two set just the record's
 * flags, mask and value. */
int copy_read(const struct copy *copy, const struct log *log, uint8_t *scratch,
              struct log_record *record);
/* For a damaged record: gives those of the blocks that can still be read, which may be none. */
int copy_gather(const struct copy *copy, const struct log *log, uint8_t *scratch, uint32_t blocks,
                struct log_record *record);
/* Appends the groomer's record anew, with the held blocks or a marker that they are lost. */
int copy_move(const struct copy *copy, struct log *log, uint8_t *scratch,
              struct log_record *record);

#endif
