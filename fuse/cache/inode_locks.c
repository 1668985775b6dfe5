#include "fuse/cache/inode_locks.h"

#include "fuse/cache/self_call.h"
#include "fuse/kernel/thread_probe.h"
#include "fuse/cache/window.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    PAUSE_US = 50,
    STALL_PAUSES = 20000,
    FIRST_PATIENCE_PAUSES = 20,
    GIVE_WAY_NS = 2000 * 1000 * 1000,
    /* A touch that is blocked for so long before its setattr waits for a held request. */
    LOCK_PAUSES = 200,
};

struct pin {
    struct job job;
    struct fs_ref file;
    struct watch watch;
    atomic_bool has_come;        /* its setattr */
    atomic_bool repeats;         /* the touch, once that is answered */
    struct held_request setattr; /* under the notice mutex; there if it has `serve` */
    char directory[];
};

struct slot {
    uint64_t ino;
    struct pin *pin;
};

/* The kernel lacks a file that it has a node for if the reply to its creation is on its way. That
 * reply is applied without the file's lock, and its size of 0 must not come after the pin's. */
static void await_inode(struct daemon *daemon, struct fs_ref file)
{
    for (fuse_ino_t id; (id = nodes_find(&daemon->nodes, file)) != 0; usleep(PAUSE_US))
        if (fuse_lowlevel_notify_inval_inode(daemon->session, id, -1, 0) != -ENOENT ||
            fuse_session_exited(daemon->session) || notifiers_are_stopping(daemon))
            return;
}

static void touch(struct job *job)
{
    struct pin *pin = (struct pin *)job;
    watch_begin(&pin->watch);
    await_inode(job->daemon, pin->file);
    do
        (void)private_touch(job->daemon, pin->directory, pin->file);
    while (atomic_exchange(&pin->repeats, false));
}

static size_t count_of(const struct pins *pins)
{
    return pins->slots.length / sizeof(struct slot);
}

static struct pin *pin_at(const struct pins *pins, size_t index)
{
    return ((const struct slot *)pins->slots.data)[index].pin;
}

static int add(struct pins *pins, struct fs_ref file)
{
    struct daemon *daemon = pins->daemon;
    if (!pins->directory)
        return -ENOLCK;
    size_t path_bytes = strlen(pins->directory) + 1;
    struct slot slot = {file.ino, calloc(1, sizeof *slot.pin + path_bytes)};
    if (!slot.pin)
        return -ENOMEM;
    slot.pin->job = (struct job){
        .daemon = daemon, .work = touch, .free = job_free, .stack_bytes = JOB_SMALL_STACK_BYTES};
    slot.pin->file = file;
    memcpy(slot.pin->directory, pins->directory, path_bytes);
    size_t offset = buffer_search(&pins->slots, sizeof slot, file.ino) * sizeof slot;
    pthread_mutex_lock(&daemon->notice_mutex);
    bool is_listed = buffer_insert(&pins->slots, offset, &slot, sizeof slot) == 0;
    pthread_mutex_unlock(&daemon->notice_mutex);
    if (is_listed && job_start(&slot.pin->job))
        return 0;
    pthread_mutex_lock(&daemon->notice_mutex);
    if (is_listed)
        slot.pin->job.is_done = true;
    else
        free(slot.pin);
    pthread_mutex_unlock(&daemon->notice_mutex);
    return -ENOMEM;
}

static bool has_pin(const struct pins *pins, uint64_t ino)
{
    return buffer_find(&pins->slots, sizeof(struct slot), ino) != NULL;
}

int pins_list_open(const struct pins *pins, struct buffer *inos)
{
    struct buffer known = {0};
    int result = nodes_list_view(&pins->daemon->nodes, pins->view, CHOOSE_OPEN_FILES, &known);
    const struct known_node *nodes = known.data;
    for (size_t i = 0; i < known.length / sizeof *nodes && result == 0; i++)
        if (buffer_find(pins->inos, sizeof(uint64_t), nodes[i].ino))
            result = buffer_append(inos, &nodes[i].ino, sizeof(uint64_t));
    buffer_free(&known);
    buffer_sort(inos, sizeof(uint64_t));
    return result;
}

