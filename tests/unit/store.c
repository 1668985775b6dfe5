/* Versions: what each view sees, and what becomes of the versions that no view sees. */
#include "object/object.h"
#include "store/public/change_feed.h"
#include "store/versions/versions.h"
#include "store/write/write.h"
#include "tests/unit/rig.h"

#include <stdio.h>

START_TEST(late_commit_stays_out_of_snapshot)
{
    put(LIVE_VIEW, "f", "old");
    struct view_id work = begin("work");
    put(work, "f", "new");
    struct view_id between = snapshot("between");
    ck_ok(commit(work));
    for (int pass = 0; pass < 3; pass++) {
        ck_assert_str_eq(get(between, "f"), "old");
        ck_assert_str_eq(get(LIVE_VIEW, "f"), "new");
        if (pass == 0)
            rig_remount();
        else
            ck_ok(store_gc(rig.store));
    }
}

START_TEST(version_numbers_only_rise)
{
    struct store_versions was = fs_status(rig.fs, false).versions;
    struct view_id first = snapshot("first");
    struct view_id work = begin("work");
    for (int step = 0; step < 4; step++) {
        if (step == 0)
            ck_ok(commit(work));
        else if (step == 1)
            ck_ok(roll_back(first));
        else if (step == 2)
            ck_ok(fs_drop(rig.fs, first));
        else
            rig_remount();
        struct store_versions now = fs_status(rig.fs, false).versions;
        ck_assert(now.current >= was.current + (step < 2) && now.next >= was.next);
        ck_assert(now.min_active >= was.min_active + (step == 2));
        ck_assert(now.min_active <= now.current && now.current < now.next);
        was = now;
    }
}

/* Rewrites a transaction's fact to name another base, which takes effect at the next mount. */
static void set_base_on_flash(struct view_id transaction, struct view_id base)
{
    struct container *container = store_container_at(rig.store, 0);
    struct fact fact = view_fact(store_view(container, transaction));
    struct batch batch = {0};
    batch_delete_fact(&batch, container, &fact);
    fact.view.base = base.number;
    batch_put_fact(&batch, container, &fact);
    ck_ok(batch_apply_control(rig.store, &batch));
}

static const struct view *find_view(struct view_id id)
{
    return store_view(store_container_at(rig.store, 0), id);
}

static version_t oldest_version(void)
{
    return fs_status(rig.fs, false).versions.min_active;
}

START_TEST(base_may_be_any_older_version_and_may_be_shared)
{
    put(LIVE_VIEW, "f", "old");
    struct view_id old = snapshot("old");
    put(LIVE_VIEW, "f", "new");
    struct view_id between = snapshot("between");
    struct view_id work[] = {begin("first"), begin("second")};
    for (size_t i = 0; i < COUNT_OF(work); i++)
        set_base_on_flash(work[i], old);
    rig_remount();
    ck_assert_int_eq(store_view_info(find_view(old))->kind, VIEW_SNAPSHOT);
    put(work[0], "f", "own");

    ck_ok(fs_drop(rig.fs, old));
    for (int pass = 0; pass < 2; pass++) {
        ck_assert_int_eq(store_view_info(find_view(old))->kind, VIEW_BASE);
        ck_assert_uint_eq(oldest_version(), old.number);
        ck_assert_str_eq(get(old, "f"), "old");
        ck_assert_str_eq(get(work[0], "f"), "own");
        ck_assert_str_eq(get(work[1], "f"), "old");
        ck_assert(!store_live_is_unchanged_since(find_view(work[1])));
        ck_ok(store_gc(rig.store));
        ck_assert_ptr_null(store_check(rig.store));
        rig_remount();
    }

    ck_ok(fs_drop(rig.fs, work[_i]));
    ck_assert_ptr_eq(find_view(old), store_base(find_view(work[1 - _i])));
    ck_assert_uint_eq(oldest_version(), old.number);
    ck_ok(fs_drop(rig.fs, work[1 - _i]));
    ck_assert_ptr_null(find_view(old));
    ck_assert_uint_eq(oldest_version(), between.number);
}

