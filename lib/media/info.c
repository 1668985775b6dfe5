#include "media/info.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "media/state.h"

#include <math.h>

#define BASE_RATE_UNIT 1e-12

enum {
    FLAG_RETIRED = 1,
    FLAG_LACKS_PARITY = 2,
    FLAG_WEAK = 4,
};

static void put_sample(uint8_t **at, struct sample sample)
{
    put_u32(at, sample.errors);
    put_u32(at, sample.age_minutes);
}

static void get_sample(const uint8_t **at, struct sample *sample)
{
    sample->errors = get_u32(at);
    sample->age_minutes = get_u32(at);
}

struct row_info row_info_load(const struct media *media, uint32_t number)
{
    const uint8_t *at = flash_row_info(media->flash, number);
    uint32_t flags = get_u32(&at);
    struct row_info info = {
        .is_retired = flags & FLAG_RETIRED,
        .cycle = {.lacks_parity = flags & FLAG_LACKS_PARITY, .is_weak = flags & FLAG_WEAK}};
    info.cycle.written = get_u32(&at);
    info.cycle.started_minute = get_u32(&at);
    info.cycle.tested_minute = get_u32(&at);
    get_sample(&at, &info.cycle.first);
    get_sample(&at, &info.early);
    get_sample(&at, &info.late);
    return info;
}

void row_info_save(struct media *media, uint32_t number)
{
    const struct row_info *info = &media->rows[number].info;
    uint8_t bytes[FLASH_ROW_INFO_BYTES] = {0};
    uint8_t *at = bytes;
    put_u32(&at, (info->is_retired ? FLAG_RETIRED : 0U) |
                     (info->cycle.lacks_parity ? FLAG_LACKS_PARITY : 0U) |
                     (info->cycle.is_weak ? FLAG_WEAK : 0U));
    put_u32(&at, info->cycle.written);
    put_u32(&at, info->cycle.started_minute);
    put_u32(&at, info->cycle.tested_minute);
    put_sample(&at, info->cycle.first);
    put_sample(&at, info->early);
    put_sample(&at, info->late);
    flash_set_row_info(media->flash, number, bytes);
}

struct block_info block_info_load(const struct media *media, struct flash_block block)
{
    const uint8_t *at = flash_block_info(media->flash, block);
    struct block_info info;
    info.mapping = get_u32(&at);
    info.base_rate = get_u32(&at) * BASE_RATE_UNIT;
    info.state = min_u32(get_u8(&at), BLOCK_RETIRED);
    return info;
}

void block_info_save(struct media *media, struct flash_block block, struct block_info info)
{
    uint8_t bytes[FLASH_BLOCK_INFO_BYTES] = {0};
    uint8_t *at = bytes;
    put_u32(&at, info.mapping);
    /* Round down. With rounding to the nearest, a base rate would never sink to 0. */
    put_u32(&at, (uint32_t)fmin(info.base_rate / BASE_RATE_UNIT + 0.01, UINT32_MAX));
    put_u8(&at, (uint8_t)info.state);
    flash_set_block_info(media->flash, block, bytes);
}

void block_set_state(struct media *media, struct flash_block block, enum block_state state)
{
    struct block_info info = block_info_load(media, block);
    info.state = info.state == BLOCK_RETIRED ? BLOCK_RETIRED : state;
    block_info_save(media, block, info);
}
