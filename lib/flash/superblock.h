/* The superblock: what was chosen at mkfs. One copy is the image's first page, one its last. */
#ifndef VOFS_FLASH_SUPERBLOCK_H
#define VOFS_FLASH_SUPERBLOCK_H

#include "base/env.h"
#include "base/error.h"
#include "flash/backing.h"

#include <stdbool.h>
#include <stdint.h>

enum {
    FLASH_FORMAT = 1,
    FLASH_PAGE_BYTES = 4096,
    FLASH_ID_BYTES = 16,
    FLASH_DIES_MAX = 64,
    FLASH_ROW_PAGES_MIN = 16,
    FLASH_ROW_PAGES_MAX = 16384,
    FLASH_ROWS_MIN = 12,
    FLASH_ROWS_MAX = 262144,
    FLASH_BANDS = 64,
};

/* Options that any reader of the format may ignore. */
enum {
    FLASH_OPTION_COMPRESS = 1
};

/* A row is one erase block of each die, side by side in the image between two label pages. */
struct flash_geometry {
    uint32_t dies;
    uint32_t pages_per_block;
    uint32_t rows;
};

struct superblock {
    uint8_t id[FLASH_ID_BYTES];     /* binds every label and page to this image */
    uint8_t secret[FLASH_ID_BYTES]; /* keys the hashes of the layers above */
    uint64_t image_bytes;
    struct flash_geometry geometry;
    uint32_t band_ends[FLASH_BANDS]; /* its rows at mkfs and after each growth, then zeros */
    uint64_t options;
    int64_t created_ns;
};

struct flash_params {
    uint64_t image_bytes;
    uint32_t dies; /* 0 chooses this and the next from the size */
    uint32_t pages_per_block;
    uint64_t options;
};

/* Checks the parameters and makes a new superblock of them, in memory. */
int superblock_plan(const struct flash_params *params, const struct env *env,
                    struct superblock *super, struct error *error);

/* Replaces whatever the backing holds with an empty image, durably. */
int superblock_format(struct backing *backing, const struct superblock *super, struct error *error);

/* Reads either copy. `*both_good` tells whether the other agrees. */
int superblock_load(struct backing *backing, struct superblock *super, bool *both_good,
                    struct error *error);

/* Brings both copies up to date, one at a time, so that a crash leaves at least one. */
int superblock_store(struct backing *backing, const struct superblock *super);

/* Enlarges an image that nobody has open. After a crash it has the old size or the new. */
int superblock_grow(struct backing *backing, uint64_t image_bytes, struct error *error);

/* Sets `*blank` if formatting would destroy nothing: an empty file, or a zeroed device. */
int superblock_is_blank(struct backing *backing, bool *blank);

#endif
