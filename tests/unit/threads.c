/* Real threads on one store, with its worker running. These tests find the most under
 * ThreadSanitizer. */
#include "store/locking/locking.h"
#include "tests/unit/rig.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

enum {
    WRITERS = 3,
    ROUNDS = 600,
    VALUE_WORDS = 3000, /* more than a chunk */
};

struct writer {
    pthread_t thread;
    struct fs_ref files[2];
    atomic_uint_fast64_t synced;
};

static struct writer writers[WRITERS];
static atomic_int writers_left;

/* A value starts with the number of its round. The rest is noise seeded by that number. */
static void make_value(uint64_t round, uint64_t value[VALUE_WORDS])
{
    random_fill(&(struct random){round}, value, VALUE_WORDS * sizeof *value);
    value[0] = round;
}

static uint64_t read_round(struct fs *fs, struct view_id view, uint64_t ino)
{
    uint64_t seen[VALUE_WORDS];
    uint64_t expected[VALUE_WORDS];
    ssize_t length = fs_read(fs, (struct fs_ref){view, ino}, 0, seen, sizeof seen);
    if (length == 0)
        return 0;
    make_value(seen[0], expected);
    if (length != sizeof seen || memcmp(seen, expected, sizeof seen) != 0)
        ck_abort_msg("a read gives %zd bytes, or wrong ones", length);
    return seen[0];
}

static uint64_t read_pair(struct fs *fs, struct view_id view, const struct writer *writer)
{
    uint64_t round = read_round(fs, view, writer->files[0].ino);
    if (read_round(fs, view, writer->files[1].ino) != round)
        ck_abort_msg("two files that were written together differ");
    return round;
}

static void *write_pairs(void *context)
{
    struct writer *writer = context;
    const char name[] = {(char)('0' + (writer - writers)), '\0'};
    for (uint64_t round = 1; round <= ROUNDS; round++) {
        uint64_t value[VALUE_WORDS];
        make_value(round, value);
        struct view_id view = round % 3 == 0 ? begin(name) : LIVE_VIEW;
        struct fs_extent extents[] = {{writer->files[0].ino, 0, sizeof value, value},
                                      {writer->files[1].ino, 0, sizeof value, value}};
        ck_ok(fs_write(rig.fs, view, extents, COUNT_OF(extents)));
        if (round % 3 == 0)
            ck_ok(commit(view));
        if (round % 5 == 0) {
            ck_ok(fs_sync(rig.fs));
            writer->synced = round;
        }
    }
    writers_left--;
    return NULL;
}

static void check_power_cut(uint64_t seed)
{
    uint64_t synced[WRITERS];
    for (int i = 0; i < WRITERS; i++)
        synced[i] = writers[i].synced;
    pthread_mutex_lock(&rig.disk->mutex);
    struct disk *cut = disk_after_power_cut(rig.disk, seed);
    pthread_mutex_unlock(&rig.disk->mutex);

    struct store *store;
    struct fs *fs;
    ck_ok(store_open(&cut->backing, store_env(rig.store), LOG_WRITE, &store, &(struct error){0}));
    ck_ok(fs_open(store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &fs));
    for (int i = 0; i < WRITERS; i++)
        ck_assert_uint_ge(read_pair(fs, LIVE_VIEW, &writers[i]), synced[i]);
    fs_close(fs);
    store_abandon(store);
    disk_free(cut);
}

START_TEST(writers_readers_the_worker_and_gc_share_a_store)
{
    put_noise(LIVE_VIEW, "cold", 1, 5 * MIB);
    for (int i = 0; i < 2 * WRITERS; i++) {
        char name[] = {(char)('a' + i), '\0'};
        put(LIVE_VIEW, name, "");
        writers[i / 2].files[i % 2] = at(LIVE_VIEW, name);
    }
    rig_close();
    rig.env.env = env_system();
    ck_ok(rig_open(LOG_WRITE));
    ck_ok(store_start_worker(rig.store));
    writers_left = WRITERS;
    for (int i = 0; i < WRITERS; i++)
        ck_ok(pthread_create(&writers[i].thread, NULL, write_pairs, &writers[i]));
    for (uint64_t round = 0; writers_left > 0; round++) {
        struct view_id frozen = snapshot("frozen");
        read_round(rig.fs, LIVE_VIEW, writers[0].files[0].ino);
        check_power_cut(round);
        if (round % 8 == 0)
            ck_ok(store_gc(rig.store));
        read_pair(rig.fs, frozen, &writers[round % WRITERS]);
        ck_ok(fs_drop(rig.fs, frozen));
    }
    for (int i = 0; i < WRITERS; i++)
        ck_ok(pthread_join(writers[i].thread, NULL));
    rig_remount();
    ck_assert_uint_eq(read_pair(rig.fs, LIVE_VIEW, &writers[0]), ROUNDS);
    ck_assert_str_eq(problems(false), "");
}

