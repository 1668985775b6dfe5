/* Between two lives of a segment: trying its suspect blocks, and retiring those that fail. */
#include "media/state.h"

#include <string.h>

enum {
    TRIALS = 4
};

/* Rewrites the block and reads it back. Returns 0, 1 if the flash fails it, or the host's error. */
static int try_once(struct media *media, struct flash_block block, struct reading *reading)
{
    uint64_t pattern[FLASH_PAGE_BYTES / 8];
    uint64_t found[FLASH_PAGE_BYTES / 8];
    memset(pattern, 0x55, sizeof pattern);
    *reading = (struct reading){0};
    int result = flash_erase(media->flash, block) ? 0 : 1;
    for (; reading->pages < media->geometry->pages_per_block && result == 0; reading->pages++) {
        struct flash_page page = geometry_page(media->geometry, block, reading->pages);
        result = flash_program(media->flash, page, 1, pattern);
        if (result == 0)
            result = flash_read(media->flash, page, 1, found);
        for (size_t i = 0; i < COUNT_OF(found) && result == 0; i++)
            reading->errors += (uint32_t)__builtin_popcountll(found[i] ^ pattern[i]);
    }
    return result;
}

/* Returns whether it has shown errors. If the host fails, the block stays suspect. */
static bool try_block(struct media *media, struct flash_block block)
{
    struct block_memo memo = block_memo_load(media, block);
    struct reading all = {0};
    int result = layout_reserve(media, block);
    for (int trial = 0; trial < TRIALS && result == 0; trial++) {
        struct reading reading;
        result = try_once(media, block, &reading);
        all.pages += reading.pages;
        all.errors += reading.errors;
        if (all.errors == 0 && memo.level == 0)
            break;
    }
    if (result < 0)
        return false;
    memo.level = forecast_level(media, memo.level, all);
    memo.state = result == 0 ? BLOCK_SOUND : BLOCK_RETIRED;
    block_memo_save(media, block, memo);
    seen_set(media, block, all);
    return all.errors > 0;
}

/* Only a block that has shown errors in its trial can be retired. */
static void judge_suspects(struct media *media, uint32_t number)
{
    uint32_t width = media->rows[number].width;
    double rates[FLASH_DIES_MAX];
    uint64_t doubtful = 0;
    for (uint32_t nth = 0; nth < width; nth++) {
        struct flash_block block = layout_block(media, number, nth);
        if (block_memo_load(media, block).state == BLOCK_SUSPECT && try_block(media, block))
            doubtful |= UINT64_C(1) << nth;
        struct block_memo memo = block_memo_load(media, block);
        rates[nth] =
            memo.state == BLOCK_SOUND ? forecast_rate(media, memo.level, (struct reading){0}) : 0;
    }
    uint64_t failures = doubtful != 0 ? forecast_failures(media, rates, width) & doubtful : 0;
    for (uint32_t nth = 0; nth < width; nth++)
        if (failures >> nth & 1)
            block_set_state(media, layout_block(media, number, nth), BLOCK_RETIRED);
}

/* Returns false if the die stays masked. */
static bool find_block(struct media *media, uint32_t number, uint32_t die,
                       struct flash_block *block)
{
    bool has_block = layout_block_of_die(media, number, die, block);
    if (has_block && block_memo_load(media, *block).state != BLOCK_RETIRED)
        return true;
    if (!layout_take_spare(media, number, die) && has_block)
        layout_mask(media, number, die);
    return layout_block_of_die(media, number, die, block);
}

bool renew(struct media *media, uint32_t number)
{
    if (media_is_retired(media, number))
        return false;
    judge_suspects(media, number);
    struct flash_block block;
    for (uint32_t die = 0; die < media->geometry->dies; die++)
        find_block(media, number, die, &block);
    return layout_keeps(media, number);
}

bool renew_erase(struct media *media, uint32_t number)
{
    struct flash_block block;
    for (uint32_t die = 0; die < media->geometry->dies; die++) {
        while (find_block(media, number, die, &block)) {
            seen_set(media, block, (struct reading){0});
            if (flash_erase(media->flash, block))
                break;
            block_set_state(media, block, BLOCK_RETIRED);
        }
    }
    return layout_keeps(media, number);
}

/* The life is not saved, to spare a write: the log's note tells that it is over. */
void media_release(struct media *media, uint32_t number)
{
    media->rows[number].tag = (struct media_tag){0};
    media->rows[number].memo.life = (struct life){0};
    renew(media, number);
}
