#include "fuse/kernel/loop.h"

#include "base/arith.h"
#include "base/env.h"
#include "fuse/kernel/device.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    THREADS_MIN = 2, /* a command takes one, and needs another to serve meanwhile */
    THREADS_MAX = 16,
    POLL_NS = 50000,
    /* Polling that keeps failing only takes a core from the caller, and is tried ever less. */
    FAILURES_MAX = 8,
    TICK_MS = 2,
    IDLE_TICKS_MAX = 25,
    /* So many reads, each where the last one ended and with no request between, are a stream. */
    STREAM_READS = 16,
    /* If one of them takes longer, serving two at once is worth waking a thread. */
    QUICK_READ_NS = 150000,
    /* A thread that sleeps this long gives back the pages that a large request has touched. */
    SHED_MS = 20,
    KEPT_BYTES = 16 * 1024,
};

/* Where a thread receives its requests. */
struct inbox {
    struct loop *loop;
    struct fuse_buf request;
    size_t touched_bytes;
};

struct loop {
    struct fuse_session *session;
    /* The device wakes an epoll even if that has asked for no event, which another epoll does not.
     * So the threads sleep on `epoll`, which has `end` and `relay`, and that has the device. */
    int epoll, relay;
    int end, bell; /* eventfds, to wake the threads for good and the watchdog once */
    _Atomic bool watchdog_sleeps;
    /* Odd while the watcher serves a request. Whoever makes it even again decides on the watch. */
    _Atomic uint64_t turn;
    _Atomic int error;
    _Atomic bool read_was_quick; /* the last of a stream */

    pthread_mutex_t mutex;
    pthread_t threads[THREADS_MAX];
    struct inbox inboxes[THREADS_MAX];
    uint32_t thread_count;
    uint32_t waiters; /* see loop_begin_wait() */
    uint32_t sleepers;
    bool is_watched; /* by a thread that will look at the device again soon */

    /* For the watcher alone. */
    uint32_t failures;
    uint32_t polls_to_skip;
    struct device_read last_read;
    uint32_t reads_in_order;
};

/* What the calling thread is serving as the watcher, if `loop` is set. */
static _Thread_local struct serving {
    struct loop *loop;
    uint64_t turn;
} serving;

static void *work(void *context);

static void end_loop(struct loop *loop, int error)
{
    if (error < 0)
        loop->error = error;
    fuse_session_exit(loop->session);
    (void)eventfd_write(loop->end, 1);
    (void)eventfd_write(loop->bell, 1);
}

static void arm(struct loop *loop, bool is_armed)
{
    struct epoll_event event = {.events = EPOLLONESHOT | (is_armed ? EPOLLIN : 0)};
    if (epoll_ctl(loop->epoll, EPOLL_CTL_MOD, loop->relay, &event) < 0)
        end_loop(loop, -errno);
}

/* Needs the mutex. */
static int add_thread(struct loop *loop)
{
    if (loop->thread_count == THREADS_MAX || fuse_session_exited(loop->session))
        return -EAGAIN;
    struct inbox *inbox = &loop->inboxes[loop->thread_count];
    inbox->loop = loop;
    int error = -device_allocate(loop->session, &inbox->request);
    if (error == 0)
        error = pthread_create(&loop->threads[loop->thread_count], NULL, work, inbox);
    loop->thread_count += error == 0;
    loop->sleepers += error == 0;
    return -error;
}

/* Returns false, and counts the thread as asleep, if another is watching. */
static bool begin_watch(struct loop *loop, bool was_asleep)
{
    pthread_mutex_lock(&loop->mutex);
    bool watches = !loop->is_watched;
    loop->is_watched = true;
    loop->sleepers = loop->sleepers - was_asleep + !watches;
    if (watches && !was_asleep) /* waking has disarmed it */
        arm(loop, false);
    pthread_mutex_unlock(&loop->mutex);
    return watches;
}

