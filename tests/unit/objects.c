/* The object API, through vofs.h. */
#include "api/vofs.h"
#include "tests/unit/rig.h"

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    LEVELS_END = VOFS_SERIALIZABLE + 1
};

static char path[] = "objects.XXXXXX";
static struct vofs_store *store;
static struct vofs_container *box;

static void open_store(unsigned flags)
{
    ck_ok(vofs_store_open(path, flags, &store));
    ck_ok(vofs_container_open(store, "box", flags ? 0 : VOFS_CREATE, &box));
}

static void start(void)
{
    ck_ok(close(mkstemp(path)));
    ck_ok(vofs_store_create(path, 32 * MIB));
    open_store(0);
}

static void stop(void)
{
    ck_ok(vofs_store_close(store));
    ck_ok(unlink(path));
}

static struct vofs_bytes text(const char *text)
{
    return (struct vofs_bytes){text, strlen(text)};
}

static void set(uint64_t version, const char *key, const char *value)
{
    ck_ok(vofs_put(box, version, text(key), text(value)));
}

static const char *value_of(uint64_t version, const char *key)
{
    static _Thread_local char copy[64];
    void *value;
    size_t length;
    int result = vofs_get(box, version, text(key), &value, &length);
    if (result == -ENOENT)
        return "(absent)";
    ck_ok(result);
    snprintf(copy, sizeof copy, "%.*s", (int)length, (char *)value);
    free(value);
    return copy;
}

static int add_key(void *context, struct vofs_bytes key, struct vofs_bytes value)
{
    strncat(context, key.data, min_u64(key.length, 1));
    return 0;
}

/* Returns the first letter of each key, iterating from `first`. */
static const char *keys_of(uint64_t version, const char *first)
{
    static char keys[64];
    keys[0] = '\0';
    ck_ok(vofs_iterate(box, version, text(first), add_key, keys));
    return keys;
}

static uint64_t open_at(int level)
{
    uint64_t version;
    ck_ok(vofs_begin(box, (enum vofs_isolation)level, &version));
    return version;
}

static const size_t lengths[] = {0, 1, 447, 448, 449, 4096, 65519, 65520, 65521, 700000};
static uint8_t noise[700001];

static int check_pair(void *context, struct vofs_bytes key, struct vofs_bytes value)
{
    size_t *index = context;
    ck_assert(lengths[*index] > 448 ? key.length > 448 : key.length == lengths[*index]);
    ck_assert_int_eq(memcmp(key.data, noise, key.length), 0);
    ck_assert_int_eq(memcmp(value.data, noise + 1, value.length), 0);
    ++*index;
    return 0;
}

START_TEST(keys_and_values_have_any_length)
{
    random_fill(&(struct random){1}, noise, sizeof noise);
    for (size_t shift = 0; shift < 3; shift++) {
        for (size_t i = 0; i < COUNT_OF(lengths); i++)
            ck_ok(
                vofs_put(box, VOFS_LIVE, (struct vofs_bytes){noise, lengths[i]},
                         (struct vofs_bytes){noise + 1, lengths[(i + shift) % COUNT_OF(lengths)]}));
        ck_ok(vofs_store_close(store));
        open_store(0);
        for (size_t i = 0; i < COUNT_OF(lengths); i++) {
            void *value;
            size_t length;
            ck_ok(
                vofs_get(box, VOFS_LIVE, (struct vofs_bytes){noise, lengths[i]}, &value, &length));
            ck_assert_uint_eq(length, lengths[(i + shift) % COUNT_OF(lengths)]);
            ck_assert_int_eq(memcmp(value, noise + 1, length), 0);
            free(value);
        }
    }
    size_t visited = 0;
    ck_ok(vofs_iterate(box, VOFS_LIVE, text(""), check_pair, &visited));
    ck_assert_uint_eq(visited, COUNT_OF(lengths));
    for (size_t i = 0; i < COUNT_OF(lengths); i++)
        ck_ok(vofs_delete(box, VOFS_LIVE, (struct vofs_bytes){noise, lengths[i]}));
    ck_assert_str_eq(keys_of(VOFS_LIVE, ""), "");
}

/* If the rest of a longer value stayed behind, this test would fill the store many times over. */
START_TEST(value_that_is_replaced_leaves_nothing)
{
    random_fill(&(struct random){1}, noise, sizeof noise);
    struct vofs_bytes large = {noise, sizeof noise};
    for (uint32_t i = 0; i < 120; i++) {
        struct vofs_bytes key = {&i, sizeof i};
        uint64_t version = open_at(VOFS_READ_COMMITTED);
        struct vofs_change twice[] = {{key, large, 0}, {key, text("small"), 0}};
        ck_ok(i % 3 == 0 ? vofs_batch(box, VOFS_LIVE, twice, 2)
                         : vofs_put(box, VOFS_LIVE, key, large));
        ck_ok(i % 3 == 0 ? 0 : vofs_put(box, i % 3 == 1 ? VOFS_LIVE : version, key, text("small")));
        ck_ok(vofs_commit(box, version));
    }
}

