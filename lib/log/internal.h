/* Shared by the files of the log layer.
 *
 * 1. A segment belongs to the log only while the note in its label says OPEN or SEALED.
 * 2. A sync never sees half a group, because a group is appended in one call.
 * 3. A segment is SEALED only once all of it is durable, and with it (by 2) the close of any group
 *    that it began. So a sealed segment needs no other to be understood.
 * 4. Only sealed segments are groomed. The note turns FREE only after a sync that covers the moved
 *    copies and every record that made the rest dead.
 * 5. The client hears of an erasure, and the segment is used again, only once FREE is durable.
 * 6. Every page and note tells how far the log was durable when it was written. A bad page before
 *    that is damage; a bad page after it is the end of the log.
 * 7. The hot stream leaves GROOM_RESERVE segments free, so the groomer can always run.
 * 8. Likewise on the host: deleting leaves one segment with host space, and growth two.
 * 9. Echoes only repeat what sealed segments hold. They can be dropped unless their subject is
 *    known to be damaged, and new ones take neither of those reserves. */
#ifndef VOFS_LOG_INTERNAL_H
#define VOFS_LOG_INTERNAL_H

#include "base/buffer.h"
#include "log/log.h"
#include "media/media.h"

#include <pthread.h>
#include <semaphore.h>

#define NO_SEGMENT UINT32_MAX

enum {
    PAGE_HEADER_BYTES = 12,
    PAGE_DATA_BYTES = ENVELOPE_PAYLOAD_BYTES - PAGE_HEADER_BYTES,
    NO_RECORD = 0xFFFF,
    WHOLE_SEGMENT = 0xFFFF, /* as the page of a position */
    WRITE_BUFFER_PAGES = 64,
    GROOM_RESERVE = 2,
    SPARES = 2, /* free segments that keep their host space: see reserve.c */
};

enum stream_id {
    STREAM_HOT,  /* new records */
    STREAM_COLD, /* moved ones */
    STREAM_ECHO, /* the log's own: see echo.c */
    STREAMS,
};

enum {
    /* The open segments, the spares and the next one for growth are all that is reserved at once.
     */
    HEADROOM_SEGMENTS = STREAMS + SPARES + 1,
};

enum page_kind {
    PAGE_RECORDS = 1,
    PAGE_CHECKPOINT = 2,
};

struct page_header {
    uint64_t durable;      /* position, in the page's own stream */
    uint16_t first_record; /* offset of the first record that starts here, or NO_RECORD */
    uint8_t kind;
};

/* In the order of a segment's life. */
enum segment_state {
    SEGMENT_FREE,
    SEGMENT_OPEN,
    SEGMENT_CLOSED,    /* full; waits for a sync */
    SEGMENT_SEALED,    /* durable */
    SEGMENT_EMPTIED,   /* groomed; waits for a sync that covers the copies */
    SEGMENT_RELEASING, /* waits for a sync that covers its FREE note */
    SEGMENT_RETIRED,   /* by the media, when it was free */
    SEGMENT_STATES,
};

struct segment {
    struct media_segment media;
    enum segment_state state;
    enum stream_id stream;
    uint64_t previous;         /* sequence number of the segment before it in its stream */
    uint32_t previous_row;     /* where that was, or NO_SEGMENT */
    uint32_t end;              /* of its records; whatever lies beyond is void */
    uint32_t checkpoint_bytes; /* 0 if it has no checkpoint to be trusted */
    uint32_t written_bytes;    /* cost of all its records */
    uint32_t held_bytes;
    uint32_t relied_on; /* how many of the echoes that it holds are */
    uint32_t wear;
    lsn_t newest_lsn;
    ticket_t ticket;      /* the first sync that can move it to its next state */
    struct buffer lines;  /* its records, from the start of grooming until it is free */
    struct buffer echoes; /* struct echo: the pieces that repeat it, in order */
    bool is_echoed;       /* as far as it can be */
    bool damaged;
    bool is_asked_for;               /* to be groomed */
    _Atomic bool was_read_from_echo; /* set by readers, which can change nothing else */
    bool lost_checkpoint;            /* it should have one, and that could not be read */
    bool stuck;                      /* its records cannot all be found, so it is never groomed */
    bool unreadable; /* the host failed to read it; it is passed over until space is needed */
    bool was_reported;
    bool reserved; /* free, with host space set aside */
    bool trimmed;  /* free, and given back to the host */
};

