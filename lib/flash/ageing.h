/* How the emulated flash wears out. All follows from a seed, and nothing of it is in the image's
 * pages: bits are flipped as they are read. Only the emulator and its controls may look here. */
#ifndef VOFS_FLASH_AGEING_H
#define VOFS_FLASH_AGEING_H

#include <stdbool.h>
#include <stdint.h>

enum {
    AGEING_ENDURANCE_DEFAULT = 3000,
    AGEING_BAD_PPM_DEFAULT = 5000,
    AGEING_FAILURE_PPM_DEFAULT = 10,
    AGEING_PPM = 1000000,
};

#define AGEING_CLOCK_NS_MAX INT64_C(3155760000000000000) /* a hundred years */

/* Zeros are flash that never fails. */
struct ageing {
    uint32_t endurance; /* the erase cycles that a block is rated for, or 0 for no ageing */
    uint64_t seed;
    uint32_t bad_ppm;     /* of blocks that cannot be erased from the start */
    uint32_t failure_ppm; /* of erases, and of blocks' programs, that fail at the rated cycles */
    uint64_t dead_dies;   /* a bit for each */

    /* What has been added to every block, and to the clock. */
    uint32_t cycles;
    uint32_t reads;
    int64_t clock_ns;
};

/* A block as it is now. */
struct block_life {
    uint64_t block;
    uint32_t die;
    uint32_t erases; /* that were really done */
    uint32_t reads;  /* of its pages, since the last */
    double age_days;
};

double ageing_bit_error_rate(const struct ageing *ageing, const struct block_life *life);
/* A bit that is flipped stays so as the rate grows, until the next erase. */
void ageing_flip_bits(const struct ageing *ageing, const struct block_life *life, double rate,
                      uint32_t page, uint8_t *bytes);

bool ageing_is_factory_bad(const struct ageing *ageing, uint64_t block);
bool ageing_fails_erase(const struct ageing *ageing, const struct block_life *life);
/* The first of a block's pages that cannot be programmed in this life, or `pages`. */
uint32_t ageing_failing_page(const struct ageing *ageing, const struct block_life *life,
                             uint32_t pages);

#endif
