/* What the media knows of its blocks. Rates are raw bit error rates. */
#ifndef VOFS_MEDIA_HEALTH_H
#define VOFS_MEDIA_HEALTH_H

#include "media/media.h"

/* From the best to the worst. */
enum block_grade {
    GRADE_UNUSED,
    GRADE_SPARE,
    GRADE_GOOD,
    GRADE_FAIR, /* its forecast is above a quarter of the limit */
    GRADE_POOR, /* or above the limit, so that the others of its segment must be better */
    GRADE_SUSPECT,
    GRADE_RETIRED,
    GRADES,
};

struct grade_name {
    const char *word;
    char letter; /* for a map */
};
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
    double limit;             /* at which a segment of like blocks just passes */
    double growth;            /* of rates over the retention period */
    bool has_measured_growth; /* or else it is assumed */
    uint32_t weak_segments;
    uint32_t remapped_blocks;
    uint32_t masked_blocks;
};

typedef void block_visitor(void *context, const struct block_health *block);
struct media_health media_health(const struct media *media, block_visitor *visit, void *context);

#endif
