/* Emulated NAND on a backing.
 *
 * NAND's rules hold: a block is erased before use, and its pages are programmed once each, in
 * order. An erase is not durable: after a reopen a block may show pages from any earlier life, and
 * must be erased again before it is programmed.
 *
 * Each row has a label, which outlives an erase. It holds the erase counts, and a note and memos
 * that belong to the layers above. A crash leaves the old label or the new, never a mixture.
 *
 * Calls that take a const flash may run together. Any other needs the flash to itself, except
 * flash_push() and flash_sync_wait(), which may run beside anything. */
#ifndef VOFS_FLASH_FLASH_H
#define VOFS_FLASH_FLASH_H

#include "flash/superblock.h"

#include <errno.h>

enum {
    FLASH_NOTE_BYTES = 128,
    FLASH_ROW_MEMO_BYTES = 64,
    FLASH_BLOCK_MEMO_BYTES = 16,
};

/* What another program has done to the image while we had it open. */
enum {
    IMAGE_DELETED = -EIDRM,       /* or another file has taken its name */
    IMAGE_OVERWRITTEN = -EREMCHG, /* or truncated */
};

static inline bool is_image_loss(int result)
{
    return result == IMAGE_DELETED || result == IMAGE_OVERWRITTEN;
}

struct flash;

/* Orders syncs, which may overlap. Each has a higher ticket than the one before, from 1. */
typedef uint64_t ticket_t;

/* The backing and the env stay the caller's, and must outlive the flash. */
int flash_open(struct backing *backing, const struct env *env, bool read_only, struct flash **flash,
               struct error *error);
void flash_close(struct flash *flash);

const struct superblock *flash_superblock(const struct flash *flash);
/* Whether a copy of the superblock was bad at open. A writable open has mended it. */
bool flash_found_bad_superblock(const struct flash *flash);
uint64_t flash_bytes_written(const struct flash *flash);
/* For a page of this image; the caller fills in which. */
struct binding flash_binding(const struct flash *flash);
/* A random key that stays with the image. */
const uint8_t *flash_secret(const struct flash *flash);
/* The wall clock, and the time by which the flash has been aged. */
int64_t flash_now_ns(const struct flash *flash);

/* Returns 0, IMAGE_DELETED or IMAGE_OVERWRITTEN, at the cost of three system calls. Every call that
 * changes the image checks this first, so nothing is written after either. */
int flash_check_image(const struct flash *flash);

/* Erased pages read as zeros. */
int flash_read(const struct flash *flash, struct flash_page first, uint32_t count, void *pages);
/* The same from the host's disk, past its cache, for a test of what is really stored. */
int flash_read_uncached(const struct flash *flash, struct flash_page first, uint32_t count,
                        void *pages);
/* Returns 0, or if the flash fails a page, how many are left from that one on. Its block then takes
 * no more. Breaking a rule of NAND is reported, and gives -EPROTO. */
int flash_program(struct flash *flash, struct flash_page first, uint32_t count, const void *pages);
/* Returns false if the flash fails it. */
bool flash_erase(struct flash *flash, struct flash_block block);
uint32_t flash_erase_count(const struct flash *flash, struct flash_block block);
bool flash_was_erased(const struct flash *flash, struct flash_block block);
/* The emulator's hidden truth, for showing it. Nothing may be decided by it. */
double flash_true_error_rate(const struct flash *flash, struct flash_block block);

/* Sets host space aside for pages of a row, and for its labels. */
int flash_reserve(struct flash *flash, struct flash_page first, uint32_t count);
/* Gives the host back pages of a row. Their content becomes unspecified. */
void flash_discard(const struct flash *flash, struct flash_page first, uint32_t count);

/* btrfs needs new blocks to overwrite a row, and reserves them only where the file has a hole. */
bool flash_must_discard_to_reserve(const struct flash *flash, uint32_t row);
/* Whether a reflink copy shares some of the row, which then frees less than it takes. */
bool flash_row_is_shared(const struct flash *flash, uint32_t row);
/* What a row and its labels take on the host. */
uint64_t flash_row_bytes(const struct flash *flash);
/* Where a reflink copy of the image can void its reservations: has the host keep enough headroom
 * that so many rows can be written even then. It costs nothing while the headroom is whole. */
int flash_keep_headroom(struct flash *flash, uint32_t rows);
/* Gives the host a row of the headroom, but never the last. Returns whether it did. */
bool flash_spend_headroom(struct flash *flash);
/* Host space that the image should have to itself, and has not. */
struct flash_debts {
    uint64_t missing_bytes; /* mostly from the headroom */
    uint64_t shared_bytes;  /* with a reflink copy */
};
struct flash_debts flash_host_debts(const struct flash *flash, uint32_t headroom_rows);

/* All zeros if none was ever set; NULL if both copies of the label were destroyed. */
const uint8_t *flash_note(const struct flash *flash, uint32_t row);
/* The next sync makes the note durable, and the one after it the second copy. */
void flash_set_note(struct flash *flash, uint32_t row, const uint8_t note[FLASH_NOTE_BYTES]);
/* Memos start as zeros, and are saved as the note is, if they change. */
const uint8_t *flash_row_memo(const struct flash *flash, uint32_t row);
void flash_set_row_memo(struct flash *flash, uint32_t row,
                        const uint8_t memo[FLASH_ROW_MEMO_BYTES]);
const uint8_t *flash_block_memo(const struct flash *flash, struct flash_block block);
void flash_set_block_memo(struct flash *flash, struct flash_block block,
                          const uint8_t memo[FLASH_BLOCK_MEMO_BYTES]);
/* The loss of a row's label is noticed only if every row before it, but for spare ones, has had
 * one. */
uint32_t flash_first_unlabelled(const struct flash *flash);
/* Whether both copies of the row's label, or of every label, are durable and up to date. */
bool flash_label_is_settled(const struct flash *flash, uint32_t row);
bool flash_is_settled(const struct flash *flash);

/* What a look at pages has found. */
struct page_findings {
    uint64_t pages;
    uint64_t corrected; /* by ECC */
    uint64_t rebuilt;   /* from parity, or from another copy */
    uint64_t lost;
};
/* Reads both copies of a settled label, and has the next syncs write them anew if they need it. */
void flash_check_label(struct flash *flash, uint32_t row, struct page_findings *findings);
/* The same for the superblock, which it writes at once if it `mends`. */
int flash_check_superblock(struct flash *flash, bool mends, struct page_findings *findings);

/* Durable when it returns. */
int flash_set_under_repair(struct flash *flash, bool is_under_repair);
bool flash_is_under_repair(const struct flash *flash);
/* The same for a repair that is a refill. It ends as any other. */
int flash_set_under_refill(struct flash *flash);
bool flash_is_under_refill(const struct flash *flash);
/* Sets feature bits for good. Call it before writing what needs them. Durable when it returns. */
int flash_add_features(struct flash *flash, uint64_t features);

/* For a writer, now and then: keeps it from running so far ahead of the host's disk that a sync
 * would take long. */
void flash_push(const struct flash *flash);

/* A sync has three steps, so that the slow one needs no lock. It covers what was done before it
 * began. Call the third only if the others succeeded. Once a wait has failed, all later ones do. */
int flash_sync_begin(struct flash *flash, ticket_t ticket);
int flash_sync_wait(struct flash *flash);
void flash_sync_end(struct flash *flash, ticket_t ticket);

#endif
