#include "src/backup/fetcher.h"

#include "api/query.h"
#include "base/file.h"
#include "base/thread.h"

#include <errno.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    SLOTS = 2
};

struct fetcher {
    int stream;           /* the descriptor that has the stream */
    struct buffer ticket; /* of that descriptor */
    int queries[SLOTS];
    int results[SLOTS];
    sem_t free_slots, full_slots;
    size_t next; /* the slot that the caller reads next */
    atomic_bool is_stopped;
    pthread_t thread;
};

/* The query after the last part fails, which ends the thread. The caller never gets that far. */
static void *ask_ahead(void *context)
{
    struct fetcher *fetcher = context;
    int result = 0;
    for (size_t slot = 0; result == 0; slot = (slot + 1) % SLOTS) {
        (void)TEMP_FAILURE_RETRY(sem_wait(&fetcher->free_slots));
        if (fetcher->is_stopped)
            break;
        result = query_ask(fetcher->queries[slot],
                           (const char *[]){"send-part", fetcher->ticket.data, NULL}, NULL);
        fetcher->results[slot] = result;
        sem_post(&fetcher->full_slots);
    }
    return NULL;
}

static void fetcher_free(struct fetcher *fetcher)
{
    for (size_t slot = 0; slot < SLOTS; slot++)
        if (fetcher->queries[slot] >= 0)
            close(fetcher->queries[slot]);
    sem_destroy(&fetcher->free_slots);
    sem_destroy(&fetcher->full_slots);
    buffer_free(&fetcher->ticket);
    free(fetcher);
}

int fetcher_start(const struct vofs_mount *mount, int query, struct fetcher **fetcher)
{
    struct fetcher *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    sem_init(&self->free_slots, 0, SLOTS);
    sem_init(&self->full_slots, 0, 0);
    self->stream = query;
    int result = query_ask(query, (const char *[]){"ticket", NULL}, &self->ticket);
    for (size_t slot = 0; slot < SLOTS; slot++)
        if ((self->queries[slot] = query_open(mount)) < 0)
            result = self->queries[slot];
    if (result == 0)
        result = thread_start(&self->thread, ask_ahead, self);
    if (result != 0)
        fetcher_free(self);
    else
        *fetcher = self;
    return result;
}

int fetcher_next(struct fetcher *fetcher, struct buffer *answer)
{
    (void)TEMP_FAILURE_RETRY(sem_wait(&fetcher->full_slots));
    int query = fetcher->queries[fetcher->next];
    int result = fetcher->results[fetcher->next];
    answer->length = 0;
    if (result == 0)
        result = lseek(query, 0, SEEK_SET) < 0 ? -errno : file_read_all(query, SIZE_MAX, answer);
    fetcher->next = (fetcher->next + 1) % SLOTS;
    sem_post(&fetcher->free_slots);
    return result < 0 ? result
                      : query_ask(fetcher->stream, (const char *[]){"send-check", NULL}, NULL);
}

void fetcher_stop(struct fetcher *fetcher)
{
    fetcher->is_stopped = true;
    sem_post(&fetcher->free_slots);
    pthread_join(fetcher->thread, NULL);
    fetcher_free(fetcher);
}
