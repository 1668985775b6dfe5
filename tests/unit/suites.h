/* Each file of tests adds one group to the suite. */
#ifndef VOFS_TESTS_SUITES_H
#define VOFS_TESTS_SUITES_H

#include <check.h>

void add_text_tests(TCase *tests);
void add_flash_tests(TCase *tests);
void add_page_tests(TCase *tests);
void add_secrecy_tests(TCase *tests);
void add_healing_tests(TCase *tests);
void add_ageing_tests(TCase *tests);
void add_retiring_tests(TCase *tests);
void add_channel_tests(TCase *tests);
void add_stream_tests(TCase *tests);
void add_log_tests(TCase *tests);
void add_store_tests(TCase *tests);
void add_rebasing_tests(TCase *tests);
void add_copying_tests(TCase *tests);
void add_files_tests(TCase *tests);
void add_commit_tests(TCase *tests);
void add_plan_tests(TCase *tests);
void add_merging_tests(TCase *tests);
void add_history_tests(TCase *tests);
void add_diff_tests(TCase *tests);
void add_restore_tests(TCase *tests);
void add_within_tests(TCase *tests);
void add_usage_tests(TCase *tests);
void add_draft_tests(TCase *tests);
void add_step_tests(TCase *tests);
void add_object_tests(TCase *tests);
void add_space_tests(TCase *tests);
void add_damage_tests(TCase *tests);
void add_metacopy_tests(TCase *tests);
void add_threads_tests(TCase *tests);
void add_corpus_tests(TCase *tests);
void add_memory_tests(TCase *tests);
void add_refill_tests(TCase *tests);
void add_checking_tests(TCase *tests);
void add_timeline_tests(TCase *tests);
void add_holdings_tests(TCase *tests);
void add_ctime_tests(TCase *tests);
void add_growth_tests(TCase *tests);
void add_shelving_tests(TCase *tests);

#endif
