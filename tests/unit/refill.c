/* Refills and rejoins after damage in chosen places. The simulator covers damage in random
 * places. */
#include "mirror/server.h"
#include "object/object.h"
#include "store/parts.h"
#include "tests/unit/twin.h"

#include <stdio.h>

enum {
    BLOCK = STORE_BLOCK_BYTES,
    CHUNK = 4 * BLOCK,
    FILE_BYTES = 4 * CHUNK,
    OLD = 1, /* seeds of noise */
    NEW,
    OTHER,
    BESIDE,
};

/* Returns the page that holds the byte at `offset` of a file of noise. */
static uint64_t page_at(const struct disk *disk, uint64_t seed, uint32_t offset)
{
    uint8_t block[BLOCK];
    make_noise(seed, offset - offset % BLOCK, block);
    int64_t found = disk_find(disk, block + offset % BLOCK, 16);
    ck_assert_int_ge(found, 0);
    return (uint64_t)found / FLASH_PAGE_BYTES;
}

static uint32_t row_at(const struct disk *disk, uint64_t seed, uint32_t offset)
{
    return (uint32_t)((page_at(disk, seed, offset) - 1) / RIG_ROW_PAGES);
}

static void destroy_page_at(struct disk *disk, uint64_t seed, uint32_t offset)
{
    disk_damage(disk, page_at(disk, seed, offset), 1);
}

static void lose_records_of(uint32_t row)
{
    disk_damage(rig.disk, row_start(row) + 1, RIG_ROW_PAGES - 2);
    destroy_metacopies();
    ck_assert_int_eq(rig_open(LOG_WRITE), -EBADMSG);
}

static void lose_labels_of(uint32_t row)
{
    struct superblock super;
    ck_ok(superblock_load(&rig.disk->backing, &super, &(struct error){0}));
    for (uint8_t copy = 0; copy < 2; copy++)
        disk_damage(rig.disk, geometry_label_offset(&super.geometry, row, copy) / FLASH_PAGE_BYTES,
                    1);
    ck_assert_int_eq(rig_open(LOG_WRITE), -EBADMSG);
}

/* Overwrites a range of "f" in one group, so that all its records are live. */
static void overwrite(uint64_t seed, uint32_t offset, uint32_t length)
{
    static uint8_t bytes[FILE_BYTES];
    for (uint32_t done = 0; done < length; done += BLOCK)
        make_noise(seed, offset + done, bytes + done);
    ck_ok(try_write(at(LIVE_VIEW, "f"), offset, bytes, length));
}

static void catch_up(void)
{
    ck_ok(twin_catch_up(&(struct error){0}));
}

static void refill_and_open(void)
{
    ck_ok(twin_refill(&(struct refill_result){0}));
    ck_ok(rig_open(LOG_WRITE));
}

static uint32_t lost_of(const char *path, uint64_t seed)
{
    return lost_blocks(at(LIVE_VIEW, path), seed, FILE_BYTES);
}

/* Both sides have the files "f" and "other". The store has each in a segment of its own. */
static void start(void)
{
    twin_start();
    put_noise(LIVE_VIEW, "other", OTHER, FILE_BYTES);
    rig_remount();
    put_noise(LIVE_VIEW, "f", OLD, FILE_BYTES);
    catch_up();
    rig_remount();
}

static void groom_row(uint32_t row)
{
    log_request_grooming(rig.store->log, (struct log_address){row, 0});
    while (log_groom_step(rig.store->log, NULL) > 0)
        continue;
}

START_TEST(newest_segment_that_loses_its_labels_comes_back_from_the_mirror)
{
    overwrite(NEW, 0, FILE_BYTES);
    catch_up();
    rig_remount();
    rig_close();
    lose_labels_of(row_at(rig.disk, NEW, 0));
    refill_and_open();
    ck_assert_uint_eq(lost_of("f", NEW), 0);
    ck_assert_str_eq(problems(false), "");
}

START_TEST(newest_segment_that_only_the_store_had_is_not_lost_without_a_word)
{
    rig_remount(); /* so that no other segment's state tells of that segment's records */
    overwrite(NEW, 0, FILE_BYTES);
    ck_ok(store_sync(rig.store));
    rig_crash(1);
    lose_labels_of(row_at(rig.disk, NEW, 0));
    struct refill_result refilled;
    ck_ok(twin_refill(&refilled));
    ck_assert(refilled.may_lack_end);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(lost_of("f", OLD), 0);
}

static struct bytes key_for(uint32_t number)
{
    static char key[600];
    memset(key, 'k', sizeof key);
    snprintf(key, sizeof key, "%u", number);
    return (struct bytes){(uint8_t *)key, number % 2 == 0 ? sizeof key : strlen(key)};
}

