/* Metadata copies. A checkpoint lies next to the records that it lists, so one run of damage can
 * destroy both. Each sealed segment, the subject, therefore gets a copy in another segment. The
 * copy has the subject's summary, and the small payloads that the client calls metadata.
 *
 * A copy consists of pieces. Each piece is a record in STREAM_METACOPY that names its subject by
 * number and tag. Pieces are read only where the subject is damaged. They do not count against
 * the log's capacity: they use free space, and are dropped when the space is needed. The pieces
 * of a subject that is known to be damaged are protected, and only a repair may drop those. */
#ifndef VOFS_LOG_METACOPY_METACOPY_H
#define VOFS_LOG_METACOPY_METACOPY_H

#include "log/segment/table.h"

enum {
    METACOPY_PIECE_BYTES = 4096, /* the longest payload of a piece */
    METACOPY_PAYLOAD_MAX = 1024, /* the longest payload of a client's record that is copied */
};

/* Set in the offset of a summary entry that is followed by its record's payload. */
#define METACOPY_HAS_PAYLOAD (UINT32_C(1) << 31)

/* A piece covers the subject's records that start at an offset in [from, to). */
struct metacopy_piece {
    uint64_t from; /* 64 bits and first, because buffer_search() takes it as the key */
    uint32_t to;
    uint32_t length;            /* of the piece's payload */
    struct log_address address; /* where the piece is stored */
    lsn_t lsn;                  /* the highest of the records that it covers */
    bool is_protected;
};

struct metacopies {
    uint64_t bytes;        /* space that all pieces take */
    uint32_t subject;      /* the segment whose copy is being written, or NO_SEGMENT */
    struct buffer summary; /* of that segment */
    size_t cursor;         /* the next entry of `summary` to copy */
};

/* --- index.c: which pieces exist --- */

/* Returns the length of the array in subject->pieces. */
size_t metacopy_piece_count(const struct segment *subject);
/* Returns the piece that covers the record at `offset`, or NULL. */
const struct metacopy_piece *metacopy_piece_at(const struct segment *subject, uint32_t offset);
/* Returns whether the pieces cover all of the subject's records. */
bool metacopy_is_complete(const struct segment *subject);
/* Registers a piece that was just appended or replayed. A piece that is stale or overlaps
 * another is ignored. Returns 0, -EBADMSG if the record is no valid piece, or -ENOMEM. */
int metacopy_add_piece(struct log *log, const struct log_record *record);
/* Forgets the subject's piece with that index, whose space becomes dead. The writer will copy
 * the range again when there is room. */
void metacopy_drop_piece(struct log *log, struct segment *subject, size_t index);
/* Forgets all pieces of the subject, protected or not. */
void metacopy_drop(struct log *log, struct segment *subject);
/* Keeps the pieces of a damaged subject where they are, until the subject has been groomed. */
void metacopy_protect(struct log *log, struct segment *subject);
/* Finds the segments for which a reader had to use the copy. Marks each as damaged, so that it
 * is groomed, protects its copy, and tells the operator. */
void metacopies_protect_used(struct log *log);

/* --- read.c --- */

/* Reads the payload of a piece. Returns 0, -EBADMSG or -EIO. */
int metacopy_read_piece(const struct log *log, const struct metacopy_piece *piece,
                        uint8_t bytes[METACOPY_PIECE_BYTES]);
/* Appends to `summary` the entries of the piece that covers `*offset`, from that offset on, and
 * moves `*offset` to the end of the piece's range. Returns 0, -EBADMSG if there is no such piece
 * or it is damaged, -EIO or -ENOMEM. A failure changes nothing. */
int metacopy_read_summary(const struct log *log, const struct segment *subject, uint32_t *offset,
                          struct buffer *summary);

/* --- write.c --- */

/* Returns whether the copies take so much of the free space that the groomer should drop a
 * segment of them. */
bool metacopies_exceed_allowance(const struct log *log);
/* Empties a segment of STREAM_METACOPY. With `moves`, the pieces are appended again as far as
 * possible. The others are dropped. Returns 0, or an error if the log has failed. */
int metacopies_evacuate(struct log *log, const struct segment *victim, bool moves);

#endif
