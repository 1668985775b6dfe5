/* The lifetime experiment: the same ageing flash, under the same work, is run to the end of its
 * life with each way of retiring blocks. Now and then, and at the end, a copy of it is left without
 * power for the retention period, and then read. */
#ifndef VOFS_TESTS_LIFETIME_H
#define VOFS_TESTS_LIFETIME_H

#include "base/buffer.h"
#include "media/media.h"

#include <stdio.h>

struct setup {
    uint64_t image_bytes;
    uint32_t endurance;
    uint64_t seed;
};

struct way {
    const char *name;
    const char *colour;
    struct media_policy policy;
};

struct checkup {
    double days; /* each day, programs write as much as the image's size */
    double room; /* as a share of the original room */
    double lost; /* as a share of the data, after the time without power */
};

struct life_story {
    const struct way *way;
    struct buffer checkups;
    const char *ending;
    uint64_t retired_blocks;
    double mean_erases;
};

static inline size_t checkup_count(const struct life_story *story)
{
    return story->checkups.length / sizeof(struct checkup);
}

static inline struct checkup checkup_at(const struct life_story *story, size_t index)
{
    return ((const struct checkup *)story->checkups.data)[index];
}

/* Runs a new flash to the end of its life, retiring blocks in the given way. */
struct life_story live(const struct setup *setup, const struct way *way);

/* Draws the charts of the runs as SVG. */
void plot(FILE *svg, const struct life_story *stories, size_t count);

#endif
