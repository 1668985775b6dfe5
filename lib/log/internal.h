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
 * 8. Likewise on the host: deleting leaves one segment with host space, and growth two. */
#ifndef VOFS_LOG_INTERNAL_H
#define VOFS_LOG_INTERNAL_H

#include "base/buffer.h"
#include "log/log.h"
#include "media/media.h"

#define NO_SEGMENT UINT32_MAX

enum {
    PAGE_HEADER_BYTES = 12,
    PAGE_DATA_BYTES = MEDIA_PAYLOAD_BYTES - PAGE_HEADER_BYTES,
    NO_RECORD = 0xFFFF,
    WHOLE_SEGMENT = 0xFFFF, /* as the page of a position */
    WRITE_BUFFER_PAGES = 64,
    GROOM_RESERVE = 2,
};

enum stream_id {
    STREAM_HOT,  /* new records */
    STREAM_COLD, /* moved ones */
    STREAMS,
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
    SEGMENT_STATES,
};

struct segment {
    struct media_segment media;
    enum segment_state state;
    enum stream_id stream;
    uint64_t previous;         /* sequence number of the segment before it in its stream */
    uint32_t end;              /* of its records; whatever lies beyond is void */
    uint32_t checkpoint_bytes; /* 0 if it has no checkpoint to be trusted */
    uint32_t written_bytes;    /* cost of all its records */
    uint32_t held_bytes;
    uint32_t wear;
    lsn_t newest_lsn;
    ticket_t ticket;     /* the first sync that can move it to its next state */
    struct buffer lines; /* its records, from the start of grooming until it is free */
    bool damaged;
    bool lost_checkpoint; /* it should have one, and that could not be read */
    bool stuck;           /* its records cannot all be found, so it is never groomed */
    bool unreadable;      /* the host failed to read it; it is passed over until space is needed */
    bool was_reported;
    bool reserved; /* free, with host space set aside */
    bool trimmed;  /* free, and given back to the host */
};

/* An append point. */
struct stream {
    uint32_t segment;         /* the open one, or NO_SEGMENT */
    uint32_t offset;          /* of the next byte */
    uint32_t buffered_from;   /* the first page that has not been programmed */
    struct media_page *pages; /* that page and those after it */
    struct buffer lines;      /* the open segment's checkpoint so far */
    uint64_t last_sequence;
    uint64_t durable; /* position */
};

struct log {
    struct media media;
    const struct env *env;
    struct log_client client;
    enum log_mode mode;
    int failure;
    uint32_t losses;
    bool host_is_full;
    uint32_t unreadable_count;
    uint64_t bad_pages_scanned;

    struct segment *segments;
    uint32_t in_state[SEGMENT_STATES];
    uint32_t reserved_count;
    uint64_t last_sequence;
    uint64_t held_bytes;

    struct stream streams[STREAMS];
    lsn_t next_lsn;
    lsn_t durable_lsn;
    ticket_t next_ticket;

    uint32_t victim; /* the segment being groomed, or NO_SEGMENT */
    size_t victim_cursor;
    uint64_t levelled_at; /* last_sequence when data last moved for the sake of wear */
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

/* page.c */
void page_header_encode(const struct page_header *header, struct media_page *page);
struct page_header page_header_decode(const struct media_page *page);

/* segment.c */
void segment_set_state(struct log *log, struct segment *segment, enum segment_state state);
void segment_write_note(struct log *log, const struct segment *segment);
/* Returns false if the note is lost or makes no sense. */
bool segment_read_note(struct log *log, struct segment *segment);
void segment_count_record(struct segment *segment, const struct log_record *record);
/* Takes a free segment for a stream, and erases it. */
int segment_open(struct log *log, enum stream_id id);
/* Grooming a segment that holds less than this is sure to gain space. */
uint32_t segment_fill_bytes(const struct log *log);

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

/* append.c */
uint32_t segments_needed(const struct log *log, const struct log_record *records, size_t count);
/* Programs what is buffered, padding the last page. */
int stream_flush(struct log *log, enum stream_id id);
int streams_close(struct log *log);

/* lines.c: the list of a segment's records, in the layout of its checkpoint. */
int lines_add(struct buffer *lines, const struct log_record *record);
/* Steps through a list that is known to be sound. The record's name points into it. */
bool lines_next(const struct buffer *lines, const struct segment *segment, size_t *cursor,
                struct log_record *record);
/* Reads and checks the checkpoint. */
int lines_read_checkpoint(const struct log *log, const struct segment *segment,
                          struct buffer *lines);
/* The same, but falls back to a scan, which sets `*lost` if records are missing from the list. */
int lines_load(struct log *log, struct segment *segment, struct buffer *lines, bool *lost);

/* scan.c: finding a segment's records from its pages alone. */
struct scan {
    struct media_page *pages;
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

/* recover.c */
int log_recover(struct log *log);

/* sync.c */
/* Turns the log read-only because of the host's `error`, and returns what callers should. */
int log_fail(struct log *log, int error);
/* 0, or -EROFS. */
int log_check_writable(const struct log *log);

#endif
