/* Fault injection for the rig's store, and checks of what survives it. */
#include "log/open/parts.h"
#include "tests/unit/rig.h"

void destroy_row(uint32_t row)
{
    disk_damage(rig.disk, row_start(row), RIG_ROW_PAGES);
}

struct flash *peek_flash(void)
{
    struct flash *flash;
    ck_ok(flash_open(&rig.disk->backing, &rig.env.env, true, &flash, &(struct error){0}));
    return flash;
}

void destroy_metacopies(void)
{
    struct flash *flash = peek_flash();
    for (uint32_t row = 0; row < RIG_ROWS; row++)
        if (flash_segment_state(flash, row) &&
            flash_segment_state(flash, row)[1] == STREAM_METACOPY)
            disk_damage(rig.disk, row_start(row) + 1, RIG_ROW_PAGES - 2);
    flash_close(flash);
}

static uint64_t page_of(const char *text)
{
    int64_t offset = disk_find(rig.disk, text, strlen(text));
    ck_assert_int_ge(offset, 0);
    return (uint64_t)offset / FLASH_PAGE_BYTES;
}

void destroy_page_of(const char *text)
{
    disk_damage(rig.disk, page_of(text), 1);
}

uint32_t row_of(const char *text)
{
    return (uint32_t)((page_of(text) - 1) / RIG_ROW_PAGES);
}

uint32_t lost_blocks(struct fs_ref file, uint64_t seed, uint64_t length)
{
    uint32_t lost = 0;
    for (uint64_t offset = 0; offset < length; offset += STORE_BLOCK_BYTES) {
        ssize_t result = check_noise(file, seed, offset, STORE_BLOCK_BYTES);
        ck_assert(result == 0 || result == -EBADMSG);
        lost += result < 0;
    }
    return lost;
}

void repair(void)
{
    ck_ok(rig_open(LOG_REPAIR));
    ck_ok(store_verify_log(rig.store, &(struct log_findings){0}));
    problems(true);
    ck_ok(store_gc(rig.store));
    rig_remount();
    struct log_findings findings;
    ck_ok(store_verify_log(rig.store, &findings));
    ck_assert_uint_eq(findings.pages.lost, 0);
}

struct page_findings scrub(void)
{
    struct scrub state = {0};
    do
        ck_ok(store_scrub_step(rig.store, &state));
    while (state.next < state.segments);
    ck_ok(store_gc(rig.store));
    return state.findings;
}

struct media_health health(void)
{
    return store_health(rig.store, NULL, NULL);
}

static void count_grade(void *context, const struct block_health *block)
{
    ((uint32_t *)context)[block->grade]++;
}

uint32_t blocks_of_grade(enum block_grade grade)
{
    uint32_t counts[GRADES] = {0};
    store_health(rig.store, count_grade, counts);
    return counts[grade];
}
