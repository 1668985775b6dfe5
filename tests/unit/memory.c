/* The structures that hold the table in memory, and how much they take. */
#include "tests/support/memory.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "tests/unit/rig.h"

#include <endian.h>
#include <stdio.h>

enum {
    ITEMS = 40000,
    NAMES = 6000,
    NAME_BYTES_MAX = 24,
};

static size_t mapped_regions(const struct pool *pool)
{
    const struct pool_region *regions = pool->regions.data;
    size_t count = 0;
    for (size_t i = 0; i < pool->regions.length / sizeof *regions; i++)
        count += regions[i].bytes != NULL;
    return count;
}

static size_t size_of_item(size_t i)
{
    return 1 + i * 37 % POOL_ITEM_MAX;
}

START_TEST(pool_items_keep_apart_and_are_found_by_their_refs)
{
    static uint8_t *items[ITEMS];
    struct pool pool = {0};
    struct random random = {1};
    items[0] = memset(pool_take(&pool, size_of_item(0)), 0, size_of_item(0));
    for (size_t turn = 0; turn < (size_t)4 * ITEMS; turn++) {
        size_t i = random_below(&random, ITEMS);
        if (items[i] && (items[i][0] != (uint8_t)i || items[i][size_of_item(i) - 1] != (uint8_t)i ||
                         pool_at(&pool, pool_ref_of(items[i])) != items[i]))
            ck_abort_msg("item %zu has changed", i);
        pool_give(&pool, items[i]);
        items[i] = items[i]
                       ? NULL
                       : memset(pool_take(&pool, size_of_item(i)), (uint8_t)i, size_of_item(i));
    }
    pool_free(&pool);
}

START_TEST(pool_reuses_memory_and_gives_it_back)
{
    static void *items[ITEMS];
    struct pool pool = {0};
    for (size_t i = 0; i < ITEMS; i++)
        items[i] = pool_take(&pool, 512);
    size_t regions = mapped_regions(&pool);
    for (size_t i = 0; i < ITEMS; i += 2)
        pool_give(&pool, items[i]);
    for (size_t i = 0; i < ITEMS; i += 2)
        items[i] = pool_take(&pool, 512);
    ck_assert_uint_eq(mapped_regions(&pool), regions);
    for (size_t i = 0; i < ITEMS; i++)
        pool_give(&pool, items[i]);
    ck_assert_uint_eq(pool.item_bytes, 0);
    ck_assert_uint_gt(regions, 9);
    ck_assert_uint_eq(mapped_regions(&pool), 1);
    pool_free(&pool);
}

START_TEST(pool_that_prefaults_holds_the_same_and_keeps_nothing_more)
{
    static size_t *items[ITEMS];
    struct pool pool = {0};
    pool_set_prefault(&pool, true);
    for (size_t i = 0; i < ITEMS; i++)
        *(items[i] = pool_take(&pool, 512)) = i;
    pool_set_prefault(&pool, false);
    ck_assert_ptr_null(pool.next_region);
    for (size_t i = 0; i < ITEMS; i++)
        if (*items[i] != i)
            ck_abort_msg("item %zu has changed", i);
    pool_free(&pool);
}

/* During the walk, slabs are emptied and then reused for items of other sizes. */
START_TEST(pool_walk_meets_once_what_stays)
{
    static uint32_t *items[ITEMS];
    struct pool pool = {0};
    struct random random = {2};
    for (size_t i = 0; i < ITEMS; i++)
        *(items[i] = pool_take(&pool, i < ITEMS / 2 ? 400 : 48)) = 0;
    size_t replaced = 0;
    for (pool_ref ref = 0; (ref = pool_after(&pool, ref)) != 0;) {
        ++*(uint32_t *)pool_at(&pool, ref);
        for (int i = 0; i < 2 && replaced < ITEMS / 2; i++, replaced++) {
            pool_give(&pool, items[replaced]);
            *(items[replaced] = pool_take(&pool, 4 + random_below(&random, 200))) = 0;
        }
    }
    for (size_t i = 0; i < ITEMS; i++)
        if (*items[i] > 1 || (i >= ITEMS / 2 && *items[i] == 0))
            ck_abort_msg("item %zu was met %u times", i, *items[i]);
    pool_free(&pool);
}

struct keyed {
    struct hash_key key;
    pool_ref link;
};

static uint64_t keys_seen;

static struct hash_key key_of(const void *item)
{
    keys_seen++;
    return ((const struct keyed *)item)->key;
}

static struct hash_key nth_key(int pattern, uint64_t n)
{
    return pattern == 0   ? (struct hash_key){1, n}
           : pattern == 1 ? (struct hash_key){n, 1}
           : pattern == 2 ? (struct hash_key){n % 7, n << 40}
                          : (struct hash_key){n, n * HASH_RUN_BUCKETS};
}

