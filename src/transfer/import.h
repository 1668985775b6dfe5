/* Filling a new store from a directory of the host. `image` is the path of the store's file, which
 * is skipped if it lies in that directory. */
#ifndef VOFS_SRC_TRANSFER_IMPORT_H
#define VOFS_SRC_TRANSFER_IMPORT_H

#include "src/cli/exit_status.h"
#include "src/cli/progress.h"
#include "store/store.h"

/* Adds up the files and bytes below `directory`. Fails if any part cannot be read, so that mkfs can
 * give up before it touches the image. */
enum exit_status import_measure(const char *directory, const char *image, struct amount *total);
/* Copies `directory` into the first container of `store`, either all of it or nothing. `total`
 * comes from import_measure(), and serves only the progress line. */
enum exit_status import_tree(struct store *store, const char *directory, const char *image,
                             struct amount total);

#endif
