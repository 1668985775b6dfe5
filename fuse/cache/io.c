#include "fuse/cache/io.h"

#include "base/arith.h"
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/hold.h"
#include "fuse/cache/invalidation.h"
#include "fuse/cache/state.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/loop.h"
#include "fuse/kernel/range.h"
#include "fuse/kernel/reply.h"
#include "fuse/kernel/thread_probe.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"
#include "fuse/nodes/reaper.h"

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
    struct thread_probe probe;
};

static pthread_rwlock_t *lock_of(struct daemon *daemon, const struct node *node)
{
    return &daemon->cache->file_locks[node->ref.ino % FILE_LOCKS];
}

/* --- Reading --- */

static void read_file(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    struct node *node = node_of(request->req, request->id);
    struct fs_ref ref = node->ref;
    node->was_cached = true;
    if (window_holds_read(daemon, ref, request))
        return;
    /* The kernel copies a reply much faster if its pages line up with the file's. aligned_alloc()
     * would map and unmap so large a buffer each time. */
    size_t page_bytes = (size_t)getpagesize();
    char *room = malloc(request->size + page_bytes);
    char *bytes = room ? room + -(uintptr_t)room % page_bytes : NULL;
    /* The lock is found now, as the node may be gone once the request is answered. */
    pthread_rwlock_t *lock = lock_of(daemon, node);
    bool is_refetch =
        nodes_record_read(daemon->nodes, node, pages_of(request->offset, request->size));
    if (is_refetch)
        pthread_rwlock_rdlock(lock);
    reply_bytes(request->req, bytes,
                bytes ? fs_read(daemon->fs, ref, request->offset, bytes, request->size) : -ENOMEM);
    if (is_refetch)
        pthread_rwlock_unlock(lock);
    free(room);
}

void cache_read(struct held_request request)
{
    request.serve = read_file;
    read_file(&request);
}

/* --- Writing with write(2) --- */

static void drop_pages(struct job *job)
{
    struct drop *drop = (struct drop *)job;
    thread_probe_begin(&drop->probe);
    notify_inode(job->daemon, drop->file, drop->range);
}

/* Has a job drop the pages, and waits until it is done or stays blocked. If a write ends with a
 * part of a page that was not cached, the kernel keeps that page locked until the answer, and does
 * not say so. Such a page holds nothing old, so a drop that stays blocked is left to end by itself.
 * The wait takes the file's lock at each step, so that time in which the daemon is busy with one of
 * the pages does not count. */
static void drop_again(struct daemon *daemon, const struct node *node, struct range range)
{
    loop_hand_off();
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
        pauses += thread_is_blocked(&drop->probe);
    }
    job_release(&drop->job);
}

/* Stores the write, and sets `extent->offset` to where it went. An append goes to the kernel's
 * offset too, because FUSE does not tell of RWF_NOAPPEND. It goes to the store's end of the file
 * only while a switch has put the kernel's size in doubt. */
static int store_write(const struct write_request *write, struct fs_extent *extent)
{
    struct daemon *daemon = daemon_of(write->req);
    gate_lock_shared(daemon);
    bool goes_to_end = write->appends && nodes_is_size_in_doubt(daemon->nodes, write->node);
    if (goes_to_end)
        extent->offset = FS_APPEND;
    int result = write->store(write, extent);
    if (goes_to_end && result == 0 && extent->offset == write->extent.offset)
        nodes_doubt_size(daemon->nodes, write->node->ref, false);
    gate_unlock(daemon);
    return result;
}

/* Drops pages before a write is answered, and then clears the unanswered write, which the writeback
 * of mapped pages needs until then. */
static void drop_before_reply(struct daemon *daemon, struct node *node, struct range pages)
{
    if (jobs_enter(daemon)) {
        drop_again(daemon, node, pages);
        jobs_leave(daemon);
    }
    pthread_rwlock_wrlock(lock_of(daemon, node));
    nodes_set_unanswered(daemon->nodes, node, NULL);
    (void)nodes_record_write(daemon->nodes, node, (struct range){0}); /* forgets our own drop */
    pthread_rwlock_unlock(lock_of(daemon, node));
}

static void reply_written(const struct write_request *write, int result)
{
    if (result < 0)
        reply_result(write->req, result);
    else
        fuse_reply_write(write->req, write->extent.length);
}

