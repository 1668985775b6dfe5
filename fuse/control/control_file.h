/* An open file in .vofs. A report gets its text when it is opened, and .vofs/query with each
 * answer. */
#ifndef VOFS_FUSE_CONTROL_CONTROL_FILE_H
#define VOFS_FUSE_CONTROL_CONTROL_FILE_H

#include "base/buffer.h"
#include "fuse/call/lease.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

/* Returns the state for `daemon->control_files`, or NULL without memory. */
struct control_files *control_files_new(void);
/* Closes the files that are still open, since an unmount drops the releases that are on their way,
 * and frees the state. Does nothing if `daemon->control_files` is NULL. */
void control_files_free(struct daemon *daemon);

/* Opens the file of a fixed node. Returns NULL without memory. */
struct control_file *control_file_open(struct daemon *daemon, enum node_kind kind);
/* Returns the open file whose address is the handle of a request. */
static inline struct control_file *control_file_of(const struct fuse_file_info *file)
{
    return (struct control_file *)(uintptr_t)file->fh;
}
/* Copies up to `size` bytes of the text, and returns how many. */
size_t control_file_read(struct daemon *daemon, const struct control_file *file, size_t offset,
                         char *bytes, size_t size);
/* Replaces the text, and takes the buffer over. */
void control_file_replace(struct daemon *daemon, struct control_file *file, struct buffer *text);
/* Returns the file's lease, which lasts until the file is closed. */
struct lease *control_file_lease(struct control_file *file);
/* Closes the file's lease, and frees the file. */
void control_file_close(struct daemon *daemon, struct control_file *file);

#endif
