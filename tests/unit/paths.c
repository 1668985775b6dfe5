/* Diff and restore on random trees, checked against a plain list of each tree's paths. */
#include "base/crc.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "tests/unit/rig.h"

#include <stdio.h>

enum {
    ITEMS_MAX = 400,
    PATH_BYTES = 200,
    FILE_BYTES_MAX = 40000,
};

struct item {
    char path[PATH_BYTES];
    uint64_t ino;
    bool is_directory;
    uint32_t fingerprint; /* a checksum of everything that a diff compares */
};

struct listing {
    struct item items[ITEMS_MAX];
    size_t count;
};

static struct item *find(struct listing *listing, const char *path)
{
    for (size_t i = 0; i < listing->count; i++)
        if (strcmp(listing->items[i].path, path) == 0)
            return &listing->items[i];
    return NULL;
}

static uint32_t fingerprint_of(struct fs_ref ref, const struct fs_attr *attr)
{
    static uint8_t bytes[FILE_BYTES_MAX];
    struct buffer xattr = {0};
    (void)fs_getxattr(rig.fs, ref, "user.a", &xattr);
    uint32_t fingerprint = crc32c(attr->mode, xattr.data, (uint32_t)xattr.length);
    buffer_free(&xattr);
    if (S_ISDIR(attr->mode))
        return fingerprint;
    ssize_t length = fs_read(rig.fs, ref, 0, bytes, sizeof bytes);
    ck_assert_int_eq(length, (ssize_t)attr->size);
    return crc32c(crc32c(fingerprint, bytes, (uint32_t)length), &attr->modified,
                  sizeof attr->modified);
}

static void list(struct view_id view, struct listing *listing)
{
    listing->items[0] = (struct item){"", FS_ROOT, true, 0};
    listing->count = 1;
    for (size_t i = 0; i < listing->count; i++) {
        const struct item *parent = &listing->items[i];
        for (char name[] = "a"; parent->is_directory && name[0] < 'e'; name[0]++) {
            struct fs_attr attr;
            if (fs_lookup(rig.fs, (struct fs_ref){view, parent->ino}, name, &attr) < 0)
                continue;
            struct item item = {"", attr.ino, S_ISDIR(attr.mode),
                                fingerprint_of((struct fs_ref){view, attr.ino}, &attr)};
            snprintf(item.path, PATH_BYTES, "%.190s%s%s", parent->path, i > 0 ? "/" : "", name);
            listing->items[listing->count++] = item;
        }
    }
}

/* Tries one random change. Most attempts fail for one reason or another, which is harmless. */
static void change(struct random *random, struct view_id view)
{
    static struct listing tree;
    static uint8_t noise[FILE_BYTES_MAX / 2];
    list(view, &tree);
    struct fs_ref one = {view, tree.items[random_below(random, (uint32_t)tree.count)].ino};
    struct fs_ref other = {view, tree.items[random_below(random, (uint32_t)tree.count)].ino};
    char name[] = {(char)('a' + random_below(random, 4)), '\0'};
    char to[] = {(char)('a' + random_below(random, 4)), '\0'};
    struct fs_attr attr = {.mode = random_below(random, 0777), .size = random_below(random, 9000)};
    struct fs_ref orphan = {view, 0};
    uint32_t roll = random_below(random, 16);
    rig.env.now_ns++;
    random_fill(random, noise, sizeof noise);
    if (roll < 5)
        (void)fs_create(rig.fs, one, name,
                        &(struct fs_new){.mode = roll < 2   ? S_IFDIR
                                                 : roll < 4 ? S_IFREG
                                                            : S_IFLNK,
                                         .target = to},
                        &attr);
    else if (roll < 8)
        (void)fs_remove(rig.fs, one, name, roll == 5, &orphan.ino);
    else if (roll < 12)
        (void)fs_rename(rig.fs, one, name, other.ino, to, roll == 8 ? RENAME_EXCHANGE : 0,
                        &orphan.ino);
    else if (roll == 12)
        (void)fs_link(rig.fs, one, name, other.ino, &attr);
    else if (roll == 13)
        (void)try_write(one, random_below(random, 2) * sizeof noise, noise,
                        1 + random_below(random, random_one_in(random, 2) ? 400 : sizeof noise));
    else if (one.ino != FS_ROOT && roll == 14)
        (void)fs_setattr(rig.fs, one, random_one_in(random, 2) ? FS_SET_MODE : FS_SET_SIZE, &attr);
    else if (one.ino != FS_ROOT)
        (void)fs_setxattr(rig.fs, one, "user.a", name, 1, 0);
    if (orphan.ino != 0)
        ck_ok(fs_reap(rig.fs, orphan));
}

static void change_much(struct random *random, struct view_id view, uint32_t count)
{
    while (count-- > 0)
        change(random, view);
}

static bool is_within(const char *path, const char *top)
{
    size_t length = strlen(top);
    return length == 0 ||
           (strncmp(path, top, length) == 0 && (path[length] == '\0' || path[length] == '/'));
}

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
        if (line.new_path && is_within(path, line.path) && strlen(line.path) > longest) {
            longest = strlen(line.path);
            snprintf(moved, PATH_BYTES, "%s%s", line.new_path, path + longest);
        }
    }
}

