/* A read checks the checksum first. If that fails it tries ECC, and if that fails, parity. */
#include "media/read.h"

#include "base/arith.h"
#include "media/layout.h"
#include "media/state.h"

#include <errno.h>
#include <stdatomic.h>

enum {
    RUN_PAGES = 64,
    /* Half of a 16-bit counter's range. The other half absorbs the additions of racing readers. */
    READ_COUNT_MAX = 1 << 15,
    HIGH_RATE_ERRORS_MIN = 8,
};

struct binding page_binding(const struct media *media, const struct media_segment *segment,
                            uint32_t index)
{
    struct binding binding = flash_binding(media->flash);
    binding.row = segment->number;
    binding.index = index;
    binding.sequence = segment->tag.sequence;
    binding.salt = segment->tag.salt;
    return binding;
}

/* To callers -EBADMSG means damage, so that error from the host becomes -EIO. */
static int fetch(const struct media *media, struct flash_page first, uint32_t count,
                 struct envelope *pages)
{
    int result = flash_read(media->flash, first, count, pages);
    return result == -EBADMSG ? -EIO : result;
}

void pages_fetch(const struct media *media, struct flash_page first, uint32_t count,
                 struct envelope *pages, int *results)
{
    int result = fetch(media, first, count, pages);
    for (uint32_t i = 0; i < count; i++, first.index++)
        results[i] = result == 0 || count == 1 ? result : fetch(media, first, 1, &pages[i]);
}

void pages_fetch_uncached(const struct media *media, struct flash_page first, uint32_t count,
                          struct envelope *pages, int *results)
{
    int whole = flash_read_uncached(media->flash, first, count, pages);
    for (uint32_t i = 0; i < count; i++, first.index++) {
        int result = whole == 0 || count == 1
                         ? whole
                         : flash_read_uncached(media->flash, first, 1, &pages[i]);
        results[i] = result == -EBADMSG ? -EIO : result;
    }
}

static int fetch_one(const struct media *media, uint32_t number, uint32_t index,
                     struct envelope *page)
{
    return fetch(media, layout_page(media, number, index, &(uint32_t){1}), 1, page);
}

/* Rebuilds a page as the XOR of the rest of its stripe. Any wrong bits of the parity page end up
 * in the result, where ECC corrects them. */
static int rebuild(const struct media *media, const struct media_segment *segment, uint32_t index,
                   struct envelope *page)
{
    const struct row *row = &media->rows[segment->number];
    uint32_t pages = media->geometry->pages_per_block;
    uint32_t written = row->writer ? row->writer->written : row->info.cycle.written;
    if (index >= written || (row->writer ? !row->writer->sums : !has_parity(media, row)))
        return -EBADMSG;
    int result = 0;
    if (row->writer)
        *page = row->writer->sums[index % pages];
    else
        result = fetch_one(media, segment->number, (row->width - 1) * pages + index % pages, page);
    for (uint32_t other = index % pages; other < written && result >= 0; other += pages) {
        if (other == index)
            continue;
        struct envelope member;
        struct binding binding = page_binding(media, segment, other);
        result = fetch_one(media, segment->number, other, &member);
        if (result == 0 && (result = envelope_correct(&member, &binding, true)) >= 0)
            envelopes_xor(page, &member, 1);
    }
    struct binding binding = page_binding(media, segment, index);
    return result < 0 ? result : envelope_correct(page, &binding, true);
}

/* Decrypts the page into `plain`, which may be the page itself. Returns false if the page is
 * forged. */
static bool decrypts(const struct envelope *page, const struct binding *binding,
                     struct envelope *plain)
{
    if (binding->keys && plain != page)
        *plain = *page;
    return envelope_decrypt(plain, binding);
}

/* Repairs a fetched page and decrypts it into `plain`. Returns as page_restore() does. The
 * host's error may be temporary, so it is never reported as damage. */
static int restore(const struct media *media, const struct media_segment *segment, uint32_t index,
                   struct envelope *page, int fetched, struct envelope *plain)
{
    struct binding binding = page_binding(media, segment, index);
    int bits = fetched < 0 ? fetched : envelope_correct(page, &binding, plain != page);
    if (bits >= 0 && decrypts(page, &binding, plain))
        return bits;
    int result = rebuild(media, segment, index, page);
    if (result >= 0)
        result = decrypts(page, &binding, plain) ? PAGE_REBUILT : -EBADMSG;
    return result == -EBADMSG && fetched < 0 ? fetched : result;
}

int page_restore(const struct media *media, const struct media_segment *segment, uint32_t index,
                 struct envelope *page, int fetched)
{
    struct envelope plain;
    return restore(media, segment, index, page, fetched, &plain);
}

/* Each word has the count of pages in its low half and of wrong bits in its high half, so that
 * one atomic addition updates both. */
struct measurement read_counts_get(const struct media *media, struct flash_block block)
{
    uint32_t counts = atomic_load_explicit(
        &media->read_counts[geometry_block_number(media->geometry, block)], memory_order_relaxed);
    return (struct measurement){.pages = counts & UINT16_MAX, .errors = counts >> 16};
}

void read_counts_set(struct media *media, struct flash_block block, struct measurement measurement)
{
    uint32_t scale = 1 + max_u32(measurement.pages, measurement.errors) / READ_COUNT_MAX;
    media->read_counts[geometry_block_number(media->geometry, block)] =
        (measurement.errors / scale) << 16 | measurement.pages / scale;
}

static void raise_alarm(const struct media *media, uint32_t number, enum alarm alarm)
{
    if (!(atomic_fetch_or(&media->rows[number].alarms, (uint8_t)alarm) & alarm))
        media->client.alert(media->client.context);
}

static void count_read(const struct media *media, uint32_t number, struct flash_page page,
                       uint32_t bits)
{
    struct flash_block block = {page.row, page.index / media->geometry->pages_per_block};
    struct measurement counts = read_counts_get(media, block);
    if (max_u32(counts.pages, counts.errors) < READ_COUNT_MAX && bits != PAGE_REBUILT)
        atomic_fetch_add_explicit(
            &media->read_counts[geometry_block_number(media->geometry, block)], bits << 16 | 1,
            memory_order_relaxed);
    if (bits >= REWRITE_BITS)
        raise_alarm(media, number, ALARM_REPAIR);
    else if (bits > 0 && counts.errors >= HIGH_RATE_ERRORS_MIN &&
             counts.errors > media->limit * PAGE_BITS * counts.pages)
        raise_alarm(media, number, ALARM_HIGH_RATE);
}

int media_read(const struct media *media, const struct media_segment *segment, uint32_t first,
               uint32_t count, struct envelope *pages)
{
    if (first + count > media_pages(media, segment->number))
        return -EBADMSG;
    for (uint32_t done = 0; done < count;) {
        uint32_t run = min_u32(count - done, RUN_PAGES);
        struct flash_page place = layout_page(media, segment->number, first + done, &run);
        int fetched[RUN_PAGES];
        pages_fetch(media, place, run, pages + done, fetched);
        for (uint32_t i = 0; i < run; i++, done++, place.index++) {
            int bits =
                restore(media, segment, first + done, pages + done, fetched[i], pages + done);
            if (bits == -EBADMSG && first + done < media->rows[segment->number].info.cycle.written)
                raise_alarm(media, segment->number, ALARM_REPAIR);
            if (bits < 0)
                return bits;
            if (!media->is_recovering && !is_torn(&media->rows[segment->number]))
                count_read(media, segment->number, place, (uint32_t)bits);
        }
    }
    return 0;
}
