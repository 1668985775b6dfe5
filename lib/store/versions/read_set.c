/* Read sets in memory. lifecycle/saved_read_sets.c carries them across a clean shutdown. */
#include "store/versions/read_set.h"

#include "base/bytes.h"
#include "base/set.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/read.h"
#include "store/versions/versions.h"

#include <sodium.h>
#include <stdlib.h>

struct read_set *read_set_new(void)
{
    struct read_set *read_set = calloc(1, sizeof *read_set);
    if (read_set)
        pthread_mutex_init(&read_set->mutex, NULL);
    return read_set;
}

void read_set_free(struct read_set *read_set)
{
    if (!read_set)
        return;
    pthread_mutex_destroy(&read_set->mutex);
    set_free(&read_set->hashes);
    free(read_set);
}

/* The hash is never 0, which a set cannot hold. */
static uint64_t hash_of(const struct view *view, const struct store_key *key)
{
    uint8_t bytes[sizeof key->owner + STORE_KEY_MAX];
    uint8_t hash[crypto_shorthash_BYTES];
    uint8_t *end = bytes;
    put_u64(&end, key->owner);
    put_bytes(&end, key->name, key->name_length);
    crypto_shorthash(hash, bytes, (size_t)(end - bytes), store_secret(view->container->store));
    const uint8_t *at = hash;
    return get_u64(&at) | 1;
}

void store_record_read(const struct view *view, const struct store_key *key)
{
    if (view_is_serializable(view))
        store_record_use(view, key);
}

void store_record_use(const struct view *view, const struct store_key *key)
{
    struct read_set *read_set = view->read_set;
    if (!read_set)
        return;
    pthread_mutex_lock(&read_set->mutex);
    read_set->is_incomplete |=
        set_add(&read_set->hashes, hash_of(view, key)) < 0 && view_is_serializable(view);
    pthread_mutex_unlock(&read_set->mutex);
}

bool store_has_read(const struct view *view, const struct store_key *key)
{
    struct read_set *read_set = view->read_set;
    if (!read_set)
        return false;
    pthread_mutex_lock(&read_set->mutex);
    bool has_read = read_set->is_incomplete || set_has(&read_set->hashes, hash_of(view, key));
    pthread_mutex_unlock(&read_set->mutex);
    return has_read;
}
