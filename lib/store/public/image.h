/* A store together with the file or device that it is in. */
#ifndef VOFS_STORE_PUBLIC_IMAGE_H
#define VOFS_STORE_PUBLIC_IMAGE_H

#include "store/store.h"

/* It must not move while it is open. */
struct image {
    struct env env;
    struct backing *backing;
    struct store *store;
};

int image_open(struct image *image, const char *path, struct env env, enum log_mode mode,
               struct error *error);
/* Returns `result`, or if that is 0 the result of closing. */
int image_close(struct image *image, int result);

#endif
