/* What users type, and how their text is shown. */
#include "base/text.h"
#include "base/datetime.h"
#include "fuse/control/commands.h"
#include "fuse/process/options.h"
#include "src/cli/size.h"
#include "tests/unit/rig.h"

#include <stdlib.h>

static const struct {
    const char *text;
    uint64_t bytes;
} sizes[] = {{"4096", 4096},
             {"512M", 512 * MIB},
             {"512m", 512 * MIB},
             {"512MB", 512 * MIB},
             {"512MiB", 512 * MIB},
             {"512 mib", 512 * MIB},
             {"1.5G", 1536 * MIB},
             {".5k", 512},
             {"0.1K", 102},
             {"16T", 16384 * GIB},
             {"7B", 7},
             {"18446744073709551615", UINT64_MAX}};

START_TEST(size_is_read_in_every_spelling)
{
    uint64_t bytes;
    ck_assert(size_parse(sizes[_i].text, &bytes));
    ck_assert_uint_eq(bytes, sizes[_i].bytes);
}

static const char *const not_sizes[] = {"",    "G",   ".",    "-1G",
                                        "1e9", "1.5", "1,5G", "1GiBs",
                                        "1iB", "16E", "0x10", "18446744073709551616"};

START_TEST(malformed_or_vast_size_is_refused)
{
    ck_assert(!size_parse(not_sizes[_i], &(uint64_t){0}));
}

static const char *const quotings[][2] = {
    {"two words", "two words"},
    {"größe 日本", "größe 日本"},
    {"a\nb\t\"\\", "\"a\\nb\\t\\\"\\\\\""},
    {"\033[2J", "\"\\033[2J\""},
    {"\xC2\x9B", "\"\\302\\233\""},
    {"é\xFF", "\"é\\377\""},
    {"\xED\xA0\x80", "\"\\355\\240\\200\""},
};

START_TEST(only_unsafe_text_is_quoted)
{
    char shown[64] = "";
    FILE *out = fmemopen(shown, sizeof shown, "w");
    text_put_quoted(out, quotings[_i][0]);
    fclose(out);
    ck_assert_str_eq(shown, quotings[_i][1]);
}

START_TEST(stray_bytes_are_replaced_for_json)
{
    char *utf8 = text_as_utf8("\xF0\x9F\x98\x80\xC0\x80\xE6\x97");
    ck_assert_str_eq(utf8, "\xF0\x9F\x98\x80\uFFFD\uFFFD\uFFFD\uFFFD");
    free(utf8);
}

static const char *const bad_names[] = {"", ".a", "-a", "a/b", "a\n", "a\x7F", "\xFF", "a/force"};

START_TEST(bad_name_is_refused)
{
    const char *name = bad_names[_i];
    ck_assert_int_eq(
        command_parse("user.vofs.begin", name, strlen(name), &(struct command_args){0}), -EINVAL);
}

START_TEST(command_has_a_syntax_a_name_and_options)
{
    struct command_args args;
    char longest[STORE_NAME_MAX + 1];
    memset(longest, 'n', sizeof longest);
    ck_ok(command_parse("user.vofs.snapshot", longest, STORE_NAME_MAX, &args));
    ck_assert_int_eq(command_parse("user.vofs.snapshot", longest, sizeof longest, &args), -EINVAL);
    ck_assert_int_eq(command_parse("user.vofs.snapshot", "a\0b", 3, &args), -EINVAL);
    ck_assert_int_eq(command_parse("user.vofs.snap", "a", 1, &args), -EOPNOTSUPP);
    ck_ok(command_parse("user.vofs.commit", "my work/force", 13, &args));
    ck_assert(args.syntax == SYNTAX_COMMIT && args.force);
    ck_assert_str_eq(args.name, "my work");
    ck_ok(command_parse("user.vofs.commit", "w/version=12/force", 18, &args));
    ck_assert(args.version == 12 && args.force);
    ck_assert_int_eq(command_parse("user.vofs.commit", "w/version=0", 11, &args), -EINVAL);
    ck_assert_int_eq(command_parse("user.vofs.commit", "w/version=1x", 12, &args), -EINVAL);
    ck_assert_int_eq(command_parse("user.vofs.abort", "w/version=1", 11, &args), -EINVAL);
}

START_TEST(image_name_cannot_add_a_mount_option)
{
    struct mount_options options;
    ck_ok(options_parse("ro,,noexec", "/a,allow_other", &options, &(struct error){0}));
    ck_assert(options.read_only);
    ck_assert_str_eq(options.for_kernel,
                     "default_permissions,noatime,subtype=vofs,fsname=/a\\,allow_other,ro,noexec");
    free(options.for_kernel);
}

START_TEST(selinux_context_keeps_the_commas_in_its_quotes)
{
    struct mount_options options;
    struct error error = {0};
    ck_ok(options_parse("context=\"u:r:t:s0:c1,c2,ro\",nomand,passfile=a\"b,sync", "img", &options,
                        &error));
    ck_assert(!options.read_only && options.syncs_names);
    ck_assert_str_eq(options.passfile, "a\"b");
    ck_assert_str_eq(options.for_kernel, "default_permissions,noatime,subtype=vofs,fsname=img,"
                                         "context=\"u:r:t:s0:c1\\,c2\\,ro\",sync");
    free(options.for_kernel);
    ck_assert_int_eq(options_parse("context=\"u:r:t:s0:c1,ro", "img", &options, &error), -EINVAL);
    ck_assert_str_eq(error.text, "the mount option 'context' lacks its closing quote");
    free(options.for_kernel);
}