/* Rolls back, and leaves the rollback's ctime floor in force. Returns the floor. */
static int64_t roll_back_with_floor(struct view_id target)
{
    struct container *container = store_container_at(rig.store, 0);
    rig_wait(NS_PER_S);
    ck_ok(store_rollback(store_view(container, target), true, &(struct batch){0}));
    store_finish_rollback(container, false);
    return store_ctime_floor(find_view(LIVE_VIEW));
}

START_TEST(ctime_floor_stays_for_a_base_that_is_older_than_its_transaction)
{
    struct view_id start = snapshot("start");
    int64_t floor_ns = roll_back_with_floor(start);
    struct view_id old = snapshot("old");
    ck_assert_int_gt(roll_back_with_floor(start), floor_ns);
    struct view_id work = begin("work");
    set_base_on_flash(work, old);
    rig_remount();
    ck_ok(fs_drop(rig.fs, old));
    ck_ok(store_drop_history(store_container_at(rig.store, 0)));
    roll_back_with_floor(start);
    ck_assert_int_gt(floor_ns, 0);
    ck_assert_int_eq(store_ctime_floor(find_view(work)), floor_ns);
}

START_TEST(rollback_keeps_later_snapshots_and_can_be_undone)
{
    put(LIVE_VIEW, "f", "1");
    struct view_id first = snapshot("first");
    put(LIVE_VIEW, "f", "2");
    struct view_id second = snapshot("second");
    put(LIVE_VIEW, "f", "3");
    struct view_id undo = {fs_status(rig.fs, false).versions.current};
    ck_ok(roll_back(first));
    rig_remount();
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "1");
    ck_assert_str_eq(get(second, "f"), "2");
    ck_ok(roll_back(undo));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "3");
}

START_TEST(versioning_writes_the_same_few_bytes_on_any_tree)
{
    put_noise(LIVE_VIEW, "f", 1, 3 * MIB);
    ck_ok(fs_sync(rig.fs));
    uint64_t held = status().log.held_bytes;
    struct view_id first = snapshot("first");
    ck_ok(fs_drop(rig.fs, begin("aborted")));
    ck_ok(commit(begin("committed")));
    ck_ok(roll_back(first));
    ck_assert_uint_le(status().log.held_bytes, held + 4 * KIB);
}

START_TEST(nothing_is_left_of_dead_versions_after_gc)
{
    put(LIVE_VIEW, "kept", "text");
    ck_ok(store_gc(rig.store));
    struct store_status before = status();
    struct view_id aborted = begin("aborted");
    put_noise(aborted, "a", 1, MIB);
    put_noise(LIVE_VIEW, "b", 2, MIB);
    struct view_id held = snapshot("held");
    remove_path(LIVE_VIEW, "b");
    ck_ok(fs_drop(rig.fs, aborted));
    ck_ok(fs_drop(rig.fs, held));
    ck_assert_uint_gt(status().dead_versions, 0);
    ck_ok(store_gc(rig.store));
    ck_assert_uint_eq(status().dead_versions, 0);
    ck_assert_uint_le(status().used_bytes, before.used_bytes + KIB);
    ck_assert_uint_le(status().objects, before.objects + 4);
}

START_TEST(transaction_is_interrupted_by_a_crash_but_not_by_an_unmount)
{
    struct view_info info;
    put(begin("work"), "f", "text");
    rig_remount();
    ck_ok(fs_find_view(rig.fs, VIEW_TRANSACTION, "work", &info));
    ck_assert(!info.interrupted);
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    begin("later");
    rig_remount();
    ck_ok(fs_find_view(rig.fs, VIEW_TRANSACTION, "work", &info));
    ck_assert(info.interrupted);
    ck_assert_str_eq(get(info.id, "f"), "text");
    ck_ok(fs_find_view(rig.fs, VIEW_TRANSACTION, "later", &info));
    ck_assert(!info.interrupted);
}

START_TEST(containers_have_their_own_objects_and_versions)
{
    struct fs *other;
    put(LIVE_VIEW, "f", "text");
    snapshot("name");
    ck_ok(fs_open(rig.store, "other", (struct fs_owner){0}, &other));
    ck_assert_int_eq(fs_lookup(other, at(LIVE_VIEW, ""), "f", &(struct fs_attr){0}), -ENOENT);
    ck_assert_uint_eq(fs_status(other, false).versions.current, 1);
    ck_ok(fs_create_view(other, &(struct view_request){.name = "name"}, &(struct view_id){0}));
    fs_close(other);
}

