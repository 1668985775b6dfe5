/* The view that an export reads: of an image that the command opens, or of one that is mounted,
 * through its daemon. Either way the view stays as it was at the start. */
#ifndef VOFS_SRC_TRANSFER_EXPORT_SOURCE_H
#define VOFS_SRC_TRANSFER_EXPORT_SOURCE_H

#include "api/read_request.h"
#include "base/buffer.h"
#include "fs/fs.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "store/public/image.h"

/* An open source must not move in memory. */
struct export_source {
    /* These are set if the command has opened the image itself. */
    struct image image;
    struct fs *fs;
    struct view_id view;

    int query;   /* otherwise a descriptor of .vofs/query that holds the view; or -1 */
    int failure; /* why the daemon has stopped answering, or 0; every later read fails with it */
};

/* Opens the view that the call's first operand and its options name. The operand is an image, or
 * the top of a mount or of a tracked directory. After a failure nothing is left open. */
enum exit_status export_source_open(struct export_source *source, const struct call *call);
/* Closes the source, and explains its `failure` if it has one. `name` is the operand. */
enum exit_status export_source_close(struct export_source *source, const char *name);

/* Replaces the content of `answer` with the answer to a request. Returns 0 or its error. */
int export_source_read(struct export_source *source, struct read_request request,
                       struct buffer *answer);
/* Reads the attributes of inode `ino`, or if `name` is not NULL, of what has that name in it. */
int export_source_stat(struct export_source *source, uint64_t ino, const char *name,
                       struct fs_attr *attr);
/* Makes a request that has no answer but its result. */
int export_source_check(struct export_source *source, enum read_verb verb, uint64_t ino);

#endif
