/* Opening the media, and simple questions about its segments. */
#include "media/media.h"

#include "base/arith.h"
#include "base/array.h"
#include "media/forecast.h"
#include "media/layout.h"
#include "media/patrol.h"
#include "media/state.h"

#include <errno.h>
#include <stdlib.h>

int media_allocate_rows(struct media *media, uint32_t rows)
{
    size_t dies = media->geometry->dies;
    size_t old_rows = media->size.segments;
    bool fails = false;
    media->rows = array_enlarge(media->rows, old_rows, rows, sizeof *media->rows, &fails);
    media->read_counts = array_enlarge(media->read_counts, old_rows * dies, rows * dies,
                                       sizeof *media->read_counts, &fails);
    return fails ? -ENOMEM : 0;
}

void media_add_rows(struct media *media)
{
    layout_load(media);
}

static int allocate(struct media *media)
{
    const struct flash_geometry *geometry = media->geometry;
    if (media_allocate_rows(media, geometry->rows) < 0)
        return -ENOMEM;
    for (size_t i = 0; i < MEDIA_WRITERS && geometry->parity_dies > 0; i++)
        if (!(media->writers[i].sums = malloc(geometry->pages_per_block * sizeof(struct envelope))))
            return -ENOMEM;
    if (flash_binding(media->flash).keys &&
        !(media->ciphertext = malloc(CIPHER_PAGES * sizeof *media->ciphertext)))
        return -ENOMEM;
    return 0;
}

int media_open(struct flash *flash, const struct env *env, const struct media_client *client,
               struct media **media)
{
    struct media *self = malloc(sizeof *self);
    if (!self)
        return -ENOMEM;
    *self = (struct media){.flash = flash,
                           .geometry = &flash_superblock(flash)->geometry,
                           .env = env,
                           .client = *client};
    if (allocate(self) < 0) {
        media_free(self);
        return -ENOMEM;
    }
    layout_load(self);
    media_set_policy(self, MEDIA_POLICY_DEFAULT);
    *media = self;
    return 0;
}

void media_free(struct media *media)
{
    for (size_t i = 0; i < MEDIA_WRITERS; i++)
        free(media->writers[i].sums);
    free(media->ciphertext);
    free(media->read_counts);
    free(media->rows);
    free(media);
}

void media_set_policy(struct media *media, struct media_policy policy)
{
    media->policy = policy;
    forecast_update(media);
}

const struct media_size *media_size(const struct media *media)
{
    return &media->size;
}

uint32_t media_pages(const struct media *media, uint32_t number)
{
    const struct row *row = &media->rows[number];
    return (uint32_t)excess_u64(row->width, has_parity(media, row)) *
           media->geometry->pages_per_block;
}

uint32_t media_wear(const struct media *media, uint32_t number)
{
    uint32_t wear = 0;
    for (uint32_t nth = 0; nth < media->rows[number].width; nth++)
        wear = max_u32(wear, flash_erase_count(media->flash, layout_block(media, number, nth)));
    return wear;
}

bool media_is_retired(const struct media *media, uint32_t number)
{
    return media->rows[number].info.is_retired;
}

bool media_is_weak(const struct media *media, uint32_t number)
{
    const struct cycle *cycle = &media->rows[number].info.cycle;
    return cycle->is_weak || cycle->lacks_parity;
}

bool media_lacks_parity(const struct media *media, uint32_t number)
{
    return media->rows[number].info.cycle.lacks_parity;
}

void media_register(struct media *media, const struct media_segment *segment)
{
    media->rows[segment->number].tag = segment->tag;
    patrol_schedule(media, segment->number);
}
