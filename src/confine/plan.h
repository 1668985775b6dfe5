/* The description of a run, which vofs hands to the subreaper. */
#ifndef VOFS_SRC_CONFINE_PLAN_H
#define VOFS_SRC_CONFINE_PLAN_H

#include "base/buffer.h"

#include <stdbool.h>

struct run_plan {
    char *const *words; /* the command and its arguments, then NULL */
    const char *name;   /* the transaction's name */
    const char *root;   /* the top directory of the live tree */
    const char *mount;  /* the top of the FUSE mount, which differs if `root` is tracked */
    const struct buffer *outside; /* the paths outside a tracked tree; NULL on an ordinary mount */
    const char *transaction;      /* the transaction's directory under .vofs */
    const char *image;            /* the path of the store's file or device, or "" */
    const char *store;            /* the directory of a tracked tree's store, or NULL */
    const struct buffer *allowed; /* the values of --allow */
    bool cuts_network;            /* --no-network */
    bool may_start_at_top;        /* if the transaction lacks the working directory */
};

#endif