START_TEST(data_that_every_branch_has_deleted_is_freed)
{
    put_noise(LIVE_VIEW, "big", 1, 6 * MIB);
    struct view_id fork = snapshot("fork");
    remove_path(LIVE_VIEW, "big");
    snapshot("other branch");
    ck_ok(roll_back(fork));
    remove_path(LIVE_VIEW, "big");
    ck_ok(fs_drop(rig.fs, fork));
    if (_i == 1)
        ck_ok(store_gc(rig.store));
    if (_i == 2)
        rig_remount();
    if (_i > 0)
        ck_assert_uint_le(status().used_bytes - status().tombstone_bytes, 16 * KIB);
    put_noise(LIVE_VIEW, "again", 2, 6 * MIB);
}

/* The last deletion comes before the fork's snapshot is dropped, after that, or after a remount. */
START_TEST(data_that_only_history_holds_at_a_fork_counts_as_free)
{
    put_noise(LIVE_VIEW, "big", 1, 5 * MIB);
    put_noise(LIVE_VIEW, "kept", 2, MIB);
    struct view_id fork = snapshot("fork");
    remove_path(LIVE_VIEW, "big");
    snapshot("first branch");
    ck_ok(roll_back(fork));
    remove_path(LIVE_VIEW, "big");
    remove_path(LIVE_VIEW, "kept");
    snapshot("second branch");
    ck_ok(roll_back(fork));
    remove_path(LIVE_VIEW, "kept");
    if (_i == 0)
        remove_path(LIVE_VIEW, "big");
    ck_ok(fs_drop(rig.fs, fork));
    if (_i == 2)
        rig_remount();
    rig_idle();
    if (_i > 0) {
        ck_assert_uint_ge(status().used_bytes, 6 * MIB);
        remove_path(LIVE_VIEW, "big");
    }
    ck_assert_uint_ge(status().history_bytes, 5 * MIB);
    ck_assert_uint_ge(status().used_bytes, MIB);
    ck_assert_uint_le(status().used_bytes - status().tombstone_bytes, MIB + MIB / 8);
    put_noise(LIVE_VIEW, "again", 3, 5 * MIB);
}

/* The commit changes the order of the two writes in their chunk's chain. */
START_TEST(committed_block_counts_as_history_once_it_is_overwritten)
{
    uint8_t block[STORE_BLOCK_BYTES];
    make_noise(1, 0, block);
    put_noise(LIVE_VIEW, "f", 1, 2 * sizeof block);
    struct view_id work = begin("work");
    snapshot("before");
    for (size_t i = 0; i < 2; i++)
        ck_ok(try_write(at(work, "f"), i * sizeof block, block, sizeof block));
    ck_ok(commit(work));
    rig_idle();
    ck_ok(fs_keep_history(rig.fs));
    rig_idle();
    uint64_t before = status().history_bytes;
    ck_ok(try_write(at(LIVE_VIEW, "f"), sizeof block, block, sizeof block));
    ck_assert_uint_ge(status().history_bytes, before + sizeof block);
}

START_TEST(going_back_and_forth_leaves_few_records)
{
    put(LIVE_VIEW, "f", "first");
    struct view_id first = snapshot("first");
    put(LIVE_VIEW, "f", "second");
    ck_ok(roll_back(first));
    for (int round = 0; round < 1001; round++) {
        struct view_info undo;
        ck_ok(fs_find_undo(rig.fs, CAUSE_ROLLBACK, &undo));
        ck_ok(roll_back(undo.id));
    }
    rig_idle();
    ck_ok(store_gc(rig.store));
    ck_assert_uint_le(status().rollbacks, 66); /* one for each restore point that is spared */
    ck_ok(fs_drop_history(rig.fs));
    ck_ok(store_gc(rig.store));
    ck_assert_uint_le(status().rollbacks, 2);
    rig_remount();
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "second");
}

