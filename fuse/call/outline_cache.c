#include "fuse/call/outline_cache.h"

#include "base/arith.h"
#include "fs/outline.h"

#include <pthread.h>
#include <stdlib.h>

enum {
    SLOTS = 509, /* a prime, since the numbers of steps tend to rise by a fixed amount */
    BYTES_MAX = 16 * MIB,
};

struct outline {
    struct view_id old, new; /* both LIVE_VIEW in an empty slot */
    size_t work_before, work_after;
    struct buffer list;
    bool is_partial;
};

struct outline_cache {
    pthread_mutex_t mutex;
    size_t bytes;
    struct outline slots[SLOTS];
};

struct outline_cache *outline_cache_new(void)
{
    struct outline_cache *cache = calloc(1, sizeof *cache);
    if (cache)
        pthread_mutex_init(&cache->mutex, NULL);
    return cache;
}

static void forget(struct outline_cache *cache, struct outline *slot)
{
    cache->bytes -= slot->list.length;
    buffer_free(&slot->list);
    *slot = (struct outline){0};
}

static void forget_all(struct outline_cache *cache)
{
    for (size_t i = 0; i < SLOTS; i++)
        forget(cache, &cache->slots[i]);
}

void outline_cache_free(struct outline_cache *cache)
{
    if (cache)
        forget_all(cache);
    free(cache);
}

void outline_cache_clear(struct outline_cache *cache)
{
    pthread_mutex_lock(&cache->mutex);
    forget_all(cache);
    pthread_mutex_unlock(&cache->mutex);
}

static int copy_list(struct buffer *to, const struct buffer *from)
{
    return from->length > 0 ? buffer_append(to, from->data, from->length) : 0;
}

static int make_outline(struct fs *fs, struct view_id old, struct view_id new, size_t *work_left,
                        struct buffer *list, bool *is_partial)
{
    return *work_left == SIZE_MAX ? fs_outline(fs, old, new, list, is_partial)
                                  : fs_outline_within(fs, old, new, work_left, list, is_partial);
}

int outline_cache_get(struct daemon *daemon, struct view_id old, struct view_id new,
                      size_t *work_left, struct buffer *list, bool *is_partial)
{
    if (old.number == LIVE_VIEW.number || new.number == LIVE_VIEW.number)
        return make_outline(daemon->fs, old, new, work_left, list, is_partial);
    struct outline_cache *cache = daemon->outlines;
    struct outline *slot = &cache->slots[old.number % SLOTS];
    size_t work_before = *work_left;
    pthread_mutex_lock(&cache->mutex);
    bool is_known = slot->old.number == old.number && slot->new.number == new.number &&
                    slot->work_before == work_before;
    int result = is_known ? copy_list(list, &slot->list) : 0;
    *is_partial = slot->is_partial;
    if (is_known)
        *work_left = slot->work_after;
    pthread_mutex_unlock(&cache->mutex);
    if (is_known || (result = make_outline(daemon->fs, old, new, work_left, list, is_partial)) < 0)
        return result;

    pthread_mutex_lock(&cache->mutex);
    forget(cache, slot);
    if (cache->bytes + list->length > BYTES_MAX)
        forget_all(cache);
    if (copy_list(&slot->list, list) == 0)
        *slot = (struct outline){old, new, work_before, *work_left, slot->list, *is_partial};
    buffer_fit(&slot->list);
    cache->bytes += slot->list.length;
    pthread_mutex_unlock(&cache->mutex);
    return 0;
}
