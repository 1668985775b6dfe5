/* Transactions whose base is not the version before them: store_update(), and beginning on a
 * snapshot or a restore point. */
#include "mirror/server.h"
#include "store/public/change_feed.h"
#include "store/versions/versions.h"
#include "store/write/write.h"
#include "tests/support/memory.h"
#include "tests/unit/twin.h"

#include <stdio.h>

#define PIECE (128 * KIB)

static struct container *tree(void)
{
    return store_container_at(rig.store, 0);
}

static struct view *view(struct view_id id)
{
    return store_view(tree(), id);
}

static int update(struct view_id work)
{
    return store_update(view(work), &(struct batch){0});
}

static int try_begin_from(const char *name, struct view_id from, struct view_id *id)
{
    return fs_create_view(
        rig.fs, &(struct view_request){.name = name, .is_transaction = true, .from = from}, id);
}

static struct view_id begin_from(const char *name, struct view_id from)
{
    struct view_id id;
    ck_ok(try_begin_from(name, from, &id));
    return id;
}

static bool has_feature(void)
{
    return store_features(rig.store) & FLASH_FEATURE_ANY_BASE;
}

/* Begins a transaction that changes f, and then changes g in the live view. */
static struct view_id diverge(void)
{
    put(LIVE_VIEW, "f", "old");
    put(LIVE_VIEW, "g", "old");
    struct view_id work = begin("work");
    put(work, "f", "own");
    put(LIVE_VIEW, "g", "new");
    return work;
}

static void assert_updated(struct view_id work)
{
    ck_assert_str_eq(get(work, "f"), "own");
    ck_assert_str_eq(get(work, "g"), "new");
    ck_assert_str_eq(get(view(work)->info.base, "f"), "old");
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "old");
    ck_assert_ptr_null(store_check(rig.store));
}

START_TEST(update_keeps_the_transaction_and_gives_it_a_new_base)
{
    struct view_id work = diverge();
    struct store_key read = {.owner = 77};
    store_record_use(view(work), &read);
    struct view_info was = view(work)->info;
    ck_assert(!has_feature() && !store_live_is_unchanged_since(view(work)));
    ck_ok(update(work));
    ck_assert_uint_gt(view(work)->info.writes, was.writes);
    for (int pass = 0; pass < 2; pass++) {
        const struct view_info *is = &view(work)->info;
        assert_updated(work);
        ck_assert(has_feature() && store_live_is_unchanged_since(view(work)));
        ck_assert(store_has_read(view(work), &read) && !is->interrupted);
        ck_assert_int_eq(is->created_ns, was.created_ns);
        ck_assert_uint_gt(is->base.number, work.number);
        ck_assert_ptr_null(view(was.base));
        ck_assert_ptr_eq(store_view_named(tree(), "work"), view(work));
        ck_assert_uint_eq(store_versions(tree()).min_active, is->base.number);
        ck_assert_str_eq(problems(false), "");
        rig_remount();
    }
    ck_ok(commit(work));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "own");
}

START_TEST(update_copies_nothing_and_frees_what_only_the_old_base_held)
{
    put_noise(LIVE_VIEW, "old", 1, 4 * PIECE);
    put(LIVE_VIEW, "f", "");
    struct view_id work = begin("work");
    for (uint64_t offset = 0; offset < 4 * PIECE; offset += STORE_BLOCK_BYTES) {
        uint8_t block[STORE_BLOCK_BYTES];
        make_noise(2, offset, block);
        ck_ok(try_write(at(work, "f"), offset, block, sizeof block));
    }
    remove_path(LIVE_VIEW, "old");
    store_collect(rig.store);
    uint64_t used = status().used_bytes;
    lsn_t lsn = store_next_lsn(rig.store);
    ck_ok(update(work));
    ck_assert_uint_le(store_next_lsn(rig.store), lsn + 4); /* two facts are replaced */
    store_collect(rig.store);
    ck_assert_uint_lt(status().used_bytes, used - 3 * PIECE);
    ck_assert_uint_lt(store_view_bytes(view(work)), 5 * PIECE);
    ck_ok(check_noise(at(work, "f"), 2, 0, 4 * PIECE));
}