/* Applying the diff to the old tree must give the new one, and the diff must have no needless
 * line. */
static void check_diff(struct view_id old_view, struct view_id new_view)
{
    static struct listing old;
    static struct listing new;
    struct buffer diff = {0};
    list(old_view, &old);
    list(new_view, &new);
    ck_ok(fs_diff(rig.fs, old_view, new_view, &diff));
    size_t needed = 0;
    for (const struct item *item = old.items + 1; item < old.items + old.count; item++) {
        char path[PATH_BYTES];
        needed += has_line(&diff, 'R', item->path) || has_line(&diff, 'D', item->path);
        if (has_line(&diff, 'D', item->path))
            continue;
        follow(&diff, item->path, path);
        struct item *counterpart = find(&new, path);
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

static void assert_same_within(struct listing *a, struct listing *b, const char *top, bool inside)
{
    for (int turn = 0; turn < 2; turn++) {
        const struct listing *from = turn ? a : b;
        for (const struct item *item = from->items + 1; item < from->items + from->count; item++) {
            const struct item *counterpart = find(turn ? b : a, item->path);
            if (is_within(item->path, top) != inside || (!inside && is_within(top, item->path)))
                continue;
            ck_assert_msg(counterpart && counterpart->fingerprint == item->fingerprint,
                          "%s differs", item->path);
        }
    }
}

START_TEST(restore_changes_the_path_and_nothing_else)
{
    static struct listing old;
    static struct listing before;
    static struct listing after;
    struct random random = {(uint64_t)_i};
    change_much(&random, LIVE_VIEW, 200);
    struct view_id source = snapshot("source");
    list(source, &old);
    for (int round = 0; round < 4; round++) {
        change_much(&random, LIVE_VIEW, 60);
        list(LIVE_VIEW, &before);
        const char *path =
            round == 3 ? "" : old.items[random_below(&random, (uint32_t)old.count)].path;
        struct view_id transaction;
        int result = prepare_restore(source, path, true, &transaction);
        if (result == -ENOTDIR)
            continue;
        ck_ok(result);
        ck_ok(commit(transaction));
        list(LIVE_VIEW, &after);
        assert_same_within(&old, &after, path, true);
        assert_same_within(&before, &after, path, false);
        ck_assert_str_eq(problems(false), "");
    }
    for (size_t i = 0; i < old.count; i++)
        for (size_t j = 0; j < i; j++)
            ck_assert((old.items[i].ino == old.items[j].ino) ==
                      (after.items[i].ino == after.items[j].ino));
}

static void change_blocks(struct random *random, struct fs_ref file)
{
    static uint8_t noise[2 * STORE_BLOCK_BYTES];
    uint32_t roll = random_below(random, 4);
    uint64_t offset = random_below(random, (FILE_BYTES_MAX - sizeof noise) / KIB / 4) * KIB * 4;
    random_fill(random, noise, sizeof noise);
    ck_ok(roll == 0 ? fs_setattr(rig.fs, file, FS_SET_SIZE, &(struct fs_attr){.size = offset})
                    : try_write(file, offset, roll == 1 ? NULL : noise, sizeof noise));
}

START_TEST(restore_sees_through_holes_and_cuts)
{
    struct random random = {(uint64_t)_i};
    struct view_id views[6];
    put_noise(LIVE_VIEW, "a", 1, FILE_BYTES_MAX);
    for (size_t i = 0; i < COUNT_OF(views); i++) {
        for (uint32_t count = 1 + random_below(&random, 3); count > 0; count--)
            change_blocks(&random, at(LIVE_VIEW, "a"));
        views[i] = snapshot((char[]){(char)('a' + i), '\0'});
    }
    for (size_t i = 0; i < COUNT_OF(views); i++) {
        struct view_id source = views[random_below(&random, COUNT_OF(views))];
        struct view_id transaction;
        struct fs_attr attr;
        ck_ok(prepare_restore(source, "a", true, &transaction));
        ck_ok(commit(transaction));
        ck_ok(fs_getattr(rig.fs, at(source, "a"), &attr));
        ck_assert_uint_eq(fingerprint_of(at(LIVE_VIEW, "a"), &attr),
                          fingerprint_of(at(source, "a"), &attr));
    }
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

void add_path_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(tests, diff_leads_from_one_tree_to_the_other, 0, 150);
    tcase_add_loop_test(tests, restore_changes_the_path_and_nothing_else, 0, 150);
    tcase_add_loop_test(tests, restore_sees_through_holes_and_cuts, 0, 40);
    tcase_add_test(tests, diff_reads_what_changed_and_not_the_tree);
    tcase_add_test(tests, diff_finds_hard_links_without_reading_the_tree);
    tcase_add_test(tests, lost_alias_hides_no_change_and_is_repaired);
    tcase_add_test(tests, conflict_names_a_file_that_has_lost_its_latest_name);
}
