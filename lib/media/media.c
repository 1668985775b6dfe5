#include "media/media.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "base/crc.h"

#include <assert.h>
#include <errno.h>

static_assert(sizeof(struct media_page) == FLASH_PAGE_BYTES, "a page has no padding");

enum {
    TIME_BYTES = 8,
    CHECKED_BYTES = MEDIA_PAYLOAD_BYTES + TIME_BYTES
};

void media_init(struct media *media, struct flash *flash, const struct env *env)
{
    const struct flash_geometry *geometry = &flash_superblock(flash)->geometry;
    *media = (struct media){.flash = flash,
                            .env = env,
                            .segments = geometry->rows,
                            .segment_pages = geometry->dies * geometry->pages_per_block};
}

static uint32_t dies_of(const struct media *media)
{
    return flash_superblock(media->flash)->geometry.dies;
}

struct media_segment media_start(struct media *media, uint32_t number, uint64_t sequence)
{
    for (uint32_t die = 0; die < dies_of(media); die++)
        flash_erase(media->flash, (struct flash_block){number, die});
    struct media_segment segment = {.number = number, .tag.sequence = sequence};
    media->env->random(media->env->context, &segment.tag.salt, sizeof segment.tag.salt);
    return segment;
}

static uint32_t checksum(const struct media *media, const struct media_segment *segment,
                         uint32_t index, const struct media_page *page)
{
    uint8_t binding[FLASH_ID_BYTES + 24];
    uint8_t *at = binding;
    put_bytes(&at, flash_superblock(media->flash)->id, FLASH_ID_BYTES);
    put_u32(&at, segment->number);
    put_u32(&at, index);
    put_u64(&at, segment->tag.sequence);
    put_u64(&at, segment->tag.salt);
    return crc32c(crc32c(0, binding, sizeof binding), page, CHECKED_BYTES);
}

int media_write(struct media *media, const struct media_segment *segment, uint32_t first,
                uint32_t count, struct media_page *pages)
{
    int64_t now_ns = media->env->wall_ns(media->env->context);
    for (uint32_t i = 0; i < count; i++) {
        uint8_t *at = pages[i].trailer;
        put_u64(&at, (uint64_t)now_ns);
        put_u32(&at, checksum(media, segment, first + i, &pages[i]));
    }
    return flash_program(media->flash, (struct flash_page){segment->number, first}, count, pages);
}

int media_read(const struct media *media, const struct media_segment *segment, uint32_t first,
               uint32_t count, struct media_page *pages)
{
    int result =
        flash_read(media->flash, (struct flash_page){segment->number, first}, count, pages);
    for (uint32_t i = 0; i < count && result == 0; i++) {
        const uint8_t *at = pages[i].trailer + TIME_BYTES;
        if (get_u32(&at) != checksum(media, segment, first + i, &pages[i]))
            result = -EBADMSG;
    }
    return result;
}

uint32_t media_wear(const struct media *media, uint32_t number)
{
    uint32_t wear = 0;
    for (uint32_t die = 0; die < dies_of(media); die++)
        wear = max_u32(wear, flash_erase_count(media->flash, (struct flash_block){number, die}));
    return wear;
}
