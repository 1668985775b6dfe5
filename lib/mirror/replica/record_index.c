#include "mirror/replica/record_index.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    FIRST_BUCKETS = 64
};

static uint32_t *bucket_of(const struct copies *copies, lsn_t origin)
{
    return &copies->buckets[scatter(origin) % copies->bucket_count];
}

/* There may be millions without an origin, and none is ever looked for. */
static void link_copy(struct copies *copies, size_t index)
{
    struct copy *copy = copies_at(copies, index);
    if (copy->origin == 0)
        return;
    uint32_t *bucket = bucket_of(copies, copy->origin);
    copy->next_in_bucket = *bucket;
    *bucket = (uint32_t)index + 1;
}

static void link_all(struct copies *copies)
{
    memset(copies->buckets, 0, copies->bucket_count * sizeof *copies->buckets);
    for (size_t index = 0; index < copies_count(copies); index++)
        link_copy(copies, index);
}

int copies_reserve(struct copies *copies)
{
    if (copies_count(copies) >= INT32_MAX || buffer_reserve(&copies->all, sizeof(struct copy)) < 0)
        return -ENOMEM;
    if (copies_count(copies) < copies->bucket_count)
        return 0;
    size_t count = copies->bucket_count > 0 ? 2 * copies->bucket_count : FIRST_BUCKETS;
    uint32_t *buckets = realloc(copies->buckets, count * sizeof *buckets);
    if (!buckets)
        return -ENOMEM;
    copies->buckets = buckets;
    copies->bucket_count = count;
    link_all(copies);
    return 0;
}

struct copy *copies_add(struct copies *copies, const struct copy *copy)
{
    size_t index = copies_count(copies);
    (void)buffer_append(&copies->all, copy, sizeof *copy); /* reserved */
    link_copy(copies, index);
    return copies_at(copies, index);
}

struct copy *copies_find(const struct copies *copies, lsn_t lsn)
{
    return buffer_find(&copies->all, sizeof(struct copy), lsn);
}

struct copy *copies_of_origin(const struct copies *copies, lsn_t origin, const struct copy *after)
{
    uint32_t next = after             ? after->next_in_bucket
                    : copies->buckets ? *bucket_of(copies, origin)
                                      : 0;
    while (next != 0 && copies_at(copies, next - 1)->origin != origin)
        next = copies_at(copies, next - 1)->next_in_bucket;
    return next != 0 ? copies_at(copies, next - 1) : NULL;
}

void copies_tidy(struct copies *copies)
{
    size_t kept = 0;
    for (size_t index = 0; index < copies_count(copies); index++)
        if ((copies_at(copies, index)->live | copies_at(copies, index)->listed) != 0)
            *copies_at(copies, kept++) = *copies_at(copies, index);
    copies->all.length = kept * sizeof(struct copy);
    if (copies->buckets)
        link_all(copies);
}

void copies_free(struct copies *copies)
{
    buffer_free(&copies->all);
    free(copies->buckets);
}
