/* The check of a tree: the incremental check against the full one, and the history of a path. */
#include "fs/check/checker.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/tree/names.h"
#include "fs/tree/path.h"
#include "tests/unit/rig.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    STEPS = 120,
    SNAPSHOTS = 150, /* enough to make the store's chains long */
};

static struct random generator;

static struct fs_ref any_inode(void)
{
    struct buffer list = {0};
    ck_ok(fs_list_inodes(rig.fs, LIVE_VIEW, &list));
    uint64_t ino =
        ((uint64_t *)list.data)[random_below(&generator, (uint32_t)(list.length / sizeof ino))];
    buffer_free(&list);
    return (struct fs_ref){LIVE_VIEW, ino};
}

static const char *any_name(void)
{
    static const char *const names[] = {"a", "b", "c", "d"};
    return names[random_below(&generator, COUNT_OF(names))];
}

/* Makes a random valid change. A call that does not suit the chosen inodes fails harmlessly. */
static void change_soundly(void)
{
    static const uint8_t bytes[20 * KIB] = {1};
    struct fs_ref one = any_inode();
    struct fs_ref other = any_inode();
    struct fs_attr attr = {.size = random_below(&generator, 3 * sizeof bytes)};
    uint64_t orphan = 0;
    uint32_t roll = random_below(&generator, 12);
    if (roll < 4)
        (void)fs_create(rig.fs, one, any_name(),
                        &(struct fs_new){.mode = roll < 2 ? S_IFDIR : S_IFREG}, &attr);
    else if (roll == 4)
        (void)fs_link(rig.fs, one, any_name(), other.ino, &attr);
    else if (roll == 5)
        (void)fs_remove(rig.fs, one, any_name(), random_one_in(&generator, 2), &orphan);
    else if (roll < 8)
        (void)fs_rename(rig.fs, one, any_name(), other.ino, any_name(), 0, &orphan);
    else if (roll < 10)
        (void)try_write(one, attr.size, bytes, 1 + random_below(&generator, sizeof bytes));
    else if (roll == 10)
        (void)fs_setattr(rig.fs, one, FS_SET_SIZE, &attr);
    else
        (void)fs_setxattr(rig.fs, one, "user.x", bytes, 10, 0);
    if (orphan != 0 && random_one_in(&generator, 2))
        ck_ok(fs_reap(rig.fs, (struct fs_ref){LIVE_VIEW, orphan}));
}

static int maybe_delete(void *context, const struct store_key *key)
{
    struct op *op = context;
    if (random_one_in(&generator, 2))
        batch_delete(&op->batch, op->view, key);
    return 0;
}

static void corrupt_inode(struct inode *inode, uint64_t other)
{
    int64_t step = random_one_in(&generator, 2) ? 1 : -1;
    uint32_t roll = random_below(&generator, 7);
    inode->attr.links = (uint32_t)(inode->attr.links + (roll == 0 ? step : 0));
    inode->attr.size = roll == 1   ? inode->attr.size + 1
                       : roll == 2 ? inode->attr.size / 3
                                   : inode->attr.size;
    inode->attr.blocks += (uint64_t)(roll == 3 ? step : 0);
    inode->attr.parent = roll == 4 ? other : inode->attr.parent;
    inode->name_hash += roll == 5;
    if (roll == 6)
        inode->attr.mode = S_ISDIR(inode->attr.mode) ? S_IFREG : S_IFDIR;
}

/* Moves a directory into itself, and keeps all counts right. */
static int make_cycle(void *context, uint64_t directory, const char *name)
{
    struct op *op = context;
    struct inode from;
    struct inode moved;
    ck_ok(inode_load(op->view, directory, &from));
    ck_ok(child_load(op, directory, name, &moved));
    dirent_delete(op, directory, name);
    from.attr.size--;
    from.attr.links--;
    inode_put(op, &from);
    name_attach(op, &moved, "self", &moved, NAME_PRIMARY);
    inode_put(op, &moved);
    return 1;
}

/* Corrupts a random family. It always rewrites the inode, as every real change to a family does. */
static void corrupt(void)
{
    struct op op;
    struct inode inode;
    struct inode other;
    struct member_key member;
    struct store_key key = inode_key(any_inode().ino);
    uint64_t other_ino = any_inode().ino;
    ck_ok(op_begin_write(&op, rig.fs, LIVE_VIEW));
    ck_ok(inode_load(op.view, key.owner, &inode));
    ck_ok(inode_load(op.view, other_ino, &other));
    uint32_t roll = random_below(&generator, 14);
    if (roll < 6)
        corrupt_inode(&inode, other_ino);
    inode_put(&op, &inode);
    if (roll == 6)
        batch_delete(&op.batch, op.view, &key);
    else if (roll == 7)
        ck_ok(store_scan(op.view, &key, maybe_delete, &op));
    else if (roll == 8)
        dirent_put(&op, key.owner, any_name(), &other.attr);
    else if (roll == 9)
        orphan_mark(&op, key.owner);
    else if (roll == 10)
        batch_put(&op.batch, op.view, numbered_key(&member, key.owner, MEMBER_CHUNK, 9), "x", 1);
    else if (roll == 11)
        batch_put(&op.batch, op.view, numbered_key(&member, key.owner, MEMBER_ORPHAN, 9), "x", 1);
    else if (roll == 12)
        alias_put(&op, key.owner, other_ino, any_name());
    else if (roll == 13 && S_ISDIR(inode.attr.mode))
        (void)scan_names(rig.fs, op.view, &inode, make_cycle, &op);
    ck_ok(op_end_write(&op, 0, CLAIM_GROW));
}

