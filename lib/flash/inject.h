/* Fault injection: damaging an image on purpose, reproducibly from a seed. The flash must be
 * open read-only, on a backing that can be written. Each function returns 0 or the host's error,
 * and does not sync. */
#ifndef VOFS_FLASH_INJECT_H
#define VOFS_FLASH_INJECT_H

#include "base/random.h"
#include "flash/flash.h"

struct injector {
    struct random random;
    bool writes_zeros; /* overwrite with zeros instead of random bytes */
    uint64_t pages;    /* number of pages damaged so far */
};

/* Flips `bits` different bits in each page that is not all zeros, including labels and
 * superblocks. */
int inject_bit_flips(struct flash *flash, uint32_t bits, struct injector *injector);
/* Overwrites `length` bytes at `offset` in the image. */
int inject_run(struct flash *flash, uint64_t offset, uint64_t length, struct injector *injector);
/* Overwrites all pages of one block. */
int inject_block(struct flash *flash, struct flash_block block, struct injector *injector);
/* Overwrites every block of the die that has ever been used. */
int inject_die(struct flash *flash, uint32_t die, struct injector *injector);

#endif
