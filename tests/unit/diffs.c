/* The differences between two views, and finding the paths of a changed file. */
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/outline.h"
#include "tests/unit/inventory.h"

#include <stdio.h>

struct line {
    char letter;
    const char *path;
    const char *new_path;
};

static bool next_line(const struct buffer *diff, size_t *at, struct line *line)
{
    const char *text = diff->data;
    if (*at == diff->length)
        return false;
    *line = (struct line){text[*at], text + *at + 2, NULL};
    *at += 2 + strlen(line->path) + 1;
    if (line->letter == 'R') {
        line->new_path = text + *at;
        *at += strlen(line->new_path) + 1;
    }
    return true;
}

static bool has_line(const struct buffer *diff, char letter, const char *path)
{
    struct line line;
    for (size_t at = 0; next_line(diff, &at, &line);)
        if (line.letter == letter && strcmp(line.path, path) == 0)
            return true;
    return false;
}

/* Computes the new path of `path`, by applying the deepest move in the diff that contains it. */
static void follow(const struct buffer *diff, const char *path, char moved[PATH_BYTES])
{
    struct line line;
    size_t longest = 0;
    snprintf(moved, PATH_BYTES, "%s", path);
    for (size_t at = 0; next_line(diff, &at, &line);) {
        if (line.new_path && lies_within(path, line.path) && strlen(line.path) > longest) {
            longest = strlen(line.path);
            snprintf(moved, PATH_BYTES, "%s%s", line.new_path, path + longest);
        }
    }
}

/* The folded diff, which counts whole trees by their directories, must agree with the full one. */
static void check_folded(struct view_id old, struct view_id new)
{
    struct buffer full = {0};
    struct buffer folded = {0};
    struct buffer array = {0};
    ck_ok(fs_diff_in_detail(rig.fs, old, new, &full));
    ck_ok(fs_differences_parse(&full, 0, &array));
    fs_differences_fold(&array);
    ck_ok(fs_diff_folded(rig.fs, old, new, NULL, &folded));
    const struct fs_difference *expected = array.data;
    struct fs_difference item;
    size_t at = 0;
    for (size_t i = 0; i < array.length / sizeof *expected; i++) {
        ck_assert(fs_difference_next(&folded, &at, &item));
        ck_assert_int_eq(item.letter, expected[i].letter);
        ck_assert_str_eq(item.path, expected[i].path);
        ck_assert_pstr_eq(item.new_path, expected[i].new_path);
        if (S_ISDIR(item.old.mode | item.new.mode))
            ck_assert(item.old.size == expected[i].old.size &&
                      item.new.size == expected[i].new.size);
    }
    ck_assert(!fs_difference_next(&folded, &at, &item));
    buffer_free(&full);
    buffer_free(&folded);
    buffer_free(&array);
}

/* Applying the diff to the old tree must give the new one, and the diff must have no needless
 * line. */
static void check_diff(struct view_id old_view, struct view_id new_view)
{
    static struct inventory old;
    static struct inventory new;
    struct buffer diff = {0};
    inventory_take(old_view, &old);
    inventory_take(new_view, &new);
    ck_ok(fs_diff(rig.fs, old_view, new_view, &diff));
    size_t needed = 0;
    for (const struct item *item = old.items + 1; item < old.items + old.count; item++) {
        char path[PATH_BYTES];
        needed += has_line(&diff, 'R', item->path) || has_line(&diff, 'D', item->path);
        if (has_line(&diff, 'D', item->path))
            continue;
        follow(&diff, item->path, path);
        struct item *counterpart = inventory_find(&new, path);
        ck_assert_msg(counterpart && counterpart->ino != 0, "%s is gone without a line",
                      item->path);
        ck_assert(counterpart->is_directory == item->is_directory);
        ck_assert_msg(has_line(&diff, 'M', path) == (counterpart->fingerprint != item->fingerprint),
                      "M %s", path);
        needed += counterpart->fingerprint != item->fingerprint;
        counterpart->ino = 0;
    }
    for (const struct item *item = new.items + 1; item < new.items + new.count; item++) {
        ck_assert_msg(has_line(&diff, 'A', item->path) == (item->ino != 0), "A %s", item->path);
        needed += item->ino != 0;
    }
    struct line line;
    const char *last = "";
    for (size_t at = 0; next_line(&diff, &at, &line); needed--, last = line.path)
        ck_assert_int_le(strcmp(last, line.path), 0);
    ck_assert_uint_eq(needed, 0);
    buffer_free(&diff);
    check_folded(old_view, new_view);
}

