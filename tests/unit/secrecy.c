/* Encrypted stores, and the reading of passphrases. */
#include "base/bytes.h"
#include "tests/support/forge.h"
#include "tests/unit/rig.h"

#define FILE_BYTES (600 * KIB)

enum {
    FIRST_PAGE = 2, /* of row 0, in the image */
    STATE_TAG = 2,
};

static void fill(uint32_t parity_dies)
{
    rig_start_as((struct flash_params){
        .image_bytes = 16 * MIB, .parity_dies = parity_dies, .key_cost.passes = 1});
    put_noise(LIVE_VIEW, "f", 1, FILE_BYTES);
    rig_close();
}

static struct envelope page_at(struct disk *disk, uint64_t number)
{
    struct envelope page;
    ck_ok(backing_read(&disk->backing, number * sizeof page, &page, sizeof page));
    return page;
}

static void put_page(uint64_t number, const struct envelope *page)
{
    ck_ok(backing_write(&rig.disk->backing, number * sizeof *page, page, sizeof *page));
}

/* Writes a page with a valid checksum. It even uses the segment's real tag, which a forger would
 * have to guess. */
static void forge(uint32_t index, struct envelope page)
{
    struct flash *flash = peek_flash();
    struct binding binding = flash_binding(flash);
    const uint8_t *at = flash_segment_state(flash, 0) + STATE_TAG;
    binding.index = index;
    binding.sequence = get_u64(&at);
    binding.salt = get_u64(&at);
    seal_page(&page, &binding);
    ck_ok(envelope_correct(&page, &binding, true));
    put_page(FIRST_PAGE + index, &page);
    flash_close(flash);
}

START_TEST(altered_or_moved_page_is_never_data_though_its_checksum_and_ecc_are_right)
{
    uint32_t parity_dies = (uint32_t)_i % 2;
    fill(parity_dies);
    struct envelope page = page_at(rig.disk, FIRST_PAGE + 50 + (_i / 2 == 0));
    if (_i / 2 == 1)
        page.payload[1000]++;
    if (_i / 2 == 2)
        page.time[0]++;
    if (_i / 2 == 3)
        page.nonce[0]++;
    forge(50, page);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_int_eq(lost_blocks(at(LIVE_VIEW, "f"), 1, FILE_BYTES) > 0, parity_dies == 0);
    struct page_findings findings = scrub();
    ck_assert_uint_eq(findings.rebuilt, parity_dies);
    ck_assert_uint_eq(findings.lost, 1 - parity_dies);
}

START_TEST(altered_superblock_is_refused)
{
    fill(1);
    struct envelope super = page_at(rig.disk, 0);
    super.payload[_i == 0 ? 24 : 16] ^= 1; /* an option, or the mark of encryption */
    seal_superblock((uint8_t *)&super);
    put_page(0, &super);
    uint64_t changes = rig.disk->changes;
    ck_assert_int_eq(rig_open(LOG_WRITE), _i == 0 ? -EILSEQ : -ENOKEY);
    ck_assert_uint_eq(rig.disk->changes, changes);
}

static struct disk *go_on_from(struct disk *disk, uint64_t seed)
{
    rig.disk = disk_after_kill(disk, 1);
    rig.env.random = (struct random){seed};
    ck_ok(rig_open(LOG_WRITE));
    put_noise(LIVE_VIEW, "g", 2, FILE_BYTES);
    rig_close();
    return rig.disk;
}

/* Copying an image and crashing have the same effect: two different runs continue from one state.
 * Here both have the same clock, the same work and the same counters. */
START_TEST(two_futures_of_one_image_share_no_nonce)
{
    fill(0);
    struct disk *before = rig.disk;
    struct disk *futures[] = {go_on_from(before, 10), go_on_from(before, 11)};
    uint32_t rewritten = 0;
    for (uint64_t number = 1; number + 1 < disk_pages(before); number++) {
        struct envelope pages[] = {page_at(before, number), page_at(futures[0], number),
                                   page_at(futures[1], number)};
        for (size_t a = 0, b = 2; a < COUNT_OF(pages); b = a++)
            if (memcmp(&pages[a], &pages[b], sizeof pages[a]) != 0)
                ck_assert_mem_ne(pages[a].nonce, pages[b].nonce, sizeof pages[a].nonce);
        rewritten += memcmp(&pages[1], &pages[2], sizeof pages[1]) != 0;
    }
    ck_assert_uint_gt(rewritten, FILE_BYTES / FLASH_PAGE_BYTES);
    disk_free(before);
    disk_free(futures[0]);
}

static uint8_t new_text[] = "another";
static struct secret new_passphrase = {.bytes = new_text, .length = sizeof new_text - 1};

static void keep_cuts(void *context, struct disk *disk)
{
    for (uint64_t seed = 0; seed < 20; seed++) {
        struct disk *cut = disk_after_power_cut(disk, seed + 20 * disk->changes);
        ck_ok(buffer_append(context, &cut, sizeof(struct disk *)));
    }
}

