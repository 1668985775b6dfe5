/* The flash, its labels and its superblock. */
#include "tests/support/forge.h"
#include "tests/unit/rig.h"

static struct flash *flash;
static struct envelope page;

static void open_flash(void)
{
    ck_ok(flash_open(&rig.disk->backing, &rig.env.env, false, &flash, &(struct error){0}));
}

static void start(void)
{
    rig_format();
    open_flash();
}

static void stop(void)
{
    flash_close(flash);
    rig_stop();
}

static void sync_flash(ticket_t ticket)
{
    ck_ok(flash_sync_begin(flash, ticket));
    ck_ok(flash_sync_wait(flash));
    flash_sync_end(flash, ticket);
}

static int program(uint32_t index)
{
    memset(&page, 'x', sizeof page);
    return flash_program(flash, (struct flash_page){0, index}, 1, &page);
}

START_TEST(broken_nand_rule_is_reported)
{
    ck_assert_int_eq(program(0), -EPROTO);
    flash_erase(flash, (struct flash_block){0, 0});
    ck_assert_int_eq(program(1), -EPROTO);
    ck_ok(program(0));
    ck_assert_int_eq(program(0), -EPROTO);
    ck_ok(program(1));
    ck_assert_int_eq(program(16), -EPROTO);
    ck_assert_uint_eq(rig.env.message_count, 4);
}

START_TEST(erased_page_reads_as_zeros)
{
    flash_erase(flash, (struct flash_block){0, 0});
    ck_ok(program(0));
    flash_erase(flash, (struct flash_block){0, 0});
    ck_ok(flash_read(flash, (struct flash_page){0, 0}, 1, &page));
    ck_assert_mem_eq(&page, &(struct envelope){0}, sizeof page);
}

START_TEST(short_programs_prezero_the_rest_of_their_block_and_no_more)
{
    const struct flash_geometry *geometry = &flash_superblock(flash)->geometry;
    uint32_t pages = geometry->pages_per_block;
    flash_erase(flash, (struct flash_block){0, 0});
    flash_erase(flash, (struct flash_block){0, 1});
    ck_ok(program(pages));
    uint64_t allocated = disk_allocated_pages(rig.disk);
    ck_ok(program(0));
    ck_assert_uint_eq(disk_allocated_pages(rig.disk), allocated + 1);
    for (uint32_t index = 1; index < 3; index++)
        ck_ok(program(index));
    ck_assert_uint_eq(disk_allocated_pages(rig.disk), allocated + pages);
    ck_assert_uint_eq(flash_bytes_written(flash), 4 * sizeof page);
    for (uint32_t index = 0; index <= pages; index++) {
        ck_ok(flash_read(flash, (struct flash_page){0, index}, 1, &page));
        ck_assert_uint_eq(page.payload[0], index < 3 || index == pages ? 'x' : 0);
    }
}

START_TEST(erase_counts_outlive_a_reopen)
{
    for (int i = 0; i < 3; i++)
        flash_erase(flash, (struct flash_block){5, 2});
    sync_flash(1);
    flash_close(flash);
    open_flash();
    ck_assert_uint_eq(flash_erase_count(flash, (struct flash_block){5, 2}), 3);
    ck_assert_uint_eq(flash_erase_count(flash, (struct flash_block){5, 1}), 0);
}

START_TEST(power_cut_leaves_the_old_segment_state_or_the_new)
{
    flash_set_segment_state(flash, 0, (uint8_t[FLASH_SEGMENT_STATE_BYTES]){"old"});
    sync_flash(1);
    flash_set_segment_state(flash, 0, (uint8_t[FLASH_SEGMENT_STATE_BYTES]){"new"});
    ck_ok(flash_sync_begin(flash, 2));
    uint32_t newer = 0;
    for (uint64_t seed = 0; seed < 200; seed++) {
        struct disk *cut = disk_after_power_cut(rig.disk, seed);
        struct flash *after;
        ck_ok(flash_open(&cut->backing, &rig.env.env, true, &after, &(struct error){0}));
        const char *state = (const char *)flash_segment_state(after, 0);
        newer += strcmp(state, "new") == 0;
        ck_assert(strcmp(state, "new") == 0 || strcmp(state, "old") == 0);
        flash_close(after);
        disk_free(cut);
    }
    ck_assert(newer > 0 && newer < 200);
}

/* Bands of five, two, one and three rows, and then rows in no band. */
START_TEST(second_labels_lie_where_the_format_says)
{
    static const uint32_t ends_row[] = {2, 3, 4, 0, 1, 5, 6, 7, 9, 10, 8, 11, 12, 13};
    const struct flash_geometry geometry = {
        .dies = 4, .pages_per_block = 16, .rows = COUNT_OF(ends_row), .band_ends = {5, 7, 8, 11}};
    for (uint32_t row = 0; row < geometry.rows; row++)
        ck_assert_uint_eq(geometry_label_offset(&geometry, row, 1),
                          (row_start(ends_row[row] + 1) - 1) * FLASH_PAGE_BYTES);
}

