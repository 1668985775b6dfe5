/* Read tests. A read test reads a whole segment from the host's disk, measures the error rate of
 * each block, and checks the parity. It can mark blocks as suspect and the segment as weak. The
 * patrol runs these tests in the background, and a scrub runs them on request. */
#ifndef VOFS_MEDIA_TEST_H
#define VOFS_MEDIA_TEST_H

#include "media/media.h"

struct media_test;

/* Returns the memory for any number of tests, one at a time, or NULL. Release it with free(). */
struct media_test *media_test_new(const struct media *media);
/* Starts a test of a segment. A segment that is free or still open has no block to read. */
void media_test_begin(const struct media *media, struct media_test *test, uint32_t number);
/* Reads one block. Returns false if none was left. The segment may be freed or reused between
 * two steps, which ends the test. */
bool media_test_step(const struct media *media, struct media_test *test);
/* Applies the result to the segment, checks its label, and adds to `findings`. With `is_strict`,
 * a single wrong bit makes the segment weak. */
void media_test_end(struct media *media, const struct media_test *test, bool is_strict,
                    struct page_findings *findings);
/* Runs a test from its beginning to its end in one call. */
void media_test_whole(struct media *media, struct media_test *test, uint32_t number, bool is_strict,
                      struct page_findings *findings);

struct media_scheduled_test {
    uint32_t number;
    int64_t wait_ns; /* until the test is due, or -1 if no segment needs one */
    bool is_routine; /* the test is not urgent */
};
/* Returns the segment whose read test is due first. */
struct media_scheduled_test media_next_test(const struct media *media);

#endif
