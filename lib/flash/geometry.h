/* The shape of an image, and where its parts lie. */
#ifndef VOFS_FLASH_GEOMETRY_H
#define VOFS_FLASH_GEOMETRY_H

#include <stdbool.h>
#include <stdint.h>

enum {
    FLASH_PAGE_BYTES = 4096,
    PAGE_BITS = 8 * FLASH_PAGE_BYTES,
    FLASH_DIES_MAX = 64,
    FLASH_DATA_PAGES_MIN = 16, /* of a row */
    FLASH_ROW_PAGES_MAX = 16896,
    FLASH_ROWS_MIN = 11,
    FLASH_ROWS_MAX = 262144,
    FLASH_BANDS = 64,
    SUPERBLOCK_COPIES = 2,
};

/* A row is one erase block of each die, side by side in the image between two label pages. */
struct flash_geometry {
    uint32_t dies;
    uint32_t pages_per_block;
    uint32_t parity_dies;  /* of those: 0 or 1 */
    uint32_t spare_period; /* one row in so many is spare, or with 0 none */
    uint32_t rows;
    uint32_t band_ends[FLASH_BANDS]; /* its rows at mkfs and after each growth, then zeros */
};

struct flash_block {
    uint32_t row;
    uint32_t die;
};

/* A row's pages are numbered through its blocks in turn. */
struct flash_page {
    uint32_t row;
    uint32_t index;
};

/* Without its rows. */
struct flash_geometry geometry_choose(uint64_t image_bytes, uint32_t parity_dies);
/* Adds the rows that fit. */
void geometry_extend(struct flash_geometry *geometry, uint64_t image_bytes);
bool geometry_is_sound(const struct flash_geometry *geometry, uint64_t image_bytes);

static inline uint32_t geometry_row_pages(const struct flash_geometry *geometry)
{
    return geometry->dies * geometry->pages_per_block;
}

static inline uint32_t geometry_block_number(const struct flash_geometry *geometry,
                                             struct flash_block block)
{
    return block.row * geometry->dies + block.die;
}

static inline struct flash_page geometry_page(const struct flash_geometry *geometry,
                                              struct flash_block block, uint32_t page)
{
    return (struct flash_page){block.row, block.die * geometry->pages_per_block + page};
}

bool geometry_is_spare(const struct flash_geometry *geometry, uint32_t row);

/* In the image. */
uint64_t geometry_page_offset(const struct flash_geometry *geometry, struct flash_page page);
uint64_t geometry_label_offset(const struct flash_geometry *geometry, uint32_t row, uint8_t copy);

#endif