static struct bytes value_for(uint32_t number, uint64_t seed)
{
    static uint8_t value[3 * CHUNK];
    for (uint32_t at = 0; at < sizeof value; at += BLOCK)
        make_noise(seed, (uint64_t)number * sizeof value + at, value + at);
    return (struct bytes){value, number % 8 == 0 ? sizeof value : number};
}

/* A seed of 0 stands for no value. */
static void set_pairs(struct objects *box, uint32_t first, uint32_t end, uint64_t seed)
{
    for (uint32_t i = first; i < end; i++) {
        struct object_change change = {key_for(i), value_for(i, seed), seed == 0, 0};
        ck_ok(objects_apply(box, LIVE_VIEW, &change, 1));
    }
}

static void check_pairs(struct view_id view, uint32_t first, uint32_t end, uint64_t seed)
{
    struct objects box = {rig.store, store_find_container(rig.store, "box"), {0}};
    ck_assert_int_eq(store_container_use(box.container), USE_OBJECTS);
    for (uint32_t i = first; i < end; i++) {
        struct buffer seen = {0};
        struct bytes value = value_for(i, seed);
        ck_assert_int_eq(objects_get(&box, view, key_for(i), &seen), seed == 0 ? -ENOENT : 0);
        ck_assert_uint_eq(seen.length, seed == 0 ? 0 : value.length);
        ck_assert(seen.length == 0 || memcmp(seen.data, value.data, seen.length) == 0);
        buffer_free(&seen);
    }
}

static void check_box(struct view_id before)
{
    check_pairs(before, 0, 40, NEW);
    check_pairs(LIVE_VIEW, 0, 20, 0);
    check_pairs(LIVE_VIEW, 20, 30, OTHER);
    check_pairs(LIVE_VIEW, 30, 40, NEW);
}

START_TEST(keys_and_values_are_refilled_with_their_snapshot_and_later_changes)
{
    struct objects box = {.store = rig.store};
    struct view_id before;
    ck_ok(store_create_container(rig.store, "box", USE_OBJECTS, &box.container));
    set_pairs(&box, 0, 40, NEW);
    ck_ok(store_create_view(box.container, &(struct view_request){.name = "before"}, &before));
    set_pairs(&box, 0, 10, 0);
    catch_up();
    rig_remount();
    box = (struct objects){rig.store, store_find_container(rig.store, "box"), {0}};
    set_pairs(&box, 10, 20, 0);
    set_pairs(&box, 20, 30, OTHER);
    rig_close();
    lose_records_of(row_at(rig.disk, NEW, 0));
    refill_and_open();
    check_box(before);
    catch_up();
    rig_close();
    twin_swap();
    ck_ok(rig_open(LOG_READ));
    check_box(before);
}

/* The groomer leaves out a block that was overwritten, and then a crash loses the overwrite. */
static void leave_only_the_groomers_part(void)
{
    overwrite(NEW, 0, FILE_BYTES);
    rig_remount();
    uint32_t row = row_at(rig.disk, NEW, 0);
    struct batch batch = {0};
    static const char torn[] = "a write that the crash tears";
    struct store_key chunk = {at(LIVE_VIEW, "f").ino, (const uint8_t *)"C\0\0\0\0\0\0\0", 9};
    batch_put_blocks(&batch, store_view(store_container_at(rig.store, 0), LIVE_VIEW), &chunk, 1,
                     torn, sizeof torn, false);
    ck_ok(store_apply(rig.store, &batch, CLAIM_GROW));
    groom_row(row);
    ck_ok(store_sync(rig.store));
    rig_crash(1);
    destroy_page_of(torn);
    lose_records_of(row);
}

START_TEST(groomers_part_of_a_record_does_not_stand_in_for_the_whole)
{
    leave_only_the_groomers_part();
    uint64_t changes = rig.disk->changes;
    ck_assert_int_eq(twin_refill(&(struct refill_result){0}), -ENODATA);
    ck_assert_uint_eq(rig.disk->changes, changes);
}

static void cut_power(void *context, struct disk *disk)
{
    struct disk *after = disk_after_power_cut(disk, disk->changes);
    ck_ok(buffer_append(context, &after, sizeof(struct disk *)));
}

START_TEST(repair_that_was_cut_short_does_not_pass_for_a_refill)
{
    leave_only_the_groomers_part();
    struct buffer cuts = {0};
    rig.disk->on_change = cut_power;
    rig.disk->context = &cuts;
    ck_ok(rig_open(LOG_REPAIR));
    rig.disk->on_change = NULL;
    ck_assert_uint_gt(cuts.length, 0);
    for (size_t i = 0; i < cuts.length / sizeof(struct disk *); i++) {
        rig_stop();
        rig.disk = ((struct disk **)cuts.data)[i];
        int result = twin_refill(&(struct refill_result){0});
        ck_assert_msg(result == -ENODATA || result == -EPERM, "cut %zu gives %d", i, result);
    }
    buffer_free(&cuts);
}