START_TEST(only_an_open_transaction_is_updated_and_only_a_point_is_begun_on)
{
    struct view_id old = snapshot("old");
    struct view_id work = begin("work");
    struct view_id id;
    ck_assert_int_eq(update(old), -EINVAL);
    ck_assert_int_eq(update(LIVE_VIEW), -EINVAL);
    ck_assert_int_eq(try_begin_from("new", work, &id), -EINVAL);
    ck_assert_int_eq(fs_create_view(rig.fs, &(struct view_request){.from = old}, &id), -EINVAL);
    ck_ok(fs_shelve(rig.fs, work));
    ck_assert_int_eq(update(work), -EINVAL);
    ck_assert_int_eq(try_begin_from("new", work, &id), -EINVAL);
    ck_ok(fs_drop(rig.fs, old));
    ck_assert_int_eq(try_begin_from("new", old, &id), -ENOENT);
    ck_assert(!has_feature());
}

static int refuse(void *context, uint64_t features)
{
    return features & FLASH_FEATURE_ANY_BASE ? -EPROTONOSUPPORT : 0;
}

START_TEST(mirror_that_is_too_old_refuses_both_and_nothing_changes)
{
    struct view_id work = diverge();
    struct view_id old = snapshot("old");
    store_set_change_feed(rig.store, &(struct store_change_feed){.allow_features = refuse});
    ck_assert_int_eq(update(work), -EPROTONOSUPPORT);
    ck_assert_int_eq(try_begin_from("new", old, &old), -EPROTONOSUPPORT);
    store_set_change_feed(rig.store, NULL);
    ck_assert(!has_feature());
    ck_assert_str_eq(get(work, "g"), "old");
}

