/* A store together with the file or device that holds it. */
#ifndef VOFS_STORE_PUBLIC_IMAGE_H
#define VOFS_STORE_PUBLIC_IMAGE_H

#include "store/public/lifecycle.h"

/* An open image must not move in memory, as its store points to `env`. */
struct image {
    struct env env;
    struct backing *backing;
    struct store *store;
};

/* Opens the backing at `path`, and the store in it. After a failure nothing is left open. */
int image_open(struct image *image, const char *path, struct env env, enum log_mode mode,
               struct error *error);
/* Closes the store and its backing. `result` is that of the caller's own work: it is returned if it
 * is an error, and otherwise the result of closing is. */
int image_close(struct image *image, int result);

#endif
