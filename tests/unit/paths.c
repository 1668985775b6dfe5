/* Diff, restore and usage on random trees, checked against a plain list of each tree's paths. */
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
    uint32_t fingerprint =
        crc32c(crc32c(0, &attr->mode, sizeof attr->mode), xattr.data, (uint32_t)xattr.length);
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

/* The folded diff, which counts whole trees by their directories, must agree with the full one. */
static void check_folded(struct view_id old, struct view_id new)
{
    struct buffer full = {0};
    struct buffer folded = {0};
    struct buffer array = {0};
    ck_ok(fs_diff_in_detail(rig.fs, old, new, &full));
    ck_ok(fs_differences_parse(&full, 0, &array));
    fs_differences_fold(&array);
    ck_ok(fs_diff_folded(rig.fs, old, new, &folded));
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

struct choice {
    struct fs_restore restore;
    const char *paths[2];
};

static bool is_chosen(const struct choice *choice, const char *path)
{
    return is_within(path, choice->paths[0]) || is_within(path, choice->paths[1]);
}

/* Compares what lies within the chosen paths, or else what is neither within nor above them. */
static void assert_same_as_chosen(struct listing *a, struct listing *b, const struct choice *choice,
                                  bool inside)
{
    for (int turn = 0; turn < 2; turn++) {
        const struct listing *from = turn ? a : b;
        for (const struct item *item = from->items + 1; item < from->items + from->count; item++) {
            const struct item *counterpart = find(turn ? b : a, item->path);
            if (is_chosen(choice, item->path) == inside &&
                (inside || !(is_within(choice->paths[0], item->path) ||
                             is_within(choice->paths[1], item->path))))
                ck_assert_msg(counterpart && counterpart->fingerprint == item->fingerprint,
                              "%s differs", item->path);
        }
    }
}

static void choose_two(struct random *random, struct view_id source, const struct listing *tree,
                       struct choice *choice)
{
    struct path_pattern patterns[2];
    *choice = (struct choice){.restore.keeps_times = true};
    for (size_t i = 0; i < 2; i++) {
        choice->paths[i] = tree->items[random_below(random, (uint32_t)tree->count)].path;
        patterns[i] = (struct path_pattern){choice->paths[i], ""};
    }
    ck_ok(fs_choose_from(rig.fs, source, patterns, 2, &choice->restore));
}

/* Makes the restore, and checks that its preview listed as much. */
static int restore_in(struct fs_restore_in *request)
{
    struct fs_changes foreseen = {0};
    struct fs_changes made = {0};
    int expected = fs_preview_restore_in(rig.fs, request, &foreseen);
    int result = fs_restore_in(rig.fs, request, &made);
    ck_assert_int_eq(result, expected);
    ck_assert_uint_eq(made.inos.length, foreseen.inos.length);
    ck_assert_uint_eq(made.names.length, foreseen.names.length);
    fs_changes_free(&foreseen);
    fs_changes_free(&made);
    return result;
}

static struct view_id begin_backup(struct view_id original)
{
    struct view_id backup;
    ck_ok(fs_create_view(
        rig.fs,
        &(struct view_request){
            .name = "backup", .is_transaction = true, .is_part = true, .from = original},
        &backup));
    return backup;
}

START_TEST(restore_in_a_transaction_changes_its_paths_and_keeps_what_it_replaces)
{
    static struct listing old;
    static struct listing before;
    static struct listing after;
    struct random random = {(uint64_t)_i};
    struct view_id sources[3];
    change_much(&random, LIVE_VIEW, 200);
    sources[0] = snapshot("early");
    sources[1] = begin("other");
    change_much(&random, sources[1], 60);
    change_much(&random, LIVE_VIEW, 40);
    sources[2] = snapshot("base");
    struct view_id work = begin("work");
    for (int round = 0; round < 4; round++) {
        struct choice choice;
        struct view_id source = sources[random_below(&random, COUNT_OF(sources))];
        change_much(&random, work, 60);
        list(source, &old);
        list(work, &before);
        choose_two(&random, source, &old, &choice);
        struct fs_restore_in request = {&choice.restore, work, begin_backup(work), false, false};
        int result = restore_in(&request);
        ck_assert(result == 0 || result == -ENOTDIR);
        list(work, &after);
        assert_same_as_chosen(result == 0 ? &old : &before, &after, &choice, true);
        assert_same_as_chosen(&before, &after, &choice, false);
        list(request.backup, &after);
        if (result == 0 && request.has_backed_up)
            assert_same_as_chosen(&before, &after, &choice, true);
        ck_assert_str_eq(problems(false), "");
        ck_ok(fs_drop(rig.fs, request.backup));
        fs_restore_clear(&choice.restore);
    }
    ck_ok(commit(work));
    rig_remount();
    ck_assert_str_eq(problems(false), "");
}

START_TEST(taking_back_everything_leaves_a_transaction_as_its_base)
{
    static struct listing base;
    static struct listing before;
    static struct listing after;
    struct random random = {(uint64_t)_i};
    struct fs_restore restore = {.keeps_times = true};
    struct view_info work;
    change_much(&random, LIVE_VIEW, 200);
    list(LIVE_VIEW, &base);
    ck_ok(fs_describe_view(rig.fs, begin("work"), &work));
    change_much(&random, work.id, 20 + random_below(&random, 200));
    change_much(&random, LIVE_VIEW, 40);
    list(work.id, &before);
    ck_ok(fs_choose_from_base(rig.fs, &work, &(struct path_pattern){"", ""}, 1, &restore));
    struct fs_restore_in request = {&restore, work.id, begin_backup(work.id), false, false};
    ck_ok(restore_in(&request));
    list(work.id, &after);
    assert_same_within(&base, &after, "", true);
    list(request.backup, &after);
    if (request.has_backed_up)
        assert_same_within(&before, &after, "", true);
    ck_ok(restore_in(&request));
    ck_assert(!request.has_changed);
    fs_restore_clear(&restore);
    ck_ok(commit_for(work.id, _i % 2 ? PREFER_LIVE : PREFER_TRANSACTION));
    ck_assert_str_eq(problems(false), "");
}

START_TEST(restore_in_a_transaction_that_does_not_fit_changes_nothing)
{
    struct fs_restore restore = {0};
    uint64_t size = status().capacity_bytes * 2 / 5 / STORE_BLOCK_BYTES * STORE_BLOCK_BYTES;
    put_noise(LIVE_VIEW, "big", 1, size);
    put(LIVE_VIEW, "small", "old");
    struct view_id source = snapshot("source");
    remove_path(LIVE_VIEW, "big");
    struct view_id work = begin("work");
    put_noise(work, "big", 2, size);
    put(work, "small", "new");
    ck_ok(fs_choose_from(rig.fs, source, &(struct path_pattern){"", ""}, 1, &restore));
    struct fs_restore_in request = {&restore, work, begin_backup(work), false, false};
    ck_assert_int_eq(fs_restore_in(rig.fs, &request, NULL), -ENOSPC);
    ck_assert_str_eq(get(work, "small"), "new");
    ck_assert_int_eq(check_noise(at(work, "big"), 2, 0, size), 0);
    fs_restore_clear(&restore);
}

/* Deletes a file of the directory d in a commit, after a pause. */
static void delete_after(int64_t pause_ns, const char *path)
{
    rig.env.now_ns += pause_ns;
    struct view_id work = begin("work");
    remove_path(work, path);
    ck_ok(commit(work));
}

START_TEST(deletion_of_a_directory_begins_after_the_last_long_pause)
{
    struct fs_restore restore = {0};
    struct view_id transaction;
    make_directory(LIVE_VIEW, "d");
    put(LIVE_VIEW, "d/junk", "junk");
    put(LIVE_VIEW, "d/first", "first");
    put(LIVE_VIEW, "d/last", "last");
    ck_ok(fs_keep_history(rig.fs));
    delete_after(NS_PER_S, "d/junk");
    delete_after(7200 * NS_PER_S, "d/first");
    delete_after(600 * NS_PER_S, "d/last");
    delete_after(600 * NS_PER_S, "d");
    ck_ok(fs_choose_deleted(rig.fs, &(struct path_pattern){"d", ""}, 1, &restore));
    ck_ok(fs_prepare_restore(rig.fs, &restore, &transaction));
    ck_assert_str_eq(get(transaction, "d/first"), "first");
    ck_assert_str_eq(get(transaction, "d/last"), "last");
    ck_assert_int_eq(fs_resolve(rig.fs, transaction, "d/junk", &(struct fs_attr){0}), -ENOENT);
    fs_restore_clear(&restore);
}

static void assert_near(uint64_t measured, uint64_t reported, uint64_t margin)
{
    ck_assert_uint_le(max_u64(measured, reported) - min_u64(measured, reported), margin);
}

START_TEST(usage_adds_up_to_the_status)
{
    struct random random = {(uint64_t)_i};
    struct view_id views[4] = {0};
    bool rolls_back = _i % 2;
    ck_ok(fs_keep_history(rig.fs));
    change_much(&random, LIVE_VIEW, 200);
    for (size_t i = 0; i < COUNT_OF(views); i++) {
        views[i] = (i % 2 ? begin : snapshot)((char[]){(char)('a' + i), '\0'});
        change_much(&random, i % 2 ? views[i] : LIVE_VIEW, 150);
        change_much(&random, LIVE_VIEW, 150);
        rig_wait(11 * NS_PER_S);
        if (rolls_back && random_one_in(&random, 2))
            ck_ok(roll_back(views[0]));
    }
    if (random_one_in(&random, 2))
        ck_ok(fs_shelve(rig.fs, views[1]));
    rig_remount();
    rig_idle();
    struct fs_usage usage;
    struct store_holdings holdings;
    uint64_t sums[HOLDER_KINDS] = {0};
    ck_ok(fs_measure_usage(rig.fs, &(struct path_pattern){"", ""}, &usage));
    ck_ok(fs_holdings(rig.fs, &holdings));
    const struct fs_usage_row *rows = usage.rows.data;
    for (size_t i = 0; i < usage.rows.length / sizeof *rows; i++)
        sums[rows[i].kind] += rows[i].bytes;
    ck_assert_mem_eq(sums, usage.bytes, sizeof sums);
    /* Where the versions fork, the status only estimates which kind holds a byte. After a rollback
     * it can be far off between snapshots and transactions. */
    if (!rolls_back)
        assert_near(sums[HELD_BY_SNAPSHOT], holdings.snapshot_bytes, 4 * KIB);
    assert_near(sums[HELD_BY_SNAPSHOT] + sums[HELD_BY_TRANSACTION],
                holdings.snapshot_bytes + holdings.transaction_bytes, 4 * KIB);
    assert_near(sums[HELD_BY_HISTORY], status().history_bytes, 4 * KIB);
    assert_near(sums[HELD_BY_LIVE] + sums[HELD_BY_SNAPSHOT] + sums[HELD_BY_TRANSACTION],
                status().used_bytes, 16 * KIB); /* for the store's own facts */
    fs_usage_free(&usage);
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
    ck_ok(fs_diff_folded(rig.fs, _i ? LIVE_VIEW : before, _i ? before : LIVE_VIEW, &diff));
    ck_assert_uint_le(rig.disk->pages_read - pages, 20);
    ck_assert(fs_difference_next(&diff, &(size_t){0}, &item));
    ck_assert_str_eq(item.path, "d");
    ck_assert_uint_eq(_i ? item.old.size : item.new.size, 3001);
    buffer_free(&diff);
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
    tcase_add_loop_test(
        tests, restore_in_a_transaction_changes_its_paths_and_keeps_what_it_replaces, 0, 80);
    tcase_add_loop_test(tests, taking_back_everything_leaves_a_transaction_as_its_base, 0, 80);
    tcase_add_test(tests, restore_in_a_transaction_that_does_not_fit_changes_nothing);
    tcase_add_test(tests, deletion_of_a_directory_begins_after_the_last_long_pause);
    tcase_add_loop_test(tests, usage_adds_up_to_the_status, 0, 30);
    tcase_add_loop_test(tests, restore_sees_through_holes_and_cuts, 0, 40);
    tcase_add_test(tests, diff_reads_what_changed_and_not_the_tree);
    tcase_add_loop_test(tests, folded_diff_counts_a_tree_without_reading_its_names, 0, 2);
    tcase_add_test(tests, diff_finds_hard_links_without_reading_the_tree);
    tcase_add_test(tests, lost_alias_hides_no_change_and_is_repaired);
    tcase_add_test(tests, conflict_names_a_file_that_has_lost_its_latest_name);
}
