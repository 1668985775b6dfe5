/* The state of the client, private to this folder. Three parties share it under one mutex: the
 * connection thread (connection.c), the catch-up thread (client.c), and the store's callers, which
 * come in through the change feed (change_feed.c). */
#ifndef VOFS_MIRROR_SOURCE_CLIENT_STATE_H
#define VOFS_MIRROR_SOURCE_CLIENT_STATE_H

#include "base/arith.h"
#include "mirror/client.h"
#include "mirror/source/source.h"
#include "mirror/wire/link.h"
#include "store/public/change_feed.h"

#include <pthread.h>
#include <sys/eventfd.h>

#define OUTBOX_BYTES_MAX (16 * MIB)

struct mirror {
    struct store *store;
    const struct env *env;
    struct mirror_config config;
    struct store_change_feed feed;
    pthread_t threads[2];
    size_t thread_count;
    int wake_fd;      /* an eventfd that ends the connection thread's poll */
    struct link link; /* only the connection thread uses it */

    pthread_mutex_t mutex;   /* protects all members below */
    pthread_cond_t progress; /* signals an answer, room in the outbox, or a lost connection */
    pthread_cond_t catch_up_wanted; /* wakes the catch-up thread */
    struct source source;
    bool is_started; /* mirror_start() has stopped waiting for the first connection */
    bool is_stopping;
    bool is_asleep; /* the connection thread is in poll(), and nobody has woken it yet */
    /* The connection thread makes the hello due. The catch-up thread sends it, since that needs the
     * store's lock. */
    enum {
        HELLO_NOT_DUE,
        HELLO_DUE,
        HELLO_SENT
    } hello_state;
    uint64_t features; /* the FLASH_FEATURE bits that the store uses */
    uint16_t protocol; /* of the last connection that was opened, or 0 */
    uint64_t failures; /* how many connections have ended or could not be made */
    bool was_refused;  /* the last connection ended because the mirror did not admit this store */
    struct error last_cause; /* why the last connection ended; empty once in sync again */
    uint64_t epoch;
    uint64_t received_bytes; /* by the mirror, according to its last acknowledgement */
    int64_t alive_ns;        /* when the mirror last showed progress */
    /* The one fetch of damaged blocks that can be under way. */
    struct {
        bool is_in_use;  /* a reader owns these members */
        bool is_pending; /* the answer has not come yet */
        uint8_t *bytes;  /* the reader's buffer, of `length` bytes */
        size_t length;
        int result; /* the length of the answer, or an error */
    } fetch;
};

/* Reads the steady clock, on which all of the client's deadlines are. */
static inline int64_t client_now_ns(const struct mirror *mirror)
{
    return mirror->env->steady_ns(mirror->env->context);
}

/* Whether a mirror that speaks this protocol can hold a store with these FLASH_FEATURE bits. */
static inline bool protocol_supports(uint16_t protocol, uint64_t features)
{
    return protocol >= MIRROR_PROTOCOL_FEATURES || !(features & FLASH_FEATURES_ADDED);
}

/* Wakes the connection thread if it is in poll(). Needs the mutex. */
static inline void client_wake_connection(struct mirror *mirror)
{
    if (mirror->is_asleep)
        (void)eventfd_write(mirror->wake_fd, 1);
    mirror->is_asleep = false;
}

/* Waits on `progress`. Needs the mutex. Returns false once the deadline has passed. */
static inline bool client_await_progress(struct mirror *mirror, int64_t until_ns)
{
    struct timespec until = {until_ns / NS_PER_S, until_ns % NS_PER_S};
    return pthread_cond_clockwait(&mirror->progress, &mirror->mutex, CLOCK_MONOTONIC, &until) == 0;
}

/* Locks the mutex of the struct mirror at `context`, and returns its source. */
static inline struct source *client_lock(void *context)
{
    struct mirror *mirror = context;
    pthread_mutex_lock(&mirror->mutex);
    return &mirror->source;
}

/* Unlocks the mutex, after waking the connection thread if there are bytes to send or a failure to
 * handle. */
static inline void client_unlock(struct mirror *mirror)
{
    if (source_backlog(&mirror->source) > 0 || mirror->source.failure != 0)
        client_wake_connection(mirror);
    pthread_mutex_unlock(&mirror->mutex);
}

/* Initializes `feed` and `source`. The caller then attaches the feed to the store. */
void change_feed_init(struct mirror *mirror);

/* The body of the connection thread, for the struct mirror at `context`. Connects, exchanges
 * messages and reconnects, until `is_stopping` is set. */
void *connection_thread(void *context);

#endif
