/* CK_RUN_CASE=NAME runs one group. */
#include "base/arith.h"
#include "tests/unit/suites.h"

#include <stdbool.h>
#include <stdlib.h>

enum {
    HANG_SECONDS = 240
};

int main(void)
{
    static const struct {
        const char *name;
        void (*add)(TCase *tests);
    } groups[] = {
        {"text", add_text_tests},         {"flash", add_flash_tests},
        {"pages", add_page_tests},        {"secrecy", add_secrecy_tests},
        {"healing", add_healing_tests},   {"ageing", add_ageing_tests},
        {"retiring", add_retiring_tests}, {"channel", add_channel_tests},
        {"log", add_log_tests},           {"store", add_store_tests},
        {"files", add_files_tests},       {"commit", add_commit_tests},
        {"space", add_space_tests},       {"damage", add_damage_tests},
        {"metacopy", add_metacopy_tests}, {"threads", add_threads_tests},
        {"corpus", add_corpus_tests},     {"history", add_history_tests},
        {"diffs", add_diff_tests},        {"drafts", add_draft_tests},
        {"steps", add_step_tests},        {"objects", add_object_tests},
        {"memory", add_memory_tests},     {"refill", add_refill_tests},
        {"shelving", add_shelving_tests}, {"checking", add_checking_tests},
        {"timeline", add_timeline_tests}, {"holdings", add_holdings_tests},
        {"ctimes", add_ctime_tests},      {"rebasing", add_rebasing_tests},
        {"copying", add_copying_tests},   {"plans", add_plan_tests},
        {"merging", add_merging_tests},   {"growth", add_growth_tests},
        {"restore", add_restore_tests},   {"within", add_within_tests},
        {"usage", add_usage_tests},       {"streams", add_stream_tests},
    };
    Suite *suite = suite_create("library");
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        TCase *tests = tcase_create(groups[i].name);
        tcase_set_timeout(tests, HANG_SECONDS);
        if (i % 2 == 1) /* the runner runs the two halves side by side */
            tcase_set_tags(tests, "odd");
        groups[i].add(tests);
        suite_add_tcase(suite, tests);
    }
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    bool passed = srunner_ntests_run(runner) > 0 && srunner_ntests_failed(runner) == 0;
    srunner_free(runner);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
