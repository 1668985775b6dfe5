#include "fuse/events/new_directories.h"

#include "base/buffer.h"
#include "base/bytes.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/cache/renumbering.h"
#include "fuse/cache/self_call.h"
#include "fuse/daemon.h"
#include "fuse/events/state.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"

#include <string.h>
#include <time.h>

enum {
    /* Most programs that look a name up are then held, so there are about as many as those. */
    GUARDS_MAX = 1024,
    /* A held program may have a lock that the call needs, as when it moves the directory. */
    HOLD_SECONDS = 1,
};

struct untold_switch {
    uint64_t number;
    struct view_id view;
    struct buffer names; /* borrowed */
};

struct guard {
    uint64_t id, key;
    uint64_t number; /* of the switch */
};

struct hold {
    struct job job;
    struct held_request request;
};

static uint64_t key_of(struct directory_name directory)
{
    struct fs_ref parent = directory.parent;
    uint64_t place =
        fs_name_hash(fs_name_hash(parent.view.number, "") ^ parent.ino, directory.name);
    return fs_name_hash(place + directory.ino, "");
}

/* Returns a number for the directory that differs between views, and is never 0. */
static uint64_t id_of(struct fs_ref directory)
{
    return fs_name_hash(fs_name_hash(directory.view.number, "") ^ directory.ino, "");
}

static uint64_t id_of_named(struct directory_name directory)
{
    return id_of((struct fs_ref){directory.parent.view, directory.ino});
}

static uint64_t id_of_node(struct daemon *daemon, const struct node *node)
{
    renumbering_block(daemon, node);
    uint64_t id = id_of(node->ref);
    renumbering_unblock(daemon, node);
    return id;
}

static struct new_directories *enter(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->events->mutex);
    return &daemon->events->directories;
}

static void leave(struct daemon *daemon)
{
    pthread_mutex_unlock(&daemon->events->mutex);
}

static bool is_idle(const struct daemon *daemon)
{
    return daemon->events->served == daemon->events->expected;
}

static bool is_in_use(const struct new_directories *state, uint64_t key)
{
    return state->has_lost_track || set_has(&state->in_use, key);
}

static void mark_in_use(struct new_directories *state, uint64_t key)
{
    state->has_lost_track |= set_add(&state->in_use, key) < 0;
}

/* Whether the directory has a guard under the name with this key, or with 0 under any. */
static bool has_guard(const struct new_directories *state, uint64_t id, uint64_t key)
{
    const struct guard *guards = state->guards.data;
    for (size_t i = 0; i < state->guards.length / sizeof *guards; i++)
        if (guards[i].id == id && (key == 0 || guards[i].key == key))
            return true;
    return false;
}

/* Ends the guards of one directory, and those of all switches up to `number`. */
static void end_guards(struct new_directories *state, uint64_t id, uint64_t number)
{
    struct guard *guards = state->guards.data;
    size_t kept = 0;
    for (size_t i = 0; i < state->guards.length / sizeof *guards; i++) {
        if (guards[i].id == id || guards[i].number <= number)
            mark_in_use(state, guards[i].key);
        else
            guards[kept++] = guards[i];
    }
    if (kept * sizeof *guards < state->guards.length)
        pthread_cond_broadcast(&state->released);
    state->guards.length = kept * sizeof *guards;
}

/* Returns the number of the last switch in which the name is untold, or 0. To build a set of the
 * names would slow every commit, and few lookups come so early. */
static uint64_t find_untold(const struct new_directories *state, struct fs_ref parent,
                            const char *name)
{
    uint8_t item[sizeof parent.ino + FS_NAME_MAX + 1];
    uint8_t *end = item;
    if (state->has_given_up || strlen(name) > FS_NAME_MAX)
        return 0;
    put_bytes(&end, &parent.ino, sizeof parent.ino);
    put_bytes(&end, name, strlen(name) + 1);
    const struct untold_switch *all = state->untold.data;
    for (size_t i = state->untold.length / sizeof *all; i-- > 0;)
        if (all[i].view.number == parent.view.number &&
            memmem(all[i].names.data, all[i].names.length, item, (size_t)(end - item)))
            return all[i].number;
    return 0;
}

/* Without memory the names get no guards. */
void new_directories_expect(struct daemon *daemon, uint64_t number, struct view_id view,
                            const struct buffer *names)
{
    struct untold_switch untold = {number, view, *names};
    (void)buffer_append(&enter(daemon)->untold, &untold, sizeof untold);
    leave(daemon);
}

void new_directories_announce(struct daemon *daemon, uint64_t number)
{
    struct new_directories *state = enter(daemon);
    const struct untold_switch *all = state->untold.data;
    size_t count = 0;
    while (count < state->untold.length / sizeof *all && all[count].number <= number)
        count++;
    if (count > 0)
        buffer_remove(&state->untold, 0, count * sizeof *all);
    end_guards(state, 0, number);
    state->has_given_up = false;
    leave(daemon);
}

bool new_directories_is_untold(struct daemon *daemon, struct fs_ref parent, const char *name)
{
    if (is_idle(daemon))
        return false;
    bool is_untold = find_untold(enter(daemon), parent, name) != 0;
    leave(daemon);
    return is_untold;
}

