/* Pages that can be trusted: a read gives the payload that was written there, or an error.
 *
 * A segment has the number of a row of the flash, and at first its blocks: one of each die, filled
 * in turn. The pages at one offset of each are a stripe, and the last block holds their parity. A
 * block that is retired is replaced by a spare of its die, or else masked. A segment that has lost
 * over a quarter of its room is retired too, and its other blocks become spares.
 *
 * Each life of a segment, from one erase to the next, has a tag. A page is bound to the image, its
 * place in the segment and that tag, so one that is lost, misplaced or left over is never accepted.
 *
 * Calls that take a const media may run together. Any other needs the media to itself. */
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
    /* Random, because a crash can lose every trace of a sequence number but some stray pages. */
    uint64_t salt;
};

/* One life of a segment. */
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

const char *forecast_model_name(enum forecast_model model);

struct media_policy {
    enum forecast_model model;
    int64_t retention_ns; /* for which data must last without power */
};
#define MEDIA_POLICY_DEFAULT ((struct media_policy){FORECAST_LINEAR, 90 * NS_PER_DAY})

struct media;

struct media_client {
    void *context;
    /* From any reader that has found a reason to patrol. */
    void (*alert)(void *context);
    /* Gives up a free segment for its blocks, as a last resort. Returns false if there is none. */
    bool (*donate)(void *context, uint32_t *number);
};

int media_open(struct flash *flash, const struct env *env, const struct media_client *client,
               struct media **media);
void media_free(struct media *media);
void media_set_policy(struct media *media, struct media_policy policy);

/* In pages for data. */
struct media_size {
    uint32_t segments;      /* the first number that none has */
    uint32_t segment_pages; /* of one that has all its blocks */
    uint32_t least_pages;   /* of any, unless a block fails from now on */
    uint32_t new_segments;  /* before any was retired */
    uint32_t live_segments;
    uint64_t live_pages;
};
const struct media_size *media_size(const struct media *media);
/* It can fall while the segment is open, but not below what a write has promised. */
uint32_t media_pages(const struct media *media, uint32_t number);
/* The erase count of the segment's most worn block. */
uint32_t media_wear(const struct media *media, uint32_t number);
/* Or it is a row of spares. */
bool media_is_retired(const struct media *media, uint32_t number);
/* Whether its data should be moved, because it has less protection than it ought to. */
bool media_is_weak(const struct media *media, uint32_t number);

/* The worst kind of weak. */
bool media_lacks_parity(const struct media *media, uint32_t number);

/* --- A segment's life --- */

/* Sets host space aside for it, and gives that back. */
int media_reserve(struct media *media, uint32_t number);
void media_discard(const struct media *media, uint32_t number);

/* Erases a free segment, and starts its next life. Returns false if it is retired instead. */
bool media_start(struct media *media, uint32_t number, uint64_t sequence,
                 struct media_segment *segment);
/* Writes the next pages. The segment must go on to have `promised` in all. The payloads are left as
 * they are. Returns 0, the host's error, or MEDIA_WORN_OUT if a block has failed and cannot be made
 * up for. No label may be saved after a failure. */
int media_write(struct media *media, uint32_t number, struct envelope *pages, uint32_t count,
                uint32_t promised);
/* Writes the parity. It fails in the same ways. */
int media_close(struct media *media, uint32_t number);
/* Returns 0, -EBADMSG if any page is beyond repair, or the host's error. */
int media_read(const struct media *media, const struct media_segment *segment, uint32_t first,
               uint32_t count, struct envelope *pages);
/* The segment is durably free. Its suspect blocks are tried, and it may be retired. */
void media_release(struct media *media, uint32_t number);

/* --- At open --- */

/* Names a segment that holds data. */
void media_adopt(struct media *media, const struct media_segment *segment);
/* While this is on, wrong bits that reads meet do not count toward any error rate. */
void media_set_recovering(struct media *media, bool is_recovering);
/* For pages that may not have been durable at a crash. If one needs ECC, the segment becomes weak,
 * and its wrong bits count neither as damage nor toward an error rate. */
void media_find_torn_pages(struct media *media, const struct media_segment *segment, uint32_t first,
                           uint32_t end);
/* For one whose close may not be durable. */
void media_forget_parity(struct media *media, uint32_t number);
/* Closes a segment at so many pages, unless it is closed. It fails as a write does. */
int media_restripe(struct media *media, const struct media_segment *segment, uint32_t pages);
/* The same where nothing can be written. */
void media_do_without_parity(struct media *media, uint32_t number, uint32_t pages);

#endif
