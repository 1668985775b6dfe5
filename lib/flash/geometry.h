/* The shape of an image, and where its parts lie. */
#ifndef VOFS_FLASH_GEOMETRY_H
#define VOFS_FLASH_GEOMETRY_H

#include <stdbool.h>
#include <stdint.h>

enum {
    FLASH_PAGE_BYTES = 4096,
    PAGE_BITS = 8 * FLASH_PAGE_BYTES,
    FLASH_DIES_MAX = 64,
    FLASH_DATA_PAGES_MIN = 16, /* the fewest in a row, without parity */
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
    uint32_t parity_dies;  /* how many of the dies hold parity: 0 or 1 */
    uint32_t spare_period; /* one row in this many is spare; 0 for none */
    uint32_t rows;
    uint32_t band_ends[FLASH_BANDS]; /* `rows` at mkfs and after each growth, then zeros */
};

struct flash_block {
    uint32_t row;
    uint32_t die;
};

/* A row's pages are numbered from 0, through its blocks in the order of their dies. */
struct flash_page {
    uint32_t row;
    uint32_t index;
};

/* Chooses the dies, block size and spare period for a new image. geometry_extend() then adds the
 * rows. */
struct flash_geometry geometry_choose(uint64_t image_bytes, uint32_t parity_dies);
/* Sets the rows to as many as fit in `image_bytes`. The new ones form a band, unless all
 * FLASH_BANDS are taken. */
void geometry_extend(struct flash_geometry *geometry, uint64_t image_bytes);
/* Returns the size of the largest image whose rows are like these. */
uint64_t geometry_image_bytes_max(const struct flash_geometry *geometry);
/* Returns whether the geometry is within the format's limits and fits an image of that size. */
bool geometry_is_sound(const struct flash_geometry *geometry, uint64_t image_bytes);

/* Returns the pages in a row, with parity but without labels. */
static inline uint32_t geometry_row_pages(const struct flash_geometry *geometry)
{
    return geometry->dies * geometry->pages_per_block;
}

/* Returns a number for the block that is unique in the image, counted row by row from 0. */
static inline uint32_t geometry_block_number(const struct flash_geometry *geometry,
                                             struct flash_block block)
{
    return block.row * geometry->dies + block.die;
}

/* Converts a page number within a block to the page's address in its row. */
static inline struct flash_page geometry_page(const struct flash_geometry *geometry,
                                              struct flash_block block, uint32_t page)
{
    return (struct flash_page){block.row, block.die * geometry->pages_per_block + page};
}

/* Returns whether the row is set aside to replace retired blocks. */
bool geometry_is_spare(const struct flash_geometry *geometry, uint32_t row);

/* Returns the page's byte offset in the image. */
uint64_t geometry_page_offset(const struct flash_geometry *geometry, struct flash_page page);
/* Returns the byte offset in the image of copy 0 or 1 of the row's label. */
uint64_t geometry_label_offset(const struct flash_geometry *geometry, uint32_t row, uint8_t copy);

#endif