static bool record(struct daemon *daemon, struct directory_name directory, bool may_guard)
{
    if (is_idle(daemon))
        return false;
    struct guard guard = {id_of_named(directory), key_of(directory), 0};
    struct new_directories *state = enter(daemon);
    bool is_guarded = may_guard && !is_in_use(state, guard.key);
    if (is_guarded && !has_guard(state, guard.id, guard.key)) {
        guard.number = find_untold(state, directory.parent, directory.name);
        is_guarded = guard.number != 0 && state->guards.length / sizeof guard < GUARDS_MAX &&
                     buffer_append(&state->guards, &guard, sizeof guard) == 0;
    }
    if (!is_guarded && !is_idle(daemon))
        mark_in_use(state, guard.key);
    if (!is_guarded)
        end_guards(state, id_of_named(directory), 0);
    if (state->vacated == guard.key)
        state->vacated = 0;
    leave(daemon);
    return is_guarded;
}

bool new_directories_record_lookup(struct daemon *daemon, struct directory_name directory)
{
    return record(daemon, directory, true);
}

void new_directories_record(struct daemon *daemon, struct directory_name directory)
{
    (void)record(daemon, directory, false);
}

void new_directories_record_rename(struct daemon *daemon, struct fs_ref parent, const char *name)
{
    struct fs_attr attr;
    if (!is_idle(daemon) && fs_peek(daemon->fs, parent, name, &attr) == 0 && S_ISDIR(attr.mode))
        new_directories_record(daemon, (struct directory_name){parent, name, attr.ino});
}

void new_directories_record_attributes(struct daemon *daemon, struct fs_ref directory)
{
    if (is_idle(daemon))
        return;
    end_guards(enter(daemon), id_of(directory), 0);
    leave(daemon);
}

static bool keeps_out(const struct new_directories *state, uint64_t id)
{
    return state->parked == id || has_guard(state, id, 0);
}

/* Returns false if programs are still kept out of the directory after HOLD_SECONDS. */
static bool await_release(struct events *events, uint64_t id)
{
    struct new_directories *state = &events->directories;
    struct timespec deadline;
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_sec += HOLD_SECONDS;
    while (keeps_out(state, id) && pthread_cond_clockwait(&state->released, &events->mutex,
                                                          CLOCK_MONOTONIC, &deadline) == 0)
        continue;
    return !keeps_out(state, id);
}

/* If the calls are stuck, all guards end, so that a program is not held for each directory in turn.
 * A directory that is parked just then gets time to return. */
static void serve_when_released(struct job *job)
{
    const struct held_request *request = &((struct hold *)job)->request;
    struct daemon *daemon = job->daemon;
    uint64_t id = id_of_node(daemon, node_of(request->req, request->id));
    struct new_directories *state = enter(daemon);
    state->held++;
    if (!await_release(daemon->events, id)) {
        state->has_given_up = true;
        end_guards(state, 0, UINT64_MAX);
        (void)await_release(daemon->events, id);
    }
    state->held--;
    leave(daemon);
    request->serve(request);
}

/* The wait takes a job, as the threads that serve requests are few. */
bool new_directories_hold(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    const struct node *node = node_of(request->req, request->id);
    if (is_idle(daemon) || node->kind != NODE_INODE)
        return false;
    uint64_t id = id_of_node(daemon, node);
    bool must_wait = keeps_out(enter(daemon), id);
    leave(daemon);
    if (!must_wait)
        return false;
    struct hold hold = {{.daemon = daemon, .work = serve_when_released}, *request};
    bool is_held = false;
    if (!self_is_caller(request->req) && jobs_enter(daemon)) {
        is_held = job_detach(&hold.job, sizeof hold);
        jobs_leave(daemon);
    }
    if (!is_held)
        new_directories_record_attributes(daemon, node->ref);
    return is_held;
}

bool new_directories_is_guarded(struct daemon *daemon, struct directory_name directory)
{
    bool is_guarded = has_guard(enter(daemon), id_of_named(directory), key_of(directory));
    leave(daemon);
    return is_guarded;
}

bool new_directories_park(struct daemon *daemon, struct directory_name directory)
{
    uint64_t key = key_of(directory);
    struct new_directories *state = enter(daemon);
    bool is_guarded = has_guard(state, id_of_named(directory), key);
    if (is_guarded) {
        state->parked = id_of_named(directory);
        state->vacated = key;
    }
    leave(daemon);
    return is_guarded;
}

bool new_directories_is_parked(struct daemon *daemon)
{
    bool is_parked = enter(daemon)->parked != 0;
    leave(daemon);
    return is_parked;
}

void new_directories_unpark(struct daemon *daemon)
{
    struct new_directories *state = enter(daemon);
    state->parked = state->vacated = 0;
    pthread_cond_broadcast(&state->released);
    leave(daemon);
}

bool new_directories_has(struct daemon *daemon, struct directory_name directory)
{
    uint64_t key = key_of(directory);
    const struct new_directories *state = enter(daemon);
    bool may_have = state->vacated != key &&
                    (is_in_use(state, key) || has_guard(state, id_of_named(directory), key));
    leave(daemon);
    return may_have;
}