static void ignore(void *context, const struct fs_problem *problem)
{
}

/* Returns whether the live view is proved sound, in which case the full check must agree. */
static bool check_both_ways(struct view_id sound)
{
    static uint8_t chunk[128 * KIB];
    struct checker checker = {.visit = ignore, .chunk = chunk};
    ck_ok(op_begin_write(&checker.op, rig.fs, LIVE_VIEW));
    bool is_proved = check_changes(&checker, store_view(rig.fs->container, sound));
    ck_ok(check_tree(&checker));
    ck_ok(op_end_write(&checker.op, 0, CLAIM_GROW));
    buffer_free(&checker.previous_families);
    buffer_free(&checker.pending);
    ck_assert(!is_proved || checker.problems == 0);
    return is_proved;
}

static struct view_id numbered_snapshot(int number)
{
    char name[16];
    snprintf(name, sizeof name, "%d", number);
    return snapshot(name);
}

START_TEST(changes_prove_every_sound_view_and_no_corrupt_one)
{
    struct view_id past[STEPS];
    uint32_t corrupted = 0;
    generator = (struct random){(uint64_t)_i};
    for (int step = 0; step < STEPS; step++) {
        past[step] = numbered_snapshot(step);
        for (int i = 0; i < 4; i++)
            change_soundly();
        struct view_id earlier = past[random_below(&generator, (uint32_t)step + 1)];
        ck_assert(check_both_ways(earlier));
        struct view_id sound = snapshot("sound");
        ck_ok(roll_back(earlier));
        ck_assert(check_both_ways(sound));
        corrupt();
        corrupted += !check_both_ways(random_one_in(&generator, 2) ? sound : earlier);
        ck_ok(roll_back(sound));
        ck_ok(fs_drop(rig.fs, sound));
    }
    ck_assert_uint_gt(corrupted, STEPS / 2);
}

START_TEST(unreadable_data_is_named_in_each_snapshot_that_has_it_and_no_other)
{
    static const char text[] = "this block will be lost";
    static uint8_t block[STORE_BLOCK_BYTES];
    put_noise(LIVE_VIEW, "f", 1, 8 * sizeof block);
    snapshot("before");
    random_fill(&generator, block, sizeof block);
    memcpy(block + sizeof block / 2, text, sizeof text);
    ck_ok(try_write(at(LIVE_VIEW, "f"), 8 * sizeof block, block, sizeof block));
    put_noise(LIVE_VIEW, "padding", 2, 8 * sizeof block);
    remove_path(LIVE_VIEW, "padding");
    snapshot("first");
    move(LIVE_VIEW, "f", "g");
    snapshot("second");
    remove_path(LIVE_VIEW, "g");
    snapshot("after");
    rig_close();
    destroy_page_of(text);
    ck_ok(rig_open(LOG_READ));
    const char *found = problems(false);
    ck_assert(strstr(found, "first@f: 4 KiB of data") && strstr(found, "second@g: 4 KiB of data"));
    ck_assert(!strstr(found, "before@") && !strstr(found, "after@"));
}

static int count_state(void *context, const struct view_info *view, const struct fs_attr *attr)
{
    int *expected = context;
    ck_assert_int_eq(strtol(view->name, NULL, 10), *expected);
    ck_assert_uint_eq(attr->size, (uint64_t)*expected / 2 + 1);
    *expected -= 2;
    return 0;
}

START_TEST(history_of_a_path_has_each_state_once_with_its_first_snapshot)
{
    char text[SNAPSHOTS] = "";
    for (int i = 0; i < SNAPSHOTS; i++) {
        rig.env.now_ns += NS_PER_S;
        text[i / 2] = 'x';
        if (i % 2 == 0)
            put(LIVE_VIEW, "f", text);
        numbered_snapshot(i);
        struct view_id work = begin(i == SNAPSHOTS / 2 ? "open" : "work");
        put(work, "f", "in a transaction");
        if (i != SNAPSHOTS / 2)
            ck_ok(fs_drop(rig.fs, work));
    }
    int expected = SNAPSHOTS - 2;
    ck_ok(fs_path_history(rig.fs, "f", count_state, &expected));
    ck_assert_int_eq(expected, -2);
    ck_assert_str_eq(problems(false), "");
}

static void *check_store(void *unused)
{
    ck_assert_str_eq(problems(false), "");
    return NULL;
}

/* The daemon checks on a thread, and some C libraries give threads little stack. */
START_TEST(check_runs_on_a_small_stack)
{
    pthread_attr_t attributes;
    pthread_t thread;
    put(LIVE_VIEW, "f", "text");
    ck_ok(pthread_attr_init(&attributes));
    ck_ok(pthread_attr_setstacksize(&attributes, 256 * KIB));
    ck_ok(pthread_create(&thread, &attributes, check_store, NULL));
    ck_ok(pthread_join(thread, NULL));
    pthread_attr_destroy(&attributes);
}

void add_checking_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(tests, changes_prove_every_sound_view_and_no_corrupt_one, 0, 12);
    tcase_add_test(tests, unreadable_data_is_named_in_each_snapshot_that_has_it_and_no_other);
    tcase_add_test(tests, history_of_a_path_has_each_state_once_with_its_first_snapshot);
    tcase_add_test(tests, check_runs_on_a_small_stack);
}