START_TEST(batch_is_all_or_nothing)
{
    static uint8_t vast[40 * MIB];
    random_fill(&(struct random){1}, vast, sizeof vast);
    set(VOFS_LIVE, "a", "old");
    struct vofs_change changes[] = {{text("a"), {0}, VOFS_CHANGE_DELETE},
                                    {text("c"), text("first"), 0},
                                    {text("c"), text("second"), 0},
                                    {text("b"), {vast, sizeof vast}, 0}};
    ck_assert_int_eq(vofs_batch(box, VOFS_LIVE, changes, 4), -ENOSPC);
    ck_assert_str_eq(keys_of(VOFS_LIVE, ""), "a");
    ck_ok(vofs_batch(box, VOFS_LIVE, changes, 3));
    ck_assert_str_eq(keys_of(VOFS_LIVE, ""), "c");
    ck_assert_str_eq(value_of(VOFS_LIVE, "c"), "second");
}

START_TEST(versions_are_read_by_number_and_written_only_while_open)
{
    uint64_t kept;
    uint64_t pinned;
    uint64_t found;
    set(VOFS_LIVE, "k", "kept");
    ck_ok(vofs_version_keep(box, "name", &kept));
    set(VOFS_LIVE, "k", "pinned");
    ck_ok(vofs_version_pin(box, &pinned));
    set(VOFS_LIVE, "k", "live");
    uint64_t open = open_at(VOFS_REPEATABLE_READ);
    set(open, "k", "open");
    ck_assert_str_eq(value_of(kept, "k"), "kept");
    ck_assert_str_eq(value_of(pinned, "k"), "pinned");
    ck_assert_str_eq(value_of(VOFS_LIVE, "k"), "live");
    ck_assert_str_eq(value_of(open, "k"), "open");
    ck_assert_int_eq(vofs_put(box, pinned, text("k"), text("")), -EROFS);
    ck_assert_int_eq(vofs_version_release(box, kept), -EINVAL);
    ck_assert_int_eq(vofs_batch(box, VOFS_LIVE, &(struct vofs_change){text("a"), .flags = 2}, 1),
                     -EINVAL);
    ck_assert_int_eq(vofs_write(&(struct vofs_extent){.fd = -1, .flags = 1}, 1), -EINVAL);
    ck_assert_int_eq(vofs_abort(box, kept), -ESTALE);
    ck_ok(vofs_version_release(box, pinned));
    ck_assert_int_eq(vofs_delete(box, pinned, text("k")), -ESTALE);
    ck_ok(vofs_version_pin(box, &pinned));

    ck_ok(vofs_store_close(store));
    open_store(0);
    ck_assert_int_eq(vofs_commit(box, open), -ESTALE);
    ck_assert_int_eq(vofs_version_release(box, pinned), -ESTALE);
    ck_ok(vofs_version_find(box, "name", &found));
    ck_assert_uint_eq(found, kept);
    ck_assert_str_eq(value_of(kept, "k"), "kept");
    ck_ok(vofs_version_drop(box, "name"));
    ck_assert_int_eq(vofs_version_find(box, "name", &found), -ENOENT);
}

START_TEST(stores_and_containers_keep_to_themselves)
{
    struct vofs_container *other;
    struct vofs_store *again;
    set(VOFS_LIVE, "k", "v");
    ck_assert_int_eq(vofs_store_open(path, 0, &again), -EBUSY);
    ck_assert_int_eq(vofs_container_open(store, "main", 0, &other), -EMEDIUMTYPE);
    ck_assert_int_eq(vofs_container_open(store, "other", 0, &other), -ENOENT);
    ck_ok(vofs_container_open(store, "other", VOFS_CREATE, &other));
    ck_assert_int_eq(vofs_get(other, VOFS_LIVE, text("k"), &(void *){0}, &(size_t){0}), -ENOENT);
    uint64_t theirs;
    uint64_t ours = open_at(VOFS_REPEATABLE_READ);
    ck_ok(vofs_begin(other, VOFS_REPEATABLE_READ, &theirs));
    ck_assert_int_eq(vofs_commit(other, ours), -ESTALE);
    ck_assert_int_eq(vofs_put(box, theirs, text("k"), text("")), -ESTALE);
    ck_ok(vofs_store_close(store));
    ck_assert_int_eq(vofs_store_create(path, 32 * MIB), -EEXIST);
    open_store(VOFS_READ_ONLY);
    ck_assert_str_eq(value_of(VOFS_LIVE, "k"), "v");
    ck_assert_int_eq(vofs_put(box, VOFS_LIVE, text("k"), text("")), -EROFS);
}

