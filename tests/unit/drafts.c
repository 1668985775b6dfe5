/* Drafts: the part of a transaction, and the inverse of a step. */
#include "tests/unit/forest.h"

#include <stdio.h>

static struct path_filter filter_of(const char *included, const char *excluded)
{
    struct path_filter filter = {0};
    if (included)
        ck_ok(path_filter_add(&filter, FILTER_INCLUDE, included));
    if (excluded)
        ck_ok(path_filter_add(&filter, FILTER_EXCLUDE, excluded));
    return filter;
}

static char obstacle[LISTED_PATH_MAX];

static struct listing drafted; /* the tree of the last draft of a part */

static int draft_part(struct view_id transaction, const char *included, const char *excluded,
                      struct view_id *id)
{
    struct path_filter filter = filter_of(included, excluded);
    struct fs_draft draft = {0};
    int result = fs_draft_part(rig.fs, transaction, &filter, &draft);
    snprintf(obstacle, sizeof obstacle, "%s",
             draft.obstacle.data ? (char *)draft.obstacle.data : "");
    buffer_free(&draft.obstacle);
    path_filter_free(&filter);
    *id = draft.id;
    return result;
}

/* Commits as the daemon does, with the renewal of times. */
static int commit_draft(struct view_id draft, enum fs_prefer prefer)
{
    struct buffer renewed = {0};
    int result =
        fs_preview_merge(rig.fs, &(struct fs_merge){.transaction = draft, .prefer = prefer}, NULL);
    if (result == -ENOLINK)
        result = fs_draft_copy(rig.fs, draft, false);
    rig.env.now_ns += NS_PER_MS;
    if (result == 0)
        result = fs_renew_for_commit(rig.fs, draft, &renewed);
    buffer_free(&renewed);
    if (result == 0)
        result = commit_for(draft, prefer);
    if (result < 0)
        ck_ok(fs_draft_drop(rig.fs, draft));
    return result;
}

static int commit_part(struct view_id transaction, const char *included, const char *excluded)
{
    struct view_id draft;
    int result = draft_part(transaction, included, excluded, &draft);
    return result < 0 ? result : commit_draft(draft, PREFER_NEITHER);
}

static struct view_id base_of(struct view_id transaction)
{
    struct view_info info;
    ck_ok(fs_describe_view(rig.fs, transaction, &info));
    return info.base;
}

static void undo(const char *name)
{
    struct history_step step;
    struct fs_draft draft = {0};
    ck_ok(fs_find_step(rig.fs, name, &step));
    ck_ok(fs_draft_undo(rig.fs, &step, "", &(struct path_filter){0}, &draft));
    ck_ok(commit(draft.id));
}

static void assert_same_tree(const struct listing *a, const struct listing *b)
{
    ck_assert_pstr_eq(find_difference(a, b, "."), NULL);
    for (const struct entry *one = a->entries; one < a->end; one++)
        for (const struct entry *other = a->entries; other < one; other++)
            ck_assert_msg((one->ino == other->ino) ==
                              (entry_at(b, one->path)->ino == entry_at(b, other->path)->ino),
                          "%s and %s are linked in only one tree", one->path, other->path);
}

/* Grows a random tree, and returns a transaction that has changed it at random. */
static struct view_id prepare(struct random *random, struct listing *base, struct listing *work)
{
    ck_ok(fs_keep_history(rig.fs));
    change_at_random(random, LIVE_VIEW, 40, true);
    change_at_random(random, LIVE_VIEW, 20, false);
    struct view_id transaction = begin("t");
    change_at_random(random, transaction, 1 + random_below(random, 60), false);
    list_view(LIVE_VIEW, base);
    list_view(transaction, work);
    return transaction;
}

START_TEST(undo_of_a_random_step_gives_the_tree_before_it)
{
    static struct listing base, work, live;
    struct random random = {(uint64_t)_i};
    struct view_id transaction = prepare(&random, &base, &work);
    put(transaction, "a change", "");
    remove_path(transaction, "a change");
    ck_ok(commit(transaction));
    undo("t");
    list_view(LIVE_VIEW, &live);
    assert_same_tree(&base, &live);
    for (const struct entry *entry = base.entries; entry < base.end; entry++)
        if (entry->is_directory && entry_of(&work, entry->ino))
            ck_assert_uint_eq(entry_at(&live, entry->path)->ino, entry->ino);
    ck_assert_str_eq(problems(false), "");
}