START_TEST(working_on_two_lines_in_turn_leaves_few_records)
{
    char text[16];
    put(LIVE_VIEW, "f", "first");
    put(LIVE_VIEW, "g", "on both");
    struct view_id other = snapshot("first");
    for (int round = 0; round < 100; round++) {
        snprintf(text, sizeof text, "%d", round);
        put(LIVE_VIEW, "f", text);
        struct view_id this = snapshot(text);
        ck_ok(roll_back(other));
        ck_ok(fs_drop(rig.fs, other));
        other = this;
    }
    ck_ok(fs_drop_history(rig.fs));
    ck_ok(store_gc(rig.store));
    ck_assert_uint_le(status().rollbacks, 3);
    rig_remount();
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "98");
    ck_assert_str_eq(get(other, "f"), "99");
    ck_assert_str_eq(get(LIVE_VIEW, "g"), "on both");
    ck_assert_str_eq(get(other, "g"), "on both");
}

START_TEST(tombstones_that_hide_nothing_stay_dead_across_a_mount)
{
    char name[16];
    for (int i = 0; i < 2000; i++) {
        snprintf(name, sizeof name, "%d", i);
        put(LIVE_VIEW, name, "");
    }
    rig_remount();
    for (int i = 0; i < 2000; i++) {
        snprintf(name, sizeof name, "%d", i);
        remove_path(LIVE_VIEW, name);
        snprintf(name, sizeof name, "kept %d", i);
        if (i % 20 == 0)
            put_noise(LIVE_VIEW, name, 1, 32 * KIB);
    }
    rig_idle();
    uint64_t held = status().log.held_bytes;
    rig_remount();
    ck_assert_uint_le(status().log.held_bytes, held);
}

START_TEST(short_last_block_is_charged_by_its_length)
{
    put_noise(LIVE_VIEW, "f", 1, 2 * STORE_BLOCK_BYTES + 1);
    uint64_t held = status().log.held_bytes;
    ck_ok(try_write(at(LIVE_VIEW, "f"), 0, NULL, UINT64_C(2) * STORE_BLOCK_BYTES));
    ck_assert_uint_le(status().log.held_bytes, held - 7 * KIB);
}