/* A piece of a segment's echo. It has the records that start from `from` and before `to`. */
struct echo {
    uint64_t from;
    uint32_t to;
    uint32_t length;
    struct log_address address;
    lsn_t lsn;
    bool is_relied_on; /* its subject is known to be damaged */
};

/* The segment whose echo is being written, and how far that has come. */
struct echoer {
    uint32_t subject; /* or NO_SEGMENT */
    struct buffer lines;
    size_t cursor;
};

/* An append point. */
struct stream {
    uint32_t segment;       /* the open one, or NO_SEGMENT */
    uint32_t offset;        /* of the next byte */
    uint32_t promised;      /* pages, with the record being appended and the checkpoint */
    uint32_t buffered_from; /* the first page that has not been programmed */
    struct envelope *pages; /* that page and those after it */
    struct buffer lines;    /* the open segment's checkpoint so far */
    uint64_t last_sequence;
    uint32_t last_row;  /* of that segment, or NO_SEGMENT */
    uint64_t durable;   /* position */
    uint64_t witnessed; /* the same, as the newest note has it */
};

struct log {
    struct flash *flash;
    struct media *media;
    const struct media_size *size;
    const struct env *env;
    struct log_client client;
    enum log_mode mode;
    int failure;
    bool is_worn_out;
    uint32_t losses;
    bool host_is_full;   /* it refused the last request for space */
    bool refuses_growth; /* it refused the last request that was made for new data */
    uint32_t unreadable_count;
    uint64_t bad_pages_scanned;

    struct page_cache *cache;
    struct segment *segments;
    uint32_t in_state[SEGMENT_STATES];
    uint32_t reserved_count;
    uint64_t last_sequence;
    uint64_t held_bytes;
    uint64_t echo_bytes;
    struct echoer echoer;

    struct stream streams[STREAMS];
    lsn_t next_lsn;
    lsn_t durable_lsn;
    ticket_t next_ticket;
    struct log_badge badge;
    struct log_badge next_badge; /* waits for its record to be durable */

    uint32_t victim; /* the segment being groomed, or NO_SEGMENT */
    size_t victim_cursor;
    uint64_t pending_lines_bytes; /* of segments that are emptied, but not yet free */
    uint64_t levelled_at;         /* last_sequence when data last moved for the sake of wear */
};

/* A position names a page of a stream. All before a durable position is durable. */
static inline uint64_t position(uint64_t sequence, uint32_t page)
{
    return sequence << 16 | page;
}

static inline uint64_t position_sequence(uint64_t at)
{
    return at >> 16;
}

/* Of its records and its checkpoint. */
static inline uint32_t segment_pages(const struct segment *segment)
{
    return div_up_u32(segment->end, PAGE_DATA_BYTES) +
           div_up_u32(segment->checkpoint_bytes, PAGE_DATA_BYTES);
}

static inline uint32_t free_count(const struct log *log)
{
    return log->in_state[SEGMENT_FREE];
}

/* Those that are groomed, and only wait for syncs to be free. */
static inline uint32_t pending_count(const struct log *log)
{
    return log->in_state[SEGMENT_EMPTIED] + log->in_state[SEGMENT_RELEASING];
}

/* log.c */
void log_alert(const struct log *log);

/* page.c */
void page_header_encode(const struct page_header *header, struct envelope *page);
struct page_header page_header_decode(const struct envelope *page);
/* Reads bytes of a segment from where they were written, with no resort to an echo. */
int pages_read(const struct log *log, struct log_address start, void *bytes, uint32_t length);
/* The same through the cache, a page at a time. */
int pages_read_small(const struct log *log, struct log_address start, void *bytes, uint32_t length);

