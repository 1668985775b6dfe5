/* Mirroring an open store over the network. One thread keeps the connection, and never takes the
 * store's lock; another greets and catches up. Their mutex comes after the store's lock. */
#ifndef VOFS_MIRROR_CLIENT_H
#define VOFS_MIRROR_CLIENT_H

#include "mirror/wire/link.h"
#include "store/store.h"

#define MIRROR_TIMEOUT_NS_DEFAULT (5 * NS_PER_S)
/* A mirror opens its image when it is greeted, so its first answer may take this much longer. */
#define MIRROR_GREETING_NS (30 * NS_PER_S)

struct mirror_config {
    struct address address;
    const struct mirror_key *key;
    bool is_strict; /* a sync fails sooner than return with one copy */
    int64_t timeout_ns;
};

struct mirror;

/* Waits up to the timeout to be in sync. It fails only if the mirror answers with a refusal. */
int mirror_start(struct store *store, const struct mirror_config *config, struct mirror **mirror,
                 struct error *error);
/* Gives a catch-up the timeout to end, syncs, and frees it. No call on the store may be under way.
 */
void mirror_stop(struct mirror *mirror);

struct mirror_status {
    const char *state; /* in-sync, resyncing or degraded */
    uint64_t last_resync_bytes;
    uint64_t epoch;
};
struct mirror_status mirror_status(struct mirror *mirror);

#endif
