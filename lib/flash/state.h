/* struct flash, as the flash layer's own files see it. Other layers use flash/flash.h. */
#ifndef VOFS_FLASH_STATE_H
#define VOFS_FLASH_STATE_H

#include "flash/flash.h"

#include <pthread.h>
#include <stdatomic.h>

/* A row's label in memory, and which generation each of its two copies in the image holds. */
struct label {
    uint64_t generation; /* of the content in memory; 0 if never set */
    uint64_t durable[2]; /* generation that each copy is known to hold */
    uint64_t writing;    /* generation written to `writing_copy` and not yet synced, or 0 */
    ticket_t ticket;     /* the sync that will cover that write */
    uint8_t writing_copy;
    bool dirty; /* a copy is out of date, and the row is listed in flash.dirty */
    bool lost;  /* the row had a label, and neither copy can be read */
    uint8_t segment_state[FLASH_SEGMENT_STATE_BYTES];
    uint8_t info[FLASH_ROW_INFO_BYTES];
};

struct block {
    uint32_t erases;
    uint32_t programmed_minute; /* when its first page was programmed, on the flash's clock */
};

struct flash {
    struct backing *backing;
    const struct env *env;
    struct superblock super;
    struct keys *keys;               /* NULL without encryption */
    struct image_check *image_check; /* NULL if no other program can change the backing */
    bool found_bad_superblock;
    uint64_t bytes_written;
    uint32_t short_programs;  /* number of consecutive programs of only a few pages */
    uint32_t prezeroed_block; /* 1 plus the index of the block that was last pre-zeroed, or 0 */

    /* Indexed by block_index(). On flash without faults, `reads` and `infos` stay all zeros, and
     * their pages are never touched, so they take no memory. */
    struct block *blocks;
    uint16_t *next_page;     /* the only page of the block that may be programmed now */
    _Atomic uint32_t *reads; /* pages read since the erase; counted only on faulty flash */
    uint8_t (*infos)[FLASH_BLOCK_INFO_BYTES];

    struct label *labels; /* indexed by row */
    uint32_t *dirty;      /* the rows whose label is dirty */
    uint32_t dirty_count;
    uint32_t labelled_rows; /* every row below this, unless spare, has had a durable label */

    /* Serialises the host's syncs, because the host reports a failure to only one of two
     * concurrent ones. The mutex also protects `sync_failure`. */
    pthread_mutex_t sync_mutex;
    int sync_failure; /* the first error of a sync, which every later sync returns too */
};

/* Enlarges the arrays from `rows` to `new_rows`. Returns 0, or -ENOMEM with the first `rows` still
 * in place. */
int flash_allocate_rows(struct flash *flash, uint32_t rows, uint32_t new_rows);

/* Returns the block's index in the arrays of struct flash. */
static inline uint32_t block_index(const struct flash *flash, struct flash_block block)
{
    return geometry_block_number(&flash->super.geometry, block);
}

#endif
