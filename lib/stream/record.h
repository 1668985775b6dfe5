/* The content of a stream's frames: a header, a record for each edit, and an end. */
#ifndef VOFS_STREAM_RECORD_H
#define VOFS_STREAM_RECORD_H

#include "fs/delta.h"
#include "stream/frame.h"

/* Each of these appends to the content, and returns 0 or -ENOMEM. Packed bytes of an edit are left
 * out, and must be the next frame. */
int record_put_header(struct buffer *content, const struct fs_delta_header *header);
int record_put_edit(struct buffer *content, const struct fs_edit *edit);
int record_put_end(struct buffer *content);

/* Reads and checks the header. Returns 0 or the reader's failure. */
int record_read_header(struct frame_reader *reader, struct fs_delta_header *header);
/* Reads the next record, and checks only its form. The edit points to `name`, and to bytes that are
 * valid until the next read. Returns 1, 0 for the end, or the reader's failure. */
int record_read_edit(struct frame_reader *reader, struct fs_edit *edit, char name[FS_NAME_MAX + 1]);

#endif
