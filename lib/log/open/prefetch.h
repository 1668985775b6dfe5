/* Checkpoint prefetch. Reading and checking checkpoints takes a fifth of a large mount, so a
 * thread does it a few segments ahead of the replay.
 *
 * The thread only reads the log. If it fails on a checkpoint, the replaying thread loads that
 * summary itself. A short list gets no thread, so that a simulated run depends only on its seed. */
#ifndef VOFS_LOG_OPEN_PREFETCH_H
#define VOFS_LOG_OPEN_PREFETCH_H

#include "log/open/recover.h"

#include <pthread.h>
#include <semaphore.h>

enum {
    PREFETCH_SLOTS = 8
};

struct prefetcher {
    struct log *log;
    const struct listed_segment *list;
    size_t count, delivered;
    struct prefetch_slot {
        struct buffer summary;
        int result;
    } slots[PREFETCH_SLOTS];
    sem_t empty, full; /* count the slots that are empty and full */
    pthread_t thread;
    bool has_thread;
    _Atomic bool is_stopping;
};

/* Starts reading the checkpoints of the listed sealed segments. Until prefetcher_stop(), the
 * list must stay valid and nothing may be appended to the log. */
void prefetcher_start(struct prefetcher *prefetcher, struct log *log,
                      const struct listed_segment *list, size_t count);
/* Gives the summary of the next listed segment, with the results of summary_load(). The summary
 * stays valid until the next call. */
int prefetcher_next(struct prefetcher *prefetcher, const struct buffer **summary, bool *lost);
/* Ends the thread and frees the summaries. The list need not have been read to its end. */
void prefetcher_stop(struct prefetcher *prefetcher);

#endif