/* A rollback may have removed an open file. If the change brings it back, it is touched then. */
static bool is_due(const struct pins *pins, struct fs_ref file)
{
    return nodes_is_open_file(&pins->daemon->nodes, file) && !has_pin(pins, file.ino) &&
           fs_access(pins->daemon->fs, file, false) != -ESTALE;
}

static int add_open_files(struct pins *pins)
{
    struct buffer open = {0};
    int result = pins_list_open(pins, &open);
    const uint64_t *inos = open.data;
    for (size_t i = 0; i < open.length / sizeof *inos && result == 0; i++) {
        struct fs_ref file = {pins->view, inos[i]};
        if (is_due(pins, file))
            result = add(pins, file);
    }
    buffer_free(&open);
    return result;
}

/* Pins the files for which a reply may be on its way. `late` is NULL before the change. After it,
 * the mark keeps each from being opened before its touch, even if it gets no pin now. */
static int add_replied_files(struct pins *pins, const struct buffer *late)
{
    struct daemon *daemon = pins->daemon;
    struct buffer replied = {0};
    int result = replies_list(daemon, pins->view, &replied);
    const uint64_t *inos = replied.data;
    for (size_t i = 0; i < replied.length / sizeof *inos; i++) {
        struct fs_ref file = {pins->view, inos[i]};
        const struct slot *slot = buffer_find(&pins->slots, sizeof *slot, file.ino);
        bool is_changed = buffer_find(pins->inos, sizeof *inos, file.ino) ||
                          (late && buffer_find(late, sizeof *inos, file.ino));
        if (!is_changed || (slot && slot->pin->has_come) || !nodes_find(&daemon->nodes, file) ||
            fs_access(daemon->fs, file, false) == -ESTALE)
            continue;
        if (late)
            nodes_mark_shrunk(&daemon->nodes, file);
        if (result == 0 && !slot && pins->directory)
            result = add(pins, file);
    }
    buffer_free(&replied);
    return result;
}

/* For when it cannot be told which files may have a reply on its way. */
static void mark_all(const struct pins *pins)
{
    const uint64_t *inos = pins->inos->data;
    for (size_t i = 0; i < pins->inos->length / sizeof *inos; i++)
        if (!has_pin(pins, inos[i]))
            nodes_mark_shrunk(&pins->daemon->nodes, (struct fs_ref){pins->view, inos[i]});
}

/* The threads run side by side, so after one has stalled none is waited for. */
static void await(const struct pins *pins, bool (*is_ready)(struct pin *pin, int pauses))
{
    int pauses = 0;
    for (size_t i = 0; i < count_of(pins) && pauses < STALL_PAUSES; i++) {
        struct pin *pin = pin_at(pins, i);
        for (pauses = 0; !job_is_done(&pin->job) && !is_ready(pin, pauses) && pauses < STALL_PAUSES;
             pauses++)
            usleep(PAUSE_US);
    }
}

/* The wait for an answer does not count as blocked. The next comes after the size is taken. */
static bool has_told(struct pin *pin, int pauses)
{
    return (pin->has_come || pauses >= LOCK_PAUSES) && watch_is_blocked(&pin->watch);
}

static bool never(struct pin *pin, int pauses)
{
    return false;
}

static bool is_pending(struct pin *pin)
{
    return !pin->has_come && !job_is_done(&pin->job);
}

static bool is_blocked(struct pin *pin)
{
    return is_pending(pin) && watch_is_blocked(&pin->watch);
}

/* Returns false if the pin is blocked after `patience` pauses, or has stalled. */
static bool await_setattr(struct pin *pin, int patience)
{
    for (int pauses = 0; is_pending(pin); pauses++) {
        if (pauses == STALL_PAUSES || (pauses >= patience && is_blocked(pin)))
            return false;
        usleep(PAUSE_US);
    }
    return true;
}

