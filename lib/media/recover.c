/* Segments that a crash has left open. Their last pages may be torn, and their parity missing. */
#include "base/arith.h"
#include "media/info.h"
#include "media/layout.h"
#include "media/read.h"
#include "media/state.h"

void media_set_recovering(struct media *media, bool is_recovering)
{
    media->is_recovering = is_recovering;
}

static bool needs_ecc(const struct media *media, const struct media_segment *segment,
                      uint32_t index)
{
    struct envelope page;
    int fetched;
    struct binding binding = page_binding(media, segment, index);
    pages_fetch(media, layout_page(media, segment->number, index, &(uint32_t){1}), 1, &page,
                &fetched);
    return fetched == 0 && envelope_correct(&page, &binding, true) > 0;
}

void media_find_torn_pages(struct media *media, const struct media_segment *segment, uint32_t first,
                           uint32_t end)
{
    struct row *row = &media->rows[segment->number];
    end = min_u32(end, media_pages(media, segment->number));
    for (uint32_t index = first; index < end && !is_torn(row); index++) {
        if (needs_ecc(media, segment, index)) {
            row->info.cycle.is_weak = true;
            row->info.cycle.tested_minute = 0;
            row_info_save(media, segment->number);
        }
    }
}

void media_forget_parity(struct media *media, uint32_t number)
{
    media->rows[number].info.cycle.written = 0;
    row_info_save(media, number);
}

void media_do_without_parity(struct media *media, uint32_t number, uint32_t pages)
{
    struct cycle *cycle = &media->rows[number].info.cycle;
    if (cycle->written > 0)
        return;
    cycle->written = min_u32(pages, media_pages(media, number));
    cycle->lacks_parity |= media->geometry->parity_dies > 0;
}
