/* A report on the media's blocks, for `vofs health`. All rates are raw bit error rates. */
#ifndef VOFS_MEDIA_HEALTH_H
#define VOFS_MEDIA_HEALTH_H

#include "media/media.h"

/* From the best to the worst. */
enum block_grade {
    GRADE_UNUSED,
    GRADE_SPARE,
    GRADE_GOOD,
    GRADE_FAIR, /* its forecast is above a quarter of the limit */
    GRADE_POOR, /* its forecast is above the limit, so its segment's other blocks must be better */
    GRADE_SUSPECT,
    GRADE_RETIRED,
    GRADES,
};

struct grade_name {
    const char *word;
    char letter; /* for the map of blocks */
};
/* Returns the word and the letter by which users see the grade. */
struct grade_name grade_name(enum block_grade grade);

struct block_health {
    struct flash_block block;
    enum block_grade grade;
    uint32_t erases;
    double rate;     /* as measured since its last erase */
    double forecast; /* for the end of the retention period */
};

struct media_health {
    struct media_policy policy;
    struct media_size size;
    uint32_t dies;
    double limit;             /* the rate at which a segment of equal blocks just passes */
    double growth;            /* the factor by which rates grow over the retention period */
    bool has_measured_growth; /* if false, `growth` is an assumed value */
    uint32_t weak_segments;
    uint32_t remapped_blocks;
    uint32_t masked_blocks;
};

/* Is called for each erase block. */
typedef void block_visitor(void *context, const struct block_health *block);
/* Returns the totals, and calls `visit` for every block unless that is NULL. Reads nothing from
 * the image. */
struct media_health media_health(const struct media *media, block_visitor *visit, void *context);

#endif
