#include "fuse/call/lease.h"

#include "fs/fs.h"
#include "fuse/cache/eviction.h"
#include "fuse/call/held_view.h"
#include "fuse/daemon.h"
#include "stream/send.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct leases {
    pthread_mutex_t mutex;
    uint64_t last_ticket;
    LIST_HEAD(, lease) list;
};

struct leases *leases_new(void)
{
    struct leases *leases = calloc(1, sizeof *leases);
    if (leases)
        pthread_mutex_init(&leases->mutex, NULL);
    return leases;
}

void leases_free(struct leases *leases)
{
    free(leases);
}

void lease_open(struct daemon *daemon, struct lease *lease)
{
    pthread_mutex_lock(&daemon->leases->mutex);
    lease->ticket = ++daemon->leases->last_ticket;
    LIST_INSERT_HEAD(&daemon->leases->list, lease, in_list);
    pthread_mutex_unlock(&daemon->leases->mutex);
}

void lease_end(struct daemon *daemon, struct lease *lease)
{
    struct view_id id = {atomic_exchange(&lease->transaction, 0)};
    if (atomic_exchange(&lease->has_sealed, false))
        (void)fs_seal(daemon->fs, id, false);
}

void lease_close(struct daemon *daemon, struct lease *lease)
{
    if (lease->transaction != 0)
        (void)fs_interrupt(daemon->fs, (struct view_id){lease->transaction});
    lease_end(daemon, lease);
    lease_set_plan(daemon, lease, (struct fs_plan){0});
    lease_set_draft(daemon, lease, LIVE_VIEW);
    held_view_end(daemon, lease->held_view);
    buffer_free(&lease->filter_words);
    pthread_mutex_lock(&daemon->leases->mutex);
    LIST_REMOVE(lease, in_list);
    pthread_mutex_unlock(&daemon->leases->mutex);
    stream_sender_close(lease->sender); /* no ticket leads to it any more */
}

bool lease_is_shared(struct daemon *daemon, const struct lease *lease)
{
    const struct lease *other;
    bool found = false;
    pthread_mutex_lock(&daemon->leases->mutex);
    LIST_FOREACH (other, &daemon->leases->list, in_list)
        found |= other != lease && other->transaction == lease->transaction;
    pthread_mutex_unlock(&daemon->leases->mutex);
    return found;
}

void leases_mark_committed(struct daemon *daemon, struct view_id transaction)
{
    struct lease *lease;
    pthread_mutex_lock(&daemon->leases->mutex);
    LIST_FOREACH (lease, &daemon->leases->list, in_list)
        if (lease->transaction == transaction.number)
            lease->was_committed = true;
    pthread_mutex_unlock(&daemon->leases->mutex);
}

void lease_set_plan(struct daemon *daemon, struct lease *lease, struct fs_plan plan)
{
    pthread_mutex_lock(&daemon->leases->mutex);
    struct fs_plan ended = lease->plan;
    lease->plan = plan;
    pthread_mutex_unlock(&daemon->leases->mutex);
    if (ended.scratch.number != 0) {
        (void)fs_drop(daemon->fs, ended.scratch); /* on failure the next mount drops it */
        evict_versions(daemon, (struct view_id[]){ended.scratch, ended.live, ended.base});
    }
    buffer_free(&ended.steps);
}

int lease_add_steps(struct daemon *daemon, struct lease *lease, const char *steps, size_t length)
{
    pthread_mutex_lock(&daemon->leases->mutex);
    int result = lease->plan.scratch.number != 0 ? buffer_append(&lease->plan.steps, steps, length)
                                                 : -EINVAL;
    pthread_mutex_unlock(&daemon->leases->mutex);
    return result;
}