START_TEST(diff_leads_from_one_tree_to_the_other)
{
    struct random random = {(uint64_t)_i};
    change_much(&random, LIVE_VIEW, 150);
    struct view_id first = snapshot("first");
    struct view_id work = begin("work");
    change_much(&random, work, 20 + random_below(&random, 300));
    change_much(&random, LIVE_VIEW, 20 + random_below(&random, 300));
    check_diff(first, work);
    check_diff(LIVE_VIEW, first);
    check_diff(work, LIVE_VIEW);
}

static void make_large_directory(void)
{
    char path[16];
    make_directory(LIVE_VIEW, "d");
    for (int i = 0; i < 3000; i++) {
        snprintf(path, sizeof path, "d/%d", i);
        put(LIVE_VIEW, path, "old");
    }
}

static void assert_cheap_diff(struct view_id before, const char *expected, size_t length)
{
    rig_remount();
    struct buffer diff = {0};
    uint64_t pages = rig.disk->pages_read;
    ck_ok(fs_diff(rig.fs, before, LIVE_VIEW, &diff));
    ck_assert_uint_le(rig.disk->pages_read - pages, 40);
    ck_assert_uint_eq(diff.length, length);
    ck_assert_mem_eq(diff.data, expected, length);
    buffer_free(&diff);
}

static void link_at_top(const char *path, const char *name)
{
    ck_ok(fs_link(rig.fs, at(LIVE_VIEW, ""), name, at(LIVE_VIEW, path).ino, &(struct fs_attr){0}));
}

START_TEST(diff_reads_what_changed_and_not_the_tree)
{
    make_large_directory();
    struct view_id before = snapshot("before");
    put(LIVE_VIEW, "d/7", "new");
    move(LIVE_VIEW, "d", "e");
    static const char expected[] = "R\0d\0e\0M\0e/7";
    assert_cheap_diff(before, expected, sizeof expected);
}

/* The tree is added in one direction, and deleted in the other. Beside it, as in an upgrade of
 * packages, a directory is replaced and a file moves into the new one. */
START_TEST(folded_diff_counts_a_tree_without_reading_its_names)
{
    make_directory(LIVE_VIEW, "replaced");
    put(LIVE_VIEW, "moved", "old");
    struct view_id before = snapshot("before");
    remove_path(LIVE_VIEW, "replaced");
    make_directory(LIVE_VIEW, "replaced");
    move(LIVE_VIEW, "moved", "replaced/moved");
    make_large_directory();
    make_directory(LIVE_VIEW, "d/empty");
    make_directory(LIVE_VIEW, "d/e");
    make_directory(LIVE_VIEW, "d/e/f");
    put(LIVE_VIEW, "d/e/f/deep", "new");
    rig_remount();
    struct buffer diff = {0};
    struct fs_difference item;
    uint64_t pages = rig.disk->pages_read;
    ck_ok(fs_diff_folded(rig.fs, _i ? LIVE_VIEW : before, _i ? before : LIVE_VIEW, NULL, &diff));
    ck_assert_uint_le(rig.disk->pages_read - pages, 20);
    ck_assert(fs_difference_next(&diff, &(size_t){0}, &item));
    ck_assert_str_eq(item.path, "d");
    ck_assert_uint_eq(_i ? item.old.size : item.new.size, 3001);
    buffer_free(&diff);
}

enum heavy_step {
    REPLACES_TREE,
    REWRITES_FILES,
    DELETES_FILES,
    COPIES_LARGE_FILE,
    HEAVY_STEPS
};

static void put_large_file(const char *path)
{
    static char text[4 * 1024 * 1024];
    memset(text, 'x', sizeof text - 1);
    put(LIVE_VIEW, path, text);
}

static void fill_tree(const char *text)
{
    for (int i = 0; i < 2000; i++) {
        char path[32];
        snprintf(path, sizeof path, "tree/%d", i);
        if (text)
            put(LIVE_VIEW, path, text);
        else
            remove_path(LIVE_VIEW, path);
    }
}

