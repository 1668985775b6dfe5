/* Reliable pages on top of the flash: a read returns the payload that was written there, or an
 * error.
 *
 * A segment has the number of a row of the flash, and starts with that row's blocks: one of each
 * die, filled in turn. The pages at the same offset of each block form a stripe, and the last
 * block holds each stripe's parity. A retired block is replaced by a spare of its die. Without a
 * spare the die is masked, and the segment shrinks. A segment that has lost over a quarter of
 * its room is retired too, and its other blocks become spares.
 *
 * Each erase cycle of a segment has a tag. A page is bound to the image, to its index in the
 * segment and to that tag, so a misplaced or stale page is never accepted.
 *
 * The media has no lock of its own. Calls that take a const media may run concurrently. Any
 * other call needs exclusive access. media/state.h has the invariants. */
#ifndef VOFS_MEDIA_MEDIA_H
#define VOFS_MEDIA_MEDIA_H

#include "base/arith.h"
#include "flash/flash.h"

#include <errno.h>

enum {
    MEDIA_WRITERS = 3, /* segments that may be open at once */
    MEDIA_WORN_OUT = -ENOMEDIUM,
};

struct media_tag {
    uint64_t sequence;
    /* Random, because a crash can lose every trace of a sequence number except some stray pages.
     * The number is then used again. */
    uint64_t salt;
};

/* A segment in one of its erase cycles. */
struct media_segment {
    uint32_t number;
    struct media_tag tag;
};

/* How a block's error rate is taken to grow with the age of its data. */
enum forecast_model {
    FORECAST_LINEAR,
    FORECAST_EXPONENTIAL,
    FORECAST_OFF, /* only a block that fails an erase or a program is retired */
};

/* Returns the model's name in the mount option `forecast=`. */
const char *forecast_model_name(enum forecast_model model);

struct media_policy {
    enum forecast_model model;
    int64_t retention_ns; /* how long data must survive without power */
};
#define MEDIA_POLICY_DEFAULT ((struct media_policy){FORECAST_LINEAR, 90 * NS_PER_DAY})

struct media;

struct media_client {
    void *context;
    /* Called by any reader that has found a reason for a read test. See media_next_test(). */
    void (*alert)(void *context);
    /* Asks for a free segment to break up into spares, as a last resort. The client sets
     * `*number` and never uses that segment again, or returns false if it has none. */
    bool (*give_up_segment)(void *context, uint32_t *number);
};

/* Builds the media from the flash's labels, with the default policy. The flash and the env must
 * outlive it. Returns 0 or -ENOMEM. */
int media_open(struct flash *flash, const struct env *env, const struct media_client *client,
               struct media **media);
/* Frees the media without writing anything. */
void media_free(struct media *media);
/* Changes how blocks are judged from now on. The policy is not saved in the image. */
void media_set_policy(struct media *media, struct media_policy policy);
/* Gets the memory ready for a flash that is to have so many rows. Returns 0 or -ENOMEM. */
int media_allocate_rows(struct media *media, uint32_t rows);
/* Takes the rows that flash_grow() has added into service. media_allocate_rows() comes first. */
void media_add_rows(struct media *media);

/* Counts of pages leave out parity. */
struct media_size {
    uint32_t segments;      /* every segment number is below this */
    uint32_t segment_pages; /* in a segment that has all its blocks */
    uint32_t least_pages;   /* in the smallest segment, unless a block fails later */
    uint32_t new_segments;  /* number of segments before any was retired */
    uint32_t live_segments;
    uint64_t live_pages;
};
/* Returns the media's own figures, which it updates as blocks are retired. */
const struct media_size *media_size(const struct media *media);
/* Returns how many data pages the segment has. The number can fall while the segment is open,
 * but not below what the last media_write() was promised. */
uint32_t media_pages(const struct media *media, uint32_t number);
/* Returns the erase count of the segment's most worn block. */
uint32_t media_wear(const struct media *media, uint32_t number);
/* Returns whether the number is of no use as a segment, because it was retired or is a spare
 * row. */
bool media_is_retired(const struct media *media, uint32_t number);
/* Returns whether the segment's data should be moved, because it has less protection than it
 * should. */
bool media_is_weak(const struct media *media, uint32_t number);

/* Returns whether a failed block has cost the segment its parity, which is the worst way to be
 * weak. */
bool media_lacks_parity(const struct media *media, uint32_t number);

/* --- A segment's erase cycle --- */

/* Sets host space aside for the segment's row and any borrowed blocks. Returns as
 * flash_reserve() does. */
int media_reserve(struct media *media, uint32_t number);
/* Gives the host space of a free segment back. Does nothing for a retired row, whose blocks may
 * be lent. */
void media_discard(const struct media *media, uint32_t number);

/* Erases a free segment and opens it for writing, with a new tag that has `sequence`. Fewer than
 * MEDIA_WRITERS segments must be open. Returns false if the segment is retired instead. */
bool media_start(struct media *media, uint32_t number, uint64_t sequence,
                 struct media_segment *segment);
/* Writes the segment's next `count` pages, and leaves the caller's payloads unchanged.
 * `promised` is the total number of pages that the segment must still be able to take if a block
 * fails. Returns 0, the host's error, or MEDIA_WORN_OUT if a failed block cannot be made up for.
 * After a failure, the caller must not sync any label. */
int media_write(struct media *media, uint32_t number, struct envelope *pages, uint32_t count,
                uint32_t promised);
/* Writes the parity and ends the writing. If over an eighth of the segment is unused, that part
 * goes back to the host. Fails as media_write() does. */
int media_close(struct media *media, uint32_t number);
/* Reads, repairs and decrypts `count` pages from index `first`. Returns 0, -EBADMSG if any page
 * is beyond repair, or the host's error. */
int media_read(const struct media *media, const struct media_segment *segment, uint32_t first,
               uint32_t count, struct envelope *pages);
/* Ends the erase cycle of a segment that is durably free. Its suspect blocks get a write test,
 * and the segment may be retired. */
void media_release(struct media *media, uint32_t number);
/* Wipes the pages that hold nothing of a present erase cycle: in the segment with this number, and
 * in the blocks of its row that no segment has. The segment's first `kept` pages and their parity
 * stay in any case. The labels that tell who has these blocks must be durable. Returns as
 * flash_wipe() does. */
int media_wipe(struct media *media, uint32_t number, uint32_t kept);

/* --- At open --- */

/* Tells the media that a segment holds data, and under which tag, so that the patrol covers it. */
void media_register(struct media *media, const struct media_segment *segment);
/* Turns recovery on or off. While it is on, the wrong bits that reads find count toward no error
 * rate. */
void media_set_recovering(struct media *media, bool is_recovering);
/* Checks the pages in [first, end), which may not have been durable at a crash. If one needs
 * ECC, the segment becomes weak, and its wrong bits count neither as damage nor toward an error
 * rate. */
void media_find_torn_pages(struct media *media, const struct media_segment *segment, uint32_t first,
                           uint32_t end);
/* Marks a segment as not closed, because its parity may not be durable. Reads then ignore the
 * parity. */
void media_forget_parity(struct media *media, uint32_t number);
/* Closes a segment at `pages` pages by computing and writing its parity, unless it is closed
 * already. Fails as media_write() does. */
int media_restripe(struct media *media, const struct media_segment *segment, uint32_t pages);
/* The read-only form of media_restripe(): the segment counts as closed without parity, in memory
 * only. */
void media_do_without_parity(struct media *media, uint32_t number, uint32_t pages);

#endif
