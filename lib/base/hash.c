/* Linear hashing. A key is hashed with the secret to a syndrome, whose low bits pick the bucket. */
#include "base/hash.h"

#include "base/arith.h"

#include <assert.h>
#include <stdlib.h>

enum {
    NEIGHBOURS = 256 /* so many numbers in a row stay in a row */
};

static size_t round_of(const struct hash *hash)
{
    return (size_t)HASH_RUN_BUCKETS << hash->doublings;
}

static inline size_t index_of(const struct hash *hash, struct hash_key key)
{
    uint64_t syndrome =
        mix(mix(key.number / NEIGHBOURS ^ hash->secret[0]) ^ key.space ^ hash->secret[1]) +
        key.number % NEIGHBOURS;
    size_t index = syndrome & (round_of(hash) - 1);
    return index < hash->split ? syndrome & (2 * round_of(hash) - 1) : index;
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

void *hash_find(const struct hash *hash, struct hash_key key)
{
    size_t index = index_of(hash, key);
    pool_ref ref = index < HASH_RUN_BUCKETS ? hash->first_run[index] : *later_bucket(hash, index);
    while (ref != 0) {
        void *item = pool_at(hash->pool, ref);
        struct hash_key found = hash->key_of(item);
        if (found.number == key.number && found.space == key.space)
            return item;
        ref = *link_in(hash, item);
    }
    return NULL;
}

static void put_in_bucket(struct hash *hash, void *item, pool_ref ref)
{
    pool_ref *bucket = bucket_at(hash, index_of(hash, hash->key_of(item)));
    *link_in(hash, item) = *bucket;
    *bucket = ref;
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
    if (hash->split == round_of(hash)) {
        hash->doublings++;
        hash->split = 0;
    }
}

void hash_expect(struct hash *hash, uint64_t count)
{
    assert(hash->count == 0 && hash->split % HASH_RUN_BUCKETS == 0);
    while (round_of(hash) + hash->split < count && add_run(hash))
        advance_split(hash, HASH_RUN_BUCKETS);
}

static void split_bucket(struct hash *hash)
{
    if (hash->split % HASH_RUN_BUCKETS == 0 && !add_run(hash))
        return;
    pool_ref ref = *bucket_at(hash, hash->split);
    *bucket_at(hash, hash->split) = 0;
    advance_split(hash, 1);
    while (ref != 0) {
        void *item = pool_at(hash->pool, ref);
        pool_ref next = *link_in(hash, item);
        put_in_bucket(hash, item, ref);
        ref = next;
    }
}

void hash_add(struct hash *hash, void *item)
{
    put_in_bucket(hash, item, pool_ref_of(item));
    if (++hash->count > round_of(hash) + hash->split)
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
