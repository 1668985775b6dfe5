#include "fuse/cache/cache.h"

#include "base/buffer.h"
#include "fuse/cache/state.h"
#include "fuse/daemon.h"

#include <stdlib.h>

struct cache *cache_new(void)
{
    struct cache *cache = calloc(1, sizeof *cache);
    if (!cache)
        return NULL;
    pthread_rwlockattr_t fair;
    pthread_rwlockattr_init(&fair);
    pthread_rwlockattr_setkind_np(&fair, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&cache->gate, &fair);
    for (size_t i = 0; i < FILE_LOCKS; i++)
        pthread_rwlock_init(&cache->file_locks[i], &fair);
    pthread_rwlockattr_destroy(&fair);

    for (size_t i = 0; i < NAME_LOCKS; i++)
        pthread_mutex_init(&cache->name_locks[i], NULL);
    pthread_mutex_init(&cache->window_mutex, NULL);
    pthread_mutex_init(&cache->invalidations_mutex, NULL);
    pthread_mutex_init(&cache->late_replies.mutex, NULL);
    return cache;
}

void cache_free(struct cache *cache)
{
    if (cache)
        buffer_free(&cache->late_replies.latest);
    free(cache);
}

void gate_lock_shared(struct daemon *daemon)
{
    pthread_rwlock_rdlock(&daemon->cache->gate);
}

void gate_lock_exclusive(struct daemon *daemon)
{
    pthread_rwlock_wrlock(&daemon->cache->gate);
}

void gate_unlock(struct daemon *daemon)
{
    pthread_rwlock_unlock(&daemon->cache->gate);
}
