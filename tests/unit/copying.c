/* batch_copy(): copies that are too large for memory, and yet one group. */
#include "mirror/server.h"
#include "mirror/source/source.h"
#include "store/format/value.h"
#include "store/public/change_feed.h"
#include "tests/unit/twin.h"

#include <malloc.h>

enum {
    BLOCK = STORE_BLOCK_BYTES,
    SOURCE = 1000, /* the owners of the objects */
    TARGET = 1001,
};

#define LARGE (3 * MIB) /* more than a batch keeps in memory */

static struct view_id work;

static struct view *view(struct view_id id)
{
    return store_view(store_container_at(rig.store, 0), id);
}

static uint32_t chunks_in(uint64_t length)
{
    return (uint32_t)(length / store_value_max(rig.store));
}

static uint32_t all_blocks(void)
{
    return bit_run(0, store_value_max(rig.store) / BLOCK);
}

static struct store_key chunk_key(uint64_t owner, const uint32_t *index)
{
    return (struct store_key){owner, (const uint8_t *)index, sizeof *index};
}

/* Every fifth block can be compressed, and ends in zeros. */
static void make_block(uint32_t chunk, uint32_t block, uint8_t bytes[BLOCK])
{
    make_noise(chunk, block, bytes);
    if ((chunk + block) % 5 == 0)
        memset(bytes + 100, 0, BLOCK - 100);
}

/* Begins `work`, and then gives the live view a source. */
static void write_source(uint64_t length)
{
    work = begin("work");
    for (uint32_t i = 0; i < chunks_in(length); i++) {
        struct store_key key = chunk_key(SOURCE, &i);
        struct batch batch = {0};
        for (uint32_t block = 0; block < count_bits(all_blocks()); block++) {
            uint8_t bytes[BLOCK];
            make_block(i, block, bytes);
            batch_put_blocks(&batch, view(LIVE_VIEW), &key, 1U << block, bytes, BLOCK, false);
        }
        ck_ok(store_apply(rig.store, &batch, CLAIM_GROW));
    }
    ck_ok(store_sync(rig.store));
}

static struct batch copy_of_source(uint64_t length)
{
    struct batch batch = {0};
    for (uint32_t i = 0; i < chunks_in(length); i++) {
        struct store_key key = chunk_key(TARGET, &i);
        batch_copy(&batch, view(work), &key, all_blocks(), view(LIVE_VIEW), SOURCE);
    }
    return batch;
}

static int update_with_copy(uint64_t length)
{
    struct batch batch = copy_of_source(length);
    return store_update(view(work), &batch);
}

/* Counts the chunks that the target has. Each must be right. */
static uint32_t copied_chunks(struct view_id id, uint64_t length)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < chunks_in(length); i++) {
        struct store_key key = chunk_key(TARGET, &i);
        if (store_blocks(view(id), &key) == 0)
            continue;
        for (uint32_t block = 0; block < count_bits(all_blocks()); block++) {
            uint8_t expected[BLOCK];
            uint8_t seen[BLOCK];
            make_block(i, block, expected);
            if (store_read(view(id), &key, block * BLOCK, seen, BLOCK) < 0 ||
                memcmp(seen, expected, BLOCK) != 0)
                ck_abort_msg("chunk %u is wrong", i);
        }
        count++;
    }
    return count;
}

START_TEST(copy_takes_some_blocks_as_they_were_before_the_batch)
{
    write_source(LARGE);
    ck_ok(store_update(view(work), &(struct batch){0}));
    struct batch batch = {0};
    for (uint32_t i = 0; i < chunks_in(LARGE); i++) {
        struct store_key source = chunk_key(SOURCE, &i);
        struct store_key target = chunk_key(TARGET, &i);
        batch_delete(&batch, view(work), &source);
        batch_copy(&batch, view(work), &target, all_blocks() & ~2U, view(work), SOURCE);
        batch_copy(&batch, view(work), &target, 2, view(work), SOURCE);
    }
    ck_ok(store_commit(view(work), &batch, CAUSE_COMMIT));
    ck_ok(store_gc(rig.store));
    rig_remount();
    ck_assert_uint_eq(copied_chunks(LIVE_VIEW, LARGE), chunks_in(LARGE));
}

