/* Reading and checking checkpoints is a fifth of a large mount. So a thread does that a few
 * segments ahead of the replay. It only reads the log, and leaves all that goes wrong to
 * lines_load(). A short list gets no thread, so a simulated run depends on nothing but its seed. */
#include "base/thread.h"
#include "log/internal.h"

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
    struct courier *courier = context;
    for (size_t i = 0; i < courier->count; i++) {
        await(&courier->empty);
        if (courier->is_dismissed)
            break;
        struct parcel *parcel = &courier->parcels[i % COURIER_PARCELS];
        parcel->result =
            lines_read_checkpoint(courier->log, courier->list[i].segment, &parcel->lines);
        sem_post(&courier->full);
    }
    return NULL;
}

void courier_start(struct courier *courier, struct log *log, const struct listed_segment *list,
                   size_t count)
{
    *courier = (struct courier){.log = log, .list = list, .count = count};
    sem_init(&courier->empty, 0, COURIER_PARCELS);
    sem_init(&courier->full, 0, 0);
    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += list[i].segment->checkpoint_bytes;
    courier->has_thread =
        bytes >= THREAD_FROM_BYTES && thread_start(&courier->thread, run, courier) == 0;
}

int courier_next(struct courier *courier, const struct buffer **lines, bool *lost)
{
    size_t i = courier->delivered++;
    struct parcel *parcel = &courier->parcels[courier->has_thread ? i % COURIER_PARCELS : 0];
    *lines = &parcel->lines;
    *lost = false;
    if (courier->has_thread) {
        if (i > 0)
            sem_post(&courier->empty);
        await(&courier->full);
        if (parcel->result == 0)
            return 0;
    }
    return lines_load(courier->log, courier->list[i].segment, &parcel->lines, lost);
}

void courier_dismiss(struct courier *courier)
{
    courier->is_dismissed = true;
    sem_post(&courier->empty);
    if (courier->has_thread)
        pthread_join(courier->thread, NULL);
    for (size_t i = 0; i < COURIER_PARCELS; i++)
        buffer_free(&courier->parcels[i].lines);
    sem_destroy(&courier->empty);
    sem_destroy(&courier->full);
}
