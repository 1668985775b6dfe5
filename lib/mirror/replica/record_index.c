#include "mirror/replica/record_index.h"

#include <errno.h>
#include <stddef.h>

_Static_assert(sizeof(struct opaque_record) == (size_t)3 * POOL_GRAIN,
               "one more byte would cost a whole grain for each record");

static struct hash_key key_of_origin(lsn_t origin)
{
    return (struct hash_key){.number = origin};
}

static struct hash_key key_of(const void *item)
{
    return key_of_origin(((const struct opaque_record *)item)->origin);
}

/* The table needs no secret, since the origins come from a source that has proved the key. */
void record_index_init(struct record_index *index)
{
    *index = (struct record_index){
        .by_origin = {.pool = &index->pool,
                      .link_offset = offsetof(struct opaque_record, next_in_bucket),
                      .key_of = key_of}};
}

void record_index_free(struct record_index *index)
{
    hash_free(&index->by_origin);
    buffer_free(&index->by_lsn);
    pool_free(&index->pool);
}

int record_index_reserve(struct record_index *index)
{
    if (buffer_reserve(&index->by_lsn, sizeof(pool_ref)) < 0)
        return -ENOMEM;
    if (!index->reserved)
        index->reserved = pool_take(&index->pool, sizeof *index->reserved);
    return index->reserved ? 0 : -ENOMEM;
}

struct opaque_record *record_index_add(struct record_index *index,
                                       const struct opaque_record *stored)
{
    struct opaque_record *added = index->reserved;
    pool_ref ref = pool_ref_of(added);
    index->reserved = NULL;
    *added = *stored;
    (void)buffer_append(&index->by_lsn, &ref, sizeof ref); /* the room is reserved */
    /* Millions of records may have no origin, and they would all share one bucket. */
    if (added->origin != 0)
        hash_add(&index->by_origin, added);
    return added;
}

struct opaque_record *record_index_find(const struct record_index *index, lsn_t lsn)
{
    size_t low = 0;
    size_t high = record_index_count(index);
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        struct opaque_record *stored = record_index_at(index, middle);
        if (stored->lsn == lsn)
            return stored;
        if (stored->lsn < lsn)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}

struct opaque_record *record_index_by_origin(const struct record_index *index, lsn_t origin,
                                             struct opaque_record *after)
{
    return after ? hash_find_next(&index->by_origin, after)
                 : hash_find(&index->by_origin, key_of_origin(origin));
}

void record_index_prune(struct record_index *index)
{
    pool_ref *refs = index->by_lsn.data;
    size_t kept = 0;
    for (size_t i = 0; i < record_index_count(index); i++) {
        struct opaque_record *stored = record_index_at(index, i);
        if ((stored->live | stored->listed) != 0) {
            refs[kept++] = refs[i];
            continue;
        }
        if (stored->origin != 0)
            hash_remove(&index->by_origin, stored);
        pool_give(&index->pool, stored);
    }
    index->by_lsn.length = kept * sizeof *refs;
}