START_TEST(hash_finds_any_pattern_of_keys_in_few_steps)
{
    struct pool pool = {0};
    struct hash hash = {.pool = &pool,
                        .link_offset = offsetof(struct keyed, link),
                        .key_of = key_of,
                        .secret = {3, 5}};
    hash_reserve(&hash, _i % 2 ? ITEMS / 3 : 0);
    for (uint64_t n = 0; n < ITEMS; n++) {
        struct keyed *item = pool_take(&pool, sizeof *item);
        item->key = nth_key(_i, n);
        allocation_fault = (struct allocation_fault){.armed = n % 1024 == 0};
        hash_add(&hash, item);
        allocation_fault.armed = false;
    }
    for (uint64_t n = 0; n < ITEMS; n += 3)
        hash_remove(&hash, hash_find(&hash, nth_key(_i, n)));
    keys_seen = 0;
    for (uint64_t n = 0; n < ITEMS; n++)
        if ((hash_find(&hash, nth_key(_i, n)) == NULL) != (n % 3 == 0))
            ck_abort_msg("key %ju is wrong", (uintmax_t)n);
    ck_assert_uint_lt(keys_seen, (uint64_t)2 * ITEMS);
    hash_free(&hash);
    pool_free(&pool);
}

/* The names sort in the order of `n`. Some differ early, some late, and some only by trailing
 * zeros. */
static struct store_key nth_name(int pattern, uint32_t n, uint8_t name[NAME_BYTES_MAX])
{
    size_t shared = pattern == 0 ? 0 : pattern == 1 ? 5 : 12;
    uint32_t number = htobe32(n / 6);
    memset(name, 0, NAME_BYTES_MAX);
    memcpy(name + shared, &number, sizeof number);
    return (struct store_key){7, name, (uint16_t)(shared + sizeof number + n % 6)};
}

struct listing_check {
    struct object *const *members;
    uint32_t next;
};

static int expect_next(void *context, struct object *object)
{
    struct listing_check *check = context;
    while (check->next < NAMES && !check->members[check->next])
        check->next++;
    return check->next == NAMES || check->members[check->next++] != object;
}

static void check_family(const struct table *table, int pattern, struct object *const *members,
                         uint32_t first)
{
    uint8_t name[NAME_BYTES_MAX];
    struct store_key from = nth_name(pattern, first, name);
    struct object *head = table_find(table, 1, &(struct store_key){.owner = from.owner});
    struct listing_check check = {members, first};
    ck_assert(!head || family_walk(table, head, &from, expect_next, &check) == 0);
    while (check.next < NAMES && !members[check.next])
        check.next++;
    ck_assert_uint_eq(check.next, NAMES);
}

static void set_member(struct table *table, int pattern, struct object **members, uint32_t n,
                       bool is_there)
{
    uint8_t name[NAME_BYTES_MAX];
    struct store_key key = nth_name(pattern, n, name);
    if (table_find(table, 1, &key) != members[n])
        ck_abort_msg("name %u is wrong", n);
    if (!is_there && members[n])
        table_prune(table, members[n]);
    members[n] = NULL;
    for (uint64_t granted = 0; is_there && !members[n]; granted++) {
        allocation_fault = (struct allocation_fault){.armed = true, .allocations_before = granted};
        members[n] = table_get(table, 1, &key);
        allocation_fault.armed = false;
    }
}

START_TEST(family_stays_in_order_as_it_grows_and_shrinks_and_memory_fails)
{
    static struct object *members[NAMES];
    struct env env = env_system();
    struct table table;
    struct random random = {4};
    table_init(&table, &env);
    for (uint32_t round = 0; round < 12; round++) {
        for (uint32_t i = 0; i < NAMES; i++) {
            uint32_t n = round % 3 == 0   ? (uint32_t)random_below(&random, NAMES)
                         : round % 3 == 1 ? i
                                          : NAMES - 1 - i;
            set_member(&table, _i, members, n, (round % 4 < 2) != random_one_in(&random, 20));
            if (i % 97 == 0)
                check_family(&table, _i, members, (uint32_t)random_below(&random, NAMES));
        }
    }
    for (uint32_t n = 0; n < NAMES; n++)
        set_member(&table, _i, members, n, false);
    ck_assert_uint_eq(table.objects.items + table.trees.items, 0);
    table_free(&table);
}

START_TEST(family_that_grows_at_its_end_is_dense_and_shrinks_with_its_members)
{
    static struct object *members[NAMES];
    struct env env = env_system();
    struct table table;
    table_init(&table, &env);
    for (uint32_t n = 0; n < NAMES; n++)
        set_member(&table, 1, members, n, true);
    ck_assert_uint_lt(table.trees.item_bytes, (uint64_t)14 * NAMES);
    for (uint32_t n = 0; n < NAMES; n++)
        set_member(&table, 1, members, n, n % 40 == 0);
    ck_assert_uint_lt(table.trees.item_bytes, (uint64_t)50 * NAMES / 40);
    table_free(&table);
}