START_TEST(views_are_refused_past_the_limit)
{
    rig_close();
    ck_ok(superblock_grow(&rig.disk->backing, &rig.env.env, 96 * MIB, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    struct view_id id;
    int result = 0;
    uint32_t count = 0;
    for (; result == 0; count += result == 0) {
        char name[16];
        snprintf(name, sizeof name, "%u", count);
        result = fs_create_view(rig.fs, &(struct view_request){.name = name}, &id);
    }
    ck_assert_int_eq(result, -EMLINK);
    ck_assert_uint_eq(count, STORE_VIEWS_MAX);
    rig_remount();
    ck_ok(fs_drop(rig.fs, id));
    begin("one more");
}

/* Begins a session with a mirror, and returns the first LSN that the mirror would lack. */
static lsn_t part_from_mirror(void)
{
    ck_ok(store_begin_session(rig.store, &(struct identity){0}));
    return store_next_lsn(rig.store);
}

START_TEST(tidying_up_after_a_crash_is_no_work_of_a_user)
{
    uint64_t orphan;
    if (_i == 0) {
        put_noise(LIVE_VIEW, "f", 1, 64 * KIB);
        snapshot("kept");
        ck_ok(fs_remove(rig.fs, at(LIVE_VIEW, ""), "f", false, &orphan));
    } else {
        ck_ok(fs_create_view(rig.fs, &(struct view_request){.is_transaction = _i == 1},
                             &(struct view_id){0}));
    }
    lsn_t parting = part_from_mirror();
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(store_changes_since(rig.store, parting), 0);
    ck_ok(store_gc(rig.store));
    rig_remount();
    ck_assert_uint_eq(store_changes_since(rig.store, parting), 0);
}

START_TEST(deletion_is_work_of_a_user_even_after_gc)
{
    struct objects objects = {.store = rig.store};
    struct object_change change = {.key = {(const uint8_t *)"k", 1}};
    ck_ok(store_create_container(rig.store, "box", USE_OBJECTS, &objects.container));
    ck_ok(objects_apply(&objects, LIVE_VIEW, &change, 1));
    put(LIVE_VIEW, "f", "text");
    lsn_t parting = part_from_mirror();

    struct view_id view = LIVE_VIEW;
    change.deletes = true;
    if (_i == 2)
        ck_ok(objects_begin(&objects, REPEATABLE_READ, &view));
    ck_assert_uint_eq(store_changes_since(rig.store, parting), 0);
    if (_i == 0)
        remove_path(LIVE_VIEW, "f");
    else
        ck_ok(objects_apply(&objects, view, &change, 1));
    if (_i == 2)
        ck_ok(objects_commit(&objects, view));
    buffer_free(&objects.transactions);
    ck_assert_uint_gt(store_changes_since(rig.store, parting), 0);
    ck_ok(store_gc(rig.store));
    rig_remount();
    ck_assert_uint_gt(store_changes_since(rig.store, parting), 0);
}

static void put_raw(struct view *view, const struct store_key *key, const struct buffer *value)
{
    struct batch batch = {0};
    batch_put(&batch, view, key, value->data, (uint32_t)value->length);
    ck_ok(store_apply(rig.store, &batch, CLAIM_GROW));
}

START_TEST(room_for_a_later_release_is_ignored_and_the_rest_is_not)
{
    put(LIVE_VIEW, "f", "text");
    struct store_key key = {.owner = at(LIVE_VIEW, "f").ino};
    struct buffer inode = {0};
    struct view *live = store_view(store_container_at(rig.store, 0), LIVE_VIEW);
    ck_ok(store_get_all(live, &key, &inode));
    ((uint8_t *)inode.data)[_i == 0 ? 18 : 17] = 1; /* bit 16 or 8 of its flags */
    put_raw(live, &key, &inode);
    put_raw(facts_view(rig.store), &(struct store_key){5000, (const uint8_t *)"new", 3}, &inode);
    buffer_free(&inode);
    rig_remount();
    ck_assert_int_eq(
        fs_getattr(rig.fs, (struct fs_ref){LIVE_VIEW, key.owner}, &(struct fs_attr){0}),
        _i == 0 ? 0 : -EBADMSG);
}

void add_store_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_test(tests, late_commit_stays_out_of_snapshot);
    tcase_add_test(tests, version_numbers_only_rise);
    tcase_add_loop_test(tests, base_may_be_any_older_version_and_may_be_shared, 0, 2);
    tcase_add_test(tests, ctime_floor_stays_for_a_base_that_is_older_than_its_transaction);
    tcase_add_test(tests, rollback_keeps_later_snapshots_and_can_be_undone);
    tcase_add_test(tests, versioning_writes_the_same_few_bytes_on_any_tree);
    tcase_add_test(tests, nothing_is_left_of_dead_versions_after_gc);
    tcase_add_test(tests, transaction_is_interrupted_by_a_crash_but_not_by_an_unmount);
    tcase_add_test(tests, containers_have_their_own_objects_and_versions);
    tcase_add_loop_test(tests, data_that_every_branch_has_deleted_is_freed, 0, 3);
    tcase_add_loop_test(tests, data_that_only_history_holds_at_a_fork_counts_as_free, 0, 3);
    tcase_add_test(tests, committed_block_counts_as_history_once_it_is_overwritten);
    tcase_add_test(tests, going_back_and_forth_leaves_few_records);
    tcase_add_test(tests, working_on_two_lines_in_turn_leaves_few_records);
    tcase_add_test(tests, tombstones_that_hide_nothing_stay_dead_across_a_mount);
    tcase_add_test(tests, short_last_block_is_charged_by_its_length);
    tcase_add_test(tests, views_are_refused_past_the_limit);
    tcase_add_loop_test(tests, tidying_up_after_a_crash_is_no_work_of_a_user, 0, 3);
    tcase_add_loop_test(tests, deletion_is_work_of_a_user_even_after_gc, 0, 3);
    tcase_add_loop_test(tests, room_for_a_later_release_is_ignored_and_the_rest_is_not, 0, 2);
}