START_TEST(store_that_is_full_or_read_only_can_be_pinned)
{
    random_fill(&(struct random){1}, noise, sizeof noise);
    set(VOFS_LIVE, "k", "v");
    for (size_t i = 0, length = sizeof noise; length > 0; i++)
        if (vofs_put(box, VOFS_LIVE, (struct vofs_bytes){&i, sizeof i},
                     (struct vofs_bytes){noise, length}) == -ENOSPC)
            length /= 2;
    uint64_t pinned;
    for (unsigned flags = 0; flags <= VOFS_READ_ONLY; flags++) {
        ck_ok(vofs_store_close(store));
        open_store(flags);
        ck_ok(vofs_version_pin(box, &pinned));
        ck_assert_str_eq(value_of(pinned, "k"), "v");
        ck_ok(vofs_version_release(box, pinned));
        ck_ok(flags ? 0 : vofs_abort(box, open_at(VOFS_REPEATABLE_READ)));
    }
    ck_ok(vofs_store_close(store));
    open_store(0);
    ck_assert_int_eq(vofs_delete(box, pinned, text("k")), -ESTALE);
}

START_TEST(dirty_read_is_only_for_read_uncommitted)
{
    set(VOFS_LIVE, "a", "committed");
    set(VOFS_LIVE, "b", "committed");
    uint64_t reader = open_at(_i);
    uint64_t writer = open_at(VOFS_SERIALIZABLE);
    set(writer, "a", "dirty");
    set(writer, "c", "dirty");
    ck_ok(vofs_delete(box, writer, text("b")));
    ck_assert_str_eq(value_of(reader, "a"), _i == VOFS_READ_UNCOMMITTED ? "dirty" : "committed");
    ck_assert_str_eq(keys_of(reader, ""), _i == VOFS_READ_UNCOMMITTED ? "ac" : "ab");
    ck_ok(vofs_abort(box, writer));
    ck_assert_str_eq(value_of(reader, "a"), "committed");
}

START_TEST(dirty_write_is_for_no_level)
{
    uint64_t first = open_at(_i);
    uint64_t second = open_at(_i);
    set(first, "a", "first");
    set(second, "a", "second");
    set(second, "b", "second");
    set(first, "b", "first");
    ck_ok(vofs_commit(box, first));
    const char *winner = vofs_commit(box, second) == 0 ? "second" : "first";
    ck_assert_str_eq(value_of(VOFS_LIVE, "a"), winner);
    ck_assert_str_eq(value_of(VOFS_LIVE, "b"), winner);
}

START_TEST(unrepeatable_reads_and_phantoms_end_at_repeatable_read)
{
    set(VOFS_LIVE, "b", "old");
    uint64_t reader = open_at(_i);
    ck_assert_str_eq(value_of(reader, "b"), "old");
    set(VOFS_LIVE, "b", "new");
    set(VOFS_LIVE, "a", "before the first");
    set(VOFS_LIVE, "c", "phantom");
    ck_assert_str_eq(value_of(reader, "b"), _i < VOFS_REPEATABLE_READ ? "new" : "old");
    ck_assert_str_eq(keys_of(reader, "b"), _i < VOFS_REPEATABLE_READ ? "bc" : "b");
    ck_ok(vofs_delete(box, reader, text("c")));
    ck_assert_str_eq(value_of(reader, "c"), "(absent)");
}

START_TEST(lost_update_ends_at_repeatable_read)
{
    set(VOFS_LIVE, "n", "0");
    uint64_t slow = open_at(_i);
    ck_assert_str_eq(value_of(slow, "n"), "0");
    set(VOFS_LIVE, "n", "10");
    set(slow, "n", "1");
    ck_assert_int_eq(vofs_commit(box, slow), _i < VOFS_REPEATABLE_READ ? 0 : -EBUSY);
    ck_assert_str_eq(value_of(VOFS_LIVE, "n"), _i < VOFS_REPEATABLE_READ ? "1" : "10");
}

START_TEST(write_skew_ends_at_serializable)
{
    uint64_t versions[] = {open_at(_i), open_at(_i), open_at(_i), open_at(_i)};
    ck_assert_str_eq(value_of(versions[0], "b"), "(absent)");
    ck_assert_str_eq(value_of(versions[1], "a"), "(absent)");
    ck_assert_str_eq(keys_of(versions[2], ""), "");
    ck_assert_str_eq(value_of(versions[3], "unrelated"), "(absent)");
    for (size_t i = 0; i < COUNT_OF(versions); i++) {
        set(versions[i], (char[]){(char)('a' + i), '\0'}, "the only one");
        ck_assert_int_eq(vofs_commit(box, versions[i]),
                         _i == VOFS_SERIALIZABLE && (i == 1 || i == 2) ? -EBUSY : 0);
    }
}