/* The blocks must also survive if the refill is cut short after any change, and run again. */
START_TEST(damaged_record_that_only_the_store_has_keeps_its_sound_blocks)
{
    put_noise(LIVE_VIEW, "beside", BESIDE, FILE_BYTES);
    catch_up();
    overwrite(NEW, 0, FILE_BYTES);
    rig_close();
    destroy_page_at(rig.disk, BESIDE, BLOCK); /* so that the refill must empty their segment */
    destroy_page_at(rig.disk, NEW, CHUNK + BLOCK + BLOCK / 2);
    ck_ok(rig_open(LOG_READ));
    uint32_t lost = lost_of("f", NEW);
    ck_assert(lost > 0 && lost < CHUNK / BLOCK);
    rig_close();
    lose_records_of(row_at(rig.disk, OTHER, 0));

    struct buffer cuts = {0};
    rig.disk->on_change = cut_power;
    rig.disk->context = &cuts;
    ck_ok(twin_refill(&(struct refill_result){0}));
    for (size_t i = 0; i < cuts.length / sizeof(struct disk *); i++) {
        rig_stop();
        rig.disk = ((struct disk **)cuts.data)[i];
        if (rig_open(LOG_WRITE) < 0)
            refill_and_open();
        ck_assert_uint_eq(lost_of("f", NEW), lost);
        ck_assert_uint_eq(lost_of("beside", BESIDE) + lost_of("other", OTHER), 0);
    }
    buffer_free(&cuts);
}

/* In the second round the damage also takes the record's header, and the end of the record before
 * it. */
START_TEST(mirror_refills_the_sound_blocks_of_a_damaged_record)
{
    rig_close();
    twin_swap();
    destroy_page_at(rig.disk, OTHER, _i == 0 ? CHUNK + 2 * BLOCK : CHUNK);
    destroy_metacopies();
    ck_ok(rig_open(LOG_READ));
    uint32_t lost = lost_of("other", OTHER);
    ck_assert(lost > 0 && lost < CHUNK / BLOCK);
    rig_close();
    twin_swap();
    lose_records_of(row_at(rig.disk, OTHER, 0));
    refill_and_open();
    ck_assert_uint_eq(lost_of("other", OTHER), lost);
    ck_assert_uint_eq(lost_of("f", OLD), 0);
}

START_TEST(header_that_the_store_cannot_read_holds_a_catch_up_only_until_it_is_groomed)
{
    overwrite(NEW, 0, FILE_BYTES);
    rig_close();
    destroy_page_at(rig.disk, NEW, CHUNK);
    destroy_metacopies();
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_int_eq(twin_catch_up(&(struct error){0}), -EBADMSG);
    rig_wait(NS_PER_S);
    catch_up();
}

START_TEST(old_active_side_with_a_record_in_parts_is_told_why_it_cannot_rejoin)
{
    rig_close();
    uint32_t row = row_at(rig.disk, OLD, 0);
    destroy_page_at(rig.disk, OLD, CHUNK + 2 * BLOCK);
    ck_ok(rig_open(LOG_WRITE));
    groom_row(row);
    rig_close();
    twin_swap();
    ck_ok(mirror_promote(&rig.disk->backing, &rig.env.env, &(uint64_t){0}, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    struct error error = {0};
    ck_assert_int_lt(twin_catch_up(&error), 0);
    ck_assert_ptr_nonnull(strstr(error.text, "cannot rejoin"));
    rig_close();
    twin_swap();
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(lost_of("f", OLD), 2);
}

void add_refill_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, twin_stop);
    tcase_add_test(tests, newest_segment_that_loses_its_labels_comes_back_from_the_mirror);
    tcase_add_test(tests, newest_segment_that_only_the_store_had_is_not_lost_without_a_word);
    tcase_add_test(tests, keys_and_values_are_refilled_with_their_snapshot_and_later_changes);
    tcase_add_test(tests, groomers_part_of_a_record_does_not_stand_in_for_the_whole);
    tcase_add_test(tests, repair_that_was_cut_short_does_not_pass_for_a_refill);
    tcase_add_test(tests, damaged_record_that_only_the_store_has_keeps_its_sound_blocks);
    tcase_add_loop_test(tests, mirror_refills_the_sound_blocks_of_a_damaged_record, 0, 2);
    tcase_add_test(tests,
                   header_that_the_store_cannot_read_holds_a_catch_up_only_until_it_is_groomed);
    tcase_add_test(tests, old_active_side_with_a_record_in_parts_is_told_why_it_cannot_rejoin);
}
