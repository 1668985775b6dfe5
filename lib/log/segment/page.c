#include "log/segment/page.h"

#include "base/bytes.h"
#include "log/state.h"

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
