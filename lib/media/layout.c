#include "media/layout.h"

#include "base/arith.h"
#include "media/info.h"
#include "media/state.h"

#include <assert.h>

static uint32_t data_pages(const struct media *media, uint32_t width)
{
    return (uint32_t)excess_u64(width, media->geometry->parity_dies) *
           media->geometry->pages_per_block;
}

/* A segment must keep three quarters of its room, so that any two can take the data of any one. */
static bool is_wide_enough(const struct media *media, uint32_t width)
{
    uint32_t pages = data_pages(media, width);
    return 4 * pages >= 3 * media->size.segment_pages && pages >= FLASH_DATA_PAGES_MIN;
}

static void add_to_totals(struct media *media, const struct row *row)
{
    if (row->info.is_retired)
        return;
    media->size.live_segments++;
    media->size.live_pages += data_pages(media, row->width);
    if (is_wide_enough(media, row->width))
        media->size.least_pages = min_u32(media->size.least_pages, data_pages(media, row->width));
}

static void subtract_from_totals(struct media *media, const struct row *row)
{
    media->size.live_segments -= !row->info.is_retired;
    media->size.live_pages -= row->info.is_retired ? 0 : data_pages(media, row->width);
}

static uint32_t mapping_of(const struct media *media, uint32_t number, uint32_t die)
{
    return block_info_load(media, (struct flash_block){number, die}).mapping;
}

static void save_mapping(struct media *media, uint32_t number, uint32_t die, uint32_t mapping)
{
    struct flash_block own = {number, die};
    struct block_info info = block_info_load(media, own);
    info.mapping = mapping;
    block_info_save(media, own, info);
}

/* Loans are rebuilt from the borrowers' labels, because a crash may have lost the lender's. */
static void load_mappings(struct media *media, uint32_t number)
{
    struct row *row = &media->rows[number];
    for (uint32_t die = 0; die < media->geometry->dies; die++) {
        uint32_t mapping = mapping_of(media, number, die);
        row->is_remapped |= mapping != MAPPING_OWN;
        if (mapping == MAPPING_OWN) {
            row->width++;
        } else if (mapping > media->size.segments || media->rows[mapping - 1].lent >> die & 1) {
            save_mapping(media, number, die, MAPPING_MASKED);
        } else {
            media->rows[mapping - 1].lent |= UINT64_C(1) << die;
            row->width++;
        }
    }
}

void layout_load(struct media *media)
{
    const struct flash_geometry *geometry = media->geometry;
    uint32_t pages = data_pages(media, geometry->dies);
    uint32_t first = media->size.segments;
    if (first == 0)
        media->size = (struct media_size){.segment_pages = pages, .least_pages = pages};
    media->size.segments = geometry->rows;
    for (uint32_t number = first; number < geometry->rows; number++)
        load_mappings(media, number);
    for (uint32_t number = first; number < geometry->rows; number++) {
        struct row *row = &media->rows[number];
        bool is_spare = geometry_is_spare(geometry, number);
        row->info = row_info_load(media, number);
        row->info.is_retired |= is_spare || row->lent != 0;
        row->info.cycle.written = min_u32(row->info.cycle.written, media_pages(media, number));
        media->size.new_segments += !is_spare;
        add_to_totals(media, row);
    }
}

bool layout_block_of_die(const struct media *media, uint32_t number, uint32_t die,
                         struct flash_block *block)
{
    uint32_t mapping =
        media->rows[number].is_remapped ? mapping_of(media, number, die) : MAPPING_OWN;
    *block = (struct flash_block){mapping == MAPPING_OWN ? number : mapping - 1, die};
    return mapping != MAPPING_MASKED;
}

struct flash_block layout_block(const struct media *media, uint32_t number, uint32_t nth)
{
    assert(nth < media->rows[number].width);
    struct flash_block block = {number, nth};
    for (uint32_t die = 0; media->rows[number].is_remapped; die++)
        if (layout_block_of_die(media, number, die, &block) && nth-- == 0)
            break;
    return block;
}

struct flash_page layout_page(const struct media *media, uint32_t number, uint32_t index,
                              uint32_t *count)
{
    uint32_t pages = media->geometry->pages_per_block;
    if (media->rows[number].is_remapped)
        *count = min_u32(*count, pages - index % pages);
    return geometry_page(media->geometry, layout_block(media, number, index / pages),
                         index % pages);
}

static void set_mapping(struct media *media, uint32_t number, uint32_t die, uint32_t mapping)
{
    struct row *row = &media->rows[number];
    subtract_from_totals(media, row);
    row->width -= mapping_of(media, number, die) != MAPPING_MASKED;
    row->width += mapping != MAPPING_MASKED;
    row->is_remapped = true;
    save_mapping(media, number, die, mapping);
    add_to_totals(media, row);
}

bool layout_is_spare(const struct media *media, struct flash_block block)
{
    const struct row *row = &media->rows[block.row];
    return row->info.is_retired && row->tag.sequence == 0 && !(row->lent >> block.die & 1) &&
           block_info_load(media, block).state != BLOCK_RETIRED;
}

bool layout_take_spare(struct media *media, uint32_t number, uint32_t die)
{
    struct flash_block best = {UINT32_MAX, die};
    for (struct flash_block block = {0, die}; block.row < media->size.segments; block.row++)
        if (layout_is_spare(media, block) &&
            (best.row == UINT32_MAX ||
             block_info_load(media, block).base_rate < block_info_load(media, best).base_rate))
            best = block;
    if (best.row == UINT32_MAX || layout_reserve(media, best) < 0)
        return false;
    media->rows[best.row].lent |= UINT64_C(1) << die;
    set_mapping(media, number, die, best.row + 1);
    return true;
}

void layout_mask(struct media *media, uint32_t number, uint32_t die)
{
    set_mapping(media, number, die, MAPPING_MASKED);
}

void layout_retire(struct media *media, uint32_t number)
{
    struct row *row = &media->rows[number];
    media_discard(media, number);
    subtract_from_totals(media, row);
    row->info.is_retired = true;
    row_info_save(media, number);
    for (uint32_t die = 0; die < media->geometry->dies; die++)
        set_mapping(media, number, die, MAPPING_OWN);
}

bool layout_retire_if_narrow(struct media *media, uint32_t number)
{
    const struct row *row = &media->rows[number];
    if (!row->info.is_retired && !is_wide_enough(media, row->width))
        layout_retire(media, number);
    return !row->info.is_retired;
}

void layout_discard(struct media *media, uint32_t number, uint32_t first, uint32_t end)
{
    for (uint32_t count; first < end; first += count) {
        count = end - first;
        struct flash_page page = layout_page(media, number, first, &count);
        if (page.row == number)
            flash_discard(media->flash, page, count);
    }
}

int layout_reserve(struct media *media, struct flash_block block)
{
    return flash_reserve(media->flash, geometry_page(media->geometry, block, 0),
                         media->geometry->pages_per_block);
}

int media_reserve(struct media *media, uint32_t number)
{
    const struct row *row = &media->rows[number];
    int result = flash_reserve(media->flash, (struct flash_page){number, 0},
                               geometry_row_pages(media->geometry));
    for (uint32_t nth = 0; row->is_remapped && nth < row->width && result == 0; nth++) {
        struct flash_block block = layout_block(media, number, nth);
        if (block.row != number)
            result = layout_reserve(media, block);
    }
    return result;
}

void media_discard(const struct media *media, uint32_t number)
{
    if (!media->rows[number].info.is_retired)
        flash_discard(media->flash, (struct flash_page){number, 0},
                      geometry_row_pages(media->geometry));
}