int leases_copy_plan(struct daemon *daemon, struct view_id scratch, struct fs_plan *copy)
{
    const struct lease *lease;
    int result = -ERESTART;
    pthread_mutex_lock(&daemon->leases->mutex);
    LIST_FOREACH (lease, &daemon->leases->list, in_list) {
        if (lease->plan.scratch.number != scratch.number)
            continue;
        *copy = lease->plan;
        copy->steps = (struct buffer){0};
        result = buffer_append(&copy->steps, lease->plan.steps.data, lease->plan.steps.length);
    }
    pthread_mutex_unlock(&daemon->leases->mutex);
    return result;
}

int lease_add_filter_words(struct daemon *daemon, struct lease *lease, const char *words,
                           size_t length)
{
    pthread_mutex_lock(&daemon->leases->mutex);
    int result = buffer_append(&lease->filter_words, words, length);
    pthread_mutex_unlock(&daemon->leases->mutex);
    return result;
}

int lease_take_filter(struct daemon *daemon, struct lease *lease, struct path_filter *filter)
{
    pthread_mutex_lock(&daemon->leases->mutex);
    struct buffer list = lease->filter_words;
    lease->filter_words = (struct buffer){0};
    pthread_mutex_unlock(&daemon->leases->mutex);
    const char *words = list.data;
    int result = 0;
    *filter = (struct path_filter){0};
    for (size_t at = 0; at < list.length && result == 0; at += strlen(words + at) + 1)
        result = words[at] != '\0' ? path_filter_add(filter, words[at], words + at + 1) : -EINVAL;
    buffer_free(&list);
    return result;
}

/* The caller holds the mutex. */
static struct lease *find_ticket(const struct daemon *daemon, uint64_t ticket)
{
    struct lease *lease = LIST_FIRST(&daemon->leases->list);
    while (lease && lease->ticket != ticket)
        lease = LIST_NEXT(lease, in_list);
    return lease;
}

struct stream_sender *leases_swap_sender(struct daemon *daemon, uint64_t ticket,
                                         struct stream_sender *sender)
{
    pthread_mutex_lock(&daemon->leases->mutex);
    struct lease *lease = find_ticket(daemon, ticket);
    struct stream_sender *other = lease ? lease->sender : sender;
    if (lease)
        lease->sender = sender;
    pthread_mutex_unlock(&daemon->leases->mutex);
    return other;
}

int leases_swap_words(struct daemon *daemon, uint64_t ticket, struct buffer *words,
                      struct view_id *transaction)
{
    pthread_mutex_lock(&daemon->leases->mutex);
    struct lease *lease = find_ticket(daemon, ticket);
    if (lease) {
        struct buffer given = *words;
        *words = lease->filter_words;
        lease->filter_words = given;
        transaction->number = lease->transaction;
    }
    pthread_mutex_unlock(&daemon->leases->mutex);
    return lease ? 0 : -EINVAL;
}

void lease_set_draft(struct daemon *daemon, struct lease *lease, struct view_id draft)
{
    struct view_id ended = {atomic_exchange(&lease->draft, draft.number)};
    if (ended.number == 0)
        return;
    /* It may have been committed. After any other failure, the next mount drops it. */
    (void)fs_draft_drop(daemon->fs, ended);
    evict_versions(daemon, (struct view_id[EVICTED_VERSIONS]){ended});
}

bool leases_have_draft(struct daemon *daemon, struct view_id draft)
{
    const struct lease *lease;
    bool found = false;
    pthread_mutex_lock(&daemon->leases->mutex);
    LIST_FOREACH (lease, &daemon->leases->list, in_list)
        found |= lease->draft == draft.number;
    pthread_mutex_unlock(&daemon->leases->mutex);
    return found;
}

bool leases_plan_with(struct daemon *daemon, struct view_id view)
{
    const struct lease *lease;
    bool found = false;
    pthread_mutex_lock(&daemon->leases->mutex);
    LIST_FOREACH (lease, &daemon->leases->list, in_list)
        found |= lease->plan.scratch.number == view.number ||
                 lease->plan.live.number == view.number || lease->plan.base.number == view.number;
    pthread_mutex_unlock(&daemon->leases->mutex);
    return found;
}
