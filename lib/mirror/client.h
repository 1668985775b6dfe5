/* Mirroring an open store over the network. source/ implements this interface.
 *
 * The headers in this folder are all that other layers need: this one and refill_client.h for the
 * active side, and server.h for the mirror. The subfolders are private to the layer.
 *
 * The client runs two threads. One keeps the connection, reconnects when it breaks, and never takes
 * the store's lock. The other sends the hello and runs catch-ups. The client's mutex comes after
 * the store's lock in the lock order. */
#ifndef VOFS_MIRROR_CLIENT_H
#define VOFS_MIRROR_CLIENT_H

#include "base/error.h"
#include "mirror/config.h"
#include "store/store.h"

struct mirror;

/* Subscribes to the store's change feed, starts the threads, and waits until the mirror is in sync,
 * the first connection fails, or the timeout ends. The caller holds no lock of the store.
 *
 * A mirror that cannot be reached is no error: the client keeps trying. Returns 0, -EPERM if the
 * mirror refuses this store, or an error for lack of memory, descriptors or threads. */
int mirror_start(struct store *store, const struct mirror_config *config, struct mirror **mirror,
                 struct error *error);

/* Waits up to the timeout for a running catch-up, syncs the store, and frees the client. Warns if
 * the mirror is left behind. No call on the store may be under way. */
void mirror_stop(struct mirror *mirror);

struct mirror_status {
    const char *state; /* "in-sync", "resyncing" or "degraded" */
    bool is_in_sync;   /* it has all that was acknowledged, and nothing that was purged */
    bool is_wiping;    /* only a wipe that is under way keeps it from being in sync */
    bool is_too_old_to_wipe;
    uint64_t last_resync_bytes; /* sent by the last catch-up that finished */
    uint64_t epoch;
};

/* Returns the present state, without waiting for the network. Any thread may call it. */
struct mirror_status mirror_status(struct mirror *mirror);

#endif
