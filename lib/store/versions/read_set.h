/* What a transaction has read, as a set of hashes of keys.
 *
 * For a serializable transaction, a collision of hashes can only refuse a commit that was safe. The
 * same is true of an incomplete set, which counts as holding every key. */
#ifndef VOFS_STORE_VERSIONS_READ_SET_H
#define VOFS_STORE_VERSIONS_READ_SET_H

#include "base/set.h"

#include <pthread.h>
#include <stdbool.h>

struct read_set {
    pthread_mutex_t mutex; /* needed because readers only share the store's lock */
    struct set hashes;
    bool is_incomplete;
};

/* Returns an empty set, or NULL without memory. */
struct read_set *read_set_new(void);
/* Frees a set that no thread is using. Takes NULL too. */
void read_set_free(struct read_set *read_set);

#endif