static bool opens_with(struct secret *passphrase)
{
    rig.env.env.passphrase = passphrase;
    int result = rig_open(LOG_WRITE);
    if (result == -EKEYREJECTED)
        return false;
    ck_ok(result);
    ck_ok(check_noise(at(LIVE_VIEW, "f"), 1, 0, FILE_BYTES));
    rig_close();
    return true;
}

/* If `_i` is above 0, one copy of the superblock is bad from the start. */
START_TEST(power_cut_in_passwd_leaves_the_old_passphrase_or_the_new)
{
    fill(1);
    struct secret *old_passphrase = rig.env.env.passphrase;
    struct buffer cuts = {0};
    if (_i > 0)
        disk_damage(rig.disk, _i == 1 ? 0 : disk_pages(rig.disk) - 1, 1);
    rig.disk->on_change = keep_cuts;
    rig.disk->context = &cuts;
    ck_ok(superblock_set_passphrase(&rig.disk->backing, &rig.env.env, &new_passphrase,
                                    &(struct error){0}));
    rig.disk->on_change = NULL;
    ck_assert(!opens_with(old_passphrase) && opens_with(&new_passphrase));
    size_t count = cuts.length / sizeof(struct disk *);
    size_t changed = 0;
    for (size_t i = 0; i < count; i++) {
        disk_free(rig.disk);
        rig.disk = ((struct disk **)cuts.data)[i];
        bool has_changed = opens_with(&new_passphrase);
        ck_assert(opens_with(old_passphrase) != has_changed);
        changed += has_changed;
    }
    ck_assert(changed > 0 && changed < count);
    buffer_free(&cuts);
}

START_TEST(passwd_leaves_no_key_under_the_old_passphrase_in_a_grown_image)
{
    fill(1);
    struct superblock super;
    struct error error = {0};
    ck_ok(superblock_load(&rig.disk->backing, &super, &error));
    ck_ok(superblock_grow(&rig.disk->backing, &rig.env.env, 32 * MIB, &error));
    ck_assert_int_ge(disk_find(rig.disk, super.slot.wrapped, sizeof super.slot.wrapped), 0);
    ck_ok(superblock_set_passphrase(&rig.disk->backing, &rig.env.env, &new_passphrase, &error));
    ck_assert_int_eq(disk_find(rig.disk, super.slot.wrapped, sizeof super.slot.wrapped), -1);
    ck_assert(opens_with(&new_passphrase));
}

#define BYTES(text) text, sizeof(text) - 1

static const struct {
    const char *bytes;
    size_t length;
    const char *meaning; /* NULL if it is refused */
} spellings[] = {
    {BYTES("p\xC3\xA4ss"), "p\xC3\xA4ss"},
    {BYTES("p\xC3\xA4ss\n"), "p\xC3\xA4ss"},
    {BYTES("p\xC3\xA4ss\r\n\r\n"), "p\xC3\xA4ss"},
    {BYTES("\xEF\xBB\xBFp\xC3\xA4ss\r\n"), "p\xC3\xA4ss"},
    {BYTES("\xFF\xFEp\0\xE4\0s\0s\0\r\0\n\0"), "p\xC3\xA4ss"},
    {BYTES("\xFE\xFF\0p\0\xE4\0s\0s\0\n"), "p\xC3\xA4ss"},
    {BYTES("p\0\xE4\0s\0s\0"), "p\xC3\xA4ss"},
    {BYTES("\0p\0\xE4\0s\0s"), "p\xC3\xA4ss"},
    {BYTES("\xFF\xFE\x3D\xD8\x11\xDD\xAC\x20"), "\xF0\x9F\x94\x91\xE2\x82\xAC"},
    {BYTES(" two\r\nlines \n"), " two\nlines "},
    {BYTES("\xFF\xFE\x3D\xD8"), "\xFF\xFE\x3D\xD8"},
    {BYTES(""), NULL},
    {BYTES("\xFF\xFE\r\0\n\0"), NULL},
};

START_TEST(passphrase_is_the_same_however_it_was_saved)
{
    struct secret secret = {0};
    const char *meaning = spellings[_i].meaning;
    ck_assert_int_eq(
        secret_set(&secret, spellings[_i].bytes, spellings[_i].length, &(struct error){0}),
        meaning ? 0 : -ENOKEY);
    if (meaning) {
        ck_assert_uint_eq(secret.length, strlen(meaning));
        ck_assert_mem_eq(secret.bytes, meaning, secret.length);
    }
    secret_wipe(&secret);
}

void add_secrecy_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_stop);
    tcase_add_loop_test(
        tests, altered_or_moved_page_is_never_data_though_its_checksum_and_ecc_are_right, 0, 8);
    tcase_add_loop_test(tests, altered_superblock_is_refused, 0, 2);
    tcase_add_test(tests, two_futures_of_one_image_share_no_nonce);
    tcase_add_loop_test(tests, power_cut_in_passwd_leaves_the_old_passphrase_or_the_new, 0, 3);
    tcase_add_test(tests, passwd_leaves_no_key_under_the_old_passphrase_in_a_grown_image);
    tcase_add_loop_test(tests, passphrase_is_the_same_however_it_was_saved, 0, COUNT_OF(spellings));
}
