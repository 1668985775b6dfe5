/* log_verify(): checks the pages of every sealed segment, and its checkpoint against its
 * records. */
#include "base/buffer.h"
#include "log/metacopy/metacopy.h"
#include "log/scan/scan.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/read.h"
#include "media/test.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int verify_checkpoint(const struct log *log, const struct segment *segment,
                             const struct scan *scan, bool *good)
{
    struct buffer summary = {0};
    int result = checkpoint_read(log, segment, &summary);
    *good = result == 0 &&
            (scan->lost || (summary.length == scan->summary.length &&
                            memcmp(summary.data, scan->summary.data, summary.length) == 0));
    buffer_free(&summary);
    return result == -ENOMEM ? result : 0;
}

static int verify_segment(struct log *log, struct segment *segment, struct log_findings *findings)
{
    uint32_t pages = segment_pages(segment);
    struct scan scan;
    int result = scan_read(log, segment, pages, &scan);
    if (result == 0)
        result = scan_records(log, &scan, segment->end);
    bool good = !segment->lost_checkpoint;
    if (result == 0 && segment->checkpoint_bytes > 0)
        result = verify_checkpoint(log, segment, &scan, &good);
    if (result == 0) {
        uint32_t bad_pages = 0;
        for (uint32_t page = 0; page < pages; page++)
            bad_pages += !scan.good[page];
        findings->pages.lost += bad_pages;
        findings->bad_checkpoints += !good;
        segment->damaged |= bad_pages > 0 || !good;
    }
    if (segment->damaged)
        metacopy_protect(log, segment);
    scan_free(&scan);
    return result;
}

/* Runs the media's read test. Lost pages are not counted here, because verify_segment() does
 * that. */
static void test_segment(struct log *log, struct media_test *test, uint32_t number,
                         struct page_findings *findings)
{
    uint64_t lost = findings->lost;
    media_test_whole(log->media, test, number, true, findings);
    findings->lost = lost;
}

int log_verify(struct log *log, struct log_findings *findings)
{
    *findings = (struct log_findings){0};
    struct media_test *test = media_test_new(log->media);
    int result = test ? 0 : -ENOMEM;
    for (uint32_t number = 0; number < log->size->segments && result == 0; number++) {
        test_segment(log, test, number, &findings->pages);
        if (segment_at(log, number)->phase == SEGMENT_SEALED)
            result = verify_segment(log, segment_at(log, number), findings);
    }
    free(test);
    return result;
}
