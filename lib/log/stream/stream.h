/* Appending records to the open segment of each stream.
 *
 * Records are packed into a write buffer of pages. The buffer is programmed when it is full, at
 * a sync, and when the segment closes. A record may span pages but not segments. An open segment
 * always keeps room for its checkpoint. A failed write makes the log read-only. */
#ifndef VOFS_LOG_STREAM_STREAM_H
#define VOFS_LOG_STREAM_STREAM_H

#include "log/segment/table.h"

enum {
    WRITE_BUFFER_PAGES = 64
};

struct stream {
    enum stream_id id;
    uint32_t segment;       /* the open segment, or NO_SEGMENT */
    uint32_t offset;        /* where the next byte goes in that segment */
    uint32_t promised;      /* pages that the segment needs for its records and its checkpoint */
    uint32_t buffered_from; /* the first page that has not been programmed */
    struct envelope *pages; /* the write buffer, which starts with page `buffered_from` */
    struct buffer summary;  /* of the open segment; becomes its checkpoint */
    uint64_t last_sequence; /* sequence number of the stream's newest segment */
    uint32_t last_row;      /* number of that segment, or NO_SEGMENT */
};

/* Returns how many new segments the hot stream must open, at most, to take the records. */
uint32_t segments_needed(const struct log *log, const struct log_record *records, size_t count);
/* Appends a record as a group of its own, under the LSN that it has, and sets its address. Opens
 * a segment if necessary. Returns 0, -ENOSPC if there is none to open, -EROFS, or the error of a
 * failed write. */
int stream_append_single(struct log *log, enum stream_id id, struct log_record *record);
/* Pads the stream's last page and programs the write buffer. Does not sync. Returns 0 or the
 * result of log_fail(). */
int stream_flush(struct log *log, enum stream_id id);
/* Closes every open segment by writing its checkpoint and parity. The next sync seals them.
 * Returns 0, -EROFS or the result of log_fail(). */
int streams_close(struct log *log);

#endif