/* Merges by path as the command does, but with no merging of content. */
static int undo_by_path(const char *name, enum fs_prefer prefer)
{
    struct history_step step;
    struct fs_draft draft = {0};
    struct fs_plan plan;
    ck_ok(fs_find_step(rig.fs, name, &step));
    ck_ok(fs_draft_undo(rig.fs, &step, "", &(struct path_filter){0}, &draft));
    ck_ok(fs_begin_plan(rig.fs, draft.id, &plan));
    ck_ok(fs_step_append(&plan.steps,
                         &(struct fs_step){.verb = VERB_BY_PATH, .at = {SIDE_BASE, "."}}));
    int result = fs_merge(
        rig.fs, &(struct fs_merge){.transaction = draft.id, .prefer = prefer, .plan = &plan}, NULL);
    ck_ok(fs_drop(rig.fs, plan.scratch));
    buffer_free(&plan.steps);
    return result;
}

/* The series is exact. In two runs of three, its last undo meets random changes instead, and a
 * preference settles the conflicts. */
START_TEST(series_of_random_steps_is_undone)
{
    static const char *const names[] = {"a", "b", "c", "d"};
    static struct listing before[COUNT_OF(names)], live;
    struct random random = {(uint64_t)_i};
    enum fs_prefer prefer = (enum fs_prefer)(_i % 3);
    ck_ok(fs_keep_history(rig.fs));
    change_at_random(&random, LIVE_VIEW, 40, true);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        list_view(LIVE_VIEW, &before[i]);
        struct view_id transaction = begin(names[i]);
        change_at_random(&random, transaction, 1 + random_below(&random, 40), false);
        put(transaction, "a change", "");
        remove_path(transaction, "a change");
        ck_ok(commit(transaction));
    }
    for (size_t i = COUNT_OF(names); i-- > (prefer != PREFER_NEITHER);) {
        ck_ok(undo_by_path(names[i], PREFER_NEITHER));
        list_view(LIVE_VIEW, &live);
        assert_same_tree(&before[i], &live);
    }
    if (prefer != PREFER_NEITHER) {
        change_at_random(&random, LIVE_VIEW, 10, false);
        ck_ok(undo_by_path(names[0], prefer));
    }
    ck_assert_str_eq(problems(false), "");
}

static bool has_lost_or_got_a_directory_above(const struct listing *base,
                                              const struct listing *live, const char *path)
{
    for (const struct listing *tree = base; tree; tree = tree == base ? live : NULL) {
        for (const struct entry *entry = tree->entries + 1; entry < tree->end; entry++) {
            const struct entry *other = entry_at(tree == base ? live : base, entry->path);
            if (is_within(path, entry->path) && strcmp(path, entry->path) != 0 &&
                (!other || other->ino != entry->ino))
                return true;
        }
    }
    return false;
}

START_TEST(random_part_has_the_chosen_paths_and_spares_the_excluded)
{
    static struct listing base, work, live, rest;
    struct random random = {(uint64_t)_i};
    struct view_id transaction = prepare(&random, &base, &work);
    const char *included = _i % 3 == 0 ? NULL : pick_entry(&random, _i % 2 ? &base : &work)->path;
    const char *excluded =
        _i % 3 == 1 ? NULL : pick_entry(&random, _i % 5 < 2 ? &base : &work)->path;
    int result = commit_part(transaction, included, excluded);
    list_view(LIVE_VIEW, &live);
    list_view(transaction, &rest);
    assert_same_tree(&work, &rest);
    ck_assert_msg(result == 0 || result == -ENODATA || (result == -EXDEV && excluded), "%s",
                  strerror(-result));
    if (result < 0)
        assert_same_tree(&base, &live);
    if (!excluded)
        ck_assert_pstr_eq(find_difference(&work, &live, included), NULL);
    if (excluded && !has_lost_or_got_a_directory_above(&base, &live, excluded))
        ck_assert_pstr_eq(find_difference(&base, &live, excluded), NULL);
    for (const struct entry *entry = live.entries; entry < live.end; entry++)
        ck_assert_msg(entry_like(&base, entry->state) || entry_like(&work, entry->state),
                      "%s is of neither side", entry->path);
    ck_assert_str_eq(problems(false), "");
}