/* A disk whose first flush blocks until `may_end` is posted. */
static struct {
    const struct backing_ops *real;
    sem_t has_begun, may_end;
    atomic_uint flushes;
} slow;

static int flush_slowly(struct backing *backing)
{
    if (slow.flushes++ == 0) {
        sem_post(&slow.has_begun);
        sem_wait(&slow.may_end);
    }
    return slow.real->sync(backing);
}

static void *sync_once(void *context)
{
    ck_ok(fs_sync(rig.fs));
    return NULL;
}

START_TEST(calls_go_on_during_a_flush_and_their_syncs_share_the_next)
{
    static const char *const names[] = {"a", "b", "c", "d"};
    pthread_t syncers[1 + COUNT_OF(names)];
    put_noise(LIVE_VIEW, "old", 1, MIB);
    slow.real = rig.disk->backing.ops;
    struct backing_ops ops = *slow.real;
    ops.sync = flush_slowly;
    rig.disk->backing.ops = &ops;
    ck_ok(sem_init(&slow.has_begun, 0, 0));
    ck_ok(sem_init(&slow.may_end, 0, 0));
    ck_ok(pthread_create(&syncers[0], NULL, sync_once, NULL));
    sem_wait(&slow.has_begun);

    ck_ok(check_noise(at(LIVE_VIEW, "old"), 1, 0, MIB));
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        put(LIVE_VIEW, names[i], names[i]);
        ck_ok(pthread_create(&syncers[1 + i], NULL, sync_once, NULL));
    }
    sem_post(&slow.may_end);
    for (size_t i = 0; i < COUNT_OF(syncers); i++)
        ck_ok(pthread_join(syncers[i], NULL));
    rig.disk->backing.ops = slow.real;
    ck_assert_uint_eq(slow.flushes, 2);
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        ck_assert_str_eq(get(LIVE_VIEW, names[i]), names[i]);
}

static void *call(void *is_step)
{
    if (*(const bool *)is_step)
        step_begin(rig.store);
    store_lock_read(rig.store);
    store_unlock_read(rig.store);
    if (*(const bool *)is_step)
        step_end(rig.store);
    return NULL;
}

/* Takes a step of at least 2 ms while another thread waits for the lock. Returns the time at which
 * the step released the lock. */
static int64_t step_in_the_way(bool of_a_step, bool is_urgent)
{
    pthread_t thread;
    step_begin(rig.store);
    if (is_urgent)
        step_is_urgent();
    store_lock_write(rig.store);
    uint64_t waits = rig.store->sharing.waits_begun;
    ck_ok(pthread_create(&thread, NULL, call, &of_a_step));
    do
        usleep(2000);
    while (!of_a_step && rig.store->sharing.waits_begun == waits);
    int64_t end_ns = clock_steady_ns();
    store_unlock_write(rig.store);
    step_end(rig.store);
    ck_ok(pthread_join(thread, NULL));
    return end_ns;
}

START_TEST(long_work_pauses_after_it_has_kept_a_call_waiting)
{
    step_in_the_way(true, false);
    step_in_the_way(false, true);
    ck_assert_int_eq(rig.store->sharing.pause_end_ns, 0);
    int64_t end_ns = step_in_the_way(false, false);
    step_begin(rig.store);
    ck_assert_int_ge(clock_steady_ns(), end_ns + 2 * NS_PER_MS);
    step_end(rig.store);
}

START_TEST(collecting_for_a_call_leaves_the_rest_to_the_background)
{
    struct view_id aborted = begin("aborted");
    for (int i = 0; i < 1000; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        put(aborted, name, "");
    }
    ck_ok(fs_drop(rig.fs, aborted));
    uint64_t before = status().used_bytes;
    ck_assert(!store_collect_until(rig.store, 0));
    uint64_t between = status().used_bytes;
    store_collect(rig.store);
    ck_assert_uint_lt(between, before);
    ck_assert_uint_lt(status().used_bytes, between);
}

void add_threads_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_test(tests, writers_readers_the_worker_and_gc_share_a_store);
    tcase_add_test(tests, calls_go_on_during_a_flush_and_their_syncs_share_the_next);
    tcase_add_test(tests, long_work_pauses_after_it_has_kept_a_call_waiting);
    tcase_add_test(tests, collecting_for_a_call_leaves_the_rest_to_the_background);
}
