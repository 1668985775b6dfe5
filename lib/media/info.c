/* What the media keeps in the labels. */
#include "base/bytes.h"
#include "media/state.h"

#include <math.h>

#define LEVEL_UNIT 1e-12

enum {
    FLAG_DONOR = 1,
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

struct row_memo row_memo_load(const struct media *media, uint32_t number)
{
    const uint8_t *at = flash_row_memo(media->flash, number);
    uint32_t flags = get_u32(&at);
    struct row_memo memo = {
        .is_donor = flags & FLAG_DONOR,
        .life = {.lacks_parity = flags & FLAG_LACKS_PARITY, .is_weak = flags & FLAG_WEAK}};
    memo.life.written = get_u32(&at);
    memo.life.started_minute = get_u32(&at);
    memo.life.tested_minute = get_u32(&at);
    get_sample(&at, &memo.life.first);
    get_sample(&at, &memo.early);
    get_sample(&at, &memo.late);
    return memo;
}

void row_memo_save(struct media *media, uint32_t number)
{
    const struct row_memo *memo = &media->rows[number].memo;
    uint8_t bytes[FLASH_ROW_MEMO_BYTES] = {0};
    uint8_t *at = bytes;
    put_u32(&at, (memo->is_donor ? FLAG_DONOR : 0U) |
                     (memo->life.lacks_parity ? FLAG_LACKS_PARITY : 0U) |
                     (memo->life.is_weak ? FLAG_WEAK : 0U));
    put_u32(&at, memo->life.written);
    put_u32(&at, memo->life.started_minute);
    put_u32(&at, memo->life.tested_minute);
    put_sample(&at, memo->life.first);
    put_sample(&at, memo->early);
    put_sample(&at, memo->late);
    flash_set_row_memo(media->flash, number, bytes);
}

struct block_memo block_memo_load(const struct media *media, struct flash_block block)
{
    const uint8_t *at = flash_block_memo(media->flash, block);
    struct block_memo memo;
    memo.place = get_u32(&at);
    memo.level = get_u32(&at) * LEVEL_UNIT;
    memo.state = min_u32(get_u8(&at), BLOCK_RETIRED);
    return memo;
}

void block_memo_save(struct media *media, struct flash_block block, struct block_memo memo)
{
    uint8_t bytes[FLASH_BLOCK_MEMO_BYTES] = {0};
    uint8_t *at = bytes;
    put_u32(&at, memo.place);
    /* Not to the nearest, or a level would never sink to 0. */
    put_u32(&at, (uint32_t)fmin(memo.level / LEVEL_UNIT + 0.01, UINT32_MAX));
    put_u8(&at, (uint8_t)memo.state);
    flash_set_block_memo(media->flash, block, bytes);
}

void block_set_state(struct media *media, struct flash_block block, enum block_state state)
{
    struct block_memo memo = block_memo_load(media, block);
    memo.state = memo.state == BLOCK_RETIRED ? BLOCK_RETIRED : state;
    block_memo_save(media, block, memo);
}
