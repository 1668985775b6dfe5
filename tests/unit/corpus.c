/* Replays the fuzzer's corpus. A target aborts if the library misbehaves. */
#include "tests/fuzz/targets.h"
#include "tests/unit/rig.h"

#include <glob.h>
#include <stdio.h>

enum {
    INPUT_MAX = 16384
};

START_TEST(corpus_does_no_harm_and_gets_past_the_checksums)
{
    const struct fuzz_target *target = &fuzz_targets[_i];
    struct buffer seed = {0};
    target->seed(&seed);
    ck_assert(target->run(seed.data, seed.length));
    buffer_free(&seed);

    char pattern[sizeof CORPUS_DIRECTORY + 32];
    snprintf(pattern, sizeof pattern, CORPUS_DIRECTORY "/%s/*", target->name);
    glob_t files;
    ck_ok(glob(pattern, 0, NULL, &files));
    size_t accepted = 0;
    for (size_t i = 0; i < files.gl_pathc; i++) {
        static uint8_t input[INPUT_MAX];
        FILE *in = fopen(files.gl_pathv[i], "rb");
        ck_assert_ptr_nonnull(in);
        size_t length = fread(input, 1, sizeof input, in);
        fclose(in);
        accepted += target->run(input, length);
    }
    ck_assert_msg(accepted > 0 && accepted < files.gl_pathc,
                  "the corpus needs both sound and unsound inputs; has the format changed?");
    globfree(&files);
}

void add_corpus_tests(TCase *tests)
{
    tcase_add_loop_test(tests, corpus_does_no_harm_and_gets_past_the_checksums, 0, FUZZ_TARGETS);
}
