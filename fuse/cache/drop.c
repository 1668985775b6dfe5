/* Has the kernel drop the pages and attributes of a window's files.
 *
 * Open files go one by one, in the order of their numbers. A drop waits for each page that is being
 * read. So a read within the range that is being dropped must be served, and its pages are dropped
 * in a further *round*. Any other read is held. The ranges thus shrink, and readers run into held
 * requests, until a round passes with no read.
 *
 * The kernel does not tell when a read(2) from its cache ends, so one that a drop overtakes gets
 * old bytes and then new. A *drain* comes first, to spare the reads that begin at offset 0. It
 * drops only the first page, holds new readers there, and gives those under way time to finish. A
 * file that shrinks gets no drain. A file of one page needs one only if it grows, as the old page
 * would then give zeros up to the new size.
 *
 * Closed files get no reads, since opens are held. They come last, with one notification each. */
#include "base/arith.h"
#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/cache/state.h"
#include "fuse/cache/window_state.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"

#include <unistd.h>

enum {
    ROUNDS_MAX = 2000,
    DRAIN_PAUSE_US = 2000,
    DRAIN_BYTES_PER_US = 500,
};

/* Ends a round, and returns the range of the next. Each round also covers `tail`, the part that a
 * shrinking file loses. If such a file has no inode lock, a read past its new end would otherwise
 * reveal the new size to the kernel too early. */
static struct range next_round(struct window *window, struct range tail)
{
    pthread_mutex_lock(&window->job.daemon->cache->window_mutex);
    struct range round = window->next_round;
    if (round.end != 0)
        range_widen(&round, tail);
    window->round = round;
    window->next_round = (struct range){0};
    if (round.end != 0 && round.start < window->held_start_end)
        window->held_start_end = 0;
    pthread_mutex_unlock(&window->job.daemon->cache->window_mutex);
    /* A request that was served may have reached onto pages that a held one has locked since. */
    if (round.end != 0)
        window_serve_due(window->job.daemon, window->view);
    return round;
}

/* Drops `round`, and then each further round that reads call for. Returns false if reads keep
 * coming. */
static bool run_rounds(struct window *window, struct fs_ref file, struct range round,
                       struct range tail)
{
    for (int rounds = 0; round.end != 0 && rounds < ROUNDS_MAX; rounds++) {
        notify_inode(window->job.daemon, file, round);
        round = next_round(window, tail);
    }
    return round.end == 0;
}

/* Is called, and returns, with the window mutex held. */
static void drain(struct window *window, struct fs_ref file, uint64_t size)
{
    pthread_mutex_t *mutex = &window->job.daemon->cache->window_mutex;
    struct range first_page = {0, (uint64_t)getpagesize()};
    window->round = first_page;
    window->is_draining = true;
    pthread_mutex_unlock(mutex);
    (void)run_rounds(window, file, first_page, (struct range){0});
    pthread_mutex_lock(mutex);
    do {
        uint64_t pause_us = min_u64(DRAIN_PAUSE_US + size / DRAIN_BYTES_PER_US, window->drain_us);
        window->drain_us -= pause_us;
        window->was_read_in_drain = false;
        pthread_mutex_unlock(mutex);
        usleep((useconds_t)pause_us);
        pthread_mutex_lock(mutex);
    } while (window->was_read_in_drain && window->drain_us > 0);
    window->is_draining = false;
}

static void drop_open_file(struct window *window, uint64_t ino)
{
    struct daemon *daemon = window->job.daemon;
    struct fs_ref file = {window->view, ino};
    pthread_mutex_lock(&daemon->cache->window_mutex);
    window->dropping = ino;
    window->round = WHOLE_FILE;
    window->held_start_end = 0;
    pthread_mutex_unlock(&daemon->cache->window_mutex);

    /* A request that was not held has put the file's node in the table by now, or gets no time to
     * live. */
    struct fs_attr old = {0};
    struct fs_attr new = {.size = UINT64_MAX};
    bool was_cached = false;
    if (nodes_take_cached(daemon->nodes, file, &was_cached) &&
        fs_getattr(daemon->fs, file, &old) == 0)
        (void)fs_getattr(daemon->fs, (struct fs_ref){window->source, ino}, &new);
    const struct fs_file_size *merged = buffer_find(&window->new_sizes, sizeof *merged, ino);
    if (merged && old.ino != 0)
        new.size = merged->size;
    bool shrinks = new.size < old.size;

    pthread_mutex_lock(&daemon->cache->window_mutex);
    window->next_round = (struct range){0};
    bool can_tear = new.size > old.size || (!shrinks && old.size > (uint64_t)getpagesize());
    if (was_cached && can_tear && window->drain_us > 0)
        drain(window, file, old.size);
    struct range round = window->round = (struct range){window->held_start_end, UINT64_MAX};
    pthread_mutex_unlock(&daemon->cache->window_mutex);
    bool is_clean =
        run_rounds(window, file, round, (struct range){new.size, shrinks ? UINT64_MAX : 0});

    pthread_mutex_lock(&daemon->cache->window_mutex);
    if (!is_clean)
        window_taint(window, ino);
    pthread_mutex_unlock(&daemon->cache->window_mutex);
}

static void drop_closed_files(void *context, struct range part)
{
    struct job *job = context;
    const struct window *window = (struct window *)job;
    const uint64_t *inos = window->inos.data;
    for (uint64_t i = part.start; i < part.end; i++, job->progress++)
        if (!buffer_find(&window->open, sizeof *inos, inos[i]))
            notify_inode(job->daemon, (struct fs_ref){window->view, inos[i]}, WHOLE_FILE);
}

void window_drop_caches(struct job *job)
{
    struct window *window = (struct window *)job;
    struct daemon *daemon = job->daemon;
    const uint64_t *inos = window->open.data;
    for (size_t i = 0; i < window->open.length / sizeof *inos; i++, job->progress++)
        drop_open_file(window, inos[i]);
    pthread_mutex_lock(&daemon->cache->window_mutex);
    window->dropping = UINT64_MAX;
    pthread_mutex_unlock(&daemon->cache->window_mutex);
    size_t count = window->inos.length / sizeof *inos;
    job_share(job, count, count, drop_closed_files);
}
