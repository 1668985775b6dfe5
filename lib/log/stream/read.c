/* The header that the log puts in every page, and reads of bytes that run across pages. */
#include "base/arith.h"
#include "base/bytes.h"
#include "log/internal.h"

#include <errno.h>
#include <stdalign.h>

enum {
    READ_PAGES = 19, /* 64 KiB at any alignment */
};

void page_header_encode(const struct page_header *header, struct envelope *page)
{
    uint8_t *at = page->payload;
    put_u64(&at, header->durable);
    put_u16(&at, header->first_record);
    put_u8(&at, header->kind);
    put_u8(&at, 0);
}

struct page_header page_header_decode(const struct envelope *page)
{
    const uint8_t *at = page->payload;
    struct page_header header;
    header.durable = get_u64(&at);
    header.first_record = get_u16(&at);
    header.kind = get_u8(&at);
    return header;
}

/* Finds pages in the write buffer, or reads them to `scratch`. May lower `*count`. */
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
    alignas(CACHE_LINE_BYTES) struct envelope scratch[READ_PAGES]; /* the host copies faster */
    uint8_t *out = bytes;
    uint32_t at = start.offset;
    uint32_t end = at + length;
    while (at < end) {
        uint32_t first = at / PAGE_DATA_BYTES;
        uint32_t count = min_u32(div_up_u32(end, PAGE_DATA_BYTES) - first, READ_PAGES);
        const struct envelope *pages;
        int result = fetch(log, &log->segments[start.segment], first, &count, scratch, &pages);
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
    const struct segment *segment = &log->segments[start.segment];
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
        if (page == &scratch) /* one in the write buffer may not be full yet */
            cache_put(log->cache, &segment->media, at / PAGE_DATA_BYTES, page);
        memcpy(out, page->payload + PAGE_HEADER_BYTES + at % PAGE_DATA_BYTES, piece);
    }
    return 0;
}
