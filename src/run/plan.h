/* What a run is to start, and how. */
#ifndef VOFS_SRC_RUN_PLAN_H
#define VOFS_SRC_RUN_PLAN_H

#include "base/buffer.h"

#include <stdbool.h>

struct run_plan {
    char *const *words;           /* the command */
    const char *name;             /* of the transaction */
    const char *root;             /* of the mount */
    const char *transaction;      /* its directory */
    const char *image;            /* the path of the store's file or device, or "" */
    const struct buffer *allowed; /* the values of --allow */
    bool cuts_network;
};

#endif
