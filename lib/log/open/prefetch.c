#include "log/open/prefetch.h"

#include "base/buffer.h"
#include "base/thread.h"
#include "log/open/recover.h"
#include "log/scan/scan.h"
#include "log/state.h"
#include "log/stream/read.h"

#include <errno.h>

enum {
    THREAD_FROM_BYTES = 8 * 1024 * 1024
};

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) < 0 && errno == EINTR)
        continue;
}

static void *run(void *context)
{
    struct prefetcher *prefetcher = context;
    for (size_t i = 0; i < prefetcher->count; i++) {
        await(&prefetcher->empty);
        if (prefetcher->is_stopping)
            break;
        struct prefetch_slot *slot = &prefetcher->slots[i % PREFETCH_SLOTS];
        slot->result =
            checkpoint_read(prefetcher->log, prefetcher->list[i].segment, &slot->summary);
        sem_post(&prefetcher->full);
    }
    return NULL;
}

void prefetcher_start(struct prefetcher *prefetcher, struct log *log,
                      const struct listed_segment *list, size_t count)
{
    *prefetcher = (struct prefetcher){.log = log, .list = list, .count = count};
    sem_init(&prefetcher->empty, 0, PREFETCH_SLOTS);
    sem_init(&prefetcher->full, 0, 0);
    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += list[i].segment->checkpoint_bytes;
    prefetcher->has_thread =
        bytes >= THREAD_FROM_BYTES && thread_start(&prefetcher->thread, run, prefetcher) == 0;
}

int prefetcher_next(struct prefetcher *prefetcher, const struct buffer **summary, bool *lost)
{
    size_t i = prefetcher->delivered++;
    struct prefetch_slot *slot =
        &prefetcher->slots[prefetcher->has_thread ? i % PREFETCH_SLOTS : 0];
    *summary = &slot->summary;
    *lost = false;
    if (prefetcher->has_thread) {
        if (i > 0)
            sem_post(&prefetcher->empty);
        await(&prefetcher->full);
        if (slot->result == 0)
            return 0;
    }
    return summary_load(prefetcher->log, prefetcher->list[i].segment, &slot->summary, lost);
}

void prefetcher_stop(struct prefetcher *prefetcher)
{
    prefetcher->is_stopping = true;
    sem_post(&prefetcher->empty);
    if (prefetcher->has_thread)
        pthread_join(prefetcher->thread, NULL);
    for (size_t i = 0; i < PREFETCH_SLOTS; i++)
        buffer_free(&prefetcher->slots[i].summary);
    sem_destroy(&prefetcher->empty);
    sem_destroy(&prefetcher->full);
}