START_TEST(family_of_many_levels_is_prefetched_and_found)
{
    const uint32_t count = 100000;
    struct env env = env_system();
    struct table table;
    table_init(&table, &env);
    uint32_t prefetched = 0;
    for (uint32_t n = 0; n < 2 * count; n++) {
        uint32_t name = n % count * 0x9E3779B1;
        struct store_key key = {7, (const uint8_t *)&name, sizeof name};
        struct object *head = table_recent(&table, 1, key.owner);
        struct family_descent descent;
        if (head && family_begin_descent(&table, head, &key, &descent)) {
            family_prefetch(&table, &descent, 1);
            prefetched++;
        }
        (void)table_get(&table, 1, &key);
    }
    ck_assert_uint_gt(prefetched, count);
    ck_assert_uint_eq(table.objects.items, count + 1);
    table_free(&table);
}

START_TEST(prefetched_names_are_found_after_their_leaves_have_split_or_gone)
{
    enum {
        COUNT = 100000,
        DESCENTS = 64
    };
    struct env env = env_system();
    struct table table;
    table_init(&table, &env);
    uint32_t name;
    struct store_key key = {7, (const uint8_t *)&name, sizeof name};
    for (uint32_t n = 0; n < COUNT; n++) {
        name = htobe32(n << 12);
        table_get(&table, 1, &key)->values_on_flash = n + 1;
    }
    for (int removes = 0; removes < 2; removes++) {
        struct family_descent descents[DESCENTS];
        for (uint32_t n = 0; n < DESCENTS; n++) {
            name = htobe32((n + 100) << 12);
            ck_assert(family_begin_descent(&table, table_recent(&table, 1, 7), &key, &descents[n]));
        }
        family_prefetch(&table, descents, DESCENTS);
        for (uint32_t n = 0; n < 200 << 4; n++) {
            name = htobe32(n << 8 | 1);
            struct object *added = table_get(&table, 1, &key);
            if (removes)
                table_prune(&table, added);
        }
        for (uint32_t n = 0; n < 200; n++) {
            name = htobe32(n << 12);
            ck_assert_uint_eq(table_find(&table, 1, &key)->values_on_flash, n + 1);
        }
    }
    ck_assert_uint_eq(table.objects.items, COUNT + 1);
    table_free(&table);
}

static uint64_t table_bytes(void)
{
    return rig.store->index.entries.item_bytes + rig.store->index.table.objects.item_bytes +
           rig.store->index.table.trees.item_bytes;
}

START_TEST(small_file_takes_little_memory)
{
    const uint64_t files = 1000;
    rig_start();
    uint64_t before = table_bytes();
    for (uint64_t i = 0; i < files; i++) {
        char name[16];
        snprintf(name, sizeof name, "file%08u", (unsigned)i);
        put_noise(LIVE_VIEW, name, i, KIB);
    }
    ck_assert_uint_le(table_bytes() - before, 330 * files);
    rig_remount();
    ck_assert_uint_le(table_bytes() - before, 330 * files);
    rig_stop();
}

START_TEST(hash_keeps_items_of_one_key_newest_first_while_it_grows)
{
    enum {
        KEYS = 3 * HASH_RUN_BUCKETS,
        EACH = 5
    };
    static struct keyed *items[EACH][KEYS];
    struct pool pool = {0};
    struct hash hash = {
        .pool = &pool, .link_offset = offsetof(struct keyed, link), .key_of = key_of};
    for (size_t round = 0; round < EACH; round++) {
        for (uint64_t n = 0; n < KEYS; n++) {
            items[round][n] = pool_take(&pool, sizeof(struct keyed));
            items[round][n]->key = nth_key(1, n);
            hash_add(&hash, items[round][n]);
        }
    }
    for (uint64_t n = 0; n < KEYS; n++) {
        struct keyed *item = hash_find(&hash, nth_key(1, n));
        for (size_t round = EACH; round-- > 0; item = hash_find_next(&hash, item))
            if (item != items[round][n])
                ck_abort_msg("key %ju is out of order", (uintmax_t)n);
        ck_assert_ptr_null(item);
    }
    hash_free(&hash);
    pool_free(&pool);
}

void add_memory_tests(TCase *tests)
{
    tcase_add_test(tests, pool_items_keep_apart_and_are_found_by_their_refs);
    tcase_add_test(tests, pool_reuses_memory_and_gives_it_back);
    tcase_add_test(tests, pool_that_prefaults_holds_the_same_and_keeps_nothing_more);
    tcase_add_test(tests, pool_walk_meets_once_what_stays);
    tcase_add_loop_test(tests, hash_finds_any_pattern_of_keys_in_few_steps, 0, 4);
    tcase_add_test(tests, hash_keeps_items_of_one_key_newest_first_while_it_grows);
    tcase_add_loop_test(tests, family_stays_in_order_as_it_grows_and_shrinks_and_memory_fails, 0,
                        3);
    tcase_add_test(tests, family_that_grows_at_its_end_is_dense_and_shrinks_with_its_members);
    tcase_add_test(tests, family_of_many_levels_is_prefetched_and_found);
    tcase_add_test(tests, prefetched_names_are_found_after_their_leaves_have_split_or_gone);
    tcase_add_test(tests, small_file_takes_little_memory);
}
