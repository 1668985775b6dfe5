#include "fuse/events/events.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/env.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/events/call.h"
#include "fuse/events/caller.h"
#include "fuse/events/inotify.h"
#include "fuse/events/new_directories.h"
#include "fuse/events/plan.h"
#include "fuse/events/queue.h"
#include "fuse/events/state.h"
#include "fuse/kernel/device.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/unmount.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    /* A call fails if a program looks at its name just then, or has its file open. */
    TRIES = 4,
    FIRST_RETRY_US = 2000,
    /* A round stops at once to take in further switches only this often, or they could starve it.
     * Later it stops only between batches, and only for a program that is held. */
    INTERRUPTIONS_MAX = 8,
    /* After a search for watchers the job rests this many times as long, and switches gather
     * meanwhile. */
    REST_FACTOR = 4,
    REST_US_MAX = 200000,
    FIRST_REST_US = 3000, /* leaves the processors to the command until it has returned */
    PAUSE_US = 1000,
    AWAIT_PAUSES = 2000,
    /* A command waits only for the events of a switch with at most this many names and inodes. */
    AWAITED_MAX = 256,
    COMMAND_PAUSE_US = 200,
    COMMAND_PAUSES = 500,
};

struct watched {
    struct watchers watchers;
    struct daemon *daemon;
    struct set numbers;
    bool is_unknown; /* any inode that the kernel has may be watched */
};

/* The switches whose events are being raised together. */
struct round {
    struct daemon *daemon;
    struct buffer switches; /* struct finished_switch; the calls point into these */
    struct call_queue queue;
    uint64_t last; /* the last one's number */
    bool may_be_interrupted;
    uint64_t search_us;
    size_t planned; /* how many of the switches have had all their calls queued */
};

static uint64_t number_of(struct daemon *daemon, struct fs_ref ref)
{
    return inode_number(daemon->tags, ref.view, ref.ino);
}

static bool watch(const struct watchers *watchers, struct fs_ref inode)
{
    const struct watched *watched = (const struct watched *)watchers;
    struct daemon *daemon = watched->daemon;
    return watched->is_unknown ? nodes_find(daemon->nodes, inode) != 0
                               : set_has(&watched->numbers, number_of(daemon, inode));
}

/* /proc does not show the watches of every process that may use the mount. */
static struct watched find_watched(struct daemon *daemon)
{
    struct watched watched = {{watch}, .daemon = daemon};
    watched.is_unknown = (daemon->options->admits_others && geteuid() != 0) ||
                         device_has_seen_outsider() ||
                         inotify_list_watched(daemon->device, &watched.numbers) < 0;
    return watched;
}

/* Makes the calls once no unmount is expected. Like run_batch() and run_queue(), it returns what
 * make_event_calls() does, or -ESHUTDOWN. */
static int try_batch(const struct round *round, struct event_call *calls, size_t count)
{
    struct daemon *daemon = round->daemon;
    uint64_t last = round->may_be_interrupted ? round->last : UINT64_MAX;
    for (; !jobs_are_stopping(daemon); usleep(PAUSE_US)) {
        daemon->events->is_calling = true;
        bool is_paused = unmounts_expected() > 0;
        int result = is_paused ? 0 : make_event_calls(daemon, calls, count, last);
        daemon->events->is_calling = false;
        if (!is_paused)
            return result;
    }
    return -ESHUTDOWN;
}

static int run_batch(const struct round *round, struct event_call *calls, size_t count)
{
    bool is_due = true;
    int result = 0;
    for (unsigned tries = 0; tries < TRIES && is_due && result == 0; tries++) {
        if (tries > 0)
            usleep((useconds_t)FIRST_RETRY_US << 2 * (tries - 1));
        result = try_batch(round, calls, count);
        is_due = false;
        for (size_t i = 0; i < count; i++)
            is_due |= !calls[i].is_done;
    }
    return result;
}

static int run_queue(struct round *round, bool only_urgent)
{
    const struct events *events = round->daemon->events;
    struct event_call *batch;
    for (size_t count; (!only_urgent || call_queue_has_urgent(&round->queue)) &&
                       (count = call_queue_peek(&round->queue, &batch)) > 0;) {
        int result = run_batch(round, batch, count);
        if (result < 0)
            return result;
        call_queue_pop(&round->queue, count);
        if (events->directories.held > 0 && events->rearranged > round->last)
            return -EINTR;
    }
    return 0;
}

