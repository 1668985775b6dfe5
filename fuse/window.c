/* Files are purged one by one, in the order of their numbers. A purge waits for each page that is
 * being read, so a read within its range must be served, and its pages purged in a further round.
 * Any other is held. The ranges thus shrink, and readers run into held requests, until a round
 * passes with no read. A write that fills pages is treated like a read of them.
 *
 * The kernel does not tell when a read(2) from its cache ends, so one that a purge overtakes gets
 * old bytes and then new. To spare those that start at the top of a file, a drain comes first,
 * unless the file shrinks. It purges only the first page, holds them there, and gives those under
 * way time to finish. */
#include "fuse/window.h"

#include "base/arith.h"
#include "base/crc.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    ROUNDS_MAX = 2000,
    DRAIN_PAUSE_US = 2000,
    DRAIN_BYTES_PER_US = 500,
    DRAIN_US_MAX = 100000, /* for all the files of a window */
};

struct window {
    struct job job;
    struct view_id view;
    struct view_id source;
    struct buffer inos; /* sorted */
    struct buffer names;
    struct set name_hashes;
    uint64_t drain_us; /* that is left */

    /* These are under the notice mutex. */
    bool holds; /* not before the names are done: a held lookup keeps its directory locked */
    bool has_served_writes;
    bool has_failed;
    uint64_t purging; /* the files before this one are done */
    struct range round, next_round;
    bool is_draining;
    bool was_read_in_drain;
    uint64_t held_top; /* the end of the read that is held at the top of the file */
    struct file_range admitted;
    struct buffer held, held_writes;
    struct window_findings findings;
};

static uint64_t hash_of(uint64_t directory, const char *name)
{
    return directory << 32 ^ crc32c(1, name, (uint32_t)strlen(name)) ^ UINT64_C(1) << 63;
}

/* Returns the window with the notice mutex held, or NULL without. */
static struct window *enter(struct daemon *daemon, struct view_id view)
{
    if (!daemon->window)
        return NULL;
    pthread_mutex_lock(&daemon->notice_mutex);
    struct window *window = daemon->window;
    if (window && window->view.number == view.number)
        return window;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return NULL;
}

static struct window *enter_for(struct daemon *daemon, struct fs_ref ref)
{
    struct window *window = enter(daemon, ref.view);
    if (!window || buffer_find(&window->inos, sizeof ref.ino, ref.ino))
        return window;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return NULL;
}

static void leave(struct daemon *daemon, const struct window *window)
{
    if (window)
        pthread_mutex_unlock(&daemon->notice_mutex);
}

double window_name_seconds(struct daemon *daemon, struct fs_ref directory, const char *name)
{
    const struct window *window = enter(daemon, directory.view);
    bool is_concerned = window && set_has(&window->name_hashes, hash_of(directory.ino, name));
    leave(daemon, window);
    return is_concerned ? 0 : CACHE_SECONDS;
}

double window_attr_seconds(struct daemon *daemon, struct fs_ref ref)
{
    const struct window *window = enter_for(daemon, ref);
    leave(daemon, window);
    return window ? 0 : CACHE_SECONDS;
}

static bool hold(struct window *window, const struct held_request *request)
{
    bool is_held = buffer_append(&window->held, request, sizeof *request) == 0;
    window->has_failed |= !is_held;
    return is_held;
}

bool window_holds_attr(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request)
{
    struct window *window = enter_for(daemon, file);
    bool is_held = window && window->holds && file.ino <= window->purging && hold(window, request);
    leave(daemon, window);
    return is_held;
}

static bool meet_in_drain(struct window *window, const struct held_request *request)
{
    window->was_read_in_drain |= request->offset > 0;
    if (request->offset > 0 || request->is_direct || !hold(window, request))
        return false;
    window->held_top = request->size;
    return true;
}

/* A request for attributes has no size, and so is never admitted. */
static bool is_admitted(const struct window *window, const struct held_request *request)
{
    return request->size > 0 &&
           ranges_overlap(window->admitted,
                          (struct file_range){node_of(request->req, request->id)->ref.ino,
                                              request->offset, request->offset + request->size});
}

/* Whether a purge, now or in the next round, may wait for these pages. */
static bool is_awaited(const struct window *window, struct fs_ref file, struct range pages)
{
    return file.ino == window->purging && (range_within(pages, window->round).end != 0 ||
                                           range_within(pages, window->next_round).end != 0);
}

