#include "flash/geometry.h"

#include "base/arith.h"

#include <stddef.h>

enum {
    LABELS_PER_ROW = 2,
    /* A damaged run of 128 KiB touches up to this many pages, which must all be in different
     * stripes. */
    BLOCK_PAGES = 33,
    DIES = 32,
    DIES_MIN = 11, /* with fewer, parity and ECC would take more than 15% */
    SPARE_PERIOD = 100,
};

static uint64_t rows_that_fit(const struct flash_geometry *geometry, uint64_t image_bytes)
{
    uint64_t row_pages = (uint64_t)geometry->dies * geometry->pages_per_block + LABELS_PER_ROW;
    return excess_u64(image_bytes / FLASH_PAGE_BYTES, SUPERBLOCK_COPIES) / row_pages;
}

/* Rows normally have about 4 MiB. A small image gets smaller rows, or the groomer's reserve
 * would take too much of it. A huge image gets larger rows, or a mount would have too many
 * labels to read. */
struct flash_geometry geometry_choose(uint64_t image_bytes, uint32_t parity_dies)
{
    struct flash_geometry geometry = {.dies = DIES,
                                      .pages_per_block = BLOCK_PAGES,
                                      .parity_dies = parity_dies,
                                      .spare_period = SPARE_PERIOD};
    while (geometry.dies > DIES_MIN && rows_that_fit(&geometry, image_bytes) < 100)
        geometry.dies = max_u32(geometry.dies / 2, DIES_MIN);
    while (geometry_row_pages(&geometry) < FLASH_ROW_PAGES_MAX &&
           rows_that_fit(&geometry, image_bytes) > FLASH_ROWS_MAX / 8)
        geometry.pages_per_block *= 2;
    return geometry;
}

void geometry_extend(struct flash_geometry *geometry, uint64_t image_bytes)
{
    uint32_t rows_before = geometry->rows;
    geometry->rows = (uint32_t)min_u64(rows_that_fit(geometry, image_bytes), UINT32_MAX);
    size_t band = 0;
    while (band < FLASH_BANDS && geometry->band_ends[band] != 0)
        band++;
    if (band < FLASH_BANDS && geometry->rows > rows_before)
        geometry->band_ends[band] = geometry->rows;
}

static bool are_bands_sound(const struct flash_geometry *geometry)
{
    const uint32_t *ends = geometry->band_ends;
    for (size_t band = 0; band < FLASH_BANDS; band++)
        if (ends[band] > geometry->rows ||
            (band > 0 && ends[band] != 0 && (ends[band - 1] == 0 || ends[band] <= ends[band - 1])))
            return false;
    return true;
}

bool geometry_is_sound(const struct flash_geometry *geometry, uint64_t image_bytes)
{
    uint64_t pages = geometry->pages_per_block;
    return geometry->dies <= FLASH_DIES_MAX && geometry->parity_dies <= 1 &&
           excess_u64(geometry->dies, geometry->parity_dies) * pages >= FLASH_DATA_PAGES_MIN &&
           geometry->dies * pages <= FLASH_ROW_PAGES_MAX && geometry->rows >= FLASH_ROWS_MIN &&
           geometry->rows <= FLASH_ROWS_MAX &&
           (geometry->spare_period == 0 || geometry->spare_period >= FLASH_ROWS_MIN) &&
           are_bands_sound(geometry) && image_bytes % FLASH_PAGE_BYTES == 0 &&
           geometry->rows <= rows_that_fit(geometry, image_bytes);
}

bool geometry_is_spare(const struct flash_geometry *geometry, uint32_t row)
{
    return geometry->spare_period > 0 && row % geometry->spare_period == geometry->spare_period / 2;
}

/* Returns where a row starts. It consists of its first label, its pages, and the second label of
 * some row. */
static uint64_t row_offset(const struct flash_geometry *geometry, uint32_t row)
{
    return (1 + (uint64_t)row * (geometry_row_pages(geometry) + LABELS_PER_ROW)) * FLASH_PAGE_BYTES;
}

uint64_t geometry_image_bytes_max(const struct flash_geometry *geometry)
{
    return row_offset(geometry, FLASH_ROWS_MAX) + FLASH_PAGE_BYTES;
}

uint64_t geometry_page_offset(const struct flash_geometry *geometry, struct flash_page page)
{
    return row_offset(geometry, page.row) + (1 + (uint64_t)page.index) * FLASH_PAGE_BYTES;
}

/* Returns the row at whose end the second label of `row` lies, which is half a band away. Labels
 * must not move when the image grows, so the rows of each growth form their own band. In a band
 * of two rows, half a band would put a row's two labels side by side. */
static uint32_t row_with_second_label(const struct flash_geometry *geometry, uint32_t row)
{
    uint32_t start = 0;
    for (size_t band = 0; band < FLASH_BANDS && geometry->band_ends[band] != 0; band++) {
        uint32_t rows = geometry->band_ends[band] - start;
        if (row - start < rows)
            return rows > 2 ? start + (row - start + rows / 2) % rows : row;
        start += rows;
    }
    return row;
}

uint64_t geometry_label_offset(const struct flash_geometry *geometry, uint32_t row, uint8_t copy)
{
    if (copy == 0)
        return row_offset(geometry, row);
    return row_offset(geometry, row_with_second_label(geometry, row) + 1) - FLASH_PAGE_BYTES;
}
