/* Open files are purged one by one, in the order of their numbers. A purge waits for each page that
 * is being read, so a read within its range must be served, and its pages purged in a further
 * round. Any other is held. The ranges thus shrink, and readers run into held requests, until a
 * round passes with no read.
 *
 * The kernel does not tell when a read(2) from its cache ends, so one that a purge overtakes gets
 * old bytes and then new. To spare those that start at the top of a file, a drain comes first,
 * unless the file shrinks. It purges only the first page, holds them there, and gives those under
 * way time to finish. A file of one page needs that only if it grows, as the old page would then
 * give zeros up to the new size.
 *
 * Any other file gets no read, as opens are held. Those come last, with one notification each. */
#include "fuse/cache/window_state.h"

#include "base/arith.h"

#include <unistd.h>

enum {
    ROUNDS_MAX = 2000,
    DRAIN_PAUSE_US = 2000,
    DRAIN_BYTES_PER_US = 500,
};

/* Ends a round, and gives the range of the next. If a file that shrinks has no pin, a read past
 * its new end makes the kernel learn that, unless a purge comes after it. So each covers `tail`. */
static struct range next_round(struct window *window, struct range tail)
{
    pthread_mutex_lock(&window->job.daemon->notice_mutex);
    struct range round = window->next_round;
    if (round.end != 0)
        range_widen(&round, tail);
    window->round = round;
    window->next_round = (struct range){0};
    if (round.end != 0 && round.start < window->held_top)
        window->held_top = 0;
    pthread_mutex_unlock(&window->job.daemon->notice_mutex);
    /* A request that was served may have reached onto pages that a held one has locked since. */
    if (round.end != 0)
        window_serve_due(window->job.daemon, window->view);
    return round;
}

/* Starts with the round that is set. Returns false if reads keep coming. */
static bool run_rounds(struct window *window, struct fs_ref file, struct range round,
                       struct range tail)
{
    for (int rounds = 0; round.end != 0 && rounds < ROUNDS_MAX; rounds++) {
        notify_inode(window->job.daemon, file, round);
        round = next_round(window, tail);
    }
    return round.end == 0;
}

/* Called, and returns, with the notice mutex held. */
static void drain(struct window *window, struct fs_ref file, uint64_t size)
{
    pthread_mutex_t *mutex = &window->job.daemon->notice_mutex;
    struct range top = {0, (uint64_t)getpagesize()};
    window->round = top;
    window->is_draining = true;
    pthread_mutex_unlock(mutex);
    (void)run_rounds(window, file, top, (struct range){0});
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

static void purge(struct window *window, uint64_t ino)
{
    struct daemon *daemon = window->job.daemon;
    struct fs_ref file = {window->view, ino};
    pthread_mutex_lock(&daemon->notice_mutex);
    window->purging = ino;
    window->round = WHOLE_FILE;
    window->held_top = 0;
    pthread_mutex_unlock(&daemon->notice_mutex);

    /* Whoever was not held has the file's node in the table by now, or gets no time to live. */
    struct fs_attr old = {0};
    struct fs_attr new = {.size = UINT64_MAX};
    bool was_cached = false;
    if (nodes_take_cached(&daemon->nodes, file, &was_cached) &&
        fs_getattr(daemon->fs, file, &old) == 0)
        (void)fs_getattr(daemon->fs, (struct fs_ref){window->source, ino}, &new);
    bool shrinks = new.size < old.size;

    pthread_mutex_lock(&daemon->notice_mutex);
    window->next_round = (struct range){0};
    bool can_tear = new.size > old.size || (!shrinks && old.size > (uint64_t)getpagesize());
    if (was_cached && can_tear && window->drain_us > 0)
        drain(window, file, old.size);
    struct range round = window->round = (struct range){window->held_top, UINT64_MAX};
    pthread_mutex_unlock(&daemon->notice_mutex);
    bool is_clean =
        run_rounds(window, file, round, (struct range){new.size, shrinks ? UINT64_MAX : 0});

    pthread_mutex_lock(&daemon->notice_mutex);
    if (!is_clean)
        window_taint(window, ino);
    pthread_mutex_unlock(&daemon->notice_mutex);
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

void window_purge(struct job *job)
{
    struct window *window = (struct window *)job;
    struct daemon *daemon = job->daemon;
    const uint64_t *inos = window->open.data;
    for (size_t i = 0; i < window->open.length / sizeof *inos; i++, job->progress++)
        purge(window, inos[i]);
    pthread_mutex_lock(&daemon->notice_mutex);
    window->purging = UINT64_MAX;
    pthread_mutex_unlock(&daemon->notice_mutex);
    size_t count = window->inos.length / sizeof *inos;
    job_share(job, count, count, drop_closed_files);
}