static void free_all(struct buffer *list)
{
    struct finished_switch *all = list->data;
    for (size_t i = 0; i < list->length / sizeof *all; i++)
        finished_switch_free(&all[i]);
    buffer_free(list);
}

/* Whether switches are waiting. If not, the job must end. */
static bool has_waiting(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->events->mutex);
    bool has_any = daemon->events->waiting.length > 0 && !jobs_are_stopping(daemon);
    daemon->events->has_job = has_any;
    pthread_mutex_unlock(&daemon->events->mutex);
    return has_any;
}

/* Moves the waiting switches into the round. Without memory they go on waiting. */
static void take_waiting(struct round *round)
{
    struct daemon *daemon = round->daemon;
    struct buffer *waiting = &daemon->events->waiting;
    pthread_mutex_lock(&daemon->events->mutex);
    round->last = daemon->events->posted;
    if (!round->switches.data) {
        round->switches = *waiting;
        *waiting = (struct buffer){0};
    } else if (buffer_append(&round->switches, waiting->data, waiting->length) == 0) {
        waiting->length = 0;
    }
    pthread_mutex_unlock(&daemon->events->mutex);
}

/* Queues one part of the calls of the round's switches from `first` on. Without memory for all the
 * calls, some are better than none. */
static void plan_switches(struct round *round, size_t first, const struct watched *watched,
                          enum plan_part part)
{
    bool has_watchers = watched->is_unknown || watched->numbers.count > 0;
    struct finished_switch *all = round->switches.data;
    for (size_t i = first; has_watchers && i < round->switches.length / sizeof *all; i++) {
        struct buffer calls = {0};
        (void)plan_calls(round->daemon->fs, &all[i], &watched->watchers, part, &calls);
        call_queue_add(&round->queue, &calls);
        buffer_free(&calls);
    }
}

/* Takes the waiting switches into the round, and makes the calls of all. The search for watchers
 * comes after the switches, so it finds whoever may have seen the state before. */
static int serve_waiting(struct round *round)
{
    size_t first_new = round->switches.length / sizeof(struct finished_switch);
    take_waiting(round);
    int64_t start_ns = clock_steady_ns();
    struct watched watched = find_watched(round->daemon);
    round->search_us += (uint64_t)(clock_steady_ns() - start_ns) / 1000;

    plan_switches(round, first_new, &watched, PLAN_DIRECTORIES);
    call_queue_sort(&round->queue, round->daemon->fs);
    int result = run_queue(round, true);
    if (result != -EINTR)
        new_directories_announce(round->daemon, round->last);
    if (result == 0) {
        plan_switches(round, round->planned, &watched, PLAN_THE_REST);
        call_queue_sort(&round->queue, round->daemon->fs);
        round->planned = round->switches.length / sizeof(struct finished_switch);
        result = run_queue(round, false);
    }
    set_free(&watched.numbers);
    return result;
}

/* A switch that makes or moves a directory interrupts the round and joins it, because the calls
 * that are left might enter that directory. */
static void run_round(struct round *round)
{
    const struct events *events = round->daemon->events;
    for (int interruptions = 0;; interruptions++) {
        round->may_be_interrupted = interruptions < INTERRUPTIONS_MAX;
        if (serve_waiting(round) != -EINTR)
            return;
        for (uint64_t cause = events->rearranged; events->posted < cause;)
            usleep(COMMAND_PAUSE_US);
    }
}

static void count_served(struct daemon *daemon, size_t count)
{
    struct events *events = daemon->events;
    pthread_mutex_lock(&daemon->events->mutex);
    events->served += count;
    if (events->served == events->expected) {
        set_free(&events->directories.in_use);
        events->directories.has_lost_track = false;
    }
    pthread_mutex_unlock(&daemon->events->mutex);
}

static bool is_awaited(const struct events *events)
{
    return events->awaited > events->served || events->directories.held > 0;
}

static void rest(const struct events *events, uint64_t rest_us)
{
    for (uint64_t pauses = rest_us / PAUSE_US; pauses > 0 && !is_awaited(events); pauses--)
        usleep(PAUSE_US);
}

