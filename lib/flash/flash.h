/* Emulated NAND flash on a backing.
 *
 * NAND's rules hold: a block is erased before use, and its pages are programmed once each, in
 * order. An erase is not durable. After a reopen, a block may show pages from any earlier erase
 * cycle, and must be erased again before it is programmed.
 *
 * Each row has a label, which survives an erase. It holds the erase counts, the log's segment
 * state, and the media's info on the row and on each block. The flash does not interpret the
 * state or the info. A crash leaves the old label or the new, never a mixture.
 *
 * Calls that take a const flash may run concurrently. Any other call needs exclusive access,
 * except flash_push() and flash_sync_wait(), which may run beside anything. A result of type int
 * is 0 or a negative errno value, unless its function says otherwise. */
#ifndef VOFS_FLASH_FLASH_H
#define VOFS_FLASH_FLASH_H

#include "flash/superblock.h"

#include <errno.h>

enum {
    FLASH_SEGMENT_STATE_BYTES = 128,
    FLASH_ROW_INFO_BYTES = 64,
    FLASH_BLOCK_INFO_BYTES = 16,
};

/* Errors for what another program has done to the image while it was open. */
enum {
    IMAGE_DELETED = -EIDRM,       /* or another file has taken its name */
    IMAGE_OVERWRITTEN = -EREMCHG, /* or truncated */
};

/* Returns whether an error is one of those two. */
static inline bool is_image_loss(int result)
{
    return result == IMAGE_DELETED || result == IMAGE_OVERWRITTEN;
}

struct flash;

/* A ticket orders syncs, which may overlap. The caller numbers them upward from 1. */
typedef uint64_t ticket_t;

/* Loads the superblock, unlocks it with env->passphrase if it is encrypted, and loads the
 * labels. A writable open also syncs the backing and repairs a bad copy of the superblock. The
 * backing and the env stay the caller's, and must outlive the flash. `error` explains a refused
 * superblock. */
int flash_open(struct backing *backing, const struct env *env, bool read_only, struct flash **flash,
               struct error *error);
/* Frees the flash and wipes its keys. It writes nothing, and leaves the backing open. */
void flash_close(struct flash *flash);

/* Returns the superblock in memory, which lasts until flash_close(). */
const struct superblock *flash_superblock(const struct flash *flash);
/* Returns whether a copy of the superblock was bad at open. A writable open has repaired it. */
bool flash_found_bad_superblock(const struct flash *flash);
/* Returns the bytes of pages and labels that were written since the open. */
uint64_t flash_bytes_written(const struct flash *flash);
/* Returns a binding with this image's id and keys. The caller fills in the page's place and tag. */
struct binding flash_binding(const struct flash *flash);
/* Returns KEY_SECRET_BYTES random bytes that never change for this image, to key hashes with. */
const uint8_t *flash_secret(const struct flash *flash);
/* Returns the time on the flash's clock: the wall clock, plus what `vofs flash age` has added. */
int64_t flash_now_ns(const struct flash *flash);

/* Returns 0, IMAGE_DELETED or IMAGE_OVERWRITTEN, at the cost of three system calls. Both errors
 * are final. Every call that changes the image checks this first, so nothing is written after
 * either. */
int flash_check_image(const struct flash *flash);
/* Returns a descriptor that polls as readable once flash_check_image() may have a new answer. It
 * stays the backing's. Returns -ENODEV if there is nothing to check, and another error if the host
 * cannot tell of changes. Only one thread calls this, and may do so beside anything. */
int flash_watch_image(const struct flash *flash);

/* --- Pages and blocks --- */

/* Reads raw pages of one row, with any wrong bits that ageing adds. Erased pages read as zeros.
 * Returns 0 or the host's error. */
int flash_read(const struct flash *flash, struct flash_page first, uint32_t count, void *pages);
/* Reads like flash_read(), but from the host's disk and not its cache, to test what is really
 * stored. */
int flash_read_uncached(const struct flash *flash, struct flash_page first, uint32_t count,
                        void *pages);