/* cache.c */
/* NULL without memory; free() ends it. */
struct page_cache *cache_new(void);
/* For bytes within one page. Returns whether it has them. */
bool cache_get(struct page_cache *cache, const struct media_segment *segment, uint32_t offset,
               void *bytes, uint32_t length);
void cache_put(struct page_cache *cache, const struct media_segment *segment, uint32_t page,
               const struct envelope *content);

/* segment.c */
void segment_set_state(struct log *log, struct segment *segment, enum segment_state state);
void segment_write_note(struct log *log, const struct segment *segment);
/* Returns false if the note is lost or makes no sense. */
bool segment_read_note(struct log *log, struct segment *segment);
void segment_count_record(struct segment *segment, const struct log_record *record);
/* Takes a free segment for a stream, and erases it. */
int segment_open(struct log *log, enum stream_id id);
/* For one that is durably free. The media may retire it. */
void segment_release(struct log *log, struct segment *segment);
/* Grooming a segment of so many pages is sure to gain space, if it holds less than this. */
uint32_t fill_bytes(const struct log *log, uint32_t pages);
uint32_t segment_fill_bytes(const struct log *log, const struct segment *segment);

/* While held bytes and a group fit in this, so does the group. */
uint64_t segments_capacity_bytes(const struct log *log);
/* What that was before any block was retired. */
uint64_t segments_new_capacity_bytes(const struct log *log);

/* reserve.c */
/* Makes sure that a group's segments, and the spares that it must leave, have host space. */
int reserve_for_group(struct log *log, uint32_t needed, enum log_need need);
/* Takes a free segment that has host space, for a stream to open. */
int reserve_take(struct log *log, enum stream_id id, struct segment **segment);
/* Whether the groomer may have a spare for the copies of a segment, as it will free another. */
bool reserve_is_repaid_by(struct log *log, uint32_t victim);
/* At close the spares stay and any other reservation goes. At open they are found again. */
void reserve_keep_only_spares(struct log *log);
void reserve_find_spares(struct log *log);
/* For the media. */
bool reserve_donate(void *context, uint32_t *number);
/* As far as the host has room. */
void reserve_replace_spares(struct log *log);

/* append.c */
uint32_t segments_needed(const struct log *log, const struct log_record *records, size_t count);
/* Programs what is buffered, padding the last page. */
int stream_flush(struct log *log, enum stream_id id);
int streams_close(struct log *log);
/* Appends a record that is a group by itself, and sets its address. */
int stream_append_single(struct log *log, enum stream_id id, struct log_record *record);

/* lines.c: the list of a segment's records, in the layout of its checkpoint. */
/* `marks` are set in the offset. */
void line_encode(const struct log_record *record, uint32_t marks, uint8_t *at);
int lines_add(struct buffer *lines, const struct log_record *record);
/* Steps through a list that is known to be sound. The record's name points into it. */
bool lines_next(const struct buffer *lines, const struct segment *segment, size_t *cursor,
                struct log_record *record);
/* Reads and checks the checkpoint. */
int lines_read_checkpoint(const struct log *log, const struct segment *segment,
                          struct buffer *lines);
/* The same, but falls back to a scan, which sets `*lost` if records are missing from the list. */
int lines_load(struct log *log, struct segment *segment, struct buffer *lines, bool *lost);

/* courier.c: brings the lines of a list of sealed segments, in turn. */
enum {
    COURIER_PARCELS = 8
};
struct listed_segment {
    uint64_t order;
    struct segment *segment;
};
struct courier {
    struct log *log;
    const struct listed_segment *list;
    size_t count, delivered;
    struct parcel {
        struct buffer lines;
        int result;
    } parcels[COURIER_PARCELS];
    sem_t empty, full; /* they count parcels */
    pthread_t thread;
    bool has_thread;
    _Atomic bool is_dismissed;
};
/* Nothing may be written to the log until it is dismissed. */
void courier_start(struct courier *courier, struct log *log, const struct listed_segment *list,
                   size_t count);
