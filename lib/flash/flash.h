/* Emulated NAND on a backing.
 *
 * NAND's rules hold: a block is erased before use, and its pages are programmed once each, in
 * order. An erase is not durable: after a reopen a block may show pages from any earlier life, and
 * must be erased again before it is programmed.
 *
 * Each row has a label, which outlives an erase. It holds the erase counts and a note
 * that belongs to the layer above. A crash leaves the old note or the new, never a mixture.
 *
 * Calls that take a const flash may run together. Any other needs the flash to itself, except
 * flash_sync_wait(), which may run beside anything. */
#ifndef VOFS_FLASH_FLASH_H
#define VOFS_FLASH_FLASH_H

#include "flash/superblock.h"

enum {
    FLASH_NOTE_BYTES = 128
};

struct flash;

struct flash_block {
    uint32_t row;
    uint32_t die;
};

/* A row's pages are numbered through its blocks in turn. */
struct flash_page {
    uint32_t row;
    uint32_t index;
};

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

/* Erased pages read as zeros. */
int flash_read(const struct flash *flash, struct flash_page first, uint32_t count, void *pages);
/* Breaking a rule of NAND is reported, and gives -EPROTO. */
int flash_program(struct flash *flash, struct flash_page first, uint32_t count, const void *pages);
void flash_erase(struct flash *flash, struct flash_block block);
uint32_t flash_erase_count(const struct flash *flash, struct flash_block block);

/* Sets host space aside for a row. */
int flash_reserve(struct flash *flash, uint32_t row);
/* Gives the host back a row's pages from `first` on. Their content becomes unspecified. */
void flash_discard(struct flash *flash, struct flash_page first);

/* All zeros if none was ever set; NULL if both copies of the label were destroyed. */
const uint8_t *flash_note(const struct flash *flash, uint32_t row);
/* The next sync makes the note durable, and the one after it the second copy. */
void flash_set_note(struct flash *flash, uint32_t row, const uint8_t note[FLASH_NOTE_BYTES]);
/* The loss of a row's label is noticed only if every row before it has had one. */
uint32_t flash_first_unlabelled(const struct flash *flash);
/* Whether both copies of the row's label, or of every label, are durable and up to date. */
bool flash_label_is_settled(const struct flash *flash, uint32_t row);
bool flash_is_settled(const struct flash *flash);

/* A sync has three steps, so that the slow one needs no lock. It covers what was done before it
 * began. Call the third only if the others succeeded. Once a wait has failed, all later ones do. */
int flash_sync_begin(struct flash *flash, ticket_t ticket);
int flash_sync_wait(struct flash *flash);
void flash_sync_end(struct flash *flash, ticket_t ticket);

#endif
