#include "fuse/cache/inode_locks.h"

#include "base/buffer.h"
#include "base/env.h"
#include "fs/fs.h"
#include "fuse/cache/late_replies.h"
#include "fuse/cache/self_call.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/reply.h"
#include "fuse/kernel/thread_probe.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    PAUSE_US = 50,
    STALL_PAUSES = 20000,
    FIRST_PATIENCE_PAUSES = 20,
    GIVE_WAY_NS = 2000 * 1000 * 1000,
    /* A touch that stays blocked this long before its setattr arrives is waiting for a held
     * request. */
    LOCK_PAUSES = 200,
};

struct inode_lock {
    struct job job;
    struct fs_ref file;
    struct thread_probe probe;
    atomic_bool has_arrived;     /* the setattr has reached the daemon */
    atomic_bool repeats;         /* touch again once the setattr is answered */
    struct held_request setattr; /* under the mutex; held if `serve` is set */
    char directory[];
};

struct slot {
    uint64_t ino;
    struct inode_lock *lock;
};

/* Waits until the kernel has the inode. The kernel lacks a file that has a node while the reply to
 * the file's creation is on its way. It applies that reply without the inode's lock, and the
 * reply's size of 0 must not come after the touch's. */
static void await_inode(struct daemon *daemon, struct fs_ref file)
{
    for (fuse_ino_t id; (id = nodes_find(daemon->nodes, file)) != 0; usleep(PAUSE_US))
        if (fuse_lowlevel_notify_inval_inode(daemon->session, id, -1, 0) != -ENOENT ||
            fuse_session_exited(daemon->session) || jobs_are_stopping(daemon))
            return;
}

static void touch(struct job *job)
{
    struct inode_lock *lock = (struct inode_lock *)job;
    thread_probe_begin(&lock->probe);
    await_inode(job->daemon, lock->file);
    do
        (void)self_touch(job->daemon, lock->directory, lock->file);
    while (atomic_exchange(&lock->repeats, false));
}

static size_t count_of(const struct inode_locks *locks)
{
    return locks->slots.length / sizeof(struct slot);
}

static struct inode_lock *lock_at(const struct inode_locks *locks, size_t index)
{
    return ((const struct slot *)locks->slots.data)[index].lock;
}

static int add(struct inode_locks *locks, struct fs_ref file)
{
    struct daemon *daemon = locks->daemon;
    if (!locks->directory)
        return -ENOLCK;
    size_t path_bytes = strlen(locks->directory) + 1;
    struct slot slot = {file.ino, calloc(1, sizeof *slot.lock + path_bytes)};
    if (!slot.lock)
        return -ENOMEM;
    slot.lock->job = (struct job){
        .daemon = daemon, .work = touch, .free = job_free, .stack_bytes = JOB_SMALL_STACK_BYTES};
    slot.lock->file = file;
    memcpy(slot.lock->directory, locks->directory, path_bytes);
    size_t offset = buffer_search(&locks->slots, sizeof slot, file.ino) * sizeof slot;
    pthread_mutex_lock(&locks->mutex);
    bool is_listed = buffer_insert(&locks->slots, offset, &slot, sizeof slot) == 0;
    pthread_mutex_unlock(&locks->mutex);
    if (is_listed && job_start(&slot.lock->job))
        return 0;
    if (!is_listed)
        free(slot.lock);
    return -ENOMEM;
}

static bool has_lock(const struct inode_locks *locks, uint64_t ino)
{
    return buffer_find(&locks->slots, sizeof(struct slot), ino) != NULL;
}

int inode_locks_list_open(const struct inode_locks *locks, struct buffer *inos)
{
    struct buffer known = {0};
    int result = nodes_list_view(locks->daemon->nodes, locks->view, CHOOSE_OPEN_FILES, &known);
    const struct known_node *nodes = known.data;
    for (size_t i = 0; i < known.length / sizeof *nodes && result == 0; i++)
        if (buffer_find(locks->inos, sizeof(uint64_t), nodes[i].ino))
            result = buffer_append(inos, &nodes[i].ino, sizeof(uint64_t));
    buffer_free(&known);
    buffer_sort(inos, sizeof(uint64_t));
    return result;
}

/* Whether the file is open and still needs its lock. An open file that a rollback has removed
 * cannot be touched until a change brings it back. */
