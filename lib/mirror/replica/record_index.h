/* A mirror's index of its records: by their LSN here, and by the one that they came with. */
#ifndef VOFS_MIRROR_REPLICA_RECORD_INDEX_H
#define VOFS_MIRROR_REPLICA_RECORD_INDEX_H

#include "base/buffer.h"
#include "mirror/replica/opaque_record.h"

/* Start from zeros. Pointers to copies last until one is added or the index is tidied. */
struct copies {
    struct buffer all; /* by LSN */
    uint32_t *buckets; /* indexes plus 1 */
    size_t bucket_count;
};

static inline size_t copies_count(const struct copies *copies)
{
    return copies->all.length / sizeof(struct copy);
}

static inline struct copy *copies_at(const struct copies *copies, size_t index)
{
    return (struct copy *)copies->all.data + index;
}

/* Makes sure that one can be added. Returns 0 or -ENOMEM. */
int copies_reserve(struct copies *copies);
/* Its LSN must be the highest. */
struct copy *copies_add(struct copies *copies, const struct copy *copy);
struct copy *copies_find(const struct copies *copies, lsn_t lsn);
/* Steps through those of one origin. Start from NULL. */
struct copy *copies_of_origin(const struct copies *copies, lsn_t origin, const struct copy *after);
/* Forgets those that have no blocks left. */
void copies_tidy(struct copies *copies);
void copies_free(struct copies *copies);

#endif