bool window_holds_read(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request)
{
    struct window *window = enter_for(daemon, file);
    struct range read = {request->offset, request->offset + request->size};
    bool is_held = false;
    if (window && window->holds && file.ino <= window->purging && !is_admitted(window, request)) {
        if (is_awaited(window, file, read))
            range_widen(&window->next_round, read);
        else if (file.ino == window->purging && window->is_draining)
            is_held = meet_in_drain(window, request);
        else
            is_held = hold(window, request);
    }
    leave(daemon, window);
    return is_held;
}

static bool hold_write(struct window *window, const struct held_request *request)
{
    struct held_request copy = *request;
    char *bytes = malloc(request->size);
    copy.bytes = bytes ? memcpy(bytes, request->bytes, request->size) : NULL;
    if (bytes && buffer_append(&window->held_writes, &copy, sizeof copy) == 0)
        return true;
    free(bytes);
    window->has_failed = true;
    return false;
}

bool window_holds_write(struct daemon *daemon, struct fs_ref file,
                        const struct held_request *request)
{
    struct window *window = enter_for(daemon, file);
    if (!window)
        return false;
    window->has_failed |= set_add(&window->findings.written, file.ino) < 0;
    uint64_t page = (uint64_t)getpagesize();
    struct range filled = {(request->offset + page - 1) / page * page,
                           (request->offset + request->size) / page * page};
    bool is_purged_later = !window->holds || file.ino > window->purging ||
                           (file.ino == window->purging && window->is_draining);
    bool is_held = false;
    if (filled.start < filled.end && !is_purged_later && !window->has_served_writes) {
        if (is_awaited(window, file, pages_of(request->offset, request->size)))
            range_widen(&window->next_round, filled);
        else
            is_held = hold_write(window, request);
    }
    leave(daemon, window);
    return is_held;
}

void window_note_write(struct daemon *daemon, struct fs_ref file)
{
    struct window *window = enter_for(daemon, file);
    if (window)
        window->has_failed |= set_add(&window->findings.written, file.ino) < 0;
    leave(daemon, window);
}

/* Ends a round, and gives the range of the next. A read past the new end of a file that shrinks
 * makes the kernel learn that end, but only if no purge comes after it. So each covers `tail`. */
static struct range next_round(struct window *window, struct range tail)
{
    pthread_mutex_lock(&window->job.daemon->notice_mutex);
    struct range round = window->next_round;
    if (round.end != 0)
        range_widen(&round, tail);
    window->round = round;
    window->next_round = (struct range){0};
    pthread_mutex_unlock(&window->job.daemon->notice_mutex);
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
    if (was_cached && !shrinks && window->drain_us > 0 && old.size > (uint64_t)getpagesize())
        drain(window, file, old.size);
    struct range round = window->round = (struct range){window->held_top, UINT64_MAX};
    pthread_mutex_unlock(&daemon->notice_mutex);
    bool is_clean =
        run_rounds(window, file, round, (struct range){new.size, shrinks ? UINT64_MAX : 0});
    bool is_open = S_ISREG(old.mode) && nodes_is_open(&daemon->nodes, file);

    pthread_mutex_lock(&daemon->notice_mutex);
    window->has_failed |= !is_clean || (is_open && buffer_append(&window->findings.old_sizes,
                                                                 &(struct old_size){ino, old.size},
                                                                 sizeof(struct old_size)) < 0);
    pthread_mutex_unlock(&daemon->notice_mutex);
}

static void empty_caches(struct job *job)
{
    struct window *window = (struct window *)job;
    notify_names(job, window->view, &window->names);
    pthread_mutex_lock(&job->daemon->notice_mutex);
    window->holds = true;
    pthread_mutex_unlock(&job->daemon->notice_mutex);
    const uint64_t *inos = window->inos.data;
    for (size_t i = 0; i < window->inos.length / sizeof *inos; i++, job->progress++)
        purge(window, inos[i]);
}

void window_findings_free(struct window_findings *findings)
{
    buffer_free(&findings->old_sizes);
    set_free(&findings->written);
}

static void window_free(struct job *job)
{
    struct window *window = (struct window *)job;
    buffer_free(&window->inos);
    buffer_free(&window->names);
    set_free(&window->name_hashes);
    window_findings_free(&window->findings);
    free(window);
}