START_TEST(either_superblock_is_enough_and_the_other_is_repaired)
{
    flash_close(flash);
    disk_damage(rig.disk, _i == 0 ? 0 : disk_pages(rig.disk) - 1, 1);
    open_flash();
    ck_assert(flash_found_bad_superblock(flash));
    flash_close(flash);
    open_flash();
    ck_assert(!flash_found_bad_superblock(flash));
}

/* Each copy has its content in its first sector, and its checksum in its last. */
START_TEST(superblock_that_a_power_cut_tears_is_no_damage)
{
    enum {
        SECTOR = 512
    };
    bool is_first_copy = _i & 1;
    uint8_t old[FLASH_PAGE_BYTES];
    flash_close(flash);
    rig_stop();
    rig_format_as((struct flash_params){.image_bytes = 16 * MIB, .key_cost.passes = _i >= 4});
    struct backing *backing = &rig.disk->backing;
    open_flash();
    ck_ok(backing_read(backing, 0, old, sizeof old));
    ck_ok(flash_add_features(flash, FLASH_FEATURE_COMMIT_TIMES));
    flash_close(flash);
    uint64_t copy = is_first_copy ? 0 : backing->size_bytes - sizeof old;
    size_t sector = _i & 2 ? sizeof old - SECTOR : 0;
    ck_ok(backing_write(backing, copy + sector, old + sector, SECTOR));
    if (!is_first_copy) /* the first copy is written second */
        ck_ok(backing_write(backing, 0, old, sizeof old));
    open_flash();
    ck_assert(!flash_found_bad_superblock(flash));
    ck_assert_uint_eq(superblock_bad_copies(backing, flash_superblock(flash)), 0);
}

static const struct {
    size_t offset;
    const char *message;
    int on_reading;
} novelties[] = {{8, "format 15", -EPROTONOSUPPORT},
                 {17, "features 0xf00", -EPROTONOSUPPORT},
                 {20, "features 0xf00000000", 0}};

START_TEST(newer_image_is_refused_by_name_and_left_untouched)
{
    uint8_t super[FLASH_PAGE_BYTES];
    ck_ok(backing_read(&rig.disk->backing, 0, super, sizeof super));
    super[novelties[_i].offset] = 15;
    seal_superblock(super);
    ck_ok(backing_write(&rig.disk->backing, 0, super, sizeof super));

    uint64_t changes = rig.disk->changes;
    struct error error = {0};
    ck_assert_int_eq(store_open(&rig.disk->backing, &rig.env.env, LOG_REPAIR, &rig.store, &error),
                     -EPROTONOSUPPORT);
    ck_assert_ptr_nonnull(strstr(error.text, novelties[_i].message));
    ck_assert_int_eq(superblock_grow(&rig.disk->backing, &rig.env.env, GIB, &error),
                     -EPROTONOSUPPORT);
    ck_assert_int_eq(store_open(&rig.disk->backing, &rig.env.env, LOG_READ, &rig.store, &error),
                     novelties[_i].on_reading);
    ck_assert_uint_eq(rig.disk->changes, changes);
}

START_TEST(labels_cannot_make_a_mount_read_all_of_a_hollow_image)
{
    struct flash_params params = {.image_bytes = 8 * GIB};
    struct superblock super;
    flash_close(flash);
    ck_ok(superblock_plan(&params, &rig.env.env, &super, &(struct error){0}));
    ck_ok(superblock_format(&rig.disk->backing, &super, &(struct error){0}));
    open_flash();
    for (uint32_t row = 0; row < super.geometry.rows; row++)
        flash_set_segment_state(flash, row, (uint8_t[FLASH_SEGMENT_STATE_BYTES]){1 /* open */});
    sync_flash(1);
    ck_ok(store_open(&rig.disk->backing, &rig.env.env, LOG_READ, &rig.store, &(struct error){0}));
    ck_assert_uint_le(rig.disk->pages_read, disk_pages(rig.disk) / 3);
}

void add_flash_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_test(tests, broken_nand_rule_is_reported);
    tcase_add_test(tests, erased_page_reads_as_zeros);
    tcase_add_test(tests, short_programs_prezero_the_rest_of_their_block_and_no_more);
    tcase_add_test(tests, erase_counts_outlive_a_reopen);
    tcase_add_test(tests, power_cut_leaves_the_old_segment_state_or_the_new);
    tcase_add_test(tests, second_labels_lie_where_the_format_says);
    tcase_add_loop_test(tests, either_superblock_is_enough_and_the_other_is_repaired, 0, 2);
    tcase_add_loop_test(tests, superblock_that_a_power_cut_tears_is_no_damage, 0, 8);
    tcase_add_loop_test(tests, newer_image_is_refused_by_name_and_left_untouched, 0,
                        COUNT_OF(novelties));
    tcase_add_test(tests, labels_cannot_make_a_mount_read_all_of_a_hollow_image);
}