/* Serves a write(2). The kernel sends one for each file at a time. */
static void write_file(const struct write_request *write)
{
    struct daemon *daemon = daemon_of(write->req);
    struct node *node = write->node;
    struct fs_ref file = node->ref;
    struct fs_extent asked = write->extent;
    struct fs_extent stored = asked;
    window_on_write(daemon, file);

    pthread_rwlock_wrlock(lock_of(daemon, node));
    int result = store_write(write, &stored);
    /* From Linux 7.3, the cache keeps the bytes of a write that has failed. */
    struct range wrong = result < 0 ? pages_of(asked.offset, asked.length)
                                    : nodes_record_write(daemon->nodes, node,
                                                         pages_of(stored.offset, stored.length));
    bool is_misplaced = result == 0 && stored.offset != asked.offset; /* in the cache */
    if (is_misplaced)
        range_widen(&wrong, unlocked_pages_of(asked.offset, asked.length));
    if (wrong.end != 0)
        nodes_set_unanswered(daemon->nodes, node, result < 0 ? NULL : &stored);
    pthread_rwlock_unlock(lock_of(daemon, node));

    if (wrong.end != 0)
        drop_before_reply(daemon, node, wrong);
    reply_written(write, result);
    if (is_misplaced)
        notify_later(daemon, file); /* for the page that was locked until the reply */
}

/* --- Writing through a mapping --- */

static _Atomic uint64_t *refused_pages_of(struct daemon *daemon, struct view_id view)
{
    return &daemon->cache->refused_pages[view.number != LIVE_VIEW.number];
}

/* Mapped pages may lack a write that is stored but not yet answered. If so, this points `pages` to
 * a copy that has the write, and sets `*copy` for the caller to free. Needs the file's lock.
 * Returns 0 or -ENOMEM. */
static int add_unanswered_write(struct daemon *daemon, const struct node *node,
                                struct fs_extent *pages, char **copy)
{
    const struct fs_extent *write = nodes_unanswered(daemon->nodes, node);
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

static bool is_stale(const struct write_request *write, const struct fs_extent *extent)
{
    return pages_are_stale(
        daemon_of(write->req), write->node->ref.view,
        (struct file_range){extent->ino, extent->offset, extent->offset + extent->length});
}

/* Stores the pages one by one, and refuses the stale ones, which would undo a part of a switch. */
static int store_fresh_pages(const struct write_request *write, const struct fs_extent *extent)
{
    uint64_t page_bytes = (uint64_t)getpagesize();
    int result = 0;
    for (uint64_t done = 0; done < extent->length && (result == 0 || result == -ESTALE);
         done += page_bytes) {
        struct fs_extent page = {extent->ino, extent->offset + done,
                                 min_u64(page_bytes, extent->length - done),
                                 (const char *)extent->bytes + done};
        int written = is_stale(write, &page) ? -ESTALE : write->store(write, &page);
        result = written < 0 ? written : result;
    }
    return result;
}

static void write_mapped(const struct write_request *write)
{
    struct daemon *daemon = daemon_of(write->req);
    struct view_id view = write->node->ref.view;
    struct fs_extent pages = write->extent;
    char *copy = NULL;
    pthread_rwlock_rdlock(lock_of(daemon, write->node));
    int result = add_unanswered_write(daemon, write->node, &pages, &copy);
    gate_lock_shared(daemon);
    if (result == 0)
        result = is_stale(write, &pages) ? store_fresh_pages(write, &pages)
                                         : write->store(write, &pages);
    gate_unlock(daemon);
    pthread_rwlock_unlock(lock_of(daemon, write->node));
    free(copy);

    /* The kernel drops a page that is refused, and tells the program only if it asks. So a
     * transaction that loses a page must not pass for complete. */
    if (result < 0 && result != -ESTALE)
        (void)fs_interrupt(daemon->fs, view);
    /* All transactions share one count, and a sealed one must not make the others fail. */
    if (result < 0 && result != -ESTALE && result != -EROFS) {
        daemon->cache->page_error = result;
        ++*refused_pages_of(daemon, view);
    }
    reply_written(write, result);
}

void cache_write(const struct write_request *write)
{
    write->node->was_cached = true;
    if (write->is_mapped)
        write_mapped(write);
    else
        write_file(write);
}

int cache_flush(struct daemon *daemon, struct view_id view)
{
    (void)reaper_await_briefly(daemon);
    uint64_t refused = *refused_pages_of(daemon, view);
    int result = notify_mappable_files(daemon, &view);
    return result == 0 && *refused_pages_of(daemon, view) != refused ? daemon->cache->page_error
                                                                     : result;
}