static struct pin *find_stuck(const struct pins *pins, int patience)
{
    for (size_t i = 0; i < count_of(pins); i++)
        if (!await_setattr(pin_at(pins, i), patience))
            return pin_at(pins, i);
    return NULL;
}

/* Unlocks the file for whoever waits, and has the pin lock it again. */
static void give_way(struct daemon *daemon, struct pin *pin)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    struct held_request setattr = pin->setattr;
    if (setattr.serve) {
        pin->setattr.serve = NULL;
        pin->has_come = false;
        pin->repeats = true;
    }
    pthread_mutex_unlock(&daemon->notice_mutex);
    if (setattr.serve) {
        setattr.serve(&setattr);
        (void)await_setattr(pin, FIRST_PATIENCE_PAUSES);
    }
}

static int64_t now_ns(const struct pins *pins)
{
    const struct env *env = store_env(pins->daemon->store);
    return env->steady_ns(env->context);
}

/* A rename locks two files, so it can keep one from its pin while it waits for the pin of another.
 * The pins give way one at a time, and only until it is through, which leaves the next rename
 * little chance to do the same. The patience grows, as the cause may just be a long write. */
static void await_locks(const struct pins *pins)
{
    int patience = FIRST_PATIENCE_PAUSES;
    struct pin *stuck = find_stuck(pins, patience);
    for (int64_t end_ns = now_ns(pins) + GIVE_WAY_NS; stuck && now_ns(pins) < end_ns;) {
        for (size_t i = 0; i < count_of(pins) && is_blocked(stuck) && now_ns(pins) < end_ns; i++)
            give_way(pins->daemon, pin_at(pins, i));
        patience += patience / 4;
        stuck = find_stuck(pins, patience);
    }
}

/* A deleted file may have been closed and freed before its touch. A closed one that cannot be
 * touched gets its size when it is next opened. */
static int check_all(const struct pins *pins)
{
    for (size_t i = 0; i < count_of(pins); i++) {
        struct pin *pin = pin_at(pins, i);
        bool has_ended = job_is_done(&pin->job);
        if (!pin->has_come && (!has_ended || nodes_is_open_file(&pins->daemon->nodes, pin->file)))
            return has_ended ? -ENOLCK : -EAGAIN;
    }
    return 0;
}

int pins_set(struct pins *pins)
{
    int result = add_open_files(pins);
    if (result == 0)
        result = add_replied_files(pins, NULL);
    if (result < 0)
        return result;
    await_locks(pins);
    return check_all(pins);
}

bool pins_take(struct pins *pins, uint64_t ino, const struct held_request *request)
{
    const struct slot *slot = buffer_find(&pins->slots, sizeof *slot, ino);
    if (!slot || atomic_exchange(&slot->pin->has_come, true) || pins->are_answered)
        return false;
    slot->pin->setattr = *request;
    return true;
}

void pins_answer(struct pins *pins, bool has_changed, const struct buffer *late)
{
    pthread_mutex_lock(&pins->daemon->notice_mutex);
    pins->are_answered = true;
    pthread_mutex_unlock(&pins->daemon->notice_mutex);
    for (size_t i = 0; i < count_of(pins); i++) {
        const struct held_request *setattr = &pin_at(pins, i)->setattr;
        if (setattr->serve)
            setattr->serve(setattr);
    }
    if (!has_changed)
        return;
    (void)add_open_files(pins); /* or else a file that has shrunk keeps its mark: see sizes.h */
    if (add_replied_files(pins, late) < 0)
        mark_all(pins);
    await(pins, has_told);
    for (size_t i = 0; i < count_of(pins); i++)
        if (pin_at(pins, i)->has_come)
            nodes_unmark_shrunk(&pins->daemon->nodes, pin_at(pins, i)->file);
}

void pins_end(struct pins *pins)
{
    await(pins, never);
    for (size_t i = 0; i < count_of(pins); i++) {
        private_forget(pins->daemon, pin_at(pins, i)->file);
        job_release(&pin_at(pins, i)->job);
    }
    buffer_free(&pins->slots);
    free(pins->directory);
}