/* The clock reads 12:00 in UTC and 13:00 locally, on 2 March 2026. A result of NULL means that the
 * text is refused. */
static const char *const times[][2] = {
    {"2026-03-01 14:00", "2026-03-01T13:00:00.000000000Z"},
    {"2026-07-01 14:00:05", "2026-07-01T12:00:05.000000000Z"},
    {"2026-03-01", "2026-02-28T23:00:00.000000000Z"},
    {"2026-03-01T14:00:00Z", "2026-03-01T14:00:00.000000000Z"},
    {"2026-03-01T14:00:00,25-05:30", "2026-03-01T19:30:00.250000000Z"},
    {"2026-03-01 14:00:00.5 +0200", "2026-03-01T12:00:00.500000000Z"},
    {"2026-03-01 14:00 UTC", "2026-03-01T14:00:00.000000000Z"},
    {"20260301T140000Z", "2026-03-01T14:00:00.000000000Z"},
    {"9:30", "2026-03-02T08:30:00.000000000Z"},
    {"10m ago", "2026-03-02T11:50:00.000000000Z"},
    {" 10 Minutes  ago ", "2026-03-02T11:50:00.000000000Z"},
    {"1h30m ago", "2026-03-02T10:30:00.000000000Z"},
    {"1.5 days ago", "2026-03-01T00:00:00.000000000Z"},
    {"yesterday", "2026-03-01T12:00:00.000000000Z"},
    {"@86400.5", "1970-01-02T00:00:00.500000000Z"},
    {"today", "2026-03-01T23:00:00.000000000Z"},
    {"Today 9:30", "2026-03-02T08:30:00.000000000Z"},
    {"yesterday 14:00", "2026-03-01T13:00:00.000000000Z"},
    {"yesterday 2pm", "2026-03-01T13:00:00.000000000Z"},
    {"yesterday 14:00 UTC", "2026-03-01T14:00:00.000000000Z"},
    {"Sun Mar  1 14:00:05 CET 2026", "2026-03-01T13:00:05.000000000Z"},
    {"Sun Mar  1 14:00:05 +0545 2026", "2026-03-01T08:15:05.000000000Z"},
    {"Sun Mar  1 14:00:05 -03 2026", "2026-03-01T17:00:05.000000000Z"},
    {"Sun Mar  1 02:00:05 PM CET 2026", "2026-03-01T13:00:05.000000000Z"},
    {"Sun 01 Mar 2026 12:00:05 AM GMT", "2026-03-01T00:00:05.000000000Z"},
    {"Sun  1 Mar 14:00:05 UTC 2026", "2026-03-01T14:00:05.000000000Z"},
    {"Sun, 01 Mar 2026 14:00:05 -0800", "2026-03-01T22:00:05.000000000Z"},
    {"Sun Mar 1 14:00:05 2026 +0200", "2026-03-01T12:00:05.000000000Z"},
    {"2025-10-26 02:30:00 CEST", "2025-10-26T00:30:00.000000000Z"},
    {"2025-10-26 02:30:00 CET", "2025-10-26T01:30:00.000000000Z"},
    {"2026-01-10 14:00 CEST", "2026-01-10T12:00:00.000000000Z"},
    {"2026-03-01 14:00:00 CST", NULL},
    {"2026-03-01 14:00 +1:", NULL},
    {"Mon Feb 30 14:00:05 CET 2026", NULL},
    {"yesterday 2026-03-01", NULL},
    {"todays", NULL},
    {"2026-02-30", NULL},
    {"26-03-01", NULL},
    {"2026-03-01 25:00", NULL},
    {"10 months ago", NULL},
    {"10ms ago", NULL},
    {"10m", NULL},
    {"ago", NULL},
    {"12", NULL},
    {"", NULL},
};

START_TEST(time_is_read_in_every_spelling)
{
    int64_t ns;
    ck_ok(setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1));
    tzset();
    bool is_time = datetime_parse(times[_i][0], INT64_C(1772452800) * NS_PER_S, &ns);
    struct datetime_text seen = datetime_format(is_time ? ns : 0, true);
    ck_assert_pstr_eq(is_time ? seen.text : NULL, times[_i][1]);
}

START_TEST(long_text_is_cut_between_characters)
{
    char copy[8];
    text_truncate(copy, sizeof copy,
                  "a\n\xff"
                  "4567");
    ck_assert_str_eq(copy, "a ?4567");
    text_truncate(copy, sizeof copy,
                  "123\xc3\xa9"
                  "678");
    ck_assert_str_eq(copy, "123...");
}

void add_text_tests(TCase *tests)
{
    tcase_add_loop_test(tests, size_is_read_in_every_spelling, 0, COUNT_OF(sizes));
    tcase_add_loop_test(tests, malformed_or_vast_size_is_refused, 0, COUNT_OF(not_sizes));
    tcase_add_loop_test(tests, only_unsafe_text_is_quoted, 0, COUNT_OF(quotings));
    tcase_add_loop_test(tests, time_is_read_in_every_spelling, 0, COUNT_OF(times));
    tcase_add_test(tests, long_text_is_cut_between_characters);
    tcase_add_test(tests, stray_bytes_are_replaced_for_json);
    tcase_add_loop_test(tests, bad_name_is_refused, 0, COUNT_OF(bad_names));
    tcase_add_test(tests, command_has_a_syntax_a_name_and_options);
    tcase_add_test(tests, selinux_context_keeps_the_commas_in_its_quotes);
    tcase_add_test(tests, image_name_cannot_add_a_mount_option);
}
