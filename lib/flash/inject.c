#include "flash/inject.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "flash/state.h"

static int flip_in_page(struct flash *flash, uint64_t offset, uint32_t bits,
                        struct injector *injector)
{
    uint8_t page[FLASH_PAGE_BYTES];
    uint8_t flipped[FLASH_PAGE_BYTES] = {0};
    int result = backing_read(flash->backing, offset, page, sizeof page);
    if (result < 0 || is_zeros(page, sizeof page))
        return result;
    for (uint32_t left = min_u32(bits, 8 * sizeof page); left > 0;) {
        uint32_t bit = random_below(&injector->random, 8 * sizeof page);
        uint8_t mask = (uint8_t)(1U << bit % 8 & ~flipped[bit / 8]);
        left -= mask != 0;
        flipped[bit / 8] |= mask;
        page[bit / 8] ^= mask;
    }
    injector->pages++;
    return backing_write(flash->backing, offset, page, sizeof page);
}

static int flip_in_row(struct flash *flash, uint32_t row, uint32_t bits, struct injector *injector)
{
    const struct flash_geometry *geometry = &flash->super.geometry;
    int result = 0;
    for (uint8_t copy = 0; copy < 2 && result == 0; copy++)
        result = flip_in_page(flash, geometry_label_offset(geometry, row, copy), bits, injector);
    for (struct flash_page page = {row, 0};
         page.index < geometry_row_pages(geometry) && result == 0; page.index++)
        result = flip_in_page(flash, geometry_page_offset(geometry, page), bits, injector);
    return result;
}

int inject_bit_flips(struct flash *flash, uint32_t bits, struct injector *injector)
{
    int result = flip_in_page(flash, 0, bits, injector);
    if (result == 0)
        result = flip_in_page(flash, flash->super.image_bytes - FLASH_PAGE_BYTES, bits, injector);
    for (uint32_t row = 0; row < flash->super.geometry.rows && result == 0; row++)
        if (flash->labels[row].generation > 0 || flash->labels[row].lost)
            result = flip_in_row(flash, row, bits, injector);
    return result;
}

int inject_run(struct flash *flash, uint64_t offset, uint64_t length, struct injector *injector)
{
    uint8_t bytes[FLASH_PAGE_BYTES] = {0};
    int result = 0;
    for (uint64_t end = offset + length; offset < end && result == 0; injector->pages++) {
        size_t piece = min_u64(end - offset, sizeof bytes - offset % sizeof bytes);
        if (!injector->writes_zeros)
            random_fill(&injector->random, bytes, piece);
        result = backing_write(flash->backing, offset, bytes, piece);
        offset += piece;
    }
    return result;
}

int inject_block(struct flash *flash, struct flash_block block, struct injector *injector)
{
    const struct flash_geometry *geometry = &flash->super.geometry;
    return inject_run(flash, geometry_page_offset(geometry, geometry_page(geometry, block, 0)),
                      (uint64_t)geometry->pages_per_block * FLASH_PAGE_BYTES, injector);
}

int inject_die(struct flash *flash, uint32_t die, struct injector *injector)
{
    int result = 0;
    for (struct flash_block block = {0, die}; block.row < flash->super.geometry.rows && result == 0;
         block.row++)
        if (flash_was_erased(flash, block))
            result = inject_block(flash, block, injector);
    return result;
}