static void assert_same_inodes(const struct listing *a, const struct listing *b)
{
    ck_assert_pstr_eq(find_difference(a, b, "."), NULL);
    for (const struct entry *entry = a->entries; entry < a->end; entry++)
        ck_assert_uint_eq(entry->ino, entry_at(b, entry->path)->ino);
}

/* Commits a random part, if one can be made. The transaction must see what it saw, and its base
 * must be the old one with the part. */
static void commit_random_part(struct random *random, struct view_id transaction,
                               enum fs_prefer prefer)
{
    static struct listing base, work, seen;
    list_view(base_of(transaction), &base);
    list_view(transaction, &work);
    const char *path = pick_entry(random, random_below(random, 2) ? &base : &work)->path;
    bool excludes = random_below(random, 2);
    struct view_id draft;
    if (draft_part(transaction, excludes ? NULL : path, excludes ? path : NULL, &draft) < 0)
        return;
    list_view(draft, &drafted);
    ck_ok(commit_draft(draft, prefer));
    for (int round = 0; round < 2; round++) {
        list_view(transaction, &seen);
        assert_same_inodes(&work, &seen);
        list_view(base_of(transaction), &seen);
        assert_same_inodes(&drafted, &seen);
        ck_assert_str_eq(problems(false), "");
        if (random_below(random, 2))
            rig_idle();
        if (random_below(random, 3) == 0)
            rig_remount();
    }
}

static bool has_edited(const struct listing *side, const struct entry *in_base)
{
    const struct entry *entry = entry_of(side, in_base->ino);
    return entry && !entry->is_directory && entry->state != in_base->state;
}

START_TEST(rest_after_random_parts_still_meets_the_changes_of_the_live_tree)
{
    static struct listing first, base, work, live;
    struct random random = {(uint64_t)_i};
    struct view_id transaction = prepare(&random, &first, &work);
    for (int round = 0; round < 3; round++) {
        change_at_random(&random, LIVE_VIEW, random_below(&random, 3) * 3, false);
        commit_random_part(&random, transaction, _i % 2 ? PREFER_LIVE : PREFER_TRANSACTION);
        change_at_random(&random, transaction, random_below(&random, 4), false);
    }
    list_view(base_of(transaction), &base);
    list_view(transaction, &work);
    list_view(LIVE_VIEW, &live);
    bool must_conflict = false;
    for (const struct entry *entry = base.entries; entry < base.end; entry++)
        must_conflict |= has_edited(&work, entry) && has_edited(&live, entry);
    int result = commit(transaction);
    ck_assert(result == -EBUSY || (result == 0 && !must_conflict));
    if (result < 0)
        ck_ok(commit_for(transaction, PREFER_TRANSACTION));
    list_view(LIVE_VIEW, &live);
    rig_idle();
    rig_remount();
    list_view(LIVE_VIEW, &work);
    assert_same_inodes(&live, &work);
    ck_assert_str_eq(problems(false), "");
}

START_TEST(random_parts_and_the_rest_add_up_to_the_transaction)
{
    static struct listing base, work, live;
    struct random random = {(uint64_t)_i};
    struct view_id transaction = prepare(&random, &base, &work);
    for (int round = 0; round < 3; round++) {
        if (random_below(&random, 2)) {
            put(LIVE_VIEW, "passing", "");
            remove_path(LIVE_VIEW, "passing");
        }
        commit_random_part(&random, transaction, PREFER_NEITHER);
    }
    ck_ok(commit(transaction));
    list_view(LIVE_VIEW, &live);
    assert_same_tree(&work, &live);
    ck_assert_str_eq(problems(false), "");
}

