/* Choosing the victim, which is the next segment to groom. Each victim_for function looks at
 * every segment, and returns an eligible one or NULL. */
#ifndef VOFS_LOG_GROOM_VICTIM_H
#define VOFS_LOG_GROOM_VICTIM_H

#include "log/segment/table.h"

struct groomer {
    size_t cursor;             /* the next entry to move, in the summary of log->table->victim */
    uint64_t levelled_at;      /* last_sequence when data was last moved to level wear */
    uint32_t unreadable_count; /* number of segments that are marked unreadable */
};

/* Returns whether the segment can be groomed now: it is sealed and readable, it stores no
 * protected piece of a metadata copy, and its needed records have somewhere to go. */
bool victim_is_eligible(const struct log *log, const struct segment *segment);
/* Returns whether moving the segment's needed records is sure to take less space than it frees. */
bool victim_gains_space(const struct log *log, const struct segment *segment);
/* Chooses the segment that frees the most space for the least copying. Old data is preferred,
 * because it is likely to stay alive after the move. */
struct segment *victim_for_space(struct log *log);
/* Chooses the least worn segment, if it lags far behind the most worn free one. A choice is
 * recorded, so that wear levelling takes only a share of the writes. */
struct segment *victim_for_wear(struct log *log);
/* Chooses a segment that the media calls weak. `pass` is NULL in the background. */
struct segment *victim_for_weakness(struct log *log, const struct log_groom_pass *pass);
/* Chooses the emptiest of the segments that are worth grooming even with space to spare: those
 * that are nearly all dead, damaged, without a checkpoint, or asked for. A `pass`, which may be
 * NULL, adds those with enough waste for it. */
struct segment *victim_for_cleanup(struct log *log, const struct log_groom_pass *pass);
/* Chooses the segment with the largest share of dead records, if the log shares its host and the
 * dead records of all segments take too much of it. */
struct segment *victim_for_host(struct log *log);

#endif
