/* Test reads, which measure a segment's blocks and check its parity. The verdict marks blocks as
 * suspect and the segment as weak; see forecast.c. */
#ifndef VOFS_MEDIA_TEST_H
#define VOFS_MEDIA_TEST_H

#include "media/media.h"

struct media_test;

/* NULL without memory, and released with free(). It serves for any number of tests. */
struct media_test *media_test_new(const struct media *media);
void media_test_begin(const struct media *media, struct media_test *test, uint32_t number);
/* Reads one block, and returns false if none was left. Anything may happen between two steps. */
bool media_test_step(const struct media *media, struct media_test *test);
/* Adds to the findings, and checks the label too. If it `is_strict`, one wrong bit makes the
 * segment weak. */
void media_test_end(struct media *media, const struct media_test *test, bool is_strict,
                    struct page_findings *findings);
/* The three in one go. */
void media_test_whole(struct media *media, struct media_test *test, uint32_t number, bool is_strict,
                      struct page_findings *findings);

struct media_appointment {
    uint32_t number;
    int64_t wait_ns; /* or -1 if there is none */
    bool is_routine; /* so it can wait */
};
/* The segment that is to be tested next. */
struct media_appointment media_next_test(const struct media *media);

#endif