START_TEST(transaction_that_was_committed_in_parts_changes_nothing_more)
{
    static struct listing base, work, live, seen;
    struct random random = {(uint64_t)_i};
    struct view_id transaction = prepare(&random, &base, &work);
    change_at_random(&random, LIVE_VIEW, (uint32_t)_i % 3 * 2, false);
    commit_random_part(&random, transaction, PREFER_LIVE);
    put(transaction, "z", "so that there is a rest");
    struct view_id draft;
    ck_ok(draft_part(transaction, NULL, NULL, &draft));
    ck_ok(commit_draft(draft, PREFER_LIVE));
    ck_assert_int_eq(commit_part(transaction, NULL, NULL), -ENODATA);
    change_at_random(&random, LIVE_VIEW, 10, false);
    list_view(LIVE_VIEW, &live);
    ck_ok(commit(transaction));
    list_view(LIVE_VIEW, &seen);
    ck_assert_pstr_eq(find_difference(&live, &seen, "."), NULL);
    ck_assert_str_eq(problems(false), "");
}

START_TEST(part_of_a_transaction_that_has_got_another_base_is_refused)
{
    struct view_id transaction = begin("t");
    put(transaction, "a", "1");
    put(transaction, "b", "1");
    struct view_id late;
    ck_ok(draft_part(transaction, "b", NULL, &late));
    ck_ok(commit_part(transaction, "a", NULL));
    ck_assert_int_eq(commit_draft(late, PREFER_NEITHER), -EIDRM);
    ck_assert_str_eq(get(LIVE_VIEW, "b"), "(absent)");
}

START_TEST(base_of_a_part_outlasts_rollbacks)
{
    ck_ok(fs_keep_history(rig.fs));
    struct view_id start = snapshot("start");
    struct view_id transaction = begin("t");
    put(transaction, "part", "1");
    put(transaction, "rest", "1");
    put(LIVE_VIEW, "live", "1");
    struct view_id draft;
    ck_ok(draft_part(transaction, "part", NULL, &draft));
    ck_ok(fs_draft_copy(rig.fs, draft, false));
    struct view_id between = snapshot("between");
    ck_ok(roll_back(start));
    ck_ok(commit_draft(draft, PREFER_NEITHER));
    rig_wait(2 * NS_PER_S);
    rig_remount();
    ck_assert_str_eq(get(between, "live"), "1");
    ck_assert_str_eq(get(between, "part"), "(absent)");
    ck_assert_str_eq(get(LIVE_VIEW, "live"), "(absent)");
    ck_assert_str_eq(get(LIVE_VIEW, "part"), "1");
    ck_assert_str_eq(get(base_of(transaction), "part"), "1");
    ck_ok(roll_back(between));
    ck_ok(commit(transaction));
    ck_assert_str_eq(get(LIVE_VIEW, "part"), "(absent)");
    ck_assert_str_eq(get(LIVE_VIEW, "rest"), "1");
    ck_assert_str_eq(problems(false), "");
}

/* Writes more than the store holds, so that its segments are groomed and used again. */
static void churn(void)
{
    uint64_t bytes = status().capacity_bytes / 4 / STORE_BLOCK_BYTES * STORE_BLOCK_BYTES;
    for (uint64_t round = 0; round < 8; round++) {
        put_noise(LIVE_VIEW, "churn", round, bytes);
        remove_path(LIVE_VIEW, "churn");
        rig_wait(2 * NS_PER_S);
    }
}

