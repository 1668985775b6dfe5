/* Shared by the files of the media layer.
 *
 * 1. Which blocks a segment has is in its own label, so it changes together with the log's note.
 * 2. A block is lent to at most one segment, and only by a donor: a spare or a retired row. A loan
 *    ends only with its segment, and the block is not lent again before the next open.
 * 3. While a segment holds data, a block of it is replaced only once the copy is durable.
 * 4. A reading of data never retires a block, as age or an accident may have caused it. It makes
 *    the block suspect, and a trial with fresh data decides when the segment is free.
 * 5. A power cut can tear a page so slightly that ECC completes it. Its wrong bits say nothing
 * about the flash. Recovery marks the segment as torn, and it is not judged until its data has
 * moved. */
#ifndef VOFS_MEDIA_STATE_H
#define VOFS_MEDIA_STATE_H

#include "media/media.h"

#include <stdatomic.h>

enum {
    MINUTES_PER_DAY = 24 * 60,
    CIPHER_PAGES = 64,
    /* ECC fails on 1 in 200 pages with so many wrong bits. */
    WORRYING_BITS = 6,
};

/* The wrong bits of a whole segment, at some age. */
struct sample {
    uint32_t errors;
    uint32_t age_minutes;
};

struct row_memo {
    bool is_donor;
    struct life {
        bool lacks_parity; /* its last block holds data */
        bool is_weak;
        uint32_t written; /* pages; 0 until it is closed */
        uint32_t started_minute;
        uint32_t tested_minute; /* or 0 */
        struct sample first;
    } life;
    struct sample early, late; /* the last two of one life that were far enough apart */
};

enum alarm {
    ALARM_DOUBT = 1, /* reads show a high error rate */
    ALARM_REPAIR = 2,
};

struct writer {
    struct envelope *sums; /* the parity so far, or NULL if the image has none */
    uint32_t written;
    bool is_taken;
};

struct row {
    struct row_memo memo;
    struct media_tag tag; /* while it holds data; else the sequence is 0 */
    struct writer *writer;
    uint64_t lent; /* a bit for each die */
    uint32_t width;
    bool is_remapped; /* it has, or has had, a spare or a mask */
    bool is_watched;  /* so its data is tested while it is new */
    _Atomic uint8_t alarms;
};

enum block_state {
    BLOCK_SOUND,
    BLOCK_SUSPECT,
    BLOCK_RETIRED,
};

#define PLACE_OWN 0
#define PLACE_NONE UINT32_MAX

struct block_memo {
    /* Of what the row's segment has of this die: either of those, or a row plus 1. */
    uint32_t place;
    enum block_state state;
    double level; /* its error rate with new data */
};

struct media {
    struct flash *flash;
    const struct flash_geometry *geometry;
    const struct env *env;
    struct media_client client;

    struct media_size size;
    struct row *rows;
    struct writer writers[MEDIA_WRITERS];
    struct envelope *ciphertext; /* CIPHER_PAGES, or NULL */
    _Atomic uint32_t *seen;      /* by block: see seen_of() */

    struct media_policy policy;
    double growth_per_day;
    bool has_measured_growth;
    double limit;
    bool is_recovering; /* reads may meet torn pages, so their wrong bits are not counted */
};

/* What was found in the pages of one block. */
struct reading {
    uint32_t pages; /* that ECC was enough for */
    uint32_t errors;
    uint32_t dead_pages;
    double age_days;
};

static inline uint32_t media_minute(const struct media *media)
{
    return (uint32_t)(flash_now_ns(media->flash) / NS_PER_MINUTE + 1);
}

static inline bool has_parity(const struct media *media, const struct row *row)
{
    return media->geometry->parity_dies > 0 && !row->memo.life.lacks_parity;
}

/* Besides recovery, only a test makes a segment weak. */
static inline bool is_torn(const struct row *row)
{
    return row->memo.life.is_weak && row->memo.life.tested_minute == 0;
}

/* memo.c */
struct row_memo row_memo_load(const struct media *media, uint32_t number);
void row_memo_save(struct media *media, uint32_t number);
struct block_memo block_memo_load(const struct media *media, struct flash_block block);
void block_memo_save(struct media *media, struct flash_block block, struct block_memo memo);
void block_set_state(struct media *media, struct flash_block block, enum block_state state);

/* layout.c. A segment's blocks are counted from 0, and its pages go on through the parity. */
void layout_load(struct media *media);
struct flash_block layout_block(const struct media *media, uint32_t number, uint32_t nth);
/* Returns false if the die is masked. */
bool layout_block_of_die(const struct media *media, uint32_t number, uint32_t die,
                         struct flash_block *block);
/* Lowers `*count` to the pages that lie side by side. */
struct flash_page layout_page(const struct media *media, uint32_t number, uint32_t index,
                              uint32_t *count);
bool layout_is_spare(const struct media *media, struct flash_block block);
/* Returns false if there is none. */
bool layout_take_spare(struct media *media, uint32_t number, uint32_t die);
void layout_mask(struct media *media, uint32_t number, uint32_t die);
/* Makes spares of a free segment. */
void layout_dissolve(struct media *media, uint32_t number);
/* Retires a free segment if it has too few blocks. Returns whether it stays. */
bool layout_keeps(struct media *media, uint32_t number);
void layout_discard(struct media *media, uint32_t number, uint32_t first, uint32_t end);
int layout_reserve(struct media *media, struct flash_block block);

/* read.c */
enum {
    PAGE_REBUILT = PAGE_BITS
};
struct binding page_binding(const struct media *media, const struct media_segment *segment,
                            uint32_t index);
/* Reads pages as they are, and gives the host's result for each. */
void pages_fetch(const struct media *media, struct flash_page first, uint32_t count,
                 struct envelope *pages, int *results);
/* The same from the host's disk, past its cache. */
void pages_fetch_uncached(const struct media *media, struct flash_page first, uint32_t count,
                          struct envelope *pages, int *results);
/* Makes a page that was fetched with that result what it was on flash. Returns the bits that ECC
 * has corrected, PAGE_REBUILT, or an error. */
int page_restore(const struct media *media, const struct media_segment *segment, uint32_t index,
                 struct envelope *page, int fetched);
/* What reads have found in a block since its erase or its last test, but for the age. */
struct reading seen_of(const struct media *media, struct flash_block block);
void seen_set(struct media *media, struct flash_block block, struct reading reading);

/* forecast.c */
/* Works out the growth and the limit, from the policy and the rows' samples. */
void forecast_update(struct media *media);
/* Keeps what a test tells about growth. */
void forecast_add_sample(struct media *media, uint32_t number, struct sample sample);
/* The factor by which a rate has grown when data is so old. */
double forecast_growth(const struct media *media, double age_days);
/* A level, moved toward a reading. */
double forecast_level(const struct media *media, double level, struct reading reading);
/* The rate of the data that was read, a retention period from now. */
double forecast_rate(const struct media *media, double level, struct reading reading);
/* A bit for each of a segment's blocks that must go for it to pass, given their forecasts. */
uint64_t forecast_failures(const struct media *media, const double *rates, uint32_t width);

/* renew.c */
/* Decides on a free segment's suspects, and replaces what is retired. Returns whether it stays. */
bool renew(struct media *media, uint32_t number);
/* Erases all its blocks, or what replaces them. Returns the same. */
bool renew_erase(struct media *media, uint32_t number);

/* patrol.c */
void patrol_enrol(struct media *media, uint32_t number);

#endif