static bool is_due(const struct inode_locks *locks, struct fs_ref file)
{
    return nodes_is_open_file(locks->daemon->nodes, file) && !has_lock(locks, file.ino) &&
           fs_access(locks->daemon->fs, file, false) != -ESTALE;
}

static int add_open_files(struct inode_locks *locks)
{
    struct buffer open = {0};
    int result = inode_locks_list_open(locks, &open);
    const uint64_t *inos = open.data;
    for (size_t i = 0; i < open.length / sizeof *inos && result == 0; i++) {
        struct fs_ref file = {locks->view, inos[i]};
        if (is_due(locks, file))
            result = add(locks, file);
    }
    buffer_free(&open);
    return result;
}

/* Locks the changed files for which a reply may be on its way. `late` is NULL before the change.
 * After it, each such file is also marked as shrunk, so that it is touched before its next open
 * even if it gets no lock now. */
static int add_replied_files(struct inode_locks *locks, const struct buffer *late)
{
    struct daemon *daemon = locks->daemon;
    struct buffer replied = {0};
    int result = late_replies_list(daemon, locks->view, &replied);
    const uint64_t *inos = replied.data;
    for (size_t i = 0; i < replied.length / sizeof *inos; i++) {
        struct fs_ref file = {locks->view, inos[i]};
        const struct slot *slot = buffer_find(&locks->slots, sizeof *slot, file.ino);
        bool is_changed = buffer_find(locks->inos, sizeof *inos, file.ino) ||
                          (late && buffer_find(late, sizeof *inos, file.ino));
        if (!is_changed || (slot && slot->lock->has_arrived) || !nodes_find(daemon->nodes, file) ||
            fs_access(daemon->fs, file, false) == -ESTALE)
            continue;
        if (late)
            nodes_mark_shrunk(daemon->nodes, file);
        if (result == 0 && !slot && locks->directory)
            result = add(locks, file);
    }
    buffer_free(&replied);
    return result;
}

/* Marks every file without a lock as shrunk, when it is not known which have a reply on its way. */
static void mark_all(const struct inode_locks *locks)
{
    const uint64_t *inos = locks->inos->data;
    for (size_t i = 0; i < locks->inos->length / sizeof *inos; i++)
        if (!has_lock(locks, inos[i]))
            nodes_mark_shrunk(locks->daemon->nodes, (struct fs_ref){locks->view, inos[i]});
}

/* Waits for each touch to return or be ready. The threads run side by side, so after one has
 * stalled the others are not waited for. */
static void await(const struct inode_locks *locks,
                  bool (*is_ready)(struct inode_lock *lock, int pauses))
{
    int pauses = 0;
    for (size_t i = 0; i < count_of(locks) && pauses < STALL_PAUSES; i++) {
        struct inode_lock *lock = lock_at(locks, i);
        for (pauses = 0;
             !job_is_done(&lock->job) && !is_ready(lock, pauses) && pauses < STALL_PAUSES; pauses++)
            usleep(PAUSE_US);
    }
}

/* Whether the kernel has taken the size, and now waits for a page. A thread that waits for the
 * daemon's answer does not show as blocked, so the first block after the setattr comes after the
 * size. */
static bool has_given_size(struct inode_lock *lock, int pauses)
{
    return (lock->has_arrived || pauses >= LOCK_PAUSES) && thread_is_blocked(&lock->probe);
}

static bool never(struct inode_lock *lock, int pauses)
{
    return false;
}

static bool is_pending(struct inode_lock *lock)
{
    return !lock->has_arrived && !job_is_done(&lock->job);
}

static bool is_blocked(struct inode_lock *lock)
{
    return is_pending(lock) && thread_is_blocked(&lock->probe);
}

/* Waits for the lock's setattr. Returns false if its thread is blocked after `patience` pauses, or
 * has stalled. */
static bool await_setattr(struct inode_lock *lock, int patience)
{
    for (int pauses = 0; is_pending(lock); pauses++) {
        if (pauses == STALL_PAUSES || (pauses >= patience && is_blocked(lock)))
            return false;
        usleep(PAUSE_US);
    }
    return true;
}

static struct inode_lock *find_stuck(const struct inode_locks *locks, int patience)
{
    for (size_t i = 0; i < count_of(locks); i++)
        if (!await_setattr(lock_at(locks, i), patience))
            return lock_at(locks, i);
    return NULL;
}

