/* Which blocks each segment has: its own, spares, and none where one is masked. */
#include "media/state.h"

#include <assert.h>

static uint32_t data_pages(const struct media *media, uint32_t width)
{
    return (uint32_t)excess_u64(width, media->geometry->parity_dies) *
           media->geometry->pages_per_block;
}

/* So two segments always have room for what any one holds. */
static bool is_wide_enough(const struct media *media, uint32_t width)
{
    uint32_t pages = data_pages(media, width);
    return 4 * pages >= 3 * media->size.segment_pages && pages >= FLASH_DATA_PAGES_MIN;
}

static void count_in(struct media *media, const struct row *row)
{
    if (row->memo.is_donor)
        return;
    media->size.live_segments++;
    media->size.live_pages += data_pages(media, row->width);
    if (is_wide_enough(media, row->width))
        media->size.least_pages = min_u32(media->size.least_pages, data_pages(media, row->width));
}

static void count_out(struct media *media, const struct row *row)
{
    media->size.live_segments -= !row->memo.is_donor;
    media->size.live_pages -= row->memo.is_donor ? 0 : data_pages(media, row->width);
}

static uint32_t place_of(const struct media *media, uint32_t number, uint32_t die)
{
    return block_memo_load(media, (struct flash_block){number, die}).place;
}

static void save_place(struct media *media, uint32_t number, uint32_t die, uint32_t place)
{
    struct flash_block own = {number, die};
    struct block_memo memo = block_memo_load(media, own);
    memo.place = place;
    block_memo_save(media, own, memo);
}

/* A borrower's label may have been saved before its donor's. */
static void load_places(struct media *media, uint32_t number)
{
    struct row *row = &media->rows[number];
    for (uint32_t die = 0; die < media->geometry->dies; die++) {
        uint32_t place = place_of(media, number, die);
        row->is_remapped |= place != PLACE_OWN;
        if (place == PLACE_OWN) {
            row->width++;
        } else if (place > media->size.segments || media->rows[place - 1].lent >> die & 1) {
            save_place(media, number, die, PLACE_NONE);
        } else {
            media->rows[place - 1].lent |= UINT64_C(1) << die;
            row->width++;
        }
    }
}

void layout_load(struct media *media)
{
    const struct flash_geometry *geometry = media->geometry;
    uint32_t pages = data_pages(media, geometry->dies);
    media->size = (struct media_size){geometry->rows, pages, pages, 0, 0, 0};
    for (uint32_t number = 0; number < geometry->rows; number++)
        load_places(media, number);
    for (uint32_t number = 0; number < geometry->rows; number++) {
        struct row *row = &media->rows[number];
        bool is_spare = geometry_is_spare(geometry, number);
        row->memo = row_memo_load(media, number);
        row->memo.is_donor |= is_spare || row->lent != 0;
        row->memo.life.written = min_u32(row->memo.life.written, media_pages(media, number));
        media->size.new_segments += !is_spare;
        count_in(media, row);
    }
}

bool layout_block_of_die(const struct media *media, uint32_t number, uint32_t die,
                         struct flash_block *block)
{
    uint32_t place = media->rows[number].is_remapped ? place_of(media, number, die) : PLACE_OWN;
    *block = (struct flash_block){place == PLACE_OWN ? number : place - 1, die};
    return place != PLACE_NONE;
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

static void set_place(struct media *media, uint32_t number, uint32_t die, uint32_t place)
{
    struct row *row = &media->rows[number];
    count_out(media, row);
    row->width -= place_of(media, number, die) != PLACE_NONE;
    row->width += place != PLACE_NONE;
    row->is_remapped = true;
    save_place(media, number, die, place);
    count_in(media, row);
}

bool layout_is_spare(const struct media *media, struct flash_block block)
{
    const struct row *row = &media->rows[block.row];
    return row->memo.is_donor && row->tag.sequence == 0 && !(row->lent >> block.die & 1) &&
           block_memo_load(media, block).state != BLOCK_RETIRED;
}

bool layout_take_spare(struct media *media, uint32_t number, uint32_t die)
{
    struct flash_block best = {UINT32_MAX, die};
    for (struct flash_block block = {0, die}; block.row < media->size.segments; block.row++)
        if (layout_is_spare(media, block) &&
            (best.row == UINT32_MAX ||
             block_memo_load(media, block).level < block_memo_load(media, best).level))
            best = block;
    if (best.row == UINT32_MAX || layout_reserve(media, best) < 0)
        return false;
    media->rows[best.row].lent |= UINT64_C(1) << die;
    set_place(media, number, die, best.row + 1);
    return true;
}

void layout_mask(struct media *media, uint32_t number, uint32_t die)
{
    set_place(media, number, die, PLACE_NONE);
}

void layout_dissolve(struct media *media, uint32_t number)
{
    struct row *row = &media->rows[number];
    media_discard(media, number);
    count_out(media, row);
    row->memo.is_donor = true;
    row_memo_save(media, number);
    for (uint32_t die = 0; die < media->geometry->dies; die++)
        set_place(media, number, die, PLACE_OWN);
}

bool layout_keeps(struct media *media, uint32_t number)
{
    const struct row *row = &media->rows[number];
    if (!row->memo.is_donor && !is_wide_enough(media, row->width))
        layout_dissolve(media, number);
    return !row->memo.is_donor;
}

/* A spare keeps its host space. */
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
    if (!media->rows[number].memo.is_donor)
        flash_discard(media->flash, (struct flash_page){number, 0},
                      geometry_row_pages(media->geometry));
}
