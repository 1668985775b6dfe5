/* Helpers for open files. */
#ifndef VOFS_BASE_FILE_H
#define VOFS_BASE_FILE_H

#include "base/buffer.h"

#include <stdbool.h>
#include <stdint.h>

/* Appends all that is left. -E2BIG once the buffer has more than `limit` bytes. */
int file_read_all(int fd, size_t limit, struct buffer *bytes);
/* The same for all that there is, and then a NUL. */
int file_read_text(int fd, struct buffer *text);

/* The path of what is open, as /proc tells it, to be freed. NULL, with errno set, on failure. */
char *file_path_of(int fd);

/* NFS and libfuse rename an open file instead of deleting it, and remove it at the close. Tells
 * whether that has happened to this one. */
bool file_is_renamed_for_deletion(int fd, uint64_t inode);

#endif
