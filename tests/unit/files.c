/* Cases that the simulator's small trees do not reach: limits, huge holes, listings and orphans. */
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "tests/unit/rig.h"

#include <stdio.h>
#include <stdlib.h>

START_TEST(vast_hole_costs_nothing)
{
    const uint64_t far = UINT64_C(1) << 60;
    put(LIVE_VIEW, "f", "start");
    struct fs_ref file = at(LIVE_VIEW, "f");
    ck_ok(try_write(file, far, "end", 3));
    rig_remount();
    struct fs_attr attr;
    ck_ok(fs_getattr(rig.fs, file, &attr));
    ck_assert_uint_eq(attr.size, far + 3);
    ck_assert_uint_eq(attr.blocks, 2);
    ck_assert_int_eq(fs_seek(rig.fs, file, 0, false), STORE_BLOCK_BYTES);
    ck_assert_int_eq(fs_seek(rig.fs, file, STORE_BLOCK_BYTES, true), (int64_t)far);
    ck_assert_int_eq(fs_seek(rig.fs, file, far + 3, true), -ENXIO);
    ck_ok(fs_setattr(rig.fs, file, FS_SET_SIZE, &(struct fs_attr){.size = 4}));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "star");
}

START_TEST(limits_are_refused_and_change_nothing)
{
    char name[FS_TARGET_MAX + 2] = "";
    struct fs_ref root = at(LIVE_VIEW, "");
    struct fs_attr attr;
    put(LIVE_VIEW, "f", "text");
    struct fs_ref file = at(LIVE_VIEW, "f");
    uint64_t used = status().used_bytes;

    memset(name, 'n', FS_NAME_MAX + 1);
    ck_assert_int_eq(fs_create(rig.fs, root, name, &(struct fs_new){.mode = S_IFREG}, &attr),
                     -ENAMETOOLONG);
    memset(name, 'n', FS_TARGET_MAX + 1);
    ck_assert_int_eq(
        fs_create(rig.fs, root, "l", &(struct fs_new){.mode = S_IFLNK, .target = name}, &attr),
        -ENAMETOOLONG);
    ck_assert_int_eq(try_make(LIVE_VIEW, FS_CONTROL_NAME, S_IFDIR), -EPERM);
    ck_assert_int_eq(try_write(file, FS_SIZE_MAX, "x", 1), -EFBIG);
    ck_assert_int_eq(fs_setxattr(rig.fs, file, "user.a", name, FS_XATTR_MAX + 1, 0), -E2BIG);
    struct fs_extent overlapping[] = {{file.ino, 0, 2, "ab"}, {file.ino, 1, 2, "cd"}};
    ck_assert_int_eq(fs_write(rig.fs, LIVE_VIEW, overlapping, 2), -EINVAL);
    ck_assert_uint_eq(status().used_bytes, used);
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "text");
}

enum {
    STEADY_NAMES = 300
};

struct progress {
    uint64_t cookie;
    uint32_t room;
    uint32_t times_seen[STEADY_NAMES];
};

static int take_a_few(void *context, const struct fs_dirent *dirent)
{
    struct progress *progress = context;
    if (progress->room-- == 0)
        return 1;
    progress->cookie = dirent->cookie;
    if (dirent->name[0] == 's')
        progress->times_seen[strtoul(dirent->name + 1, NULL, 10)]++;
    return 0;
}

START_TEST(listing_skips_and_repeats_nothing_while_the_directory_changes)
{
    char name[16];
    for (int i = 0; i < 2 * STEADY_NAMES; i++) {
        snprintf(name, sizeof name, "%c%d", i % 2 ? 's' : 'g', i / 2);
        put(LIVE_VIEW, name, "");
    }
    struct progress progress = {0};
    for (int round = 0, more = 1; more; round++) {
        progress.room = 7;
        more = fs_readdir(rig.fs, at(LIVE_VIEW, ""), progress.cookie, true, take_a_few, &progress);
        snprintf(name, sizeof name, "g%d", round);
        remove_path(LIVE_VIEW, name);
        snprintf(name, sizeof name, "n%d", round);
        put(LIVE_VIEW, name, "");
    }
    for (int i = 0; i < STEADY_NAMES; i++)
        ck_assert_uint_eq(progress.times_seen[i], 1);
}

START_TEST(unlinked_file_works_until_a_mount_frees_it)
{
    uint64_t used = status().used_bytes;
    put_noise(LIVE_VIEW, "f", 1, MIB);
    struct fs_ref file = at(LIVE_VIEW, "f");
    uint64_t orphan;
    ck_ok(fs_remove(rig.fs, at(LIVE_VIEW, ""), "f", false, &orphan));
    ck_assert_uint_eq(orphan, file.ino);
    ck_ok(check_noise(file, 1, 0, MIB));
    ck_ok(fs_sync(rig.fs));
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_int_eq(fs_access(rig.fs, file, false), -ESTALE);
    ck_assert_uint_le(status().used_bytes, used + 16 * KIB);
}