/* Writes raw pages of one row. Returns 0 or the host's error. If the flash fails a page, the
 * result is the number of pages left, including that one, and its block takes no more. Breaking
 * a rule of NAND is reported as a bug, and gives -EPROTO. */
int flash_program(struct flash *flash, struct flash_page first, uint32_t count, const void *pages);
/* Makes a block programmable from its first page, and counts the erase. Nothing is written to
 * the host. Returns false if the flash fails the erase. */
bool flash_erase(struct flash *flash, struct flash_block block);
/* Returns the block's erase cycles, including those that `vofs flash age` has added. */
uint32_t flash_erase_count(const struct flash *flash, struct flash_block block);
/* Returns whether the block has ever really been erased. */
bool flash_was_erased(const struct flash *flash, struct flash_block block);
/* Returns the emulator's real error rate for the block, for display only. A real device would
 * not tell, so no decision may depend on it. */
double flash_true_error_rate(const struct flash *flash, struct flash_block block);

/* --- Host space --- */

/* Sets host space aside for pages of a row, and for its labels. Returns 0, an image loss, or the
 * host's error, such as -ENOSPC or -EDQUOT. */
int flash_reserve(struct flash *flash, struct flash_page first, uint32_t count);
/* Gives the space of pages in a row back to the host, if it takes it. Their content becomes
 * unspecified. */
void flash_discard(const struct flash *flash, struct flash_page first, uint32_t count);
/* Makes sure that the host has only zeros for pages in a row, which must be of no further use. That
 * is no erase, and no write to the flash. Returns as backing_zero() does, or an image loss. */
int flash_wipe(struct flash *flash, struct flash_page first, uint32_t count);

/* Returns whether flash_reserve() works for the row only after a discard. btrfs needs new blocks
 * to overwrite a row, and reserves them only where the file has a hole. */
bool flash_must_discard_to_reserve(const struct flash *flash, uint32_t row);
/* Returns whether a reflink copy shares part of the row. Discarding that part frees no host
 * space. */
bool flash_row_is_shared(const struct flash *flash, uint32_t row);
/* Returns the host space that a row and its labels take. */
uint64_t flash_row_bytes(const struct flash *flash);
/* Keeps enough headroom to write `rows` rows even if a reflink copy voids the reservations; see
 * backing/host_file.h. Does nothing on other hosts, and is cheap while the headroom is whole.
 * Returns 0 or the host's error. */
int flash_keep_headroom(struct flash *flash, uint32_t rows);
/* Gives the host one row of the headroom, but never the last. Returns whether it did. */
bool flash_spend_headroom(struct flash *flash);
/* Host space that the image should have to itself, but does not. */
struct flash_deficit {
    uint64_t missing_bytes; /* not allocated; mostly headroom */
    uint64_t shared_bytes;  /* shared with a reflink copy */
};
/* Measures the deficit, given the headroom that is wanted. All zeros on a host without reflinks. */
struct flash_deficit flash_host_deficit(const struct flash *flash, uint32_t headroom_rows);
/* Measures the filesystem that holds the image. Returns -EOPNOTSUPP unless the image is a file. */
int flash_measure_host(const struct flash *flash, struct host_space *space);

/* --- Growth --- */

/* Gets the memory and the backing ready for `larger`, which superblock_enlarge() has made from a
 * copy of the flash's superblock. The first copy on the host must be sound. After a failure the
 * flash goes on as before, except that it may have lost its headroom. Returns 0, -ENOMEM, -EFBIG,
 * an image loss, or the host's error. */
int flash_prepare_growth(struct flash *flash, const struct superblock *larger, struct error *error);
/* Durably makes the prepared growth. A crash leaves the old size or the new. A failure counts as
 * that of a sync. */
int flash_grow(struct flash *flash, const struct superblock *larger);

/* --- Labels --- */

/* Returns the log's segment state from the row's label. It is all zeros if it was never set, and
 * NULL if both copies of the label were destroyed. */