static void work(struct job *job)
{
    struct daemon *daemon = job->daemon;
    rest(daemon->events, FIRST_REST_US);
    while (has_waiting(daemon)) {
        struct round round = {.daemon = daemon};
        run_round(&round);
        count_served(daemon, round.switches.length / sizeof(struct finished_switch));
        call_queue_free(&round.queue);
        free_all(&round.switches);
        rest(daemon->events, min_u64(REST_FACTOR * round.search_us, REST_US_MAX));
    }
}

static bool is_small(const struct fs_changes *changes)
{
    uint64_t directory;
    const char *name;
    size_t count = changes->inos.length / sizeof(uint64_t);
    for (size_t at = 0;
         count <= AWAITED_MAX && fs_changes_next_name(&changes->names, &at, &directory, &name);)
        count++;
    return count <= AWAITED_MAX;
}

static bool names_directory(struct fs *fs, const struct finished_switch *change)
{
    struct fs_ref parent = {.view = change->view};
    struct fs_attr attr;
    const char *name;
    for (size_t at = 0; fs_changes_next_name(&change->changes.names, &at, &parent.ino, &name);)
        if (fs_peek(fs, parent, name, &attr) == 0 && S_ISDIR(attr.mode))
            return true;
    return false;
}

static bool changes_program(struct fs *fs, const struct finished_switch *change)
{
    const uint64_t *inos = change->changes.inos.data;
    struct fs_attr attr;
    for (size_t i = 0; i < change->changes.inos.length / sizeof *inos; i++)
        if (fs_getattr(fs, (struct fs_ref){change->view, inos[i]}, &attr) == 0 &&
            is_program(attr.mode))
            return true;
    return false;
}

/* A large switch is not looked through while it holds the gate. */
void events_expect(struct daemon *daemon, const struct finished_switch *change)
{
    bool rearranges = is_small(&change->changes) ? names_directory(daemon->fs, change)
                                                 : change->changes.names.length > 0;
    pthread_mutex_lock(&daemon->events->mutex);
    daemon->events->expected++;
    if (rearranges)
        daemon->events->rearranged = daemon->events->expected;
    pthread_mutex_unlock(&daemon->events->mutex);
    if (rearranges)
        new_directories_expect(daemon, daemon->events->expected, change->view,
                               &change->changes.names);
}

void events_post(struct daemon *daemon, struct finished_switch *change)
{
    uint64_t number = daemon->events->expected;
    if (is_small(&change->changes) &&
        (daemon->events->rearranged == number || changes_program(daemon->fs, change)))
        daemon->events->awaited = number;
    pthread_mutex_lock(&daemon->events->mutex);
    daemon->events->posted = number;
    bool is_queued = buffer_append(&daemon->events->waiting, change, sizeof *change) == 0;
    bool needs_job = !daemon->events->has_job;
    daemon->events->has_job = true;
    pthread_mutex_unlock(&daemon->events->mutex);
    if (!is_queued) {
        new_directories_announce(daemon, number);
        finished_switch_free(change);
        count_served(daemon, 1);
    }
    struct job job = {.daemon = daemon, .work = work};
    if (needs_job && !job_detach(&job, sizeof job)) {
        pthread_mutex_lock(&daemon->events->mutex);
        daemon->events->has_job = false;
        pthread_mutex_unlock(&daemon->events->mutex);
    }
}

void events_await(struct daemon *daemon)
{
    const struct events *events = daemon->events;
    uint64_t awaited = events->awaited;
    for (int pauses = 0; pauses < COMMAND_PAUSES && events->served < awaited; pauses++)
        usleep(COMMAND_PAUSE_US);
}

void events_await_pause(struct daemon *daemon)
{
    for (int pauses = 0; pauses < AWAIT_PAUSES && daemon->events->is_calling; pauses++)
        usleep(PAUSE_US);
}

struct events *events_new(void)
{
    struct events *events = calloc(1, sizeof *events);
    if (!events)
        return NULL;
    pthread_mutex_init(&events->mutex, NULL);
    pthread_mutex_init(&events->current.mutex, NULL);
    pthread_mutex_init(&events->exec_hold.mutex, NULL);
    pthread_cond_init(&events->directories.released, NULL);
    return events;
}

void events_free(struct events *events)
{
    if (!events)
        return;
    free_all(&events->waiting);
    buffer_free(&events->directories.untold);
    buffer_free(&events->directories.guards);
    set_free(&events->directories.in_use);
    free(events);
}
