/* A replica's index of its records in memory, both by their LSN in the replica and by their origin.
 * A pointer to a record stays valid until record_index_prune() removes that record. */
#ifndef VOFS_MIRROR_REPLICA_RECORD_INDEX_H
#define VOFS_MIRROR_REPLICA_RECORD_INDEX_H

#include "base/buffer.h"
#include "base/hash.h"
#include "base/pool.h"
#include "mirror/replica/opaque_record.h"

struct record_index {
    struct pool pool;               /* of struct opaque_record */
    struct buffer by_lsn;           /* a pool_ref for each record, in order of LSN */
    struct hash by_origin;          /* the records that have an origin */
    struct opaque_record *reserved; /* memory for the next record, or NULL */
};

/* Makes an empty index, without allocating. The struct must not move afterwards. */
void record_index_init(struct record_index *index);

/* Frees the index and all its records. */
void record_index_free(struct record_index *index);

/* Returns the number of records, which includes dead ones until they are pruned. */
static inline size_t record_index_count(const struct record_index *index)
{
    return index->by_lsn.length / sizeof(pool_ref);
}

/* Returns the record at this position in order of LSN. The position must be below the count. */
static inline struct opaque_record *record_index_at(const struct record_index *index,
                                                    size_t position)
{
    return pool_at(&index->pool, ((const pool_ref *)index->by_lsn.data)[position]);
}

/* Makes sure that the next record_index_add() cannot fail. Returns 0 or -ENOMEM. */
int record_index_reserve(struct record_index *index);

/* Copies a record into the index, and returns the copy. Room must be reserved, and the record's LSN
 * must be higher than any in the index. */
struct opaque_record *record_index_add(struct record_index *index,
                                       const struct opaque_record *stored);

/* Returns the record with this LSN in the replica, or NULL. */
struct opaque_record *record_index_find(const struct record_index *index, lsn_t lsn);

/* Iterates over the records of one origin, newest first: a record that was sent in parts, or sent
 * again, has several. `after` is NULL at first, and then the previous result. Returns NULL at the
 * end. */
struct opaque_record *record_index_by_origin(const struct record_index *index, lsn_t origin,
                                             struct opaque_record *after);

/* Removes and frees the records that have neither live nor listed blocks. */
void record_index_prune(struct record_index *index);

#endif