START_TEST(base_of_parts_outlasts_grooming_and_shelving)
{
    ck_ok(fs_keep_history(rig.fs));
    put(LIVE_VIEW, "gone", "old");
    struct view_id transaction = begin("t");
    put_noise(transaction, "large", 1, 100 * KIB);
    put(transaction, "rest", "1");
    remove_path(transaction, "gone");
    put(LIVE_VIEW, "live", "1");
    ck_ok(commit_part(transaction, "large", NULL));
    ck_ok(commit_part(transaction, "gone", NULL));
    remove_path(LIVE_VIEW, "large");
    put(LIVE_VIEW, "gone", "back");
    churn();
    ck_ok(fs_shelve(rig.fs, transaction));
    rig_remount();
    ck_ok(fs_reopen(rig.fs, transaction));
    ck_ok(check_noise(at(base_of(transaction), "large"), 1, 0, 100 * KIB));
    ck_assert_str_eq(get(base_of(transaction), "gone"), "(absent)");
    ck_assert_str_eq(get(base_of(transaction), "live"), "(absent)");
    ck_ok(commit(transaction));
    churn();
    rig_remount();
    ck_assert_str_eq(get(LIVE_VIEW, "large"), "(absent)");
    ck_assert_str_eq(get(LIVE_VIEW, "gone"), "back");
    ck_assert_str_eq(get(LIVE_VIEW, "rest"), "1");
    ck_assert_str_eq(get(LIVE_VIEW, "live"), "1");
    ck_assert_str_eq(problems(false), "");
}

START_TEST(rest_is_committed_without_another_copy_of_the_part)
{
    uint64_t bytes = status().capacity_bytes * 28 / 100 / STORE_BLOCK_BYTES * STORE_BLOCK_BYTES;
    struct view_id transaction = begin("t");
    put_noise(transaction, "large", 1, bytes);
    put(transaction, "rest", "1");
    put(LIVE_VIEW, "live", "1");
    ck_ok(commit_part(transaction, "large", NULL));
    ck_ok(commit(transaction));
    ck_ok(check_noise(at(LIVE_VIEW, "large"), 1, 0, bytes));
    rig_idle();
    ck_assert_uint_lt(status().used_bytes, bytes * 3 / 2);
}

START_TEST(part_takes_only_what_it_needs)
{
    make_directory(LIVE_VIEW, "old");
    put(LIVE_VIEW, "old/f", "1");
    put(LIVE_VIEW, "old/g", "1");
    put(LIVE_VIEW, "other", "1");
    struct view_id transaction = begin("t");
    make_directory(transaction, "top");
    put(transaction, "top/beside", "2");
    move(transaction, "old", "top/new");
    put(transaction, "top/new/f", "2");
    put(transaction, "top/new/g", "2");
    put(transaction, "other", "2");
    uint64_t ino = at(LIVE_VIEW, "old/g").ino;
    ck_ok(commit_part(transaction, "top/new/f", NULL));
    ck_assert_str_eq(get(LIVE_VIEW, "top/new/f"), "2");
    ck_assert_str_eq(get(LIVE_VIEW, "top/new/g"), "1");
    ck_assert_uint_eq(at(LIVE_VIEW, "top/new/g").ino, ino);
    ck_assert_str_eq(get(LIVE_VIEW, "old/f"), "(absent)");
    ck_assert_str_eq(get(LIVE_VIEW, "top/beside"), "(absent)");
    ck_assert_str_eq(get(LIVE_VIEW, "other"), "1");
}

START_TEST(excluded_file_keeps_its_directory_and_is_copied_from)
{
    make_directory(LIVE_VIEW, "d");
    put(LIVE_VIEW, "d/kept", "kept");
    put(LIVE_VIEW, "d/gone", "gone");
    struct view_id transaction = begin("t");
    move(transaction, "d/kept", "moved");
    remove_path(transaction, "d/gone");
    remove_path(transaction, "d");
    ck_ok(commit_part(transaction, NULL, "d/kept"));
    ck_assert_str_eq(get(LIVE_VIEW, "d/kept"), "kept");
    ck_assert_str_eq(get(LIVE_VIEW, "moved"), "kept");
    ck_assert_uint_ne(at(LIVE_VIEW, "moved").ino, at(LIVE_VIEW, "d/kept").ino);
    ck_assert_str_eq(get(LIVE_VIEW, "d/gone"), "(absent)");
}

