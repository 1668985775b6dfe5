/* Shared by the files of the flash layer. */
#ifndef VOFS_FLASH_INTERNAL_H
#define VOFS_FLASH_INTERNAL_H

#include "flash/flash.h"

#include <pthread.h>

struct label {
    uint64_t generation; /* of the content in memory; 0 if never set */
    uint64_t durable[2]; /* generation that each copy is known to hold */
    uint64_t writing;    /* generation written to `writing_copy` and not yet synced, or 0 */
    ticket_t ticket;     /* the sync that will cover that write */
    uint8_t writing_copy;
    bool unsettled; /* listed in flash.unsettled */
    bool lost;
    uint8_t note[FLASH_NOTE_BYTES];
};

struct flash {
    struct backing *backing;
    const struct env *env;
    struct superblock super;
    bool found_bad_superblock;
    uint64_t bytes_written;

    uint32_t *erase_counts; /* by block */
    uint16_t *next_page;    /* by block: the only page that may be programmed */

    struct label *labels; /* by row */
    uint32_t *unsettled;  /* rows whose label has a copy that lags */
    uint32_t unsettled_count;
    uint32_t labelled_rows; /* every row below this has had a durable label */

    pthread_mutex_t sync_mutex; /* the host tells only one of two waiting syncs of a failure */
    int sync_failure;
};

static inline uint32_t row_pages(const struct flash *flash)
{
    return flash->super.geometry.dies * flash->super.geometry.pages_per_block;
}

/* Where a row starts: its first label, then its pages, then the second label of some row. */
static inline uint64_t row_offset(const struct flash *flash, uint32_t row)
{
    return (1 + (uint64_t)row * (row_pages(flash) + 2)) * FLASH_PAGE_BYTES;
}

static inline size_t block_index(const struct flash *flash, struct flash_block block)
{
    return (size_t)block.row * flash->super.geometry.dies + block.die;
}

uint64_t label_offset(const struct flash *flash, uint32_t row, uint8_t copy);
/* With `tolerant`, a copy that the host cannot read counts as damaged instead of failing. */
int labels_load(struct flash *flash, bool tolerant);
/* Notes that the label's content in memory has changed. */
void label_touch(struct flash *flash, uint32_t row);

#endif
