/* Reading a segment's bytes from the media, or from the write buffer if they are still there.
 *
 * These functions do not fall back to a metadata copy, as log_read() does. Each returns 0,
 * -EBADMSG if a page is damaged beyond repair, or -EIO if the host fails. */
#ifndef VOFS_LOG_STREAM_READ_H
#define VOFS_LOG_STREAM_READ_H

#include "log/segment/table.h"

/* Reads `length` bytes from `start`, bypassing the page cache. */
int pages_read(const struct log *log, struct log_address start, void *bytes, uint32_t length);
/* Reads like pages_read(), but one page at a time and through the page cache. */
int pages_read_small(const struct log *log, struct log_address start, void *bytes, uint32_t length);
/* Replaces the content of `summary` with the segment's checkpoint. Also returns -EBADMSG if the
 * checkpoint is missing or invalid, and may return -ENOMEM. */
int checkpoint_read(const struct log *log, const struct segment *segment, struct buffer *summary);

#endif
