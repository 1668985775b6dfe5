/* Shared by the files of the client. */
#ifndef VOFS_MIRROR_SOURCE_CLIENT_STATE_H
#define VOFS_MIRROR_SOURCE_CLIENT_STATE_H

#include "mirror/client.h"
#include "mirror/source/source.h"

#include <pthread.h>
#include <sys/eventfd.h>

#define OUTBOX_BYTES_MAX (16 * MIB)

struct mirror {
    struct store *store;
    const struct env *env;
    struct mirror_config config;
    struct store_tap tap;
    pthread_t threads[2];
    size_t thread_count;
    int wake_fd;
    struct link link; /* the connection's thread has it to itself */

    pthread_mutex_t mutex; /* for all below */
    pthread_cond_t news;   /* for callers of the store */
    pthread_cond_t work;   /* for the catch-up's thread */
    struct source source;
    bool is_started, is_stopping, is_asleep;
    enum {
        NOT_GREETED,
        TO_BE_GREETED,
        GREETED
    } greeting;
    uint64_t features; /* the FLASH_FEATURE bits that the store uses */
    uint16_t protocol; /* of the last connection that was opened, or 0 */
    uint64_t failures; /* of connections */
    bool was_refused;  /* the last time */
    struct error last_cause;
    uint64_t epoch;
    uint64_t taken_bytes;
    int64_t alive_ns; /* when the mirror last showed progress */
    struct {
        bool is_taken, is_pending;
        uint8_t *bytes;
        size_t length;
        int result;
    } fetch;
};

static inline int64_t now_ns(const struct mirror *mirror)
{
    return mirror->env->steady_ns(mirror->env->context);
}

static inline bool protocol_carries(uint16_t protocol, uint64_t features)
{
    return protocol >= MIRROR_PROTOCOL_FEATURES || !(features & FLASH_FEATURES_ADDED);
}

static inline void wake_link(struct mirror *mirror)
{
    if (mirror->is_asleep)
        (void)eventfd_write(mirror->wake_fd, 1);
    mirror->is_asleep = false;
}

static inline bool await_news_until(struct mirror *mirror, int64_t until_ns)
{
    struct timespec until = {until_ns / NS_PER_S, until_ns % NS_PER_S};
    return pthread_cond_clockwait(&mirror->news, &mirror->mutex, CLOCK_MONOTONIC, &until) == 0;
}

static inline struct source *enter(void *context)
{
    struct mirror *mirror = context;
    pthread_mutex_lock(&mirror->mutex);
    return &mirror->source;
}

static inline void leave(struct mirror *mirror)
{
    if (source_backlog(&mirror->source) > 0 || mirror->source.failure != 0)
        wake_link(mirror);
    pthread_mutex_unlock(&mirror->mutex);
}

/* feed.c: sets the tap and the source up. */
void feed_init(struct mirror *mirror);

/* connection.c: that thread. */
void *keep_connected(void *context);

#endif
