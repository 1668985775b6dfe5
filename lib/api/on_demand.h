/* The life of a tracked directory's daemon, from the side of a command: reaching it, starting it,
 * replacing it after an upgrade, and stopping it. registry/store_dir.h explains the locks. */
#ifndef VOFS_API_ON_DEMAND_H
#define VOFS_API_ON_DEMAND_H

#include "base/error.h"
#include "registry/find.h"

#include <limits.h>
#include <stdbool.h>

/* A hold on a running daemon. The caller closes both descriptors, in this order. */
struct daemon_link {
    int control; /* .vofs */
    int use_lock;
    char mount_point[PATH_MAX];
};

/* Reaches the store's daemon. With `may_start`, it starts one if there is none, and replaces one
 * that is out of date and not in use. Without, it waits for nothing, and gives -ESRCH instead.
 * Returns 0, or an error that `error` explains: -EHOSTDOWN if no daemon can be had. */
int daemon_connect(const struct tracked_place *place, bool may_start, struct daemon_link *link,
                   struct error *error);

/* Ends the store's daemon, if it has one, and waits until the image is closed. `store` is from
 * store_dir_open(), with the start lock. Returns 0, or an error that `error` explains: -EBUSY if
 * the daemon is in use, and goes on. */
int daemon_stop(int store, struct error *error);

#endif