static int describe(struct window *window, const struct fs_changes *changes)
{
    if (buffer_append(&window->inos, changes->inos.data, changes->inos.length) < 0 ||
        buffer_append(&window->names, changes->names.data, changes->names.length) < 0)
        return -ENOMEM;
    uint64_t *inos = window->inos.data;
    size_t kept = 0;
    buffer_sort(&window->inos, sizeof *inos);
    for (size_t i = 0; i < window->inos.length / sizeof *inos; i++)
        if (kept == 0 || inos[kept - 1] != inos[i])
            inos[kept++] = inos[i];
    window->inos.length = kept * sizeof *inos;
    uint64_t directory;
    const char *name;
    for (size_t at = 0; fs_changes_next_name(&window->names, &at, &directory, &name);)
        if (set_add(&window->name_hashes, hash_of(directory, name)) < 0)
            return -ENOMEM;
    return 0;
}

int window_open(struct daemon *daemon, struct view_id view, struct view_id source,
                const struct fs_changes *changes)
{
    struct window *window = calloc(1, sizeof *window);
    if (!window)
        return -ENOMEM;
    window->job = (struct job){.daemon = daemon, .work = empty_caches, .free = window_free};
    window->view = view;
    window->source = source;
    window->drain_us = DRAIN_US_MAX;
    if (describe(window, changes) < 0) {
        window_free(&window->job);
        return -ENOMEM;
    }
    pthread_rwlock_wrlock(&daemon->gate);
    daemon->window = window;
    pthread_rwlock_unlock(&daemon->gate);
    job_run(&window->job);
    return 0;
}

void window_sum_up(struct daemon *daemon, struct buffer *inos, struct window_findings *findings)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    struct window *window = daemon->window;
    *findings = window->findings;
    window->findings = (struct window_findings){0};
    bool is_sure = window->job.is_done && !window->has_failed;
    uint64_t *all = inos->data;
    size_t kept = 0;
    for (size_t i = 0; i < inos->length / sizeof *all; i++)
        if (!is_sure || set_has(&findings->written, all[i]) ||
            !buffer_find(&window->inos, sizeof *all, all[i]))
            all[kept++] = all[i];
    inos->length = kept * sizeof *all;
    if (!is_sure)
        set_free(&findings->written);
    pthread_mutex_unlock(&daemon->notice_mutex);
}

void window_serve_writes(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    struct window *window = daemon->window;
    struct buffer held = window->held_writes;
    window->has_served_writes = true;
    pthread_mutex_unlock(&daemon->notice_mutex);
    const struct held_request *requests = held.data;
    for (size_t i = 0; i < held.length / sizeof *requests; i++) {
        requests[i].serve(&requests[i]);
        free((void *)(uintptr_t)requests[i].bytes);
    }
    buffer_free(&held);
}

static const struct held_request *find_admitted(const struct window *window)
{
    const struct held_request *held = window->held.data;
    for (size_t i = 0; i < window->held.length / sizeof *held; i++)
        if (is_admitted(window, &held[i]))
            return &held[i];
    return NULL;
}

bool window_admit_reads(struct daemon *daemon, struct view_id view, struct file_range range)
{
    struct window *window = enter(daemon, view);
    if (window)
        window->admitted = range;
    bool has_any = window && find_admitted(window);
    leave(daemon, window);
    return has_any;
}

void window_serve_admitted(struct daemon *daemon, struct view_id view)
{
    struct window *window;
    for (const struct held_request *found;
         (window = enter(daemon, view)) && (found = find_admitted(window));) {
        struct held_request request = *found;
        buffer_remove(&window->held,
                      (size_t)((const char *)found - (const char *)window->held.data),
                      sizeof request);
        leave(daemon, window);
        request.serve(&request);
    }
    leave(daemon, window);
}

void window_close(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    struct window *window = daemon->window;
    struct buffer held = window->held;
    daemon->window = NULL;
    pthread_mutex_unlock(&daemon->notice_mutex);
    job_release(&window->job);
    const struct held_request *requests = held.data;
    for (size_t i = 0; i < held.length / sizeof *requests; i++)
        requests[i].serve(&requests[i]);
    buffer_free(&held);
}
