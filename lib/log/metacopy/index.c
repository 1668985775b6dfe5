/* The pieces of each segment's metadata copy, as they are listed in memory. */
#include "base/buffer.h"
#include "log/metacopy/metacopy.h"
#include "log/segment/table.h"
#include "log/state.h"

#include <errno.h>
#include <inttypes.h>

enum {
    PIECES_PER_PAGE_MAX = 2
};

static bool is_sealed(const struct segment *segment)
{
    return segment->phase >= SEGMENT_SEALED && segment->phase != SEGMENT_RETIRED;
}

size_t metacopy_piece_count(const struct segment *subject)
{
    return subject->pieces.length / sizeof(struct metacopy_piece);
}

static const struct metacopy_piece *piece_before(const struct segment *subject, uint32_t offset,
                                                 size_t *index)
{
    const struct metacopy_piece *pieces = subject->pieces.data;
    *index = buffer_search(&subject->pieces, sizeof *pieces, offset);
    return *index > 0 ? &pieces[*index - 1] : NULL;
}

const struct metacopy_piece *metacopy_piece_at(const struct segment *subject, uint32_t offset)
{
    size_t index;
    const struct metacopy_piece *piece = piece_before(subject, offset + 1, &index);
    return piece && offset < piece->to ? piece : NULL;
}

bool metacopy_is_complete(const struct segment *subject)
{
    const struct metacopy_piece *pieces = subject->pieces.data;
    uint64_t covered = 0;
    for (size_t i = 0; i < metacopy_piece_count(subject); i++)
        covered += pieces[i].to - pieces[i].from;
    return covered == subject->end;
}

int metacopy_add_piece(struct log *log, const struct log_record *record)
{
    struct metacopy_piece piece = {record->mask,    record->value_length, record->payload_length,
                                   record->address, record->lsn,          false};
    if (record->container >= log->size->segments || record->name_length > 0 ||
        piece.length > METACOPY_PIECE_BYTES)
        return -EBADMSG;
    struct segment *subject = segment_at(log, record->container);
    size_t index;
    const struct metacopy_piece *before = piece_before(subject, piece.to, &index);
    if (!is_sealed(subject) || subject->stream == STREAM_METACOPY ||
        subject->media.tag.sequence != record->owner || subject->media.tag.salt != record->stamp ||
        piece.from >= piece.to || piece.to > subject->end || (before && before->to > piece.from))
        return 0;
    /* Pieces are mostly full, so only a forged image has more than this. The limit bounds the
     * time that inserting them takes. */
    if (metacopy_piece_count(subject) >= (size_t)PIECES_PER_PAGE_MAX * log->size->segment_pages)
        return 0;
    if (buffer_insert(&subject->pieces, index * sizeof piece, &piece, sizeof piece) < 0)
        return -ENOMEM;
    if (metacopy_piece_count(subject) == 1) /* a segment of large records has only one */
        buffer_fit(&subject->pieces);
    segment_at(log, piece.address.segment)->held_bytes += record_cost(0, piece.length);
    log->metacopies->bytes += record_cost(0, piece.length);
    return 0;
}

void metacopy_protect(struct log *log, struct segment *subject)
{
    struct metacopy_piece *pieces = subject->pieces.data;
    for (size_t i = 0; i < metacopy_piece_count(subject); i++) {
        segment_at(log, pieces[i].address.segment)->protected_pieces += !pieces[i].is_protected;
        pieces[i].is_protected = true;
    }
}

void metacopies_protect_used(struct log *log)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (!segment->was_read_from_metacopy || segment->damaged || !is_sealed(segment))
            continue;
        segment->damaged = true;
        metacopy_protect(log, segment);
        env_report(log->env, SEVERITY_ERROR,
                   "segment %" PRIu32 " of the image is damaged; 'vofs fsck' tells whether any "
                   "file has lost data",
                   number);
    }
}

static void mark_incomplete(struct log *log, struct segment *subject)
{
    subject->metacopy_is_done = false;
    if (log->metacopies->subject == subject->media.number)
        log->metacopies->subject = NO_SEGMENT;
}

void metacopy_drop_piece(struct log *log, struct segment *subject, size_t index)
{
    const struct metacopy_piece *piece =
        (const struct metacopy_piece *)subject->pieces.data + index;
    segment_at(log, piece->address.segment)->held_bytes -= record_cost(0, piece->length);
    segment_at(log, piece->address.segment)->protected_pieces -= piece->is_protected;
    log->metacopies->bytes -= record_cost(0, piece->length);
    buffer_remove(&subject->pieces, index * sizeof *piece, sizeof *piece);
    mark_incomplete(log, subject);
}

void metacopy_drop(struct log *log, struct segment *subject)
{
    while (metacopy_piece_count(subject) > 0)
        metacopy_drop_piece(log, subject, metacopy_piece_count(subject) - 1);
    buffer_free(&subject->pieces);
    mark_incomplete(log, subject);
}