START_TEST(outline_within_a_limit_reads_little_and_names_a_deep_deletion)
{
    make_directory(LIVE_VIEW, "tree");
    fill_tree("old");
    put_large_file("large");
    make_directory(LIVE_VIEW, "a");
    make_directory(LIVE_VIEW, "a/b");
    put(LIVE_VIEW, "a/b/deleted", "");
    put(LIVE_VIEW, "a/b/moved", "");
    struct view_id before = snapshot("before");
    remove_path(LIVE_VIEW, "a/b/deleted");
    move(LIVE_VIEW, "a/b/moved", "moved");
    if (_i == REPLACES_TREE || _i == DELETES_FILES)
        fill_tree(NULL);
    if (_i == REPLACES_TREE) {
        remove_path(LIVE_VIEW, "tree");
        make_directory(LIVE_VIEW, "tree");
    }
    if (_i == REPLACES_TREE || _i == REWRITES_FILES)
        fill_tree("new");
    if (_i == COPIES_LARGE_FILE) {
        remove_path(LIVE_VIEW, "large");
        put_large_file("large");
    }
    rig_remount();
    struct buffer list = {0};
    size_t work_left = FS_WORK_PER_ROW;
    bool is_partial;
    uint64_t pages = rig.disk->pages_read;
    ck_ok(fs_outline_within(rig.fs, before, LIVE_VIEW, &work_left, &list, &is_partial));
    ck_assert_uint_le(rig.disk->pages_read - pages, 250);
    ck_assert(is_partial);
    struct fs_difference item;
    size_t named = 0;
    for (size_t at = 0; fs_difference_next(&list, &at, &item);) {
        named += item.letter == 'D' && strcmp(item.path, "a/b/deleted") == 0;
        ck_assert(item.letter != 'D' || strcmp(item.path, "a/b/moved") != 0);
    }
    ck_assert_uint_eq(named, 1);
    buffer_free(&list);
}

START_TEST(diff_finds_hard_links_without_reading_the_tree)
{
    make_large_directory();
    link_at_top("d/7", "x");
    link_at_top("d/7", "moving");
    move(LIVE_VIEW, "moving", "y");
    link_at_top("d/8", "gone");
    remove_path(LIVE_VIEW, "gone");
    link_at_top("d/9", "z");
    remove_path(LIVE_VIEW, "d/9");
    struct view_id before = snapshot("before");
    put(LIVE_VIEW, "x", "new");
    put(LIVE_VIEW, "d/8", "new");
    put(LIVE_VIEW, "z", "new");
    static const char expected[] = "M\0d/7\0M\0d/8\0M\0x\0M\0y\0M\0z";
    assert_cheap_diff(before, expected, sizeof expected);
}

START_TEST(lost_alias_hides_no_change_and_is_repaired)
{
    struct op op;
    put(LIVE_VIEW, "a", "old");
    link_at_top("a", "b");
    struct view_id before = snapshot("before");
    put(LIVE_VIEW, "a", "new");
    uint64_t ino = at(LIVE_VIEW, "a").ino;
    ck_ok(op_begin_write(&op, rig.fs, LIVE_VIEW));
    alias_delete(&op, ino, FS_ROOT, "b");
    ck_ok(op_end_write(&op, 0, CLAIM_DELETE));
    static const char expected[] = "M\0a\0M\0b";
    assert_cheap_diff(before, expected, sizeof expected);
    ck_assert_ptr_nonnull(strstr(problems(true), "its entry and its inode disagree"));
    ck_assert_str_eq(problems(false), "");
}

START_TEST(conflict_names_a_file_that_has_lost_its_latest_name)
{
    put(LIVE_VIEW, "a", "old");
    link_at_top("a", "b");
    link_at_top("a", "c");
    remove_path(LIVE_VIEW, "a");
    remove_path(LIVE_VIEW, "c");
    struct view_id work = begin("work");
    put(work, "b", "ours");
    put(LIVE_VIEW, "b", "theirs");
    struct buffer paths = {0};
    struct fs_conflict conflict;
    ck_ok(fs_conflicts(rig.fs, &(struct fs_merge){.transaction = work}, &paths));
    ck_assert(fs_conflict_next(&paths, &(size_t){0}, &conflict));
    ck_assert_str_eq(fs_conflict_path(&conflict), "b");
    buffer_free(&paths);
}

void add_diff_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(tests, diff_leads_from_one_tree_to_the_other, 0, 150);
    tcase_add_test(tests, diff_reads_what_changed_and_not_the_tree);
    tcase_add_loop_test(tests, folded_diff_counts_a_tree_without_reading_its_names, 0, 2);
    tcase_add_loop_test(tests, outline_within_a_limit_reads_little_and_names_a_deep_deletion, 0,
                        HEAVY_STEPS);
    tcase_add_test(tests, diff_finds_hard_links_without_reading_the_tree);
    tcase_add_test(tests, lost_alias_hides_no_change_and_is_repaired);
    tcase_add_test(tests, conflict_names_a_file_that_has_lost_its_latest_name);
}
