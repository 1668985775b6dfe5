#include "fuse/cache/io.h"

#include "fuse/kernel/loop.h"
#include "fuse/kernel/thread_probe.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    PAUSE_US = 50,
    BLOCKED_PAUSES = 100,
};

struct drop {
    struct job job;
    struct fs_ref file;
    struct range range;
    struct watch watch;
};

static pthread_rwlock_t *lock_of(struct daemon *daemon, const struct node *node)
{
    return &daemon->file_locks[node->ref.ino % FILE_LOCKS];
}

pthread_rwlock_t *refetch_begin_read(struct daemon *daemon, struct node *node, struct range range)
{
    if (!nodes_note_read(&daemon->nodes, node, range))
        return NULL;
    pthread_rwlock_rdlock(lock_of(daemon, node));
    return lock_of(daemon, node);
}

void refetch_end_read(pthread_rwlock_t *lock)
{
    if (lock)
        pthread_rwlock_unlock(lock);
}

static void drop_pages(struct job *job)
{
    struct drop *drop = (struct drop *)job;
    watch_begin(&drop->watch);
    notify_inode(job->daemon, drop->file, drop->range);
}

/* If a write ends with a part of a page that was not cached, the kernel keeps that locked until the
 * answer, and does not say so. Such a page holds nothing old, so a drop that stays blocked is left
 * to end by itself. Time in which the daemon is busy with one of the pages does not count, but that
 * in which a request for one waits for a thread does. */
static void drop_again(struct daemon *daemon, const struct node *node, struct range range)
{
    loop_step_aside();
    struct drop *drop = malloc(sizeof *drop);
    if (!drop) {
        notify_later(daemon, node->ref);
        return;
    }
    *drop = (struct drop){.job = {.daemon = daemon, .work = drop_pages, .free = job_free},
                          .file = node->ref,
                          .range = range};
    if (!job_start(&drop->job)) {
        free(drop);
        notify_later(daemon, node->ref);
        return;
    }
    for (int pauses = 0; pauses < BLOCKED_PAUSES && !job_is_done(&drop->job);) {
        usleep(PAUSE_US);
        pthread_rwlock_wrlock(lock_of(daemon, node));
        pthread_rwlock_unlock(lock_of(daemon, node));
        pauses += watch_is_blocked(&drop->watch);
    }
    job_release(&drop->job);
}

void refetch_begin_write(struct daemon *daemon, const struct node *node)
{
    pthread_rwlock_wrlock(lock_of(daemon, node));
}

/* The kernel sends one write of a file at a time. */
void refetch_end_write(struct daemon *daemon, struct node *node, const struct fs_extent *stored,
                       struct range wrong)
{
    struct range stale = {0};
    if (stored)
        stale = nodes_note_write(&daemon->nodes, node, pages_of(stored->offset, stored->length));
    range_widen(&stale, wrong);
    if (stale.end != 0)
        nodes_set_unanswered(&daemon->nodes, node, stored);
    pthread_rwlock_unlock(lock_of(daemon, node));
    if (stale.end == 0)
        return;
    if (notifier_enter(daemon)) {
        drop_again(daemon, node, stale);
        notifier_leave(daemon);
    }
    pthread_rwlock_wrlock(lock_of(daemon, node));
    nodes_set_unanswered(&daemon->nodes, node, NULL);
    (void)nodes_note_write(&daemon->nodes, node, (struct range){0}); /* that drop did no harm */
    pthread_rwlock_unlock(lock_of(daemon, node));
}

int refetch_begin_mapped(struct daemon *daemon, const struct node *node, struct fs_extent *pages,
                         char **copy)
{
    pthread_rwlock_rdlock(lock_of(daemon, node));
    const struct fs_extent *write = nodes_unanswered(&daemon->nodes, node);
    *copy = NULL;
    if (!write)
        return 0;
    struct range shared =
        range_within((struct range){write->offset, write->offset + write->length},
                     (struct range){pages->offset, pages->offset + pages->length});
    if (shared.end == 0)
        return 0;
    *copy = malloc(pages->length);
    if (!*copy)
        return -ENOMEM;
    memcpy(*copy, pages->bytes, pages->length);
    memcpy(*copy + (shared.start - pages->offset),
           (const char *)write->bytes + (shared.start - write->offset), shared.end - shared.start);
    pages->bytes = *copy;
    return 0;
}

void refetch_end_mapped(struct daemon *daemon, const struct node *node, char *copy)
{
    pthread_rwlock_unlock(lock_of(daemon, node));
    free(copy);
}
