/* The table of segments: which phase each is in, and how much of it is still needed.
 *
 * A segment's phase changes only through segment_set_phase(), which keeps the counts right. The
 * subsystems above have some fields of their own in struct segment. */
#ifndef VOFS_LOG_SEGMENT_TABLE_H
#define VOFS_LOG_SEGMENT_TABLE_H

#include "base/arith.h"
#include "base/buffer.h"
#include "log/segment/page.h"
#include "log/state.h"

#define NO_SEGMENT UINT32_MAX

enum {
    GROOM_RESERVE = 2 /* free segments that only the groomer may use */
};

/* A stream is a chain of segments, of which at most one is open. */
enum stream_id {
    STREAM_HOT,      /* new records */
    STREAM_COLD,     /* records that the groomer has moved */
    STREAM_METACOPY, /* pieces of metadata copies */
    STREAMS,
};

/* A segment goes through these phases in order, and then starts again at FREE. */
enum segment_phase {
    SEGMENT_FREE,
    SEGMENT_OPEN,
    SEGMENT_CLOSED,    /* complete; waits for a sync */
    SEGMENT_SEALED,    /* complete and durable */
    SEGMENT_EMPTIED,   /* groomed; waits for a sync that covers the moved records */
    SEGMENT_RELEASING, /* saved as FREE; waits for a sync that covers its label */
    SEGMENT_RETIRED,   /* taken out of use by the media while it was free; final */
    SEGMENT_PHASES,
};

struct segment {
    struct media_segment media;
    enum segment_phase phase;
    enum stream_id stream;
    uint64_t previous;         /* sequence number of the segment before it in its stream */
    uint32_t previous_row;     /* number of that segment, or NO_SEGMENT */
    uint32_t end;              /* offset at which its records end; later bytes are ignored */
    uint32_t checkpoint_bytes; /* 0 if it has no checkpoint that can be trusted */
    uint32_t written_bytes;    /* sum of record_cost() over all its records */
    uint32_t held_bytes;       /* the part of written_bytes that is still needed */
    uint32_t wear;             /* erase count of its most worn block */
    lsn_t newest_lsn;
    ticket_t ticket;      /* the first sync that can move it to its next phase */
    bool damaged;         /* it has lost pages or records, and is to be groomed */
    bool lost_checkpoint; /* it should have a checkpoint, but that could not be read */

    /* For segment/reserve.h. */
    bool reserved; /* free, with host space set aside */
    bool trimmed;  /* free, with its host space given back */

    /* For metacopy/. */
    bool metacopy_is_done;               /* the writer has copied all of it that it can */
    _Atomic bool was_read_from_metacopy; /* the only field that readers set */
    uint32_t protected_pieces;           /* pieces stored in it that repeat a damaged segment */
    struct buffer pieces; /* struct metacopy_piece: its own metadata copy, by offset */

    /* For groom/. */
    struct buffer summary; /* kept from the start of grooming until the segment is free */
    bool groom_requested;
    bool stuck;        /* some of its needed records cannot be found, so it is never groomed */
    bool unreadable;   /* the host failed to read it, so it is skipped until space is needed */
    bool was_reported; /* the operator has been told that it is stuck or unreadable */
};

struct segment_table {
    struct segment *segments;          /* indexed by segment number */
    uint32_t in_phase[SEGMENT_PHASES]; /* number of segments in each phase */
    uint64_t last_sequence;            /* sequence number of the segment that was opened last */
    uint64_t held_bytes;               /* total of the client's needed records */
    uint32_t victim;                   /* the segment being groomed, or NO_SEGMENT */
    uint64_t pending_summary_bytes;    /* memory in the summaries of groomed, unfreed segments */
    uint64_t bad_pages_scanned;        /* since open; limits how much more a scan reads */
};

/* Returns the table's entry for a segment number, which must be below log->size->segments. */
static inline struct segment *segment_at(const struct log *log, uint32_t number)
{
    return &log->table->segments[number];
}

/* Returns the number of pages that the segment's records and checkpoint take. */
static inline uint32_t segment_pages(const struct segment *segment)
{
    return div_up_u32(segment->end, PAGE_DATA_BYTES) +
           div_up_u32(segment->checkpoint_bytes, PAGE_DATA_BYTES);
}

/* Returns the number of segments that can be opened now, including the reserves. */
static inline uint32_t free_count(const struct log *log)
{
    return log->table->in_phase[SEGMENT_FREE];
}

/* Returns the number of groomed segments that need only syncs to become free. */
static inline uint32_t pending_count(const struct log *log)
{
    return log->table->in_phase[SEGMENT_EMPTIED] + log->table->in_phase[SEGMENT_RELEASING];
}

/* Changes the phase in memory only. The next sync to begin is the first that can advance it
 * further. Use segment_save_state() to change the label too. */
void segment_set_phase(struct log *log, struct segment *segment, enum segment_phase phase);
/* Adds a record that was appended or replayed to the segment's written bytes and newest LSN. */
void segment_count_record(struct segment *segment, const struct log_record *record);
/* Hands a segment back to the media once its FREE state is durable. The segment becomes FREE, or
 * RETIRED if the media finds too many of its blocks bad. */
void segment_release(struct log *log, struct segment *segment);

#endif
