/* Finding a segment's records by reading its pages, when its checkpoint is missing or in doubt.
 *
 * Where pages are damaged, the scan takes their summary entries from the metadata copy. Without
 * a copy, it skips to the next record that starts in a good page. */
#ifndef VOFS_LOG_SCAN_SCAN_H
#define VOFS_LOG_SCAN_SCAN_H

#include "log/segment/table.h"

struct scan {
    /* Set by scan_read(). */
    const struct segment *segment;
    struct envelope *pages;
    bool *good; /* for each page, whether it could be read */
    uint32_t page_count;

    /* Set by scan_records(). */
    struct buffer summary;
    uint32_t end;        /* offset after the last whole record */
    uint32_t group_end;  /* offset after the last record that closes a group */
    uint32_t damage_end; /* offset at which the scan resumed after the last damage */
    bool lost;           /* some records could not be found */
    bool cut_short;      /* the last record runs past the limit */
};

/* Starts a scan by reading the segment's first `page_count` pages. Returns 0, -ENOMEM or the
 * host's error. A damaged page is no error, and in a read-only log neither is a page that the
 * host fails to read. Call scan_free() whatever the result. */
int scan_read(struct log *log, const struct segment *segment, uint32_t page_count,
              struct scan *scan);
/* Lists the records before offset `limit` in the pages that scan_read() fetched. Returns 0,
 * -ENOMEM, or -EIO if the host fails to read a metadata copy. */
int scan_records(const struct log *log, struct scan *scan, uint32_t limit);
/* Releases the scan's pages and summary. */
void scan_free(struct scan *scan);
/* Replaces `summary` with the segment's checkpoint, or else with the result of a scan. If the
 * checkpoint is damaged, the segment stops trusting it and its metadata copy is protected. Sets
 * `*lost` if records are missing from the summary. Returns 0, -ENOMEM or the host's error. */
int summary_load(struct log *log, struct segment *segment, struct buffer *summary, bool *lost);

#endif
