/* struct media, as the media's own files see it. Other layers use media.h, health.h and test.h.
 *
 * Invariants:
 * 1. The list of a segment's blocks is in the segment's own label, so it changes atomically with
 *    the log's segment state.
 * 2. Only a retired row lends its blocks, and each to at most one segment. A loan ends only when
 *    the borrowing segment is retired, and the block is not lent again before the next open.
 * 3. While a segment holds data, one of its blocks is replaced only once the copy is durable.
 * 4. Errors in stored data never retire a block, because age or an accident may have caused
 *    them. They make the block suspect. A write test with fresh data decides, once the segment
 *    is free.
 * 5. A power cut can tear a page so slightly that ECC completes it. The wrong bits of such a
 *    page say nothing about the flash. Recovery marks the segment as torn, and its blocks are
 *    not measured until its data has moved. */
#ifndef VOFS_MEDIA_STATE_H
#define VOFS_MEDIA_STATE_H

#include "media/media.h"

#include <stdatomic.h>

enum {
    MINUTES_PER_DAY = 24 * 60,
    CIPHER_PAGES = 64,
    /* A page with this many wrong bits has its segment rewritten. ECC fails on 1 in 200 such
     * pages. */
    REWRITE_BITS = 6,
};

/* The wrong bits that one read test found in a whole segment, and the age of the data then. */
struct sample {
    uint32_t errors;
    uint32_t age_minutes;
};

/* What the media saves in a row's label. Times are as media_minute() gives them. */
struct row_info {
    bool is_retired; /* the row is no segment, and lends its blocks; a spare row starts so */
    /* The segment's present erase cycle. */
    struct cycle {
        bool lacks_parity; /* its last block holds data */
        bool is_weak;
        uint32_t written; /* number of data pages; 0 until the segment is closed */
        uint32_t started_minute;
        uint32_t tested_minute; /* of the last read test, or 0 */
        struct sample first;    /* from the first read test */
    } cycle;
    struct sample early, late; /* the latest two samples of the same data, far enough apart */
};

/* Reasons for a read test that ordinary reads have found. */
enum alarm {
    ALARM_HIGH_RATE = 1, /* a block's error rate is above the limit */
    ALARM_REPAIR = 2,    /* a page had REWRITE_BITS wrong bits, needed parity, or is lost */
};

/* The state of an open segment. */
struct writer {
    struct envelope *sums; /* the parity so far, or NULL if the image has none */
    uint32_t written;      /* number of data pages so far */
    bool is_taken;
};

struct row {
    struct row_info info;
    struct media_tag tag;   /* its sequence is 0 unless the segment holds data */
    struct writer *writer;  /* NULL unless the segment is open */
    uint64_t lent;          /* a bit for each die whose block another segment uses */
    uint32_t width;         /* number of blocks that the segment has */
    bool is_remapped;       /* it has, or has had, a spare block or a masked die */
    bool is_tested_early;   /* its data gets a read test while it is new */
    _Atomic uint8_t alarms; /* bits of enum alarm, which readers set */
};

struct media {
    struct flash *flash;
    const struct flash_geometry *geometry;
    const struct env *env;
    struct media_client client;

    struct media_size size;
    struct row *rows;
    struct writer writers[MEDIA_WRITERS];
    struct envelope *ciphertext;   /* room to encrypt CIPHER_PAGES, or NULL without encryption */
    _Atomic uint32_t *read_counts; /* for each block; see read_counts_get() */

    struct media_policy policy;
    double growth_per_day; /* of error rates with the age of the data */
    bool has_measured_growth;
    double limit;       /* the error rate at which a segment of equal blocks just passes */
    bool is_recovering; /* reads may meet torn pages, so their wrong bits are not counted */
};

/* What reads have found in the pages of one block. */
struct measurement {
    uint32_t pages;      /* that ECC was enough for */
    uint32_t errors;     /* wrong bits in those pages */
    uint32_t dead_pages; /* that ECC was not enough for */
    double age_days;     /* of the data */
};

/* Returns the time on the flash's clock in minutes, counted from 1 so that 0 can mean never. */
static inline uint32_t media_minute(const struct media *media)
{
    return (uint32_t)(flash_now_ns(media->flash) / NS_PER_MINUTE + 1);
}

/* Returns whether the segment's last block is for parity in this erase cycle. */
static inline bool has_parity(const struct media *media, const struct row *row)
{
    return media->geometry->parity_dies > 0 && !row->info.cycle.lacks_parity;
}

/* Returns whether recovery has marked the segment as torn (invariant 5). Apart from recovery
 * only a read test makes a segment weak, so one that is weak and untested must be torn. */
static inline bool is_torn(const struct row *row)
{
    return row->info.cycle.is_weak && row->info.cycle.tested_minute == 0;
}

#endif
