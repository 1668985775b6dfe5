/* Helpers for open files. */
#ifndef VOFS_BASE_FILE_H
#define VOFS_BASE_FILE_H

#include "base/buffer.h"

#include <stdbool.h>
#include <stdint.h>

/* Appends the rest of the file to the buffer. Returns 0, -E2BIG once the buffer has more than
 * `limit` bytes, -ENOMEM, or the error of read(2). */
int file_read_all(int fd, size_t limit, struct buffer *bytes);

/* Like file_read_all() without a limit, and then appends a NUL. */
int file_read_text(int fd, struct buffer *text);

/* Appends all of a file that is given by its directory and name. Returns as file_read_all() does,
 * or the error of opening it. */
int file_read_at(int directory, const char *name, struct buffer *bytes);

/* Gives a private file this content, at once and durably. It writes to NAME.new first, so callers
 * must take turns. Returns 0 or an error. */
int file_replace_at(int directory, const char *name, const struct buffer *bytes);

/* Whether the name leads to a directory that can be read, and has no entries. */
bool file_is_empty_directory(int directory, const char *name);

/* Opens a file and takes a flock(2) on it. Returns the descriptor, or an error. */
int file_open_locked(int directory, const char *name, int operation);

/* Returns the path of the open file according to /proc, which the caller frees. Returns NULL and
 * sets errno on failure. */
char *file_path_of(int fd);

/* Whether the open file, which has this inode number, has been deleted on NFS or a libfuse
 * filesystem. Both rename an open file instead of deleting it, and remove it at the last close. */
bool file_is_renamed_for_deletion(int fd, uint64_t inode);

#endif
