/* Sending and receiving streams: random chains of snapshots, damage, crashes and hostile edits. */
#include "base/bytes.h"
#include "base/crc.h"
#include "store/public/change_feed.h"
#include "stream/record.h"
#include "stream/send.h"
#include "tests/support/memory.h"
#include "tests/support/site.h"
#include "tests/unit/inventory.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    BLOCK = STORE_BLOCK_BYTES,
    SNAPSHOTS = 8,
    REACH = 9 * BLOCK,
};

/* Its chunks are smaller than the rig's, and it keeps a block of zeros as data. */
static const struct flash_params small = {.image_bytes = 5 * MIB, .dies = 2, .pages_per_block = 16};

/* --- Comparing trees --- */

static int list_name(void *context, const struct fs_dirent *entry)
{
    char *name = must_extend(context, FS_NAME_MAX + 1);
    memcpy(name, entry->name, strlen(entry->name));
    return 0;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

static void print_content(FILE *out, struct fs *fs, struct fs_ref ref, const struct fs_attr *attr)
{
    static uint8_t bytes[BLOCK];
    for (uint64_t at = 0; at < attr->size && !S_ISDIR(attr->mode); at += BLOCK) {
        ssize_t length = fs_read(fs, ref, at, bytes, BLOCK);
        ck_assert_int_gt(length, 0);
        bool is_hole = S_ISREG(attr->mode) && fs_seek(fs, ref, at, false) == (int64_t)at;
        fprintf(out, " %zd:%x", length, is_hole ? 0 : crc32c(1, bytes, (uint32_t)length));
    }
    struct buffer names = {0};
    struct buffer values = {0};
    ck_ok(fs_listxattr(fs, ref, &names));
    for (size_t at = 0; at < names.length; at += strlen((char *)names.data + at) + 1) {
        ck_ok(fs_getxattr(fs, ref, (char *)names.data + at, &values));
        fprintf(out, " %s=%x", (char *)names.data + at,
                crc32c(0, values.data, (uint32_t)values.length));
    }
    buffer_free(&names);
    buffer_free(&values);
}

/* An inode is known by its place among those that were met, which shows the hard links. */
static void print_tree(FILE *out, struct fs *fs, struct fs_ref ref, struct buffer *met)
{
    struct fs_attr attr;
    ck_ok(fs_getattr(fs, ref, &attr));
    ck_ok(buffer_append(met, &ref.ino, sizeof ref.ino));
    size_t place = 0;
    while (((const uint64_t *)met->data)[place] != ref.ino)
        place++;
    fprintf(out, " #%zu %o %u %u %u %ju", place, attr.mode, attr.uid, attr.gid, attr.links,
            (uintmax_t)attr.size);
    const struct timespec times[] = {attr.accessed, attr.modified, attr.changed, attr.born};
    for (size_t i = 0; i < COUNT_OF(times); i++)
        fprintf(out, " %jd.%ld", (intmax_t)times[i].tv_sec, times[i].tv_nsec);
    print_content(out, fs, ref, &attr);
    struct buffer names = {0};
    if (S_ISDIR(attr.mode))
        ck_ok(fs_readdir(fs, ref, 0, false, list_name, &names));
    if (names.length > 0)
        qsort(names.data, names.length / (FS_NAME_MAX + 1), FS_NAME_MAX + 1, compare_names);
    for (size_t at = 0; at < names.length; at += FS_NAME_MAX + 1) {
        const char *name = (char *)names.data + at;
        ck_ok(fs_lookup(fs, ref, name, &attr));
        fprintf(out, "\n%zu/%s", place, name);
        print_tree(out, fs, (struct fs_ref){ref.view, attr.ino}, met);
    }
    buffer_free(&names);
}

/* Describes a snapshot, or with NULL the live tree. The caller frees the text. */
static char *describe(struct fs *fs, const char *name)
{
    struct view_info view = {0};
    struct buffer met = {0};
    char *text;
    size_t length;
    if (name)
        ck_ok(fs_find_view(fs, VIEW_SNAPSHOT, name, &view));
    FILE *out = open_memstream(&text, &length);
    print_tree(out, fs, (struct fs_ref){view.id, FS_ROOT}, &met);
    ck_ok(fclose(out));
    buffer_free(&met);
    return text;
}

static void assert_like_rig(const char *snapshot, struct fs *fs, const char *copy)
{
    char *wanted = describe(rig.fs, snapshot);
    char *got = describe(fs, copy);
    size_t line = 0;
    for (size_t at = 0; wanted[at] != '\0' && wanted[at] == got[at]; at++)
        line = wanted[at] == '\n' ? at : line;
    ck_assert_msg(strcmp(wanted, got) == 0, "%s has %.400s\nbut got %.400s", snapshot,
                  wanted + line, got + line);
    free(wanted);
    free(got);
}

static void pass_on(struct fs *from, const char *name, const char *base, struct site *to)
{
    struct buffer stream = {0};
    ck_ok(send_to_buffer(from, name, base, &stream));
    ck_assert_msg(site_receive(to, stream.data, stream.length) == 0, "%s", to->error.text);
    ck_assert_msg(site_is_sound(to), "%s", to->error.text);
    ck_assert(store_features(to->store) & FLASH_FEATURE_RECEIVED);
    ck_assert(!(store_features(rig.store) & FLASH_FEATURE_RECEIVED));
    assert_like_rig(name, to->fs, name);
    assert_like_rig(name, to->fs, NULL);
    buffer_free(&stream);
}

static void remount(struct site *site)
{
    ck_ok(fs_sync(site->fs));
    struct disk *disk = disk_after_kill(site->disk, 1);
    site_stop(site);
    site_open(site, disk, LOG_WRITE);
}

/* --- Random chains --- */

/* Makes the changes that change_much() lacks: holes, small writes, and files that stay open. */
static void change_content(struct random *random, struct view_id view)
{
    static uint8_t noise[2 * BLOCK];
    struct buffer inos = {0};
    ck_ok(fs_list_inodes(rig.fs, view, &inos));
    uint32_t count = (uint32_t)(inos.length / sizeof(uint64_t));
    for (uint32_t turn = 0; turn < 12; turn++) {
        struct fs_ref ref = {view, ((uint64_t *)inos.data)[random_below(random, count)]};
        uint64_t offset = random_below(random, random_one_in(random, 3) ? 600 : REACH - 2 * BLOCK);
        uint32_t roll = random_below(random, 9);
        char name[] = {(char)('a' + random_below(random, 4)), '\0'};
        for (size_t i = 0; i < sizeof noise; i++)
            noise[i] = (uint8_t)(1 + random_below(random, 255));
        if (roll < 3)
            (void)try_write(ref, offset, noise, 1 + random_below(random, roll ? sizeof noise : 50));
        else if (roll < 5)
            (void)try_write(ref, offset / BLOCK * BLOCK, NULL, (size_t)(roll - 2) * BLOCK);
        else if (roll < 7)
            (void)fs_setattr(rig.fs, ref, FS_SET_SIZE, &(struct fs_attr){.size = offset});
        else if (roll == 7 && fs_removexattr(rig.fs, ref, "user.a") < 0)
            (void)fs_setxattr(rig.fs, ref, "user.b", noise, offset % BLOCK, 0);
        else if (roll == 8)
            (void)fs_remove(rig.fs, ref, name, false, &(uint64_t){0});
    }
    buffer_free(&inos);
}

static void change_somehow(struct random *random, const struct view_id *snapshots, uint32_t count)
{
    struct fs_changes changes = {0};
    if (count > 0 && random_one_in(random, 4))
        ck_ok(fs_rollback(rig.fs, snapshots[random_below(random, count)], true, &changes));
    fs_changes_free(&changes);
    struct view_id view = random_one_in(random, 3) ? begin("work") : LIVE_VIEW;
    change_much(random, view, count == 0 ? 300 : random_below(random, 150));
    change_content(random, view);
    if (view.number != LIVE_VIEW.number) {
        change_much(random, LIVE_VIEW, 10);
        if (commit_for(view, PREFER_TRANSACTION) < 0)
            ck_ok(fs_drop(rig.fs, view));
    }
    if (random_one_in(random, 4))
        rig_remount();
}

/* One backup gets every snapshot in turn. Another gets them from that backup, in any order. */
START_TEST(random_chain_arrives_whole_and_can_be_sent_on)
{
    static const char *const names[SNAPSHOTS] = {"s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7"};
    struct random random = {(uint64_t)_i};
    struct view_id snapshots[SNAPSHOTS];
    struct site near;
    struct site far;
    rig_start_as((struct flash_params){.image_bytes = 12 * MIB, .dies = 4, .pages_per_block = 16});
    site_start(&near, 2, small);
    site_start(&far, 3, (struct flash_params){.image_bytes = 24 * MIB});
    for (uint32_t i = 0; i < SNAPSHOTS; i++) {
        change_somehow(&random, snapshots, i);
        snapshots[i] = snapshot(names[i]);
        pass_on(rig.fs, names[i], i > 0 ? names[i - 1] : NULL, &near);
        if (random_one_in(&random, 3))
            remount(&near);
    }
    const char *base = NULL;
    for (uint32_t i = 0, next = random_below(&random, SNAPSHOTS); i < SNAPSHOTS; i++, next += 3) {
        pass_on(i % 2 ? rig.fs : near.fs, names[next % SNAPSHOTS], base, &far);
        base = names[next % SNAPSHOTS];
    }
    site_stop(&near);
    site_stop(&far);
    rig_stop();
}

/* --- Streams that must change nothing --- */

static struct site backup;
static struct buffer increment;

/* The backup has the snapshot "old", and `increment` leads from that to "new". */
static void start_with_increment(uint64_t new_bytes)
{
    rig_start();
    make_directory(LIVE_VIEW, "a");
    make_directory(LIVE_VIEW, "a/b");
    put(LIVE_VIEW, "a/f", "text");
    snapshot("old");
    site_start(&backup, 2, small);
    pass_on(rig.fs, "old", NULL, &backup);
    move(LIVE_VIEW, "a/b", "b");
    put(LIVE_VIEW, "a/f", "other text");
    put_noise(LIVE_VIEW, "noise", 1, new_bytes);
    ck_ok(fs_create_view(rig.fs, &(struct view_request){.name = "new", .note = "a note"},
                         &(struct view_id){0}));
    ck_ok(send_to_buffer(rig.fs, "new", "old", &increment));
}

static void stop(void)
{
    buffer_free(&increment);
    site_stop(&backup);
    rig_stop();
}

/* Returns whether the site has all of "new". Otherwise it must have nothing of it. */
static bool has_new(struct site *site)
{
    struct view_info view;
    bool has = fs_find_view(site->fs, VIEW_SNAPSHOT, "new", &view) == 0;
    ck_assert_msg(site_is_sound(site), "%s", site->error.text);
    assert_like_rig(has ? "new" : "old", site->fs, NULL);
    if (has)
        ck_assert_str_eq(view.note, "a note");
    return has;
}

START_TEST(every_cut_and_every_flipped_bit_is_refused)
{
    start_with_increment(100);
    uint8_t *bytes = increment.data;
    for (size_t at = 1; at < increment.length; at++) {
        ck_assert_int_eq(site_receive(&backup, bytes, at), -EPROTO);
        ck_assert_ptr_nonnull(strstr(backup.error.text, "cut short"));
    }
    for (size_t bit = 0; bit < 8 * increment.length; bit++) {
        bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
        ck_assert_int_eq(site_receive(&backup, bytes, increment.length), -EPROTO);
        bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
    }
    ck_assert(!has_new(&backup));
    ck_ok(site_receive(&backup, bytes, increment.length));
    ck_assert(has_new(&backup));
    stop();
}

START_TEST(missing_or_reordered_frame_is_refused)
{
    start_with_increment(5 * MIB / 2);
    const uint8_t *bytes = increment.data;
    size_t starts[4] = {PREAMBLE_BYTES};
    for (size_t i = 1; i < COUNT_OF(starts); i++)
        starts[i] =
            starts[i - 1] + FRAME_HEADER_BYTES + get_u32(&(const uint8_t *){bytes + starts[i - 1]});
    for (int keeps = 0; keeps < 2; keeps++) {
        struct buffer stream = {0};
        ck_ok(buffer_append(&stream, bytes, starts[1]));
        ck_ok(buffer_append(&stream, bytes + starts[2], starts[3] - starts[2]));
        ck_ok(buffer_append(&stream, bytes + starts[1], keeps ? starts[2] - starts[1] : 0));
        ck_ok(buffer_append(&stream, bytes + starts[3], increment.length - starts[3]));
        ck_assert_int_eq(site_receive(&backup, stream.data, stream.length), -EPROTO);
        ck_assert_ptr_nonnull(strstr(backup.error.text, "is damaged"));
        buffer_free(&stream);
    }
    ck_assert(!has_new(&backup));
    stop();
}

START_TEST(stream_that_does_not_fit_changes_nothing)
{
    start_with_increment(5 * MIB);
    ck_assert_int_eq(site_receive(&backup, increment.data, increment.length), -ENOSPC);
    ck_assert(!has_new(&backup));
    remove_path(LIVE_VIEW, "noise");
    put_noise(LIVE_VIEW, "less", 2, MIB);
    snapshot("smaller");
    pass_on(rig.fs, "smaller", "old", &backup);
    stop();
}

static void keep_power_cuts(void *context, struct disk *disk)
{
    struct buffer *cuts = context;
    struct disk **cut = must_extend(cuts, 2 * sizeof(struct disk *));
    cut[0] = disk_after_power_cut(disk, cuts->length);
    cut[1] = disk_after_kill(disk, cuts->length);
}

START_TEST(crash_at_any_write_leaves_all_or_nothing)
{
    struct buffer cuts = {0};
    start_with_increment(300 * KIB);
    ck_ok(fs_sync(backup.fs));
    backup.disk->on_change = keep_power_cuts;
    backup.disk->context = &cuts;
    ck_ok(site_receive(&backup, increment.data, increment.length));
    ck_ok(fs_sync(backup.fs));
    backup.disk->on_change = NULL;
    size_t count = cuts.length / sizeof(struct disk *);
    size_t whole = 0;
    for (size_t i = 0; i < count; i++) {
        struct site site;
        site_open(&site, ((struct disk **)cuts.data)[i], i % 3 ? LOG_WRITE : LOG_READ);
        bool has = has_new(&site);
        whole += has;
        if (i % 3)
            ck_assert_int_eq(site_receive(&site, increment.data, increment.length),
                             has ? -EALREADY : 0);
        site_stop(&site);
    }
    ck_assert(whole > 0 && whole < count);
    buffer_free(&cuts);
    stop();
}

START_TEST(failed_allocation_changes_nothing)
{
    start_with_increment(100);
    for (int result = -ENOMEM, allowed = 0; result != 0; allowed++) {
        struct buffer stream = {0};
        allocation_fault = (struct allocation_fault){true, false, (uint64_t)allowed};
        result = send_to_buffer(rig.fs, "new", "old", &stream);
        if (result == 0)
            result = site_receive(&backup, stream.data, stream.length);
        allocation_fault.armed = false;
        ck_assert_msg(result == 0 || result == -ENOMEM, "%d after %d", result, allowed);
        ck_assert(has_new(&backup) == (result == 0));
        buffer_free(&stream);
    }
    stop();
}

#define FIND(parent, text)                                                                         \
    {                                                                                              \
        .kind = EDIT_FIND, .directory = (parent), .name = (text)                                   \
    }
#define MAKE(parent, text)                                                                         \
    {                                                                                              \
        .kind = EDIT_MAKE, .directory = (parent), .name = (text)                                   \
    }
#define LINK(parent, text)                                                                         \
    {                                                                                              \
        .kind = EDIT_LINK, .directory = (parent), .name = (text)                                   \
    }
#define REMOVE(parent, text, handle)                                                               \
    {                                                                                              \
        .kind = EDIT_REMOVE, .directory = (parent), .name = (text), .child = (handle)              \
    }
#define DIRECTORY(handle)                                                                          \
    {                                                                                              \
        .kind = EDIT_DIRECTORY, .directory = (handle), .attr.mode = S_IFDIR                        \
    }
#define NEW(type, bytes)                                                                           \
    {                                                                                              \
        .kind = EDIT_NEW_FILE, .attr = {.mode = (type), .size = (bytes) }                          \
    }
#define DATA(at)                                                                                   \
    {                                                                                              \
        .kind = EDIT_DATA, .offset = (at), .length = 4, .bytes = "data"                            \
    }
#define XATTR(text)                                                                                \
    {                                                                                              \
        .kind = EDIT_XATTR, .name = (text), .length = 4, .bytes = "data"                           \
    }

/* The base has the directories a and a/b, and the file a/f. */
static const struct {
    const char *cause;
    struct fs_edit edits[7];
} hostile[] = {
    {"cut off", {FIND(0, "a"), FIND(1, "b"), REMOVE(0, "a", 1), DIRECTORY(1), LINK(2, "loop")}},
    {"cut off", {FIND(0, "a"), REMOVE(0, "a", 1)}},
    {"too many names", {FIND(0, "a"), DIRECTORY(1), LINK(0, "second")}},
    {"too many names", {FIND(0, "a"), DIRECTORY(0), LINK(1, "top")}},
    {"two handles", {FIND(0, "a"), FIND(0, "a")}},
    {"wrong handle", {REMOVE(0, "a", 0)}},
    {"removed twice", {FIND(0, "a"), REMOVE(1, "f", 0), REMOVE(1, "f", 0)}},
    {"too late", {FIND(0, "a"), DIRECTORY(1), REMOVE(1, "f", 0)}},
    {"taken for a directory", {FIND(0, "a"), FIND(1, "f")}},
    {"no attributes", {MAKE(0, "c")}},
    {"given twice", {MAKE(0, "a")}},
    {"is unknown", {MAKE(1, "c")}},
    {"not allowed", {NEW(S_IFREG, 0), LINK(0, "..")}},
    {"not allowed", {NEW(S_IFREG, 0), LINK(0, "a/x")}},
    {"not allowed", {NEW(S_IFREG, 0), LINK(0, ".vofs")}},
    {"has no name", {NEW(S_IFREG, 0)}},
    {"impossible", {NEW(S_IFLNK, 5000)}},
    {"impossible", {NEW(S_IFDIR, 0)}},
    {"outside its file", {NEW(S_IFREG, 3), DATA(0)}},
    {"out of order", {NEW(S_IFREG, FS_SIZE_MAX), DATA(BLOCK), DATA(0)}},
    {"no inode", {DATA(0)}},
    {"xattr is not", {DIRECTORY(0), XATTR("user.vofs.commit")}},
    {"ACL is not", {DIRECTORY(0), XATTR(FS_ACCESS_ACL)}},
    {"a/g, which is missing", {FIND(0, "a"), REMOVE(1, "g", 0)}},
    {"a/f, which is not here as it is",
     {FIND(0, "a"), {.kind = EDIT_OLD_FILE, .directory = 1, .name = "f", .attr.mode = S_IFREG}}},
};

START_TEST(hostile_edits_are_refused_by_their_cause)
{
    start_with_increment(100);
    struct fs_delta_header header;
    struct fs_delta *delta;
    ck_ok(fs_delta_open(rig.fs, "new", "old", &header, &delta));
    fs_delta_close(delta);
    for (size_t i = 0; i < COUNT_OF(hostile); i++) {
        struct buffer records = {0};
        struct buffer stream = {0};
        for (const struct fs_edit *edit = hostile[i].edits; edit->kind != 0; edit++)
            ck_ok(record_put_edit(&records, edit));
        ck_ok(record_put_end(&records));
        forge_stream(&header, records.data, records.length, &stream);
        ck_assert_int_lt(site_receive(&backup, stream.data, stream.length), 0);
        ck_assert_msg(strstr(backup.error.text, hostile[i].cause), "%zu: %s", i, backup.error.text);
        ck_assert(!has_new(&backup));
        buffer_free(&records);
        buffer_free(&stream);
    }
    stop();
}

/* The inode's record is found by its inline bytes. Its name lies on an earlier page. */
START_TEST(lost_inode_fails_the_send_by_its_path)
{
    rig_start();
    make_directory(LIVE_VIEW, "a");
    snapshot("old");
    put(LIVE_VIEW, "a/hit", "");
    put_noise(LIVE_VIEW, "before", 1, 20000);
    ck_ok(fs_sync(rig.fs));
    put(LIVE_VIEW, "a/hit", "a marker");
    ck_ok(fs_sync(rig.fs));
    ck_ok(try_write(at(LIVE_VIEW, "before"), 0, (char[20000]){1}, 20000));
    snapshot("new");
    rig_close();
    destroy_metacopies();
    destroy_page_of("a marker");
    ck_ok(rig_open(LOG_READ));
    struct stream_sender *sender;
    struct error error = {0};
    ck_ok(stream_sender_open(rig.fs, "new", _i ? "old" : NULL, &sender));
    ck_assert_int_eq(stream_sender_next(sender, &increment, &error), -EBADMSG);
    ck_assert_str_eq(error.text, "a/hit");
    stream_sender_close(sender);
    buffer_free(&increment);
    rig_stop();
}

/* --- Cost --- */

START_TEST(increment_reads_only_what_has_changed)
{
    rig_start();
    for (int i = 0; i < 3000; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        put(LIVE_VIEW, name, name);
    }
    put_noise(LIVE_VIEW, "large", 1, 2 * MIB);
    snapshot("old");
    put(LIVE_VIEW, "7", "changed");
    ck_ok(try_write(at(LIVE_VIEW, "large"), MIB, "x", 1));
    snapshot("new");
    rig_remount();
    uint64_t pages = rig.disk->pages_read;
    ck_ok(send_to_buffer(rig.fs, "new", "old", &increment));
    ck_assert_uint_le(rig.disk->pages_read - pages, 20);
    ck_assert_uint_le(increment.length, BLOCK + 400);
    buffer_free(&increment);
    rig_stop();
}

void add_stream_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_chain_arrives_whole_and_can_be_sent_on, 0, 12);
    tcase_add_test(tests, every_cut_and_every_flipped_bit_is_refused);
    tcase_add_test(tests, missing_or_reordered_frame_is_refused);
    tcase_add_test(tests, stream_that_does_not_fit_changes_nothing);
    tcase_add_test(tests, crash_at_any_write_leaves_all_or_nothing);
    tcase_add_test(tests, failed_allocation_changes_nothing);
    tcase_add_test(tests, hostile_edits_are_refused_by_their_cause);
    tcase_add_loop_test(tests, lost_inode_fails_the_send_by_its_path, 0, 2);
    tcase_add_test(tests, increment_reads_only_what_has_changed);
}
