/* Writing metadata copies, in the background and at close, and moving them for the groomer. */
#include "base/arith.h"
#include "base/buffer.h"
#include "log/failure.h"
#include "log/metacopy/metacopy.h"
#include "log/segment/capacity.h"
#include "log/segment/summary.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/read.h"
#include "log/stream/stream.h"

#include <errno.h>

enum {
    STEP_PIECES = 32,
    /* Even in a full store, copies may take one part in this many. That is enough for large
     * files. */
    SHARE_WHEN_FULL = 64,
};

/* Returns how much space the copies may take. They get half of the free space, because grooming
 * is cheap only while the other half stays free. */
static uint64_t allowance(const struct log *log)
{
    uint64_t capacity = segments_capacity_bytes(log);
    return excess_u64(capacity, log->table->held_bytes) / 2 + capacity / SHARE_WHEN_FULL;
}

/* Copies are dropped a whole segment at a time. Without a margin of one segment, they would be
 * dropped and rewritten over and over. */
bool metacopies_exceed_allowance(const struct log *log)
{
    return log->metacopies->bytes > allowance(log) + fill_bytes(log, log->size->segment_pages);
}

static int append_piece(struct log *log, struct segment *subject,
                        const struct metacopy_piece *piece, const uint8_t *bytes)
{
    struct log_record record = {.container = subject->media.number,
                                .owner = subject->media.tag.sequence,
                                .stamp = subject->media.tag.salt,
                                .lsn = piece->lsn,
                                .mask = (uint32_t)piece->from,
                                .value_length = piece->to,
                                .payload_length = piece->length,
                                .payload = bytes};
    int result = stream_append_single(log, STREAM_METACOPY, &record);
    return result < 0 ? result : metacopy_add_piece(log, &record);
}

/* Adds the record's summary entry to the piece, and its payload if that is metadata and can be
 * read. Returns false if the piece has no room. */
static bool add_entry(const struct log *log, const struct log_record *record,
                      struct metacopy_piece *piece, uint8_t bytes[METACOPY_PIECE_BYTES])
{
    bool is_metadata = record->payload_length > 0 &&
                       record->payload_length <= METACOPY_PAYLOAD_MAX &&
                       log->client.is_metadata(log->client.context, record);
    uint32_t entry_bytes = record_summary_bytes(record->name_length);
    if (piece->length + entry_bytes + (is_metadata ? record->payload_length : 0) >
        METACOPY_PIECE_BYTES)
        return false;
    uint8_t *at = bytes + piece->length;
    bool has_payload =
        is_metadata && log_read(log, record->address, record_payload_offset(record->name_length),
                                at + entry_bytes, record->payload_length) == 0;
    summary_encode_entry(record, has_payload ? METACOPY_HAS_PAYLOAD : 0, at);
    piece->length += entry_bytes + (has_payload ? record->payload_length : 0);
    piece->lsn = max_u64(piece->lsn, record->lsn);
    return true;
}

/* Writes a piece for the next run of records that no piece covers. A piece's range extends to
 * the start of the next record, so that the ranges leave no gap. */
static int write_next_piece(struct log *log, struct segment *subject)
{
    struct metacopies *copies = log->metacopies;
    struct metacopy_piece piece = {.to = subject->end};
    uint8_t bytes[METACOPY_PIECE_BYTES];
    struct log_record record;
    size_t taken = copies->cursor;
    for (size_t cursor = taken; summary_next(&copies->summary, subject, &cursor, &record);
         taken = cursor) {
        bool has_one = metacopy_piece_at(subject, record.address.offset) != NULL;
        if (piece.length == 0)
            piece.from = record.address.offset;
        if (has_one ? piece.length > 0 : !add_entry(log, &record, &piece, bytes)) {
            piece.to = record.address.offset;
            break;
        }
    }
    int result = piece.length > 0 ? append_piece(log, subject, &piece, bytes) : 0;
    if (result == 0)
        copies->cursor = taken;
    return result;
}

/* Chooses a sealed segment whose copy is incomplete. A segment without a valid checkpoint is
 * skipped, because it is about to be groomed. */
static int choose_subject(struct log *log)
{
    struct metacopies *copies = log->metacopies;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (segment->phase != SEGMENT_SEALED || segment->stream == STREAM_METACOPY ||
            segment->metacopy_is_done)
            continue;
        int result = metacopy_is_complete(segment)
                         ? -EEXIST
                         : checkpoint_read(log, segment, &copies->summary);
        if (result == 0) {
            copies->subject = number;
            copies->cursor = 0;
        }
        if (result == 0 || result == -ENOMEM)
            return result;
        segment->metacopy_is_done = true;
    }
    buffer_free(&copies->summary);
    return 0;
}

int log_metacopy_step(struct log *log)
{
    struct metacopies *copies = log->metacopies;
    int result = log_check_writable(log);
    if (result < 0 || log->metacopies->bytes >= allowance(log))
        return result;
    if (copies->subject == NO_SEGMENT)
        result = choose_subject(log);
    if (result < 0 || copies->subject == NO_SEGMENT)
        return result;
    struct segment *subject = segment_at(log, copies->subject);
    for (int pieces = 0;
         pieces < STEP_PIECES && result == 0 && copies->cursor < copies->summary.length; pieces++)
        result = write_next_piece(log, subject);
    if (result < 0)
        return result == -ENOSPC && !log->failure ? 0 : result;
    if (copies->cursor == copies->summary.length) {
        subject->metacopy_is_done = true;
        copies->subject = NO_SEGMENT;
    }
    return 1;
}

/* A dropped piece is written again when there is room. Moving it is safer, because its subject
 * may be damaged by then. */
int metacopies_evacuate(struct log *log, const struct segment *victim, bool moves)
{
    for (uint32_t number = 0; number < log->size->segments && victim->held_bytes > 0; number++) {
        struct segment *subject = segment_at(log, number);
        for (size_t i = metacopy_piece_count(subject); i-- > 0;) {
            struct metacopy_piece piece = ((const struct metacopy_piece *)subject->pieces.data)[i];
            uint8_t bytes[METACOPY_PIECE_BYTES];
            if (piece.address.segment != victim->media.number)
                continue;
            metacopy_drop_piece(log, subject, i);
            if (moves && metacopy_read_piece(log, &piece, bytes) == 0)
                moves = append_piece(log, subject, &piece, bytes) == 0;
        }
    }
    return log->failure ? log_fail(log, log->failure) : 0;
}