START_TEST(promoted_mirror_has_the_feature_and_the_bases)
{
    struct view_id work = diverge();
    struct view_id old = snapshot("old");
    ck_ok(twin_catch_up(&(struct error){0}));
    put(LIVE_VIEW, "h", "new");
    struct view_id id = _i ? begin_from("from", old) : work;
    ck_ok(_i ? fs_drop(rig.fs, old) : update(work));
    ck_ok(twin_catch_up(&(struct error){0}));
    rig_close();
    twin_swap();
    ck_ok(mirror_promote(&rig.disk->backing, &rig.env.env, &(uint64_t){0}, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    ck_assert(has_feature());
    ck_assert_str_eq(get(id, "f"), _i ? "old" : "own");
    ck_assert_str_eq(get(id, "g"), "new");
    ck_assert_str_eq(get(id, "h"), _i ? "(absent)" : "new");
    ck_assert_str_eq(problems(false), "");
}

static void fill_store(void)
{
    ck_ok(try_make(LIVE_VIEW, "fill", S_IFREG));
    int result = 0;
    for (uint64_t offset = 0; result == 0; offset += STORE_BLOCK_BYTES) {
        uint8_t block[STORE_BLOCK_BYTES];
        make_noise(1, offset, block);
        result = try_write(at(LIVE_VIEW, "fill"), offset, block, sizeof block);
    }
    ck_assert_int_eq(result, -ENOSPC);
}

START_TEST(update_that_lacks_memory_or_space_changes_nothing)
{
    struct view_id work = diverge();
    for (uint64_t before = 0;; before++) {
        allocation_fault = (struct allocation_fault){.armed = true, .allocations_before = before};
        int result = update(work);
        allocation_fault.armed = false;
        if (result == 0)
            break;
        ck_assert_int_eq(result, -ENOMEM);
        ck_assert_str_eq(get(work, "g"), "old");
    }
    fill_store();
    uint8_t block[STORE_BLOCK_BYTES];
    make_noise(2, 0, block);
    struct batch batch = {0};
    for (uint64_t owner = 1000; owner < 1100; owner++)
        batch_put(&batch, view(work), &(struct store_key){.owner = owner}, block, sizeof block);
    ck_assert_int_eq(store_update(view(work), &batch), -ENOSPC);
    ck_assert_str_eq(get(work, "fill"), "(absent)");
    ck_ok(update(work)); /* one that adds no data works on a full store */
    assert_updated(work);
    ck_ok(check_noise(at(work, "fill"), 1, 0, PIECE));
}

START_TEST(fact_from_before_an_update_loses_if_damage_brings_it_back)
{
    struct view_id work = diverge();
    struct fact was = view_fact(view(work));
    for (int i = 0; i < _i * 252; i++) /* the low byte of the base decides the order of loading */
        ck_ok(fs_drop(rig.fs, snapshot("passing")));
    ck_ok(update(work));
    struct batch batch = {0};
    batch_put_fact(&batch, tree(), &was);
    ck_ok(batch_apply_control(rig.store, &batch));
    rig_close();
    ck_assert_int_eq(rig_open(LOG_WRITE), -EBADMSG);
    repair();
    assert_updated(work);
    ck_assert_ptr_eq(store_view_named(tree(), "work"), view(work));
}

START_TEST(point_that_is_begun_on_does_not_yield_and_is_then_no_history)
{
    uint64_t half = status().capacity_bytes / 2 / PIECE * PIECE;
    ck_ok(fs_keep_history(rig.fs));
    put_noise(LIVE_VIEW, "old", 1, half);
    ck_ok(commit_for(diverge(), PREFER_NEITHER));
    struct view_id point = store_undo_view(tree(), CAUSE_COMMIT)->info.id;
    remove_path(LIVE_VIEW, "old");
    store_collect(rig.store);
    ck_assert_uint_ge(status().history_bytes, half);

    /* Fills the store to the last fact. Only the point's data could then make room. */
    store_pin(view(point), true);
    fill_store();
    char name[STORE_NAME_MAX + 1];
    struct view_id work;
    for (int i = 0, result = 0; result == 0; i++) {
        snprintf(name, sizeof name, "%0200d", i);
        result = fs_create_view(rig.fs, &(struct view_request){.name = name}, &work);
    }
    store_pin(view(point), false);
    ck_assert_int_eq(try_begin_from(name, point, &work), -ENOSPC);
    ck_ok(try_begin_from(NULL, point, &work));
    store_collect(rig.store);
    ck_assert_uint_lt(status().history_bytes, PIECE);
    ck_ok(store_drop_history(tree()));
    ck_ok(store_gc(rig.store));
    ck_ok(check_noise(at(work, "old"), 1, 0, half));
}

START_TEST(what_a_snapshot_and_a_base_share_is_freed_by_dropping_neither)
{
    put_noise(LIVE_VIEW, "old", 1, 4 * PIECE);
    struct view_id old = snapshot("old");
    remove_path(LIVE_VIEW, "old");
    struct view_id work = begin_from("work", old);
    store_collect(rig.store);
    ck_assert(!store_live_is_unchanged_since(view(work)));
    ck_assert_uint_eq(store_view_bytes(view(old)) + store_view_bytes(view(work)), 0);
    ck_ok(fs_drop(rig.fs, old));
    store_collect(rig.store);
    ck_assert_uint_ge(store_view_bytes(view(work)), 4 * PIECE);
}

START_TEST(thousands_of_transactions_on_one_snapshot_keep_apart)
{
    put(LIVE_VIEW, "f", "old");
    struct view_id old = snapshot("old");
    put(LIVE_VIEW, "f", "new");
    struct view_id first = begin_from("first", old);
    put(first, "f", "own");
    for (int i = 0; i < 4200; i++) {
        struct view_id work = begin_from(NULL, old);
        if (strcmp(get(work, "f"), "old") != 0)
            ck_abort_msg("transaction %d sees another's write", i);
    }
    ck_assert_str_eq(get(first, "f"), "own");
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "new");
}

/* --- Random operations, against a model in which each block holds one byte or is absent --- */

enum {
    OBJECTS = 4,
    BLOCKS = 2,
    SLOTS = 7, /* the first is the live view */
    STEPS = 300,
    FIRST_OBJECT = 1000,
    UNWRITTEN = -1,
};

struct modelled {
    struct view_id id;
    enum view_kind kind;           /* VIEW_LIVE also marks a free slot */
    int16_t base[OBJECTS][BLOCKS]; /* 0 stands for an absent block */
    int16_t own[OBJECTS][BLOCKS];  /* UNWRITTEN, except in a transaction */
};

static struct model {
    struct modelled slots[SLOTS];
} model;
static struct random chance;

static int16_t seen_by(const struct modelled *slot, size_t object, size_t block)
{
    return (slot->own[object][block] != UNWRITTEN ? slot->own : slot->base)[object][block];
}

static bool matches(const struct modelled *slot)
{
    const struct view *real = view(slot->id);
    if (!real || real->info.kind != slot->kind)
        return false;
    for (size_t object = 0; object < OBJECTS; object++) {
        struct store_key key = {.owner = FIRST_OBJECT + object};
        for (uint32_t block = 0; block < BLOCKS; block++) {
            uint8_t seen = 0;
            uint8_t in_base = 0;
            uint32_t offset = block * STORE_BLOCK_BYTES;
            bool is_own = real->base && (store_own_blocks(real, &key) >> block & 1);
            if (store_read(real, &key, offset, &seen, 1) < 0 ||
                store_read(real->base ? real->base : real, &key, offset, &in_base, 1) < 0 ||
                seen != seen_by(slot, object, block) || in_base != slot->base[object][block] ||
                is_own != (slot->own[object][block] != UNWRITTEN))
                return false;
        }
    }
    return true;
}

static bool store_matches(const struct model *expected)
{
    for (size_t i = 0; i < SLOTS; i++)
        if ((i == 0 || expected->slots[i].kind != VIEW_LIVE) && !matches(&expected->slots[i]))
            return false;
    return true;
}

/* Returns a batch that writes, deletes or copies a few blocks, and applies it to the model. */
static struct batch random_batch(struct modelled *slot)
{
    const struct model before = model;
    struct batch batch = {0};
    for (uint64_t left = random_below(&chance, 4); left > 0; left--) {
        size_t object = random_below(&chance, OBJECTS);
        size_t source = random_below(&chance, OBJECTS);
        size_t block = random_below(&chance, BLOCKS);
        const struct modelled *from = &before.slots[random_below(&chance, SLOTS)];
        struct store_key key = {.owner = FIRST_OBJECT + object};
        uint8_t byte = random_below(&chance, 4) == 0 ? 0 : (uint8_t)random_below(&chance, 256);
        if (from->kind == VIEW_TRANSACTION && seen_by(from, source, block) != 0) {
            byte = (uint8_t)seen_by(from, source, block);
            batch_copy(&batch, view(slot->id), &key, 1U << block, view(from->id),
                       FIRST_OBJECT + source);
        } else if (byte != 0) {
            batch_put_blocks(&batch, view(slot->id), &key, 1U << block, &byte, 1, false);
        } else {
            batch_delete_blocks(&batch, view(slot->id), &key, 1U << block);
        }
        (slot == model.slots ? slot->base : slot->own)[object][block] = byte;
    }
    return batch;
}

static void fill_slot(struct modelled *slot)
{
    const struct modelled *from = &model.slots[random_below(&chance, SLOTS)];
    char name[] = {(char)('a' + (slot - model.slots)), '\0'};
    bool is_transaction = random_below(&chance, 3) > 0;
    *slot = from->kind == VIEW_SNAPSHOT && is_transaction ? *from : model.slots[0];
    slot->kind = is_transaction ? VIEW_TRANSACTION : VIEW_SNAPSHOT;
    struct view_request request = {name, .is_transaction = is_transaction, .from = slot->id};
    ck_ok(store_create_view(tree(), &request, &slot->id));
}

static void act_on_transaction(struct modelled *slot, uint64_t choice)
{
    struct modelled *live = model.slots;
    struct batch batch = random_batch(slot);
    if (choice < 5) {
        memcpy(slot->base, live->base, sizeof slot->base);
        ck_ok(store_update(view(slot->id), &batch));
    } else if (choice == 5) {
        memcpy(slot->base, live->base, sizeof slot->base);
        for (size_t i = 0; i < (size_t)OBJECTS * BLOCKS; i++)
            live->base[i / BLOCKS][i % BLOCKS] = seen_by(slot, i / BLOCKS, i % BLOCKS);
        ck_ok(store_commit(view(slot->id), &batch, CAUSE_COMMIT));
        slot->kind = VIEW_LIVE;
    } else if (choice == 6) {
        batch_free(&batch);
        slot->kind = VIEW_LIVE;
        ck_ok(store_drop(view(slot->id)));
    } else {
        ck_ok(store_apply(rig.store, &batch, CLAIM_GROW));
    }
}

/* Does one operation, which is one group in the log. */
static void random_step(void)
{
    struct modelled *slot = &model.slots[random_below(&chance, SLOTS + 2) % SLOTS];
    uint64_t choice = random_below(&chance, 10);
    if (slot == model.slots) {
        struct batch batch = random_batch(slot);
        ck_ok(store_apply(rig.store, &batch, CLAIM_GROW));
    } else if (slot->kind == VIEW_LIVE) {
        fill_slot(slot);
    } else if (slot->kind == VIEW_SHELVED) {
        ck_ok(store_reopen(view(slot->id)));
        slot->kind = VIEW_TRANSACTION;
    } else if (slot->kind == VIEW_TRANSACTION && choice == 9) {
        ck_ok(store_shelve(view(slot->id)));
        slot->kind = VIEW_SHELVED;
    } else if (slot->kind == VIEW_TRANSACTION) {
        act_on_transaction(slot, choice);
    } else if (choice < 4) {
        ck_ok(store_rollback(view(slot->id), false, &(struct batch){0}));
        memcpy(model.slots[0].base, slot->base, sizeof slot->base);
    } else if (choice < 8) {
        ck_ok(store_drop(view(slot->id)));
        slot->kind = VIEW_LIVE;
    }
}

/* Cuts the power after an operation that is not synced. All of it must be there, or none. */
static void step_and_crash(void)
{
    ck_ok(store_sync(rig.store));
    struct model before = model;
    random_step();
    struct log_sync sync;
    ck_ok(log_sync_begin(rig.store->log, &sync)); /* the host has it, but not durably */
    rig_crash(random_below(&chance, UINT32_MAX));
    ck_ok(rig_open(LOG_WRITE));
    bool is_done = store_matches(&model);
    for (size_t i = 1; i < SLOTS; i++)
        is_done &= model.slots[i].kind != VIEW_LIVE || before.slots[i].kind == VIEW_LIVE ||
                   !store_view_named(tree(), (char[]){(char)('a' + i), '\0'});
    if (!is_done)
        model = before;
}

START_TEST(random_operations_agree_with_a_model)
{
    chance = (struct random){(uint64_t)_i + 1};
    model = (struct model){0};
    memset(model.slots[0].own, UNWRITTEN, sizeof model.slots[0].own);
    for (int step = 0; step < STEPS; step++) {
        uint64_t choice = random_below(&chance, 40);
        if (choice == 0)
            rig_remount();
        else if (choice == 1)
            ck_ok(store_gc(rig.store));
        else if (choice == 2)
            ck_ok(fs_keep_history(rig.fs));
        else if (choice < 6)
            store_collect(rig.store);
        else if (choice < 8)
            step_and_crash();
        else
            random_step();
        const char *broken = store_matches(&model) ? store_check(rig.store) : "a view is wrong";
        if (broken)
            ck_abort_msg("step %d: %s", step, broken);
    }
    ck_ok(twin_catch_up(&(struct error){0}));
    rig_close();
    twin_swap();
    ck_ok(mirror_promote(&rig.disk->backing, &rig.env.env, &(uint64_t){0}, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    ck_assert(store_matches(&model));
}

void add_rebasing_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, twin_start, twin_stop);
    tcase_add_test(tests, update_keeps_the_transaction_and_gives_it_a_new_base);
    tcase_add_test(tests, update_copies_nothing_and_frees_what_only_the_old_base_held);
    tcase_add_test(tests, only_an_open_transaction_is_updated_and_only_a_point_is_begun_on);
    tcase_add_test(tests, mirror_that_is_too_old_refuses_both_and_nothing_changes);
    tcase_add_loop_test(tests, promoted_mirror_has_the_feature_and_the_bases, 0, 2);
    tcase_add_test(tests, update_that_lacks_memory_or_space_changes_nothing);
    tcase_add_loop_test(tests, fact_from_before_an_update_loses_if_damage_brings_it_back, 0, 2);
    tcase_add_test(tests, point_that_is_begun_on_does_not_yield_and_is_then_no_history);
    tcase_add_test(tests, what_a_snapshot_and_a_base_share_is_freed_by_dropping_neither);
    tcase_add_test(tests, thousands_of_transactions_on_one_snapshot_keep_apart);
    tcase_add_loop_test(tests, random_operations_agree_with_a_model, 0, 200);
}
