/* Linear hashing. A key is hashed with the secret, and the low bits of that code pick the bucket. A
 * bucket that has been split in this round uses one more bit. */
#include "base/hash.h"

#include "base/arith.h"

#include <assert.h>
#include <stdlib.h>

enum {
    NEIGHBOURS = 256 /* this many consecutive numbers get consecutive buckets */
};

/* Returns the number of buckets at the last doubling. */
static size_t round_buckets(const struct hash *hash)
{
    return (size_t)HASH_RUN_BUCKETS << hash->doublings;
}

static inline size_t index_of(const struct hash *hash, struct hash_key key)
{
    uint64_t code =
        mix(mix(key.number / NEIGHBOURS ^ hash->secret[0]) ^ key.space ^ hash->secret[1]) +
        key.number % NEIGHBOURS;
    size_t index = code & (round_buckets(hash) - 1);
    return index < hash->split ? code & (2 * round_buckets(hash) - 1) : index;
}

static pool_ref *later_bucket(const struct hash *hash, size_t index)
{
    pool_ref *const *runs = hash->runs.data;
    return &runs[index / HASH_RUN_BUCKETS - 1][index % HASH_RUN_BUCKETS];
}

static pool_ref *bucket_at(struct hash *hash, size_t index)
{
    return index < HASH_RUN_BUCKETS ? &hash->first_run[index] : later_bucket(hash, index);
}

static pool_ref *link_in(const struct hash *hash, void *item)
{
    return (pool_ref *)((uint8_t *)item + hash->link_offset);
}

void hash_free(struct hash *hash)
{
    pool_ref **runs = hash->runs.data;
    for (size_t i = 0; i < hash->runs.length / sizeof *runs; i++)
        free(runs[i]);
    buffer_free(&hash->runs);
}

static inline void *find_from(const struct hash *hash, pool_ref ref, struct hash_key key)
{
    while (ref != 0) {
        void *item = pool_at(hash->pool, ref);
        struct hash_key found = hash->key_of(item);
        if (found.number == key.number && found.space == key.space)
            return item;
        ref = *link_in(hash, item);
    }
    return NULL;
}

void *hash_find(const struct hash *hash, struct hash_key key)
{
    size_t index = index_of(hash, key);
    pool_ref ref = index < HASH_RUN_BUCKETS ? hash->first_run[index] : *later_bucket(hash, index);
    return find_from(hash, ref, key);
}

void *hash_find_next(const struct hash *hash, void *item)
{
    return find_from(hash, *link_in(hash, item), hash->key_of(item));
}

static bool add_run(struct hash *hash)
{
    pool_ref *run = calloc(HASH_RUN_BUCKETS, sizeof *run);
    if (run && buffer_append(&hash->runs, &run, sizeof run) == 0)
        return true;
    free(run);
    return false;
}

static void advance_split(struct hash *hash, size_t buckets)
{
    hash->split += buckets;
    if (hash->split == round_buckets(hash)) {
        hash->doublings++;
        hash->split = 0;
    }
}

void hash_reserve(struct hash *hash, uint64_t count)
{
    assert(hash->count == 0 && hash->split % HASH_RUN_BUCKETS == 0);
    while (round_buckets(hash) + hash->split < count && add_run(hash))
        advance_split(hash, HASH_RUN_BUCKETS);
}

/* Adds one bucket, and divides the items of the next unsplit bucket between the two. The items keep
 * their order, which hash_find_next() promises. */
static void split_bucket(struct hash *hash)
{
    if (hash->split % HASH_RUN_BUCKETS == 0 && !add_run(hash))
        return;
    size_t low = hash->split;
    pool_ref *ends[] = {bucket_at(hash, low), bucket_at(hash, low + round_buckets(hash))};
    advance_split(hash, 1);
    for (pool_ref ref = *ends[0]; ref != 0;) {
        void *item = pool_at(hash->pool, ref);
        bool moves = index_of(hash, hash->key_of(item)) != low;
        *ends[moves] = ref;
        ends[moves] = link_in(hash, item);
        ref = *ends[moves];
    }
    *ends[0] = *ends[1] = 0;
}

void hash_add(struct hash *hash, void *item)
{
    pool_ref *bucket = bucket_at(hash, index_of(hash, hash->key_of(item)));
    *link_in(hash, item) = *bucket;
    *bucket = pool_ref_of(item);
    if (++hash->count > round_buckets(hash) + hash->split)
        split_bucket(hash);
}

void hash_remove(struct hash *hash, void *item)
{
    pool_ref ref = pool_ref_of(item);
    pool_ref *link = bucket_at(hash, index_of(hash, hash->key_of(item)));
    while (*link != ref)
        link = link_in(hash, pool_at(hash->pool, *link));
    *link = *link_in(hash, item);
    hash->count--;
}
