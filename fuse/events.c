#include "fuse/events.h"

#include "base/arith.h"
#include "fuse/daemon.h"
#include "fuse/inotify.h"

#include <unistd.h>

enum {
    DEEDS_PER_BATCH = 64,
    /* A deed fails if a program looks at its name just then, or has its file open. */
    TRIES = 4,
    FIRST_RETRY_US = 2000,
    /* After a search for watchers it rests so many times as long, and switches gather meanwhile. */
    REST_FACTOR = 4,
    REST_US_MAX = 200000,
    FIRST_REST_US = 3000, /* leaves the processors to the command until it has returned */
    PAUSE_US = 1000,
    AWAIT_PAUSES = 2000,
    /* A command waits for the events of at most so many names and inodes, and only so long. */
    AWAITED_MAX = 256,
    COMMAND_PAUSE_US = 200,
    COMMAND_PAUSES = 500,
};

struct audience {
    struct watchers watchers;
    struct daemon *daemon;
    struct set numbers;
    bool is_unknown; /* so any inode that the kernel has may be watched */
};

static uint64_t number_of(struct daemon *daemon, struct fs_ref ref)
{
    return inode_number(&daemon->tags, ref.view, ref.ino);
}

static bool watch(const struct watchers *watchers, struct fs_ref inode)
{
    const struct audience *audience = (const struct audience *)watchers;
    struct daemon *daemon = audience->daemon;
    return audience->is_unknown ? nodes_find(&daemon->nodes, inode) != 0
                                : set_has(&audience->numbers, number_of(daemon, inode));
}

static struct audience find_audience(struct daemon *daemon)
{
    struct audience audience = {{watch}, .daemon = daemon};
    audience.is_unknown = (daemon->options->admits_others && geteuid() != 0) ||
                          inotify_list_watched(daemon->device, &audience.numbers) < 0;
    return audience;
}

/* Returns false if no more can be replayed. */
static bool try_batch(struct daemon *daemon, struct view_id view, struct deed *deeds, size_t count)
{
    for (; !notifiers_are_stopping(daemon); usleep(PAUSE_US)) {
        daemon->events.is_replaying = true;
        bool is_paused = daemon->expected_unmounts > 0;
        int result = is_paused ? 0 : replay_deeds(daemon, view, deeds, count);
        daemon->events.is_replaying = false;
        if (!is_paused)
            return result == 0;
    }
    return false;
}

static bool replay_batch(struct daemon *daemon, struct view_id view, struct deed *deeds,
                         size_t count)
{
    bool is_due = true;
    for (unsigned tries = 0; tries < TRIES && is_due; tries++) {
        if (tries > 0)
            usleep((useconds_t)FIRST_RETRY_US << 2 * (tries - 1));
        if (!try_batch(daemon, view, deeds, count))
            return false;
        is_due = false;
        for (size_t i = 0; i < count; i++)
            is_due |= !deeds[i].is_done;
    }
    return true;
}

/* Without memory for all the deeds, a part is better than none. */
static void raise_events(struct audience *audience, const struct switched *switched)
{
    struct daemon *daemon = audience->daemon;
    struct buffer deeds = {0};
    daemon->events.current = switched->awaited_as;
    (void)deeds_list(daemon->fs, switched, &audience->watchers, &deeds);
    for (size_t first = 0, end; first < deeds.length / sizeof(struct deed); first = end) {
        end = min_u64(first + DEEDS_PER_BATCH, deeds.length / sizeof(struct deed));
        if (!replay_batch(daemon, switched->view, (struct deed *)deeds.data + first, end - first))
            break;
        for (size_t i = first; i < end; i++) {
            struct deed deed = ((const struct deed *)deeds.data)[i];
            if (!deed.is_done)
                (void)deeds_stand_in(&deed, &deeds);
        }
    }
    buffer_free(&deeds);
}

static void free_all(struct buffer *list)
{
    struct switched *all = list->data;
    for (size_t i = 0; i < list->length / sizeof *all; i++)
        fs_changes_free(&all[i].changes);
    buffer_free(list);
}

static bool take_waiting(struct daemon *daemon, struct buffer *taken)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    bool has_any = daemon->events.waiting.length > 0 && !daemon->stopping;
    daemon->events.has_job = has_any;
    if (has_any) {
        *taken = daemon->events.waiting;
        daemon->events.waiting = (struct buffer){0};
    }
    pthread_mutex_unlock(&daemon->notice_mutex);
    return has_any;
}

static void count_served(struct daemon *daemon, size_t count)
{
    struct events *events = &daemon->events;
    pthread_mutex_lock(&daemon->notice_mutex);
    events->served += count;
    if (events->served == events->expected) {
        set_free(&events->named);
        events->has_lost_track = false;
    }
    pthread_mutex_unlock(&daemon->notice_mutex);
}

static void rest(const struct events *events, uint64_t rest_us)
{
    for (uint64_t pauses = rest_us / PAUSE_US; pauses > 0 && events->awaited <= events->served;
         pauses--)
        usleep(PAUSE_US);
}

