#include "fuse/events/events.h"

#include "base/arith.h"
#include "fuse/events/queue.h"
#include "fuse/daemon.h"
#include "fuse/events/inotify.h"

#include <errno.h>
#include <unistd.h>

enum {
    /* A deed fails if a program looks at its name just then, or has its file open. */
    TRIES = 4,
    FIRST_RETRY_US = 2000,
    /* A replay stops to take in further switches only so often, or they could starve it. */
    INTERRUPTIONS_MAX = 8,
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

/* The switches that are being replayed together. */
struct round {
    struct daemon *daemon;
    struct buffer switches; /* struct switched; the deeds point into these */
    struct agenda agenda;
    uint64_t last; /* the number of the last of them, or UINT64_MAX once no other may interrupt */
    uint64_t search_us;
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

/* These three return what replay_deeds() does, or -ESHUTDOWN. */
static int try_batch(const struct round *round, struct deed *deeds, size_t count)
{
    struct daemon *daemon = round->daemon;
    for (; !notifiers_are_stopping(daemon); usleep(PAUSE_US)) {
        daemon->events.is_replaying = true;
        bool is_paused = daemon->expected_unmounts > 0;
        int result = is_paused ? 0 : replay_deeds(daemon, deeds, count, round->last);
        daemon->events.is_replaying = false;
        if (!is_paused)
            return result;
    }
    return -ESHUTDOWN;
}

static int replay_batch(const struct round *round, struct deed *deeds, size_t count)
{
    bool is_due = true;
    int result = 0;
    for (unsigned tries = 0; tries < TRIES && is_due && result == 0; tries++) {
        if (tries > 0)
            usleep((useconds_t)FIRST_RETRY_US << 2 * (tries - 1));
        result = try_batch(round, deeds, count);
        is_due = false;
        for (size_t i = 0; i < count; i++)
            is_due |= !deeds[i].is_done;
    }
    return result;
}

static int replay_agenda(struct round *round)
{
    struct deed *batch;
    for (size_t count; (count = agenda_peek(&round->agenda, &batch)) > 0;) {
        int result = replay_batch(round, batch, count);
        if (result < 0)
            return result;
        agenda_pass(&round->agenda, count);
    }
    return 0;
}

static void free_all(struct buffer *list)
{
    struct switched *all = list->data;
    for (size_t i = 0; i < list->length / sizeof *all; i++)
        switched_free(&all[i]);
    buffer_free(list);
}

/* If there are none, the job must end. */
static bool has_waiting(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    bool has_any = daemon->events.waiting.length > 0 && !daemon->stopping;
    daemon->events.has_job = has_any;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return has_any;
}

/* Without memory they go on waiting. */
static void take_waiting(struct round *round)
{
    struct daemon *daemon = round->daemon;
    struct buffer *waiting = &daemon->events.waiting;
    pthread_mutex_lock(&daemon->notice_mutex);
    round->last = daemon->events.posted;
    if (!round->switches.data) {
        round->switches = *waiting;
        *waiting = (struct buffer){0};
    } else if (buffer_append(&round->switches, waiting->data, waiting->length) == 0) {
        waiting->length = 0;
    }
    pthread_mutex_unlock(&daemon->notice_mutex);
}

/* The search comes after the switches, so it finds whoever may have seen the state before. Without
 * memory for all the deeds, a part is better than none. */
static void plan_waiting(struct round *round)
{
    size_t first = round->switches.length / sizeof(struct switched);
    take_waiting(round);
    int64_t start_ns = clock_steady_ns();
    struct audience audience = find_audience(round->daemon);
    round->search_us += (uint64_t)(clock_steady_ns() - start_ns) / 1000;
    bool has_watchers = audience.is_unknown || audience.numbers.count > 0;
    struct switched *all = round->switches.data;
    for (size_t i = first; has_watchers && i < round->switches.length / sizeof *all; i++) {
        struct buffer deeds = {0};
        (void)deeds_list(round->daemon->fs, &all[i], &audience.watchers, &deeds);
        agenda_add(&round->agenda, &deeds);
        buffer_free(&deeds);
    }
    set_free(&audience.numbers);
    agenda_sort(&round->agenda, round->daemon->fs);
}

/* A switch that makes or moves a directory interrupts the replay and joins the round, because the
 * deeds that are left might look that directory up. */
static void run_round(struct round *round)
{
    const struct events *events = &round->daemon->events;
    for (int interruptions = 0;; interruptions++) {
        plan_waiting(round);
        if (interruptions == INTERRUPTIONS_MAX)
            round->last = UINT64_MAX;
        if (replay_agenda(round) != -EINTR)
            return;
        for (uint64_t cause = events->rearranged; events->posted < cause;)
            usleep(COMMAND_PAUSE_US);
    }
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

static void work(struct job *job)
{
    struct daemon *daemon = job->daemon;
    rest(&daemon->events, FIRST_REST_US);
    while (has_waiting(daemon)) {
        struct round round = {.daemon = daemon};
        run_round(&round);
        count_served(daemon, round.switches.length / sizeof(struct switched));
        agenda_free(&round.agenda);
        free_all(&round.switches);
        rest(&daemon->events, min_u64(REST_FACTOR * round.search_us, REST_US_MAX));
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

static bool names_directory(struct fs *fs, const struct switched *switched)
{
    struct fs_ref parent = {.view = switched->view};
    struct fs_attr attr;
    const char *name;
    for (size_t at = 0; fs_changes_next_name(&switched->changes.names, &at, &parent.ino, &name);)
        if (fs_lookup(fs, parent, name, &attr) == 0 && S_ISDIR(attr.mode))
            return true;
    return false;
}

static bool changes_program(struct fs *fs, const struct switched *switched)
{
    const uint64_t *inos = switched->changes.inos.data;
    struct fs_attr attr;
    for (size_t i = 0; i < switched->changes.inos.length / sizeof *inos; i++)
        if (fs_getattr(fs, (struct fs_ref){switched->view, inos[i]}, &attr) == 0 &&
            is_program(attr.mode))
            return true;
    return false;
}

/* A large switch is not looked through while it holds the gate. */
void events_expect(struct daemon *daemon, const struct switched *switched)
{
    bool rearranges = is_small(&switched->changes) ? names_directory(daemon->fs, switched)
                                                   : switched->changes.names.length > 0;
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->events.expected++;
    if (rearranges)
        daemon->events.rearranged = daemon->events.expected;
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

void events_post(struct daemon *daemon, struct switched *switched)
{
    uint64_t number = daemon->events.expected;
    if (is_small(&switched->changes) &&
        (daemon->events.rearranged == number || changes_program(daemon->fs, switched)))
        daemon->events.awaited = number;
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->events.posted = number;
    if (buffer_append(&daemon->events.waiting, switched, sizeof *switched) < 0) {
        switched_free(switched);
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