static size_t heap_peak;

static size_t heap_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

static void weigh_heap(void *context, const struct log_record *records, size_t count)
{
    heap_peak = max_u64(heap_peak, heap_bytes());
}

START_TEST(large_copy_takes_little_memory)
{
    rig_stop();
    rig_start_as((struct flash_params){.image_bytes = 256 * MIB, .options = FLASH_OPTION_COMPRESS});
    write_source(48 * MIB);
    struct batch batch = copy_of_source(48 * MIB);
    store_set_change_feed(rig.store, &(struct store_change_feed){.group = weigh_heap});
    ck_ok(store_apply(rig.store, &batch, CLAIM_GROW));
    store_set_change_feed(rig.store, NULL);
    /* The disk is on the heap too, so compare with the end, when only the disk has grown. */
    ck_assert_uint_lt(heap_peak, heap_bytes() + 4 * MIB);
    ck_assert_uint_eq(copied_chunks(work, 48 * MIB), chunks_in(48 * MIB));
}

START_TEST(copy_that_cannot_be_made_changes_nothing)
{
    write_source(LARGE);
    struct batch batch = copy_of_source(LARGE + MIB);
    ck_assert_int_eq(store_apply(rig.store, &batch, CLAIM_GROW), -EINVAL);

    put_noise(LIVE_VIEW, "fill", 1, status().capacity_bytes - status().used_bytes - LARGE / 2);
    ck_assert_int_eq(update_with_copy(LARGE), -ENOSPC);
    remove_path(LIVE_VIEW, "fill");

    uint8_t last[BLOCK];
    make_block(chunks_in(LARGE) - 1, 0, last);
    rig_close();
    for (int64_t offset; (offset = disk_find(rig.disk, last, 16)) >= 0;)
        disk_damage(rig.disk, (uint64_t)offset / FLASH_PAGE_BYTES, 1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_int_eq(update_with_copy(LARGE), -EBADMSG);
    ck_assert(!store_is_read_only(rig.store));
    ck_assert_uint_eq(copied_chunks(work, LARGE), 0);
    ck_ok(update_with_copy(LARGE - MIB));
}

/* A change feed that drives a source, and can make the disk fail amid a group. */
static struct {
    struct source source;
    uint32_t parts;
    uint32_t parts_before_fault;
} follower;

static void follow(void *context, const struct log_record *records, size_t count)
{
    source_send_group(&follower.source, records, count);
    if (++follower.parts == follower.parts_before_fault)
        rig.disk->is_unreadable = true;
}

static void abandon(void *context)
{
    source_abandon_group(&follower.source);
}

static void ignore_release(void *context, lsn_t lsn, uint32_t blocks)
{
}

static void ignore_sync(void *context, lsn_t next_lsn, lsn_t durable_lsn)
{
}

static int no_fetch(void *context, lsn_t lsn, uint32_t blocks, uint8_t *bytes)
{
    return -ENOTCONN;
}

static void attach_follower(enum source_state state)
{
    static const struct store_change_feed feed = {.group = follow,
                                                  .release = ignore_release,
                                                  .syncing = ignore_sync,
                                                  .abandon_group = abandon,
                                                  .fetch = no_fetch};
    follower.source = (struct source){.state = state, .is_streaming = true, .outbox_max = SIZE_MAX};
    store_set_change_feed(rig.store, &feed);
}

START_TEST(mirror_gets_a_large_copy_as_one_group_or_catches_up_later)
{
    write_source(LARGE);
    attach_follower(_i ? SOURCE_SENDING : SOURCE_IN_SYNC);
    struct batch batch = copy_of_source(LARGE);
    ck_ok(store_apply(rig.store, &batch, CLAIM_GROW));
    store_set_change_feed(rig.store, NULL);
    uint32_t count = 0;
    struct message message;
    for (size_t at = 0; message_next(&follower.source.outbox, &at, &message) > 0; count++) {
        uint8_t plain[128 * KIB] = {0};
        uint8_t expected[BLOCK];
        make_block(count, 1, expected);
        ck_assert(message.record.closes_group == (count + 1 == chunks_in(LARGE)));
        ck_assert(value_pick(&message.record, 2, plain));
        ck_assert_mem_eq(plain, expected, 100);
    }
    ck_assert_uint_eq(count, _i ? 0 : chunks_in(LARGE));
    ck_assert(follower.source.is_streaming == !_i);
    source_disconnect(&follower.source);

    ck_ok(twin_catch_up(&(struct error){0}));
    rig_close();
    twin_swap();
    ck_ok(mirror_promote(&rig.disk->backing, &rig.env.env, &(uint64_t){0}, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(copied_chunks(work, LARGE), chunks_in(LARGE));
}

START_TEST(second_read_that_fails_loses_no_earlier_write_and_drops_the_mirror)
{
    write_source(LARGE);
    put(LIVE_VIEW, "f", "not synced");
    attach_follower(SOURCE_IN_SYNC);
    follower.parts_before_fault = chunks_in(LARGE) - 8;
    ck_assert_int_eq(update_with_copy(LARGE), -EIO);
    rig.disk->is_unreadable = false;
    ck_assert(store_is_read_only(rig.store));
    ck_assert_ptr_nonnull(strstr(rig.env.last_message, "while it was being copied"));
    ck_assert_int_eq(follower.source.failure, -EIO);
    ck_assert_uint_eq(copied_chunks(work, LARGE), 0);
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "not synced");
    ck_assert_str_eq(get(work, "f"), "(absent)");
    ck_assert_uint_eq(copied_chunks(work, LARGE), 0);
    ck_ok(update_with_copy(LARGE));
}

static struct buffer cuts; /* pointers to disks */

static void cut_power(void *context, struct disk *disk)
{
    struct disk *after = disk->changes % 3 == 0 ? disk_after_power_cut(disk, disk->changes)
                                                : disk_after_kill(disk, disk->changes);
    ck_ok(buffer_append(&cuts, &after, sizeof(struct disk *)));
}

START_TEST(power_cut_leaves_all_of_an_update_with_a_large_copy_or_none)
{
    write_source(LARGE);
    put(LIVE_VIEW, "f", "new");
    rig.disk->on_change = cut_power;
    ck_ok(update_with_copy(LARGE));
    ck_ok(store_sync(rig.store));
    rig.disk->on_change = NULL;
    bool outcomes[2] = {false, false};
    for (size_t i = 0; i < cuts.length / sizeof(struct disk *); i++) {
        rig_stop();
        rig.disk = ((struct disk **)cuts.data)[i];
        ck_ok(rig_open(LOG_WRITE));
        bool is_updated = strcmp(get(work, "f"), "new") == 0;
        ck_assert_uint_eq(copied_chunks(work, LARGE), is_updated ? chunks_in(LARGE) : 0);
        outcomes[is_updated] = true;
    }
    buffer_free(&cuts);
    ck_assert(outcomes[false] && outcomes[true]);
}

void add_copying_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, twin_start, twin_stop);
    tcase_add_test(tests, copy_takes_some_blocks_as_they_were_before_the_batch);
    tcase_add_test(tests, large_copy_takes_little_memory);
    tcase_add_test(tests, copy_that_cannot_be_made_changes_nothing);
    tcase_add_loop_test(tests, mirror_gets_a_large_copy_as_one_group_or_catches_up_later, 0, 2);
    tcase_add_test(tests, second_read_that_fails_loses_no_earlier_write_and_drops_the_mirror);
    tcase_add_test(tests, power_cut_leaves_all_of_an_update_with_a_large_copy_or_none);
}
