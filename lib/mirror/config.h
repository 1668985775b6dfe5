/* How an active side reaches its mirror. */
#ifndef VOFS_MIRROR_CONFIG_H
#define VOFS_MIRROR_CONFIG_H

#include "base/arith.h"
#include "mirror/address.h"
#include "mirror/key.h"

#include <stdbool.h>

#define MIRROR_TIMEOUT_NS_DEFAULT (5 * NS_PER_S)

/* A mirror opens its image when it gets a hello, so its first answer may take this much longer than
 * the timeout. */
#define MIRROR_GREETING_NS (30 * NS_PER_S)

struct mirror_config {
    struct address address;
    const struct mirror_key *key; /* must outlast whatever uses this configuration */
    bool is_strict;               /* a sync fails with -EIO unless the mirror has the data too */
    int64_t timeout_ns; /* how long the mirror may show no progress before it is given up */
};

#endif