START_TEST(part_that_needs_an_excluded_path_to_go_is_refused)
{
    make_directory(LIVE_VIEW, "d");
    put(LIVE_VIEW, "d/kept", "kept");
    struct view_id transaction = begin("t");
    remove_path(transaction, "d/kept");
    remove_path(transaction, "d");
    put(transaction, "d", "a file");
    ck_assert_int_eq(commit_part(transaction, NULL, "d/kept"), -EXDEV);
    ck_assert_str_eq(obstacle, "d/kept");
    ck_assert_str_eq(get(LIVE_VIEW, "d/kept"), "kept");
}

START_TEST(part_that_does_not_fit_costs_no_restore_point)
{
    ck_ok(fs_keep_history(rig.fs));
    struct view_info point;
    ck_ok(fs_next_view(rig.fs, LIVE_VIEW, &point));
    struct view_id transaction = begin("t");
    put_noise(transaction, "large", 1, status().capacity_bytes * 6 / 10);
    ck_assert_int_eq(commit_part(transaction, "large", NULL), -ENOSPC);
    ck_ok(fs_describe_view(rig.fs, point.id, &point));
    ck_ok(commit(transaction));
}

static void overwrite_with_noise(struct fs_ref file, uint64_t seed, uint64_t length)
{
    uint8_t block[STORE_BLOCK_BYTES];
    for (uint64_t offset = 0; offset < length; offset += sizeof block) {
        make_noise(seed, offset, block);
        struct fs_extent extent = {file.ino, offset, sizeof block, block};
        ck_ok(fs_write(rig.fs, file.view, &extent, 1));
    }
}

START_TEST(overwrite_that_does_not_fit_as_a_part_costs_no_restore_point)
{
    uint64_t bytes = status().capacity_bytes * 38 / 100 / (40 * KIB) * (40 * KIB);
    put_noise(LIVE_VIEW, "large", 1, bytes);
    put_noise(LIVE_VIEW, "lost", 2, bytes / 10);
    ck_ok(fs_keep_history(rig.fs));
    struct view_info point;
    ck_ok(fs_next_view(rig.fs, LIVE_VIEW, &point));
    remove_path(LIVE_VIEW, "lost");
    struct view_id transaction = begin("t");
    overwrite_with_noise(at(transaction, "large"), 3, bytes);
    ck_assert_int_eq(commit_part(transaction, "large", NULL), -ENOSPC);
    ck_ok(check_noise(at(point.id, "lost"), 2, 0, bytes / 10));
}

START_TEST(small_edit_of_a_file_that_fills_the_store_fits_as_a_part)
{
    put_noise(LIVE_VIEW, "large", 1, status().capacity_bytes * 6 / 10);
    struct view_id transaction = begin("t");
    overwrite_with_noise(at(transaction, "large"), 2, 4 * KIB);
    ck_ok(commit_part(transaction, "large", NULL));
    ck_ok(check_noise(at(LIVE_VIEW, "large"), 2, 0, 4 * KIB));
}

START_TEST(undo_of_the_latest_edits_spares_a_commit_that_comes_meanwhile)
{
    struct history_step step;
    struct fs_draft draft = {0};
    struct fs_attr attr;
    ck_ok(fs_keep_history(rig.fs));
    struct view_id transaction = begin("t");
    put(transaction, "committed", "work");
    put(LIVE_VIEW, "edited", "slip");
    ck_ok(fs_step_before(rig.fs, LIVE_VIEW, &step));
    ck_ok(commit(transaction));
    ck_ok(fs_draft_undo(rig.fs, &step, "", &(struct path_filter){0}, &draft));
    ck_ok(commit(draft.id));
    ck_assert_int_eq(fs_resolve(rig.fs, LIVE_VIEW, "edited", &attr), -ENOENT);
    ck_ok(fs_resolve(rig.fs, LIVE_VIEW, "committed", &attr));
}

