/* The segment state, which the log saves in the label of each segment's row. It says whether the
 * segment is FREE, OPEN or SEALED and where its records end. It also repeats how far the whole
 * log is durable, and the identity hint. docs/format.md has the bytes. */
#ifndef VOFS_LOG_SEGMENT_LABEL_H
#define VOFS_LOG_SEGMENT_LABEL_H

#include "log/segment/table.h"

/* How far the log is durable. Recovery reads this from the labels, and sync/ advances it. */
struct durability {
    lsn_t lsn;                          /* every group with a lower LSN is durable */
    uint64_t positions[STREAMS];        /* the durable position of each stream */
    uint64_t marked[STREAMS];           /* `positions`, as the most recently saved state has them */
    ticket_t next_ticket;               /* for the next sync to begin */
    struct log_identity_hint hint;      /* the identity hint that saved states carry */
    struct log_identity_hint next_hint; /* replaces `hint` once its record is durable */
};

/* Puts the segment's state in its label, which the next sync makes durable. A phase other than
 * OPEN or SEALED is saved as FREE. */
void segment_save_state(struct log *log, const struct segment *segment);
/* Fills in the segment from its label, at open. Also raises the log's durable positions, LSNs,
 * last sequence number and identity hint to those in the label. Returns false if the label is
 * lost or the state is invalid. */
bool segment_load_state(struct log *log, struct segment *segment);

#endif