START_TEST(inode_number_is_never_used_again)
{
    put(LIVE_VIEW, "f", "");
    uint64_t first = at(LIVE_VIEW, "f").ino;
    remove_path(LIVE_VIEW, "f");
    ck_ok(store_gc(rig.store));
    rig_remount();
    put(LIVE_VIEW, "f", "");
    ck_assert_uint_gt(at(LIVE_VIEW, "f").ino, first);
}

START_TEST(snapshot_takes_no_change)
{
    put(LIVE_VIEW, "f", "text");
    struct view_id frozen = snapshot("frozen");
    ck_assert_int_eq(try_write(at(frozen, "f"), 0, "x", 1), -EROFS);
    ck_assert_int_eq(try_make(frozen, "g", S_IFREG), -EROFS);
    ck_assert_int_eq(fs_access(rig.fs, at(frozen, "f"), true), -EROFS);
}

#define ACL(entries) "\2\0\0\0" entries, sizeof "\2\0\0\0" entries - 1
#define ENTRY(tag, rights) tag "\0" rights "\0\0\0\0\0"
#define OWNER ENTRY("\1", "\7")
#define USER ENTRY("\2", "\7")
#define GROUP ENTRY("\4", "\5")
#define MASK ENTRY("\20", "\4")
#define OTHERS ENTRY("\40", "\1")

static const struct {
    const char *bytes;
    size_t length;
    uint32_t mode; /* the resulting mode, or 0 if the ACL must be refused */
} acls[] = {
    {ACL(OWNER GROUP OTHERS), 0751},
    {ACL(OWNER USER USER GROUP MASK OTHERS), 0741},
    {"", 0, 0},
    {ACL(""), 0},
    {ACL(OWNER GROUP OTHERS "x"), 0},
    {ACL(OWNER GROUP), 0},
    {ACL(OWNER OWNER GROUP OTHERS), 0},
    {ACL(GROUP OWNER OTHERS), 0},
    {ACL(OWNER USER GROUP OTHERS), 0},
    {ACL(ENTRY("\0", "\7") OWNER GROUP OTHERS), 0},
    {ACL(OWNER GROUP ENTRY("\40", "\10")), 0},
};

START_TEST(acl_sets_the_mode_unless_it_is_malformed)
{
    struct fs_attr attr;
    struct fs_ref top = {LIVE_VIEW, FS_ROOT};
    ck_assert_int_eq(fs_setxattr(rig.fs, top, FS_ACCESS_ACL, acls[_i].bytes, acls[_i].length, 0),
                     acls[_i].mode ? 0 : -EINVAL);
    ck_ok(fs_getattr(rig.fs, top, &attr));
    ck_assert_uint_eq(attr.mode & 0777, acls[_i].mode ? acls[_i].mode : 0755);
}

static int refuse_dirent(void *context, const struct fs_dirent *dirent)
{
    return strcmp(dirent->name, "f") == 0 ? 0 : -EXDEV;
}

/* `vofs export` creates every name that is listed, so such a name would let it write elsewhere. */
START_TEST(name_that_would_lead_out_of_a_directory_is_never_listed)
{
    static const char *const names[] = {"..", ".", "../f", "/f", "f/g"};
    struct op op;
    put(LIVE_VIEW, "f", "text");
    struct fs_attr target = {.ino = at(LIVE_VIEW, "f").ino, .mode = S_IFREG};
    ck_ok(op_begin_write(&op, rig.fs, LIVE_VIEW));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        dirent_put(&op, FS_ROOT, names[i], &target);
    ck_ok(op_end_write(&op, 0, CLAIM_GROW));
    ck_ok(fs_readdir(rig.fs, at(LIVE_VIEW, ""), 0, false, refuse_dirent, NULL));
    ck_assert_str_ne(problems(false), "");
}

START_TEST(many_orphans_are_each_listed_once)
{
    const uint64_t count = 4200;
    uint64_t last = 0;
    for (uint64_t i = 0; i < count; i++) {
        ck_ok(try_make(LIVE_VIEW, "f", S_IFREG));
        ck_ok(fs_remove(rig.fs, (struct fs_ref){LIVE_VIEW, FS_ROOT}, "f", false, &last));
    }
    struct buffer list = {0};
    ck_ok(fs_list_orphans(rig.fs, LIVE_VIEW, &list));
    const uint64_t *inos = list.data;
    ck_assert_uint_eq(list.length, count * sizeof *inos);
    for (uint64_t i = 1; i < count; i++)
        ck_assert_uint_lt(inos[i - 1], inos[i]);
    ck_assert_uint_eq(inos[count - 1], last);
    buffer_free(&list);
}

void add_files_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_test(tests, vast_hole_costs_nothing);
    tcase_add_test(tests, limits_are_refused_and_change_nothing);
    tcase_add_test(tests, listing_skips_and_repeats_nothing_while_the_directory_changes);
    tcase_add_test(tests, unlinked_file_works_until_a_mount_frees_it);
    tcase_add_test(tests, inode_number_is_never_used_again);
    tcase_add_test(tests, many_orphans_are_each_listed_once);
    tcase_add_test(tests, snapshot_takes_no_change);
    tcase_add_loop_test(tests, acl_sets_the_mode_unless_it_is_malformed, 0, COUNT_OF(acls));
    tcase_add_test(tests, name_that_would_lead_out_of_a_directory_is_never_listed);
}