START_TEST(trial_costs_no_restore_point)
{
    uint64_t third = status().capacity_bytes * 35 / 100 / STORE_BLOCK_BYTES * STORE_BLOCK_BYTES;
    put_noise(LIVE_VIEW, "deleted", 1, third);
    ck_ok(fs_keep_history(rig.fs));
    struct view_info point;
    ck_ok(fs_next_view(rig.fs, LIVE_VIEW, &point));
    remove_path(LIVE_VIEW, "deleted");
    struct view_id transaction = begin("t");
    put_noise(transaction, "large", 2, third);
    rig_idle();
    struct fs_draft draft = {.is_trial = true};
    ck_assert_int_eq(fs_draft_part(rig.fs, transaction, &(struct path_filter){0}, &draft), -EDQUOT);
    ck_ok(check_noise(at(point.id, "deleted"), 1, 0, third));
    ck_ok(commit_part(transaction, "large", NULL));
}

START_TEST(power_cut_leaves_all_of_a_part_or_none)
{
    static struct listing base, work, committed, seen;
    struct random random = {(uint64_t)_i};
    struct view_id transaction = prepare(&random, &base, &work);
    put_noise(transaction, "z", 1, 300 * KIB);
    list_view(transaction, &work);
    if (_i % 8 >= 4) {
        put(LIVE_VIEW, "passing", "");
        remove_path(LIVE_VIEW, "passing");
    }
    ck_ok(fs_sync(rig.fs));
    ck_ok(commit_part(transaction, NULL, "no such name"));
    list_view(LIVE_VIEW, &committed);
    put_noise(begin("later"), "pushes it out", 2, (uint64_t)(_i % 4) * 300 * KIB);
    if (_i % 4 == 3)
        ck_ok(fs_sync(rig.fs));
    rig_crash((uint64_t)_i);
    ck_ok(rig_open(LOG_WRITE));
    list_view(LIVE_VIEW, &seen);
    struct fs_attr last;
    bool is_committed = fs_resolve(rig.fs, LIVE_VIEW, "z", &last) == 0;
    ck_assert(is_committed || _i % 4 != 3);
    ck_assert(!is_committed || check_noise(at(LIVE_VIEW, "z"), 1, 0, 300 * KIB) == 0);
    assert_same_tree(is_committed ? &committed : &base, &seen);
    list_view(base_of(transaction), &seen);
    assert_same_tree(is_committed ? &committed : &base, &seen);
    list_view(transaction, &seen);
    assert_same_tree(&work, &seen);
    ck_assert_str_eq(problems(false), "");
}

void add_draft_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(tests, series_of_random_steps_is_undone, 0, 150);
    tcase_add_loop_test(tests, undo_of_a_random_step_gives_the_tree_before_it, 0, 150);
    tcase_add_loop_test(tests, random_part_has_the_chosen_paths_and_spares_the_excluded, 0, 450);
    tcase_add_loop_test(tests, rest_after_random_parts_still_meets_the_changes_of_the_live_tree, 0,
                        150);
    tcase_add_loop_test(tests, random_parts_and_the_rest_add_up_to_the_transaction, 0, 150);
    tcase_add_loop_test(tests, transaction_that_was_committed_in_parts_changes_nothing_more, 0,
                        150);
    tcase_add_test(tests, part_of_a_transaction_that_has_got_another_base_is_refused);
    tcase_add_test(tests, base_of_parts_outlasts_grooming_and_shelving);
    tcase_add_test(tests, base_of_a_part_outlasts_rollbacks);
    tcase_add_test(tests, rest_is_committed_without_another_copy_of_the_part);
    tcase_add_test(tests, overwrite_that_does_not_fit_as_a_part_costs_no_restore_point);
    tcase_add_test(tests, small_edit_of_a_file_that_fills_the_store_fits_as_a_part);
    tcase_add_test(tests, undo_of_the_latest_edits_spares_a_commit_that_comes_meanwhile);
    tcase_add_test(tests, part_takes_only_what_it_needs);
    tcase_add_test(tests, excluded_file_keeps_its_directory_and_is_copied_from);
    tcase_add_test(tests, part_that_needs_an_excluded_path_to_go_is_refused);
    tcase_add_test(tests, part_that_does_not_fit_costs_no_restore_point);
    tcase_add_test(tests, trial_costs_no_restore_point);
    tcase_add_loop_test(tests, power_cut_leaves_all_of_a_part_or_none, 0, 24);
}