static void end_watch(struct loop *loop, bool goes_to_sleep)
{
    pthread_mutex_lock(&loop->mutex);
    loop->is_watched = false;
    loop->sleepers += goes_to_sleep;
    if (loop->sleepers == 0)
        (void)add_thread(loop); /* or else requests wait for a thread that is done */
    pthread_mutex_unlock(&loop->mutex);
    arm(loop, true); /* if it comes late, a thread only wakes in vain */
}

static int receive(struct loop *loop, struct fuse_buf *request)
{
    int result = fuse_session_receive_buf(loop->session, request);
    if (result != -EAGAIN)
        return result;
    if (loop->polls_to_skip > 0) {
        loop->polls_to_skip--;
        return result;
    }
    bool is_late = false;
    for (int64_t end_ns = clock_steady_ns() + POLL_NS; result == -EAGAIN && !is_late;) {
        sched_yield(); /* the caller is often woken on this very core */
        is_late = clock_steady_ns() > end_ns;
        result = fuse_session_receive_buf(loop->session, request);
    }
    loop->failures = is_late ? min_u32(loop->failures + 1, FAILURES_MAX) : 0;
    loop->polls_to_skip = (UINT32_C(1) << loop->failures) / 4;
    return result;
}

static bool end_turn(struct loop *loop, uint64_t turn)
{
    return atomic_compare_exchange_strong(&loop->turn, &turn, turn + 1);
}

void loop_step_aside(void)
{
    if (serving.loop && end_turn(serving.loop, serving.turn))
        end_watch(serving.loop, false);
}

int loop_begin_wait(void)
{
    struct loop *loop = serving.loop;
    pthread_mutex_lock(&loop->mutex);
    bool leaves_one = loop->waiters + 1 < loop->thread_count || add_thread(loop) == 0;
    loop->waiters += leaves_one;
    pthread_mutex_unlock(&loop->mutex);
    return leaves_one ? 0 : -ENOMEM;
}

void loop_end_wait(void)
{
    pthread_mutex_lock(&serving.loop->mutex);
    serving.loop->waiters--;
    pthread_mutex_unlock(&serving.loop->mutex);
}

/* For the watcher, before its turn begins. */
static bool continues_stream(struct loop *loop)
{
    struct device_read last = loop->last_read;
    bool follows = device_request_reads(&loop->last_read) && loop->last_read.id == last.id &&
                   loop->last_read.start == last.end;
    loop->reads_in_order = follows ? min_u32(loop->reads_in_order + 1, STREAM_READS) : 0;
    return loop->reads_in_order == STREAM_READS;
}

/* Returns whether the thread is the watcher afterwards. */
static bool serve(struct loop *loop, const struct fuse_buf *request)
{
    bool is_stream = continues_stream(loop);
    int64_t start_ns = is_stream ? clock_steady_ns() : 0;
    serving = (struct serving){loop, ++loop->turn};
    if (is_stream ? !loop->read_was_quick : device_request_may_be_slow())
        loop_step_aside();
    else if (loop->watchdog_sleeps && atomic_exchange(&loop->watchdog_sleeps, false))
        (void)eventfd_write(loop->bell, 1);
    fuse_session_process_buf(loop->session, request);
    if (is_stream)
        loop->read_was_quick = clock_steady_ns() - start_ns < QUICK_READ_NS;
    return end_turn(loop, serving.turn) || begin_watch(loop, false);
}

static void serve_while_busy(struct loop *loop, struct inbox *inbox)
{
    for (bool watches = begin_watch(loop, true); watches;) {
        int result = receive(loop, &inbox->request);
        if (result > 0) {
            inbox->touched_bytes = max_u64(inbox->touched_bytes, (uint64_t)result);
            watches = serve(loop, &inbox->request);
        } else if (result != -EINTR) {
            if (result != -EAGAIN)
                end_loop(loop, result);
            end_watch(loop, true);
            watches = false;
        }
    }
}