/* As lines_load(), for the next segment. The lines last until the next call. */
int courier_next(struct courier *courier, const struct buffer **lines, bool *lost);
void courier_dismiss(struct courier *courier);

/* scan.c: finding a segment's records without its checkpoint. */
struct scan {
    const struct segment *segment;
    struct envelope *pages;
    bool *good;
    uint32_t page_count;

    struct buffer lines;
    uint32_t end;        /* of the last whole record */
    uint32_t group_end;  /* of the last record that closes a group */
    uint32_t damage_end; /* where it went on after the last damage */
    bool lost;           /* some records could not be found */
    bool cut_short;      /* the last record runs past the limit */
};
int scan_read(struct log *log, const struct segment *segment, uint32_t page_count,
              struct scan *scan);
int scan_records(const struct log *log, struct scan *scan, uint32_t limit);
void scan_free(struct scan *scan);

/* echo.c */
enum {
    ECHO_PIECE_BYTES = 4096,
    ECHO_VITAL_BYTES = 1024, /* the longest payload that is repeated */
};
/* Set in the offset of a line that is followed by its record's payload. */
#define ECHO_HAS_PAYLOAD (UINT32_C(1) << 31)
/* Takes note of a piece that is on flash, unless it is stale or another has its place. */
int echo_adopt(struct log *log, const struct log_record *piece);
/* Keeps a damaged segment's echo where it is, until the groomer has dealt with the segment. */
void echo_rely(struct log *log, struct segment *subject);
/* Does that for the segments whose echo a reader has needed, and has them groomed. */
void echoes_heed_readers(struct log *log);
void echo_forget(struct log *log, struct segment *subject, size_t index);
void echo_forget_all(struct log *log, struct segment *subject);
/* The piece that has the record at `offset`, or NULL. */
const struct echo *echo_at(const struct segment *subject, uint32_t offset);
bool echo_is_whole(const struct segment *subject);
int echo_fetch(const struct log *log, const struct echo *echo, uint8_t bytes[ECHO_PIECE_BYTES]);
/* Adds the lines of one piece, from `*offset` on, and moves that past them. -EBADMSG if none can.
 */
int echo_lines(const struct log *log, const struct segment *subject, uint32_t *offset,
               struct buffer *lines);

/* echoer.c */
bool echoes_crowd(const struct log *log);
/* Empties a segment of echoes. Pieces are forgotten, unless it `moves` them and can. */
int echoes_evacuate(struct log *log, const struct segment *victim, bool moves);

/* groom.c */
/* For a log whose segments are all sealed: moves what lacks parity, or with `all` what is weak in
 * any way. Returns 1 if it has moved something, 0 or an error. */
int groom_weak(struct log *log, bool all);
/* A step for a writer that waits, with results as log_groom_step() has them. */
int groom_for_writer(struct log *log, bool spares_echoes);
/* Makes victims again of the segments that the host failed to read. */
void groom_retry_unreadable(struct log *log);

/* loss.c */
/* Counts so many places where records are lost, before anything is done about them. -EBADMSG if
 * the mode does not allow any. */
int losses_admit(struct log *log, uint32_t count);

/* recover.c */
int log_recover(struct log *log);

/* badge.c */
void badge_take_next(struct log *log);

/* failure.c */
/* Turns the log read-only because of the host's `error` or MEDIA_WORN_OUT, and returns what callers
 * should. */
int log_fail(struct log *log, int error);
/* With half its capacity gone, the rest of the flash is about to follow. */
bool log_is_half_gone(const struct log *log);
void log_report_wear(struct log *log);
/* 0, or -EROFS. */
int log_check_writable(const struct log *log);

/* finish.c */
/* Makes all durable, and then turns the log read-only for lack of sound flash. Returns an error. */
int log_wear_out(struct log *log);
/* As log_check_writable(), but does that first if too little of the flash is left. */
int log_check_usable(struct log *log);

#endif