enum {
    COUNTERS = 4,
    INCREMENTS = 50
};

static void *count_up(void *context)
{
    for (int done = 0; done < INCREMENTS;) {
        char next[24];
        uint64_t version = open_at(VOFS_SERIALIZABLE);
        snprintf(next, sizeof next, "%ld", strtol(value_of(version, "n"), NULL, 10) + 1);
        set(version, "n", next);
        if (vofs_commit(box, version) == 0)
            done++;
        else
            ck_ok(vofs_abort(box, version));
    }
    return NULL;
}

START_TEST(threads_lose_no_update)
{
    pthread_t threads[COUNTERS];
    for (size_t i = 0; i < COUNTERS; i++)
        ck_ok(pthread_create(&threads[i], NULL, count_up, NULL));
    for (size_t i = 0; i < COUNTERS; i++)
        pthread_join(threads[i], NULL);
    ck_assert_int_eq(strtol(value_of(VOFS_LIVE, "n"), NULL, 10), (long)COUNTERS * INCREMENTS);
}

START_TEST(commit_outlives_its_program_and_open_work_does_not)
{
    ck_ok(vofs_store_close(store));
    if (fork() == 0) {
        open_store(0);
        uint64_t done = open_at(VOFS_REPEATABLE_READ);
        set(open_at(VOFS_READ_UNCOMMITTED), "b", "open");
        set(done, "a", "committed");
        ck_ok(vofs_commit(box, done));
        raise(SIGKILL);
    }
    ck_assert_int_gt(wait(NULL), 0);
    open_store(0);
    ck_assert_str_eq(keys_of(open_at(VOFS_READ_UNCOMMITTED), ""), "a");
}

START_TEST(synced_value_outlives_its_program)
{
    ck_ok(vofs_store_close(store));
    if (fork() == 0) {
        open_store(0);
        set(VOFS_LIVE, "a", "synced");
        ck_ok(vofs_store_sync(store));
        raise(SIGKILL);
    }
    ck_assert_int_gt(wait(NULL), 0);
    open_store(0);
    ck_assert_str_eq(value_of(VOFS_LIVE, "a"), "synced");
}

START_TEST(encrypted_store_opens_only_with_its_passphrase)
{
    struct backing *backing;
    struct error error = {0};
    ck_ok(vofs_store_close(store));
    ck_assert_int_eq(vofs_store_unlock(path, 0, text("needless"), &store), -ENOKEY);
    fake_env_init(&rig.env, 1);
    struct flash_params params = {.image_bytes = 16 * MIB, .key_cost = fake_env_encrypt(&rig.env)};
    ck_ok(backing_open_path(path, BACKING_WRITE, &backing, &error));
    ck_ok(fs_format(backing, &params, true, &rig.env.env, &error));
    backing->ops->close(backing);
    ck_assert_int_eq(vofs_store_open(path, 0, &store), -ENOKEY);
    ck_assert_int_eq(vofs_store_unlock(path, 0, text("wrong"), &store), -EKEYREJECTED);
    ck_ok(vofs_store_unlock(path, 0, text("a passphrase"), &store));
    ck_ok(vofs_container_open(store, "box", VOFS_CREATE, &box));
    set(VOFS_LIVE, "key", "value");
    ck_assert_str_eq(value_of(VOFS_LIVE, "key"), "value");
}

void add_object_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_test(tests, keys_and_values_have_any_length);
    tcase_add_test(tests, value_that_is_replaced_leaves_nothing);
    tcase_add_test(tests, batch_is_all_or_nothing);
    tcase_add_test(tests, versions_are_read_by_number_and_written_only_while_open);
    tcase_add_test(tests, stores_and_containers_keep_to_themselves);
    tcase_add_test(tests, store_that_is_full_or_read_only_can_be_pinned);
    tcase_add_loop_test(tests, dirty_read_is_only_for_read_uncommitted, 1, LEVELS_END);
    tcase_add_loop_test(tests, dirty_write_is_for_no_level, 1, LEVELS_END);
    tcase_add_loop_test(tests, unrepeatable_reads_and_phantoms_end_at_repeatable_read, 1,
                        LEVELS_END);
    tcase_add_loop_test(tests, lost_update_ends_at_repeatable_read, 1, LEVELS_END);
    tcase_add_loop_test(tests, write_skew_ends_at_serializable, 1, LEVELS_END);
    tcase_add_test(tests, encrypted_store_opens_only_with_its_passphrase);
    tcase_add_test(tests, threads_lose_no_update);
    tcase_add_test(tests, commit_outlives_its_program_and_open_work_does_not);
    tcase_add_test(tests, synced_value_outlives_its_program);
}
