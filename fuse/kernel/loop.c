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
    /* Polling that keeps failing only takes a core from the caller. Each failure in a row, up to
     * this many, doubles the number of polls that are skipped. */
    FAILURES_MAX = 8,
    TICK_MS = 2,
    IDLE_TICKS_MAX = 25,
    /* A stream is this many reads, each starting where the last one ended, with no other request
     * between. */
    STREAM_READS = 16,
    /* If a read of a stream takes longer, serving two at once is worth waking a thread. */
    QUICK_READ_NS = 150000,
    /* A thread that sleeps this long gives back the pages that a large request has touched. */
    RELEASE_MS = 20,
    KEPT_BYTES = 16 * 1024,
};

/* One thread, with the buffer in which it receives its requests. */
struct worker {
    struct loop *loop;
    struct fuse_buf request;
    size_t touched_bytes;
};

struct loop {
    struct fuse_session *session;
    /* The device wakes an epoll even if that has asked for no event, whereas a nested epoll does
     * not. So the threads sleep on `epoll`, which holds `end` and `device_epoll`, and only
     * `device_epoll` holds the device. */
    int epoll, device_epoll;
    int end, watchdog_wake; /* eventfds: for all threads at the end, and for the watchdog */
    _Atomic bool watchdog_sleeps;
    /* Odd while the leader serves a request. The leader and the watchdog race to make it even
     * again, and the winner decides who leads next. */
    _Atomic uint64_t turn;
    _Atomic int error;
    _Atomic bool read_was_quick; /* the latest read of a stream */

    pthread_mutex_t mutex;
    pthread_t threads[THREADS_MAX];
    struct worker workers[THREADS_MAX];
    uint32_t thread_count;
    uint32_t waiters; /* see loop_begin_wait() */
    uint32_t sleepers;
    bool has_leader; /* which will look at the device again soon */

    /* Only the leader uses the rest. */
    uint32_t failures;
    uint32_t polls_to_skip;
    struct device_read last_read;
    uint32_t reads_in_order;
};

/* The turn that the calling thread has begun as the leader. `loop` is NULL in other threads. */
static _Thread_local struct serving {
    struct loop *loop;
    uint64_t turn;
} serving;

/* The latest turn that has begun. It is global, since a process serves one mount. */
static _Atomic uint64_t latest_turn;

static void *work(void *context);

uint64_t loop_activity(void)
{
    return latest_turn;
}

static void end_loop(struct loop *loop, int error)
{
    if (error < 0)
        loop->error = error;
    fuse_session_exit(loop->session);
    (void)eventfd_write(loop->end, 1);
    (void)eventfd_write(loop->watchdog_wake, 1);
}

static void arm(struct loop *loop, bool is_armed)
{
    struct epoll_event event = {.events = EPOLLONESHOT | (is_armed ? EPOLLIN : 0)};
    if (epoll_ctl(loop->epoll, EPOLL_CTL_MOD, loop->device_epoll, &event) < 0)
        end_loop(loop, -errno);
}

/* Needs the mutex. */
static int add_thread(struct loop *loop)
{
    if (loop->thread_count == THREADS_MAX || fuse_session_exited(loop->session))
        return -EAGAIN;
    struct worker *worker = &loop->workers[loop->thread_count];
    worker->loop = loop;
    int error = -device_allocate(loop->session, &worker->request);
    if (error == 0)
        error = pthread_create(&loop->threads[loop->thread_count], NULL, work, worker);
    loop->thread_count += error == 0;
    loop->sleepers += error == 0;
    return -error;
}

/* Makes the thread the leader. If there is one already, returns false and counts the thread as
 * asleep. */
static bool begin_leading(struct loop *loop, bool was_asleep)
{
    pthread_mutex_lock(&loop->mutex);
    bool leads = !loop->has_leader;
    loop->has_leader = true;
    loop->sleepers = loop->sleepers - was_asleep + !leads;
    if (leads && !was_asleep) /* a wake-up has already disarmed the one-shot event */
        arm(loop, false);
    pthread_mutex_unlock(&loop->mutex);
    return leads;
}

