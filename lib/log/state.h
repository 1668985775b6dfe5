/* struct log, as the log's own subsystems see it. Other layers use log/log.h.
 *
 * Each folder below calls only those listed before it:
 * - segment/ has the table of segments, their state in the labels, and their host space.
 * - stream/ appends records to the open segments, and reads pages back.
 * - metacopy/ keeps a second copy of each segment's keys and small values.
 * - scan/ finds a segment's records without its checkpoint.
 * - sync/ makes the log durable.
 * - groom/ frees segments by moving their live records, and wipes what is dead.
 * - open/ allocates the log, recovers it after a crash, and replays it.
 *
 * The locking rule of log/log.h holds in all of them: a function that takes a const log needs
 * only shared access, and any other needs exclusive access.
 *
 * Invariants:
 * 1. A segment belongs to the log only while the state in its label is OPEN or SEALED.
 * 2. A sync never sees half a group, because a group is appended in one call.
 * 3. A segment is SEALED only once all of it is durable. By invariant 2, the last record of any
 *    group that it began is then durable too, so a sealed segment can be read without any other.
 * 4. Only sealed segments are groomed. The saved state turns FREE only after a sync that covers
 *    the moved records and every record that made the others dead.
 * 5. The client is told of erased records, and the segment is reused, only once FREE is durable.
 * 6. Every page and every saved state records how far the log was durable when it was written. A
 *    bad page before that position is damage. A bad page after it is the end of the log.
 * 7. The hot stream leaves GROOM_RESERVE segments free, so the groomer can always run.
 * 8. Host space has a reserve too. A delete leaves one free segment that has host space, and a
 *    write of new data leaves two.
 * 9. Metadata copies only repeat what sealed segments hold. A copy can be dropped unless the
 *    segment that it repeats is known to be damaged. New copies use neither of the two reserves. */
#ifndef VOFS_LOG_STATE_H
#define VOFS_LOG_STATE_H

#include "log/log.h"

struct log {
    struct flash *flash;
    struct media *media;
    const struct media_size *size; /* the media keeps this up to date */
    const struct env *env;
    struct log_client client;
    lsn_t next_lsn;

    enum log_mode mode;
    int failure; /* the error that made the log read-only, or 0 */
    bool is_worn_out;
    uint32_t losses; /* number of places where records with unknown keys were lost */

    /* The state of each subsystem. The members are pointers so that a file can use only the
     * parts whose headers it includes. */
    struct segment_table *table;   /* segment/table.h */
    struct durability *durable;    /* segment/label.h */
    struct reserve *reserve;       /* segment/reserve.h */
    struct stream *streams;        /* stream/stream.h; indexed by enum stream_id */
    struct page_cache *cache;      /* stream/cache.h */
    struct metacopies *metacopies; /* metacopy/metacopy.h */
    struct groomer *groomer;       /* groom/victim.h */
    struct wipe *wipe;             /* groom/wipe.h */
};

/* Tells the client that a read has met damage. Any reader may call it. */
static inline void log_alert(const struct log *log)
{
    if (log->client.alert)
        log->client.alert(log->client.context);
}

#endif