const uint8_t *flash_segment_state(const struct flash *flash, uint32_t row);
/* Replaces the segment state. The next sync makes it durable, and the one after writes the
 * second copy. */
void flash_set_segment_state(struct flash *flash, uint32_t row,
                             const uint8_t segment_state[FLASH_SEGMENT_STATE_BYTES]);
/* Returns the media's info on the row, which starts as zeros. */
const uint8_t *flash_row_info(const struct flash *flash, uint32_t row);
/* Replaces the row's info. If that changes it, the label is saved as for a segment state. */
void flash_set_row_info(struct flash *flash, uint32_t row,
                        const uint8_t info[FLASH_ROW_INFO_BYTES]);
/* Returns the media's info on the block, which starts as zeros. */
const uint8_t *flash_block_info(const struct flash *flash, struct flash_block block);
/* Replaces the block's info. If that changes it, the label is saved as for a segment state. */
void flash_set_block_info(struct flash *flash, struct flash_block block,
                          const uint8_t info[FLASH_BLOCK_INFO_BYTES]);
/* Returns the first row, other than a spare one, that has never had a label. If a row beyond it
 * got a label and lost it, the loss would go unnoticed. */
uint32_t flash_first_unlabelled(const struct flash *flash);
/* Returns whether both copies of the row's label are durable and up to date. */
bool flash_label_is_clean(const struct flash *flash, uint32_t row);
/* Returns whether every label is clean, so that a sync has none to write. */
bool flash_labels_are_clean(const struct flash *flash);

/* --- Checks --- */

/* Counts of the pages that a check has read, and of what it took to read them. */
struct page_findings {
    uint64_t pages;
    uint64_t corrected; /* by ECC */
    uint64_t rebuilt;   /* from parity, or from another copy */
    uint64_t lost;
};
/* Reads both copies of a clean label from the host's disk, and adds to `findings`. If either is
 * bad or needs ECC, the next syncs rewrite the label. */
void flash_check_label(struct flash *flash, uint32_t row, struct page_findings *findings);
/* Reads both copies of the superblock, and adds to `findings`. With `repairs`, it rewrites a bad
 * copy at once, and returns the host's error if that fails. */
int flash_check_superblock(struct flash *flash, bool repairs, struct page_findings *findings);

/* --- Features --- */

/* Durably sets or clears the superblock's mark that a repair is under way. Clearing it also
 * clears the mark of a refill. */
int flash_set_under_repair(struct flash *flash, bool is_under_repair);
/* Returns whether a repair or a refill has begun and not ended, in this open or an earlier one. */
bool flash_is_under_repair(const struct flash *flash);
/* Durably marks the image as under a repair that is a refill. flash_set_under_repair() ends it. */
int flash_set_under_refill(struct flash *flash);
/* Returns whether the repair under way is a refill. */
bool flash_is_under_refill(const struct flash *flash);
/* Durably sets or clears the mark that a wipe is under way. */
int flash_set_under_wipe(struct flash *flash, bool is_under_wipe);
/* Returns whether a wipe has begun and not ended, in this open or an earlier one. */
bool flash_is_under_wipe(const struct flash *flash);
/* Durably sets feature bits, for good. Call it before writing anything that needs them. */
int flash_add_features(struct flash *flash, uint64_t features);

/* --- Syncing --- */

/* Has the host start writing to its disk. A writer calls this now and then, so that it cannot
 * run far ahead of the disk and make the next sync slow. */
void flash_push(const struct flash *flash);

/* Begins a sync by writing one copy of each dirty label. A sync has three steps, so that the
 * slow one needs no lock. It covers everything that was done before it began. */
int flash_sync_begin(struct flash *flash, ticket_t ticket);
/* Waits until the host has made all earlier writes durable. Once a wait has failed, all later
 * ones fail. */
int flash_sync_wait(struct flash *flash);
/* Records that the labels written up to `ticket` are durable. Call it only if both other steps
 * succeeded. */
void flash_sync_end(struct flash *flash, ticket_t ticket);

#endif
