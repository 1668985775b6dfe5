#include "media/retire.h"

#include "base/arith.h"
#include "media/forecast.h"
#include "media/info.h"
#include "media/layout.h"
#include "media/read.h"
#include "media/state.h"

#include <string.h>

enum {
    WRITE_TESTS = 4
};

/* Erases the block, writes a pattern and reads it back. Returns 0, 1 if the erase or a program
 * fails, or the host's error. */
static int write_test_once(struct media *media, struct flash_block block,
                           struct measurement *measurement)
{
    uint64_t pattern[FLASH_PAGE_BYTES / 8];
    uint64_t found[FLASH_PAGE_BYTES / 8];
    memset(pattern, 0x55, sizeof pattern);
    *measurement = (struct measurement){0};
    int result = flash_erase(media->flash, block) ? 0 : 1;
    for (; measurement->pages < media->geometry->pages_per_block && result == 0;
         measurement->pages++) {
        struct flash_page page = geometry_page(media->geometry, block, measurement->pages);
        result = flash_program(media->flash, page, 1, pattern);
        if (result == 0)
            result = flash_read(media->flash, page, 1, found);
        for (size_t i = 0; i < COUNT_OF(found) && result == 0; i++)
            measurement->errors += (uint32_t)__builtin_popcountll(found[i] ^ pattern[i]);
    }
    return result;
}

/* Tests a suspect block, and updates its base rate and state. Returns whether it showed any
 * wrong bit. If the host fails, the block stays suspect. */
static bool write_test(struct media *media, struct flash_block block)
{
    struct block_info info = block_info_load(media, block);
    struct measurement all = {0};
    int result = layout_reserve(media, block);
    for (int round = 0; round < WRITE_TESTS && result == 0; round++) {
        struct measurement measurement;
        result = write_test_once(media, block, &measurement);
        all.pages += measurement.pages;
        all.errors += measurement.errors;
        if (all.errors == 0 && info.base_rate == 0)
            break;
    }
    if (result < 0)
        return false;
    info.base_rate = forecast_base_rate(media, info.base_rate, all);
    info.state = result == 0 ? BLOCK_SOUND : BLOCK_RETIRED;
    block_info_save(media, block, info);
    read_counts_set(media, block, all);
    return all.errors > 0;
}

/* A forecast can retire a block only if the block has shown errors in its write test. */
static void test_suspects(struct media *media, uint32_t number)
{
    uint32_t width = media->rows[number].width;
    double rates[FLASH_DIES_MAX];
    uint64_t with_errors = 0;
    for (uint32_t nth = 0; nth < width; nth++) {
        struct flash_block block = layout_block(media, number, nth);
        if (block_info_load(media, block).state == BLOCK_SUSPECT && write_test(media, block))
            with_errors |= UINT64_C(1) << nth;
        struct block_info info = block_info_load(media, block);
        rates[nth] = info.state == BLOCK_SOUND
                         ? forecast_rate(media, info.base_rate, (struct measurement){0})
                         : 0;
    }
    uint64_t failures = with_errors != 0 ? forecast_failures(media, rates, width) & with_errors : 0;
    for (uint32_t nth = 0; nth < width; nth++)
        if (failures >> nth & 1)
            block_set_state(media, layout_block(media, number, nth), BLOCK_RETIRED);
}

/* Finds the segment's block of that die, taking a spare if its own is retired or masked. Returns
 * false if the die ends up masked. */
static bool find_block(struct media *media, uint32_t number, uint32_t die,
                       struct flash_block *block)
{
    bool has_block = layout_block_of_die(media, number, die, block);
    if (has_block && block_info_load(media, *block).state != BLOCK_RETIRED)
        return true;
    if (!layout_take_spare(media, number, die) && has_block)
        layout_mask(media, number, die);
    return layout_block_of_die(media, number, die, block);
}

bool retire_bad_blocks(struct media *media, uint32_t number)
{
    if (media_is_retired(media, number))
        return false;
    test_suspects(media, number);
    struct flash_block block;
    for (uint32_t die = 0; die < media->geometry->dies; die++)
        find_block(media, number, die, &block);
    return layout_retire_if_narrow(media, number);
}

bool retire_while_erasing(struct media *media, uint32_t number)
{
    struct flash_block block;
    for (uint32_t die = 0; die < media->geometry->dies; die++) {
        while (find_block(media, number, die, &block)) {
            read_counts_set(media, block, (struct measurement){0});
            if (flash_erase(media->flash, block))
                break;
            block_set_state(media, block, BLOCK_RETIRED);
        }
    }
    return layout_retire_if_narrow(media, number);
}

/* The cleared cycle is not saved, to avoid a write. The log's FREE state already says that it is
 * over. */
void media_release(struct media *media, uint32_t number)
{
    media->rows[number].tag = (struct media_tag){0};
    media->rows[number].info.cycle = (struct cycle){0};
    retire_bad_blocks(media, number);
}
