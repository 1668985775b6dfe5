/* The image that streams are received into.
 *
 * A new image file has no name until it holds a snapshot, so no failure leaves one behind. Where
 * the host cannot do that, it is made under its name, and removed after a failure. */
#ifndef VOFS_SRC_BACKUP_DESTINATION_H
#define VOFS_SRC_BACKUP_DESTINATION_H

#include "fs/fs.h"
#include "src/cli/call.h"

/* It must not move in memory, as the store points to `env`. */
struct destination {
    const char *path;
    struct env env;
    struct backing *backing;
    struct store *store;
    struct fs *fs;
    bool is_new;     /* it was made here, and has no snapshot yet */
    int nameless_fd; /* of a new file that has no name yet, or -1 */
};

/* Opens the image at the call's operand, and has it grow as needed. With `may_make` it makes one
 * that is missing, and otherwise fails with -ENOENT. Call destination_close() in any case. */
int destination_open(struct destination *self, const struct call *call, bool may_make,
                     struct error *error);
/* Makes all that was received durable, and gives a new image its name. */
int destination_keep(struct destination *self, struct error *error);
/* Closes what is open, and removes a new image that was never kept. Returns 0 or an error. */
int destination_close(struct destination *self);

#endif
