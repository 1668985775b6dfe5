/* Damage that is done to an image on purpose, from a seed. The flash must be open for reading, on a
 * backing that can be written. */
#ifndef VOFS_FLASH_INJECT_H
#define VOFS_FLASH_INJECT_H

#include "base/random.h"
#include "flash/flash.h"

struct harm {
    struct random random;
    bool writes_zeros; /* instead of noise */
    uint64_t pages;    /* that it has changed */
};

/* Flips so many different bits in each page that is not all zeros. */
int harm_bits(struct flash *flash, uint32_t bits, struct harm *harm);
/* Overwrites bytes of the image. */
int harm_run(struct flash *flash, uint64_t offset, uint64_t length, struct harm *harm);
int harm_block(struct flash *flash, struct flash_block block, struct harm *harm);
/* Passes over blocks that were never used. */
int harm_die(struct flash *flash, uint32_t die, struct harm *harm);

#endif
