#include "log/stream/read.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/bytes.h"
#include "log/segment/page.h"
#include "log/segment/summary.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/cache.h"
#include "log/stream/stream.h"

#include <errno.h>
#include <stdalign.h>
#include <string.h>

enum {
    READ_PAGES = 19, /* enough for 64 KiB at any alignment */
};

/* Points `*pages` into the write buffer, or reads the pages into `scratch`. May lower `*count`. */
static int fetch(const struct log *log, const struct segment *segment, uint32_t first,
                 uint32_t *count, struct envelope *scratch, const struct envelope **pages)
{
    const struct stream *stream = &log->streams[segment->stream];
    if (stream->segment == segment->media.number) {
        if (first >= stream->buffered_from) {
            *pages = stream->pages + (first - stream->buffered_from);
            return 0;
        }
        *count = min_u32(*count, stream->buffered_from - first);
    }
    *pages = scratch;
    return media_read(log->media, &segment->media, first, *count, scratch);
}

int pages_read(const struct log *log, struct log_address start, void *bytes, uint32_t length)
{
    alignas(CACHE_LINE_BYTES) struct envelope scratch[READ_PAGES]; /* aligned for a faster copy */
    uint8_t *out = bytes;
    uint32_t at = start.offset;
    uint32_t end = at + length;
    while (at < end) {
        uint32_t first = at / PAGE_DATA_BYTES;
        uint32_t count = min_u32(div_up_u32(end, PAGE_DATA_BYTES) - first, READ_PAGES);
        const struct envelope *pages;
        int result = fetch(log, segment_at(log, start.segment), first, &count, scratch, &pages);
        if (result < 0)
            return result == -EBADMSG ? result : -EIO;
        for (uint32_t i = 0; i < count; i++) {
            uint32_t piece = min_u32(end - at, PAGE_DATA_BYTES - at % PAGE_DATA_BYTES);
            put_bytes(&out, pages[i].payload + PAGE_HEADER_BYTES + at % PAGE_DATA_BYTES, piece);
            at += piece;
        }
    }
    return 0;
}

int pages_read_small(const struct log *log, struct log_address start, void *bytes, uint32_t length)
{
    const struct segment *segment = segment_at(log, start.segment);
    uint8_t *out = bytes;
    for (uint32_t at = start.offset, end = at + length, piece; at < end;
         at += piece, out += piece) {
        piece = min_u32(end - at, PAGE_DATA_BYTES - at % PAGE_DATA_BYTES);
        if (cache_get(log->cache, &segment->media, at, out, piece))
            continue;
        struct envelope scratch;
        const struct envelope *page;
        int result = fetch(log, segment, at / PAGE_DATA_BYTES, &(uint32_t){1}, &scratch, &page);
        if (result < 0)
            return result == -EBADMSG ? result : -EIO;
        if (page == &scratch) /* a page in the write buffer may still change */
            cache_put(log->cache, &segment->media, at / PAGE_DATA_BYTES, page);
        memcpy(out, page->payload + PAGE_HEADER_BYTES + at % PAGE_DATA_BYTES, piece);
    }
    return 0;
}

int checkpoint_read(const struct log *log, const struct segment *segment, struct buffer *summary)
{
    if (segment->checkpoint_bytes == 0)
        return -EBADMSG;
    summary->length = 0;
    void *bytes = buffer_extend(summary, segment->checkpoint_bytes);
    if (!bytes)
        return -ENOMEM;
    struct log_address start = {segment->media.number,
                                div_up_u32(segment->end, PAGE_DATA_BYTES) * PAGE_DATA_BYTES};
    int result = pages_read(log, start, bytes, segment->checkpoint_bytes);
    return result == 0 && !summary_is_valid(log, segment, summary) ? -EBADMSG : result;
}

int log_look_up(const struct log *log, struct log_address address, struct log_record *record,
                uint8_t name[RECORD_NAME_MAX])
{
    const struct segment *segment = segment_at(log, address.segment);
    struct buffer summary = {0};
    int result = checkpoint_read(log, segment, &summary);
    bool is_found = false;
    for (size_t cursor = 0;
         result == 0 && !is_found && summary_next(&summary, segment, &cursor, record);)
        is_found = record->address.offset == address.offset;
    if (is_found)
        record->name = memcpy(name, record->name, record->name_length);
    buffer_free(&summary);
    return result < 0 || is_found ? result : -EBADMSG;
}
