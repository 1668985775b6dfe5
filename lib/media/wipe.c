/* Finding the pages that may still have bytes of earlier erase cycles, since an erase writes
 * nothing. */
#include "base/arith.h"
#include "media/layout.h"
#include "media/state.h"

/* Wipes the segment's pages in [first, end). */
static int wipe_pages(struct media *media, uint32_t number, uint32_t first, uint32_t end)
{
    int has_read = 0;
    for (uint32_t count; first < end; first += count) {
        count = end - first;
        struct flash_page page = layout_page(media, number, first, &count);
        int result = flash_wipe(media->flash, page, count);
        if (result < 0)
            return result;
        has_read |= result;
    }
    return has_read;
}

/* The parity has as many pages as the first block, and an open segment has none yet. */
static int wipe_unwritten(struct media *media, uint32_t number, uint32_t kept)
{
    const struct row *row = &media->rows[number];
    uint32_t block_pages = media->geometry->pages_per_block;
    uint32_t end = row->width * block_pages;
    if (row->writer || row->tag.sequence == 0)
        return wipe_pages(media, number, row->writer ? row->writer->written : 0, end);
    uint32_t written = max_u32(row->info.cycle.written, kept);
    uint32_t parity = media_pages(media, number);
    int data = wipe_pages(media, number, written, parity);
    int rest =
        data < 0 ? data : wipe_pages(media, number, parity + min_u32(written, block_pages), end);
    return rest < 0 ? rest : data | rest;
}

static bool segment_has(const struct media *media, uint32_t number, struct flash_block block)
{
    struct flash_block own;
    return !media_is_retired(media, number) &&
           layout_block_of_die(media, number, block.die, &own) && own.row == block.row;
}

/* A block counts as lent until the next open, even if its borrower has given it up. */
static bool any_segment_has(const struct media *media, struct flash_block block)
{
    if (!(media->rows[block.row].lent >> block.die & 1))
        return segment_has(media, block.row, block);
    for (uint32_t number = 0; number < media->size.segments; number++)
        if (segment_has(media, number, block))
            return true;
    return false;
}

int media_wipe(struct media *media, uint32_t number, uint32_t kept)
{
    int has_read = media_is_retired(media, number) ? 0 : wipe_unwritten(media, number, kept);
    for (struct flash_block block = {number, 0}; block.die < media->geometry->dies && has_read >= 0;
         block.die++) {
        int result = any_segment_has(media, block)
                         ? 0
                         : flash_wipe(media->flash, geometry_page(media->geometry, block, 0),
                                      media->geometry->pages_per_block);
        has_read = result < 0 ? result : has_read | result;
    }
    return has_read;
}