/* free() might keep the pages, so this drops those that lie wholly in the buffer. */
static void shed(struct inbox *inbox)
{
    size_t page_bytes = (size_t)getpagesize();
    size_t skipped = -(uintptr_t)inbox->request.mem % page_bytes;
    (void)madvise((char *)inbox->request.mem + skipped,
                  excess_u64(inbox->touched_bytes, skipped) / page_bytes * page_bytes,
                  MADV_DONTNEED);
    inbox->touched_bytes = 0;
}

static void *work(void *context)
{
    struct inbox *inbox = context;
    struct loop *loop = inbox->loop;
    while (!fuse_session_exited(loop->session)) {
        int events = epoll_wait(loop->epoll, &(struct epoll_event){0}, 1,
                                inbox->touched_bytes > KEPT_BYTES ? SHED_MS : -1);
        if (events > 0)
            serve_while_busy(loop, inbox);
        else if (events == 0)
            shed(inbox);
    }
    return NULL;
}

/* It sleeps once no request has come for a while. */
static void run_watchdog(struct loop *loop)
{
    for (uint32_t idle_ticks = 0; !fuse_session_exited(loop->session);) {
        loop->watchdog_sleeps = idle_ticks >= IDLE_TICKS_MAX;
        uint64_t turn = loop->turn;
        bool is_serving = turn % 2 == 1;
        int rings = poll(&(struct pollfd){.fd = loop->bell, .events = POLLIN}, 1,
                         idle_ticks >= IDLE_TICKS_MAX && !is_serving ? -1 : TICK_MS);
        if (rings > 0)
            (void)eventfd_read(loop->bell, &(eventfd_t){0});
        else if (is_serving && end_turn(loop, turn))
            end_watch(loop, false);
        idle_ticks = rings == 0 && loop->turn == turn ? idle_ticks + 1 : 0;
    }
}

static bool enlist(int epoll, int fd, uint32_t events)
{
    return epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){.events = events}) == 0;
}

static int start(struct loop *loop)
{
    if ((loop->epoll = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
        (loop->relay = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
        (loop->end = eventfd(0, EFD_CLOEXEC)) < 0 || (loop->bell = eventfd(0, EFD_CLOEXEC)) < 0 ||
        !enlist(loop->relay, fuse_session_fd(loop->session), EPOLLIN) ||
        !enlist(loop->epoll, loop->relay, EPOLLIN | EPOLLONESHOT) ||
        !enlist(loop->epoll, loop->end, EPOLLIN))
        return -errno;
    /* No thread serves until the mutex is free, so a failure comes before the mount is usable. */
    pthread_mutex_lock(&loop->mutex);
    int result = 0;
    while (result == 0 && loop->thread_count < THREADS_MIN)
        result = add_thread(loop);
    if (result < 0)
        end_loop(loop, result);
    pthread_mutex_unlock(&loop->mutex);
    return result;
}

int loop_run(struct fuse_session *session)
{
    struct loop loop = {.session = session,
                        .epoll = -1,
                        .relay = -1,
                        .end = -1,
                        .bell = -1,
                        .mutex = PTHREAD_MUTEX_INITIALIZER};
    int result = device_take_over(session);
    if (result == 0)
        result = start(&loop);
    if (result == 0)
        run_watchdog(&loop);
    pthread_mutex_lock(&loop.mutex);
    end_loop(&loop, result);
    uint32_t count = loop.thread_count;
    pthread_mutex_unlock(&loop.mutex);
    for (uint32_t i = 0; i < count; i++)
        pthread_join(loop.threads[i], NULL);
    for (uint32_t i = 0; i < THREADS_MAX; i++)
        free(loop.inboxes[i].request.mem);
    close(loop.epoll);
    close(loop.relay);
    close(loop.end);
    close(loop.bell);
    return loop.error;
}