/* Unlocks the file for whoever waits, and then locks it again. */
static void give_way(struct inode_locks *locks, struct inode_lock *lock)
{
    pthread_mutex_lock(&locks->mutex);
    struct held_request setattr = lock->setattr;
    if (setattr.serve) {
        lock->setattr.serve = NULL;
        lock->has_arrived = false;
        lock->repeats = true;
    }
    pthread_mutex_unlock(&locks->mutex);
    if (setattr.serve) {
        setattr.serve(&setattr);
        (void)await_setattr(lock, FIRST_PATIENCE_PAUSES);
    }
}

static int64_t now_ns(const struct inode_locks *locks)
{
    const struct env *env = store_env(locks->daemon->store);
    return env->steady_ns(env->context);
}

/* Waits until all setattrs have arrived. A rename locks two files, so it can hold one that we want
 * while it waits for another that we hold. To break that deadlock our locks give way one at a time,
 * and only until the rename is through, which leaves the next rename little chance to do the same.
 * The wait grows each time, as the cause may just be a long write. */
static void await_locks(struct inode_locks *locks)
{
    int patience = FIRST_PATIENCE_PAUSES;
    struct inode_lock *stuck = find_stuck(locks, patience);
    for (int64_t end_ns = now_ns(locks) + GIVE_WAY_NS; stuck && now_ns(locks) < end_ns;) {
        for (size_t i = 0; i < count_of(locks) && is_blocked(stuck) && now_ns(locks) < end_ns; i++)
            give_way(locks, lock_at(locks, i));
        patience += patience / 4;
        stuck = find_stuck(locks, patience);
    }
}

/* Checks that each open file is locked. A deleted file may have been closed and freed before its
 * touch. A closed file that cannot be touched gets its size when it is next opened. */
static int check_all(const struct inode_locks *locks)
{
    for (size_t i = 0; i < count_of(locks); i++) {
        struct inode_lock *lock = lock_at(locks, i);
        bool has_ended = job_is_done(&lock->job);
        if (!lock->has_arrived &&
            (!has_ended || nodes_is_open_file(locks->daemon->nodes, lock->file)))
            return has_ended ? -ENOLCK : -EAGAIN;
    }
    return 0;
}

int inode_locks_acquire(struct inode_locks *locks)
{
    int result = add_open_files(locks);
    if (result == 0)
        result = add_replied_files(locks, NULL);
    if (result < 0)
        return result;
    await_locks(locks);
    return check_all(locks);
}

bool inode_locks_hold_setattr(struct inode_locks *locks, uint64_t ino,
                              const struct held_request *request)
{
    pthread_mutex_lock(&locks->mutex);
    const struct slot *slot = buffer_find(&locks->slots, sizeof *slot, ino);
    bool is_held = slot && !atomic_exchange(&slot->lock->has_arrived, true) && !locks->are_released;
    if (is_held)
        slot->lock->setattr = *request;
    pthread_mutex_unlock(&locks->mutex);
    return is_held;
}

void inode_locks_release(struct inode_locks *locks, bool has_changed, const struct buffer *late)
{
    pthread_mutex_lock(&locks->mutex);
    locks->are_released = true;
    pthread_mutex_unlock(&locks->mutex);
    for (size_t i = 0; i < count_of(locks); i++) {
        const struct held_request *setattr = &lock_at(locks, i)->setattr;
        if (setattr->serve)
            setattr->serve(setattr);
    }
    if (!has_changed)
        return;
    (void)add_open_files(locks); /* on failure a shrunk file keeps its mark: see sizes.h */
    if (add_replied_files(locks, late) < 0)
        mark_all(locks);
    await(locks, has_given_size);
    for (size_t i = 0; i < count_of(locks); i++)
        if (lock_at(locks, i)->has_arrived)
            nodes_unmark_shrunk(locks->daemon->nodes, lock_at(locks, i)->file);
}

void inode_locks_free(struct inode_locks *locks)
{
    await(locks, never);
    for (size_t i = 0; i < count_of(locks); i++) {
        self_forget(locks->daemon, lock_at(locks, i)->file);
        job_release(&lock_at(locks, i)->job);
    }
    buffer_free(&locks->slots);
    free(locks->directory);
}
