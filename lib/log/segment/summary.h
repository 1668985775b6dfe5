/* A summary is the list of a segment's records, in a buffer. Each summary entry has a record's
 * offset, header and name, but not its payload.
 *
 * A segment's checkpoint is its summary, written after its last record. A mount and the groomer
 * read the checkpoint instead of the records. When a page is damaged, the checkpoint tells which
 * keys were in it. */
#ifndef VOFS_LOG_SEGMENT_SUMMARY_H
#define VOFS_LOG_SEGMENT_SUMMARY_H

#include "log/segment/table.h"

/* Writes one entry of record_summary_bytes() at `at`. The bits in `marks` are ORed into its
 * offset. */
void summary_encode_entry(const struct log_record *record, uint32_t marks, uint8_t *at);
/* Appends an entry for the record. Returns 0 or -ENOMEM. */
int summary_add(struct buffer *summary, const struct log_record *record);
/* Decodes the entry at `*cursor` of a valid summary and advances the cursor, which starts at 0.
 * The record's name points into the summary. Returns false at the end. */
bool summary_next(const struct buffer *summary, const struct segment *segment, size_t *cursor,
                  struct log_record *record);
/* Checks a summary that was read from flash: every entry decodes, the records are in order
 * without overlap, and the last ends where the segment's records do. */
bool summary_is_valid(const struct log *log, const struct segment *segment,
                      const struct buffer *summary);

#endif
