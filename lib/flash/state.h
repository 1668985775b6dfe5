/* Shared by the files of the flash layer. */
#ifndef VOFS_FLASH_STATE_H
#define VOFS_FLASH_STATE_H

#include "flash/flash.h"

#include <pthread.h>
#include <stdatomic.h>

struct label {
    uint64_t generation; /* of the content in memory; 0 if never set */
    uint64_t durable[2]; /* generation that each copy is known to hold */
    uint64_t writing;    /* generation written to `writing_copy` and not yet synced, or 0 */
    ticket_t ticket;     /* the sync that will cover that write */
    uint8_t writing_copy;
    bool unsettled; /* listed in flash.unsettled */
    bool lost;
    uint8_t note[FLASH_NOTE_BYTES];
    uint8_t memo[FLASH_ROW_MEMO_BYTES];
};

struct block {
    uint32_t erases;
    uint32_t programmed_minute; /* of its first page, on the flash's clock */
};

struct flash {
    struct backing *backing;
    const struct env *env;
    struct superblock super;
    struct keys *keys;   /* or NULL */
    struct watch *watch; /* NULL if no other program can change the backing */
    bool found_bad_superblock;
    uint64_t bytes_written;
    uint32_t short_programs; /* in a row */
    uint32_t primed_block;   /* plus 1 */

    /* By block. The last two stay zeros on sound flash, and then take no memory. */
    struct block *blocks;
    uint16_t *next_page;     /* the only one that may be programmed */
    _Atomic uint32_t *reads; /* since its erase, while the flash ages */
    uint8_t (*memos)[FLASH_BLOCK_MEMO_BYTES];

    struct label *labels; /* by row */
    uint32_t *unsettled;  /* rows whose label has a copy that lags */
    uint32_t unsettled_count;
    uint32_t labelled_rows; /* every row below this has had a durable label */

    pthread_mutex_t sync_mutex; /* the host tells only one of two waiting syncs of a failure */
    int sync_failure;
};

static inline uint32_t block_index(const struct flash *flash, struct flash_block block)
{
    return geometry_block_number(&flash->super.geometry, block);
}

/* With `tolerant`, a copy that the host cannot read counts as damaged instead of failing. */
int labels_load(struct flash *flash, bool tolerant);
/* Notes that the label's content in memory has changed. */
void label_touch(struct flash *flash, uint32_t row);
/* Reads a copy from the host. -EBADMSG if it is no label of this image. */
int label_read_generation(const struct flash *flash, uint32_t row, uint8_t copy,
                          uint64_t *generation);

/* watch.c */
enum write_kind {
    WRITE_DATA,
    WRITE_LABEL,
    WRITE_KINDS,
};
int watch_start(struct flash *flash);
void watch_stop(struct flash *flash);
/* Writes whole pages, unless flash_check_image() fails. */
int watch_write(struct flash *flash, enum write_kind kind, uint64_t offset, const void *pages,
                size_t length);
/* Call it before a range is discarded. */
void watch_forget(const struct flash *flash, uint64_t offset, uint64_t length);
/* Call it after reserving or discarding, which change the file's time of modification. */
void watch_own_change(const struct flash *flash);

#endif