static void end_leading(struct loop *loop, bool goes_to_sleep)
{
    pthread_mutex_lock(&loop->mutex);
    loop->has_leader = false;
    loop->sleepers += goes_to_sleep;
    if (loop->sleepers == 0)
        (void)add_thread(loop); /* on failure, requests wait until a thread is free */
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

void loop_hand_off(void)
{
    if (serving.loop && end_turn(serving.loop, serving.turn))
        end_leading(serving.loop, false);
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

/* Whether the request just received belongs to a stream. The leader calls it before its turn
 * begins. */
static bool continues_stream(struct loop *loop)
{
    struct device_read last = loop->last_read;
    bool follows = device_request_reads(&loop->last_read) && loop->last_read.id == last.id &&
                   loop->last_read.start == last.end;
    loop->reads_in_order = follows ? min_u32(loop->reads_in_order + 1, STREAM_READS) : 0;
    return loop->reads_in_order == STREAM_READS;
}

/* Serves one request. Returns whether the thread is still the leader afterwards. */
static bool serve(struct loop *loop, const struct fuse_buf *request)
{
    bool is_stream = continues_stream(loop);
    int64_t start_ns = is_stream ? clock_steady_ns() : 0;
    serving = (struct serving){loop, ++loop->turn};
    atomic_store_explicit(&latest_turn, serving.turn, memory_order_relaxed);
    if (is_stream ? !loop->read_was_quick : device_request_may_be_slow())
        loop_hand_off();
    else if (loop->watchdog_sleeps && atomic_exchange(&loop->watchdog_sleeps, false))
        (void)eventfd_write(loop->watchdog_wake, 1);
    fuse_session_process_buf(loop->session, request);
    if (is_stream)
        loop->read_was_quick = clock_steady_ns() - start_ns < QUICK_READ_NS;
    return end_turn(loop, serving.turn) || begin_leading(loop, false);
}

static void serve_while_busy(struct loop *loop, struct worker *worker)
{
    for (bool leads = begin_leading(loop, true); leads;) {
        int result = receive(loop, &worker->request);
        if (result > 0) {
            worker->touched_bytes = max_u64(worker->touched_bytes, (uint64_t)result);
            leads = serve(loop, &worker->request);
        } else if (result != -EINTR) {
            if (result != -EAGAIN)
                end_loop(loop, result);
            end_leading(loop, true);
            leads = false;
        }
    }
}

/* free() might keep the pages, so this drops those that lie wholly in the buffer. */
static void release_pages(struct worker *worker)
{
    size_t page_bytes = (size_t)getpagesize();
    size_t skipped = -(uintptr_t)worker->request.mem % page_bytes;
    (void)madvise((char *)worker->request.mem + skipped,
                  excess_u64(worker->touched_bytes, skipped) / page_bytes * page_bytes,
                  MADV_DONTNEED);
    worker->touched_bytes = 0;
}

static void *work(void *context)
{
    struct worker *worker = context;
    struct loop *loop = worker->loop;
    while (!fuse_session_exited(loop->session)) {
        int events = epoll_wait(loop->epoll, &(struct epoll_event){0}, 1,
                                worker->touched_bytes > KEPT_BYTES ? RELEASE_MS : -1);
        if (events > 0)
            serve_while_busy(loop, worker);
        else if (events == 0)
            release_pages(worker);
    }
    return NULL;
}

/* Hands off for a leader that has spent a whole tick on one request. The watchdog sleeps once no
 * request has come for a while. */
static void run_watchdog(struct loop *loop)
{
    for (uint32_t idle_ticks = 0; !fuse_session_exited(loop->session);) {
        loop->watchdog_sleeps = idle_ticks >= IDLE_TICKS_MAX;
        uint64_t turn = loop->turn;
        bool is_serving = turn % 2 == 1;
        int wakeups = poll(&(struct pollfd){.fd = loop->watchdog_wake, .events = POLLIN}, 1,
                           idle_ticks >= IDLE_TICKS_MAX && !is_serving ? -1 : TICK_MS);
        if (wakeups > 0)
            (void)eventfd_read(loop->watchdog_wake, &(eventfd_t){0});
        else if (is_serving && end_turn(loop, turn))
            end_leading(loop, false);
        idle_ticks = wakeups == 0 && loop->turn == turn ? idle_ticks + 1 : 0;
    }
}

static bool add_to_epoll(int epoll, int fd, uint32_t events)
{
    return epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){.events = events}) == 0;
}

static int start(struct loop *loop)
{
    if ((loop->epoll = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
        (loop->device_epoll = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
        (loop->end = eventfd(0, EFD_CLOEXEC)) < 0 ||
        (loop->watchdog_wake = eventfd(0, EFD_CLOEXEC)) < 0 ||
        !add_to_epoll(loop->device_epoll, fuse_session_fd(loop->session), EPOLLIN) ||
        !add_to_epoll(loop->epoll, loop->device_epoll, EPOLLIN | EPOLLONESHOT) ||
        !add_to_epoll(loop->epoll, loop->end, EPOLLIN))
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
                        .device_epoll = -1,
                        .end = -1,
                        .watchdog_wake = -1,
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
        free(loop.workers[i].request.mem);
    close(loop.epoll);
    close(loop.device_epoll);
    close(loop.end);
    close(loop.watchdog_wake);
    return loop.error;
}
