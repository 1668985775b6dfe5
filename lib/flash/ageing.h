/* The emulator's model of wear. Every fault follows from a seed. None is stored in the image's
 * pages: bits are flipped as they are read. Only the emulator and its controls may use this
 * header, because the layers above must work from measurements, as they would on real flash. */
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

/* The model's parameters, which the superblock keeps. All zeros means flash that never fails. */
struct ageing {
    uint32_t endurance; /* the erase cycles that a block is rated for, or 0 for no ageing */
    uint64_t seed;
    uint32_t bad_ppm;     /* share of blocks that are bad from the factory */
    uint32_t failure_ppm; /* share of erases and block programs that fail at the rated cycles */
    uint64_t dead_dies;   /* a bit for each die that has failed entirely */

    /* Artificial ageing, which is added to every block's counts and to the clock. */
    uint32_t cycles;
    uint32_t reads;
    int64_t clock_ns;
};

/* What a block's faults depend on, besides the seed. */
struct block_condition {
    uint64_t block;
    uint32_t die;
    uint32_t erases; /* real erases, without the artificial cycles */
    uint32_t reads;  /* pages read since the last erase */
    double age_days;
};

/* Returns the chance that any one bit of the block reads wrong. */
double ageing_bit_error_rate(const struct ageing *ageing, const struct block_condition *condition);
/* Flips bits at that rate in `bytes`, the content of the block's page number `page`. A bit that
 * is flipped at one rate is flipped at every higher rate, until the next erase. */
void ageing_flip_bits(const struct ageing *ageing, const struct block_condition *condition,
                      double rate, uint32_t page, uint8_t *bytes);

/* Returns whether the block is one that could never be erased. */
bool ageing_is_factory_bad(const struct ageing *ageing, uint64_t block);
/* Returns whether the erase that brought the block to this erase count fails. */
bool ageing_fails_erase(const struct ageing *ageing, const struct block_condition *condition);
/* Returns the first of the block's `pages` that cannot be programmed in this erase cycle, or
 * `pages` if all can. */
uint32_t ageing_failing_page(const struct ageing *ageing, const struct block_condition *condition,
                             uint32_t pages);

#endif