/* The search comes after the switch, so it finds whoever may have seen the state before. */
static void work(struct job *job)
{
    struct daemon *daemon = job->daemon;
    rest(&daemon->events, FIRST_REST_US);
    for (struct buffer taken; take_waiting(daemon, &taken);) {
        int64_t start_ns = clock_steady_ns();
        struct audience audience = find_audience(daemon);
        uint64_t search_us = (uint64_t)(clock_steady_ns() - start_ns) / 1000;
        const struct switched *all = taken.data;
        for (size_t i = 0; i < taken.length / sizeof *all; i++)
            if (audience.is_unknown || audience.numbers.count > 0)
                raise_events(&audience, &all[i]);
        set_free(&audience.numbers);
        count_served(daemon, taken.length / sizeof *all);
        free_all(&taken);
        rest(&daemon->events, min_u64(REST_FACTOR * search_us, REST_US_MAX));
    }
}

void events_expect(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->events.expected++;
    pthread_mutex_unlock(&daemon->notice_mutex);
}

static uint64_t key_of(struct fs_ref parent, const char *name, uint64_t ino)
{
    uint64_t place = fs_name_hash(fs_name_hash(parent.view.number, "") ^ parent.ino, name);
    return fs_name_hash(place + ino, "");
}

void events_note_named(struct daemon *daemon, struct fs_ref parent, const char *name, uint64_t ino)
{
    struct events *events = &daemon->events;
    if (events->served == events->expected)
        return;
    uint64_t key = key_of(parent, name, ino);
    pthread_mutex_lock(&daemon->notice_mutex);
    if (events->served != events->expected)
        events->has_lost_track |= set_add(&events->named, key) < 0;
    pthread_mutex_unlock(&daemon->notice_mutex);
}

void events_note_renamed(struct daemon *daemon, struct fs_ref parent, const char *name)
{
    struct fs_attr attr;
    if (daemon->events.served != daemon->events.expected &&
        fs_lookup(daemon->fs, parent, name, &attr) == 0 && S_ISDIR(attr.mode))
        events_note_named(daemon, parent, name, attr.ino);
}

bool events_may_have_named(struct daemon *daemon, struct fs_ref parent, const char *name,
                           uint64_t ino)
{
    uint64_t key = key_of(parent, name, ino);
    pthread_mutex_lock(&daemon->notice_mutex);
    bool may_have = daemon->events.has_lost_track || set_has(&daemon->events.named, key);
    pthread_mutex_unlock(&daemon->notice_mutex);
    return may_have;
}

static bool is_worth_awaiting(struct fs *fs, const struct switched *switched)
{
    const struct fs_changes *changes = &switched->changes;
    struct fs_ref ref = {.view = switched->view};
    struct fs_attr attr;
    const char *name;
    const uint64_t *inos = changes->inos.data;
    size_t count = changes->inos.length / sizeof *inos;
    for (size_t at = 0;
         count <= AWAITED_MAX && fs_changes_next_name(&changes->names, &at, &ref.ino, &name);)
        count++;
    if (count > AWAITED_MAX)
        return false;
    for (size_t at = 0; fs_changes_next_name(&changes->names, &at, &ref.ino, &name);)
        if (fs_lookup(fs, ref, name, &attr) == 0 && S_ISDIR(attr.mode))
            return true;
    for (size_t i = 0; i < changes->inos.length / sizeof *inos; i++)
        if (fs_getattr(fs, (struct fs_ref){ref.view, inos[i]}, &attr) == 0 && is_program(attr.mode))
            return true;
    return false;
}

void events_post(struct daemon *daemon, struct switched *switched)
{
    if (is_worth_awaiting(daemon->fs, switched))
        daemon->events.awaited = switched->awaited_as = daemon->events.expected;
    pthread_mutex_lock(&daemon->notice_mutex);
    if (buffer_append(&daemon->events.waiting, switched, sizeof *switched) < 0) {
        fs_changes_free(&switched->changes);
        daemon->events.served++;
    }
    bool needs_job = !daemon->events.has_job;
    daemon->events.has_job = true;
    pthread_mutex_unlock(&daemon->notice_mutex);
    struct job job = {.daemon = daemon, .work = work};
    if (needs_job && !job_detach(&job, sizeof job)) {
        pthread_mutex_lock(&daemon->notice_mutex);
        daemon->events.has_job = false;
        pthread_mutex_unlock(&daemon->notice_mutex);
    }
}

void events_await(struct daemon *daemon)
{
    uint64_t awaited = daemon->events.awaited;
    for (int pauses = 0; pauses < COMMAND_PAUSES && daemon->events.served < awaited; pauses++)
        usleep(COMMAND_PAUSE_US);
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->events.released = max_u64(daemon->events.released, awaited);
    pthread_mutex_unlock(&daemon->notice_mutex);
}

bool events_are_awaited(const struct events *events)
{
    return events->current > events->released;
}

void events_await_pause(struct daemon *daemon)
{
    for (int pauses = 0; pauses < AWAIT_PAUSES && daemon->events.is_replaying; pauses++)
        usleep(PAUSE_US);
}

void events_free(struct events *events)
{
    free_all(&events->waiting);
    set_free(&events->named);
}
