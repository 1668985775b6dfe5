#include "fuse/events/caller.h"

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/cache/self_call.h"
#include "fuse/daemon.h"
#include "fuse/events/call.h"
#include "fuse/events/exec_hold.h"
#include "fuse/events/new_directories.h"
#include "fuse/events/state.h"
#include "fuse/kernel/device.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* How to reach an inode from the top of the mount. */
struct route {
    char *path;
    uint64_t number; /* that stat(2) must give for it */
};

/* A call with the paths that it needs. The thread that makes the calls cannot read the store, as it
 * has no descriptors. */
struct prepared_call {
    struct event_call *call;
    struct route from, to; /* directories; or for a write or a setattr, `to` is the inode */
    struct private_name own_name;
};

struct batch_run {
    struct daemon *daemon;
    struct view_id view;
    char *directory; /* the private one */
    const char *private_name;
    struct prepared_call *prepared;
    size_t count;
    uint64_t last;  /* see make_event_calls() */
    int root;       /* a descriptor in the thread's own table */
    sem_t wake_job; /* posted when held starts of programs can go on, and at the end */
    atomic_bool has_ended;
};

/* A directory that has no name any more is reached by its number. */
static int find_route(const struct batch_run *run, uint64_t ino, bool is_directory,
                      struct route *route)
{
    struct daemon *daemon = run->daemon;
    struct fs_ref ref = {run->view, ino};
    struct view_info view = {0};
    struct buffer path = {0};
    int length = 0;
    route->number = inode_number(daemon->tags, ref.view, ino);
    if (fs_describe_view(daemon->fs, ref.view, &view) == 0 && fs_path(daemon->fs, ref, &path) == 0)
        length =
            asprintf(&route->path, "%s%s/%s",
                     view.kind == VIEW_LIVE ? "." : FS_CONTROL_NAME "/" FS_TRANSACTIONS_NAME "/",
                     view.name, (const char *)path.data);
    else if (is_directory)
        length = asprintf(&route->path, "%s/%s/%s", run->private_name,
                          private_name_of(DUMMY_PARENT).text, private_name_of(ref).text);
    buffer_free(&path);
    if (length < 0)
        route->path = NULL;
    return length < 0 ? -ENOMEM : 0;
}

/* Finds the directory of a place. Without a place, that is the private directory in which the
 * call's inode is found by number. */
static int find_place(const struct batch_run *run, const struct event_call *call,
                      struct place place, struct route *route)
{
    if (place.directory != 0)
        return find_route(run, place.directory, true, route);
    if (asprintf(&route->path, "%s/%s", run->private_name,
                 S_ISDIR(call->mode) ? private_name_of(DUMMY_PARENT).text : ".") >= 0)
        return 0;
    route->path = NULL;
    return -ENOMEM;
}

static bool leads_to(const struct batch_run *run, struct place place, uint64_t ino)
{
    struct fs_attr attr;
    return place.directory != 0 &&
           fs_peek(run->daemon->fs, (struct fs_ref){run->view, place.directory}, place.name,
                   &attr) == 0 &&
           attr.ino == ino;
}

/* Finds the inode under the name that the call asks for. Any name will do if it asks for none, or
 * if the inode has lost that name since. */
static int find_inode(const struct batch_run *run, const struct event_call *call,
                      struct route *route)
{
    if (!leads_to(run, call->via, call->ino))
        return find_route(run, call->ino, false, route);
    struct route parent = {0};
    int result = find_route(run, call->via.directory, false, &parent);
    route->number = inode_number(run->daemon->tags, run->view, call->ino);
    if (parent.path && asprintf(&route->path, "%s/%s", parent.path, call->via.name) < 0) {
        route->path = NULL;
        result = -ENOMEM;
    }
    free(parent.path);
    return result;
}

/* Expires a name, since the kernel would answer from its cache without asking. */
static void expire(const struct batch_run *run, struct place place)
{
    fuse_ino_t id = nodes_find(run->daemon->nodes, (struct fs_ref){run->view, place.directory});
    if (place.directory != 0 && id != 0)
        device_expire_name(run->daemon->session, id, place.name);
}

/* Whether the call still fits the tree. Programs may have changed the names again since. */
static bool applies(const struct batch_run *run, const struct event_call *call)
{
    struct fs *fs = run->daemon->fs;
    struct fs_attr attr;
    if (call->kind == CALL_MAKE || call->kind == CALL_REPLACE)
        return leads_to(run, call->to, call->ino);
    return call->kind != CALL_REMOVE || call->from.directory == 0 ||
           fs_peek(fs, (struct fs_ref){run->view, call->from.directory}, call->from.name, &attr) <
               0;
}

static int prepare(struct batch_run *run, struct event_call *call)
{
    call->is_done = call->is_done || !applies(run, call);
    if (call->is_done)
        return 0;
    if (call->mode == 0) /* of an inode that is gone, with no point to tell what it was */
        call->mode = nodes_is_directory(run->daemon->nodes, (struct fs_ref){run->view, call->ino})
                         ? S_IFDIR
                         : S_IFREG;
    struct prepared_call *prepared = &run->prepared[run->count++];
    *prepared = (struct prepared_call){
        .call = call, .own_name = private_name_of((struct fs_ref){run->view, call->ino})};
    if (call->kind == CALL_WRITE || call->kind == CALL_SETATTR) {
        int found = find_inode(run, call, &prepared->to);
        call->is_done = !prepared->to.path;
        return found;
    }
    expire(run, call->from);
    expire(run, call->to);
    int result = call->kind != CALL_MAKE ? find_place(run, call, call->from, &prepared->from) : 0;
    return result < 0 || call->kind == CALL_REMOVE ? result
                                                   : find_place(run, call, call->to, &prepared->to);
}

/* From here to make_calls(), descriptors are used only through syscall(2): see
 * self_unshare_descriptors(). */
static bool is_inode(const struct batch_run *run, long fd, uint64_t number)
{
    struct statx status;
    return syscall(SYS_statx, fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &status) ==
               0 &&
           makedev(status.stx_dev_major, status.stx_dev_minor) == run->daemon->device &&
           (number == 0 || status.stx_ino == number);
}

/* Opens a route without following a symlink or entering another mount. Returns a descriptor, or
 * -1. */
static long open_route(const struct batch_run *run, const struct route *route, uint32_t flags)
{
    struct open_how how = {.flags = flags | O_NOFOLLOW,
                           .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV};
    long fd = route->path ? syscall(SYS_openat2, run->root, route->path, &how, sizeof how) : -1;
    if (fd < 0 || is_inode(run, fd, route->number))
        return fd;
    syscall(SYS_close, fd);
    return -1;
}

static long set_times(long fd, long accessed)
{
    const struct timespec times[] = {{.tv_nsec = accessed}, {.tv_nsec = UTIME_NOW}};
    return syscall(SYS_utimensat, fd, "", times, AT_EMPTY_PATH);
}

/* Raises IN_CLOSE_WRITE, unless that could keep a program from starting: see exec_hold.h. */
static bool open_and_close(struct batch_run *run, const struct prepared_call *prepared, long fd)
{
    struct daemon *daemon = run->daemon;
    struct statx status;
    bool may_open = !exec_hold_begin(daemon, (struct fs_ref){run->view, prepared->call->ino}) ||
                    (syscall(SYS_statx, fd, "", AT_EMPTY_PATH, STATX_MODE, &status) == 0 &&
                     !is_program(status.stx_mode));
    long writer = may_open ? open_route(run, &prepared->to, O_WRONLY | O_NONBLOCK) : -1;
    if (writer >= 0)
        syscall(SYS_close, writer);
    if (exec_hold_end(daemon))
        sem_post(&run->wake_job);
    return writer >= 0;
}

/* Setting one time raises IN_MODIFY, but only the file's owner may do so. Setting both raises
 * IN_ATTRIB, which serves as the fallback. */
static bool raise_write(struct batch_run *run, const struct prepared_call *prepared, long fd)
{
    bool has_modified = set_times(fd, UTIME_OMIT) == 0;
    bool has_closed = open_and_close(run, prepared, fd);
    return (has_modified && has_closed) || set_times(fd, UTIME_NOW) == 0;
}

static long raise_make(const struct event_call *call, long directory)
{
    return S_ISDIR(call->mode) ? syscall(SYS_mkdirat, directory, call->to.name, 0)
           : S_ISLNK(call->mode)
               ? syscall(SYS_symlinkat, ".", directory, call->to.name)
               : syscall(SYS_mknodat, directory, call->to.name, call->mode & S_IFMT, 0);
}

/* Looks the call's target up. Returns false if it is absent, or if something is mounted on it. */
static bool reach_target(const struct event_call *call, long directory)
{
    struct open_how how = {.flags = O_PATH | O_NOFOLLOW, .resolve = RESOLVE_NO_XDEV};
    long fd = syscall(SYS_openat2, directory, call->to.name, &how, sizeof how);
    if (fd >= 0)
        syscall(SYS_close, fd);
    return fd >= 0;
}

/* Parks the call's directory: see new_directories.h. A mkdir does the lookup, because its lock on
 * the parent waits for all earlier lookups, any of which would move the directory back. */
static bool park(const struct event_call *call, long parent)
{
    return syscall(SYS_mkdirat, parent, parking_name_of(call->ino).text, 0) < 0 && errno == EEXIST;
}

static bool raise_event(struct batch_run *run, const struct prepared_call *prepared, long from,
                        long to)
{
    const struct event_call *call = prepared->call;
    const char *from_name = call->from.directory != 0 ? call->from.name : prepared->own_name.text;
    struct private_name moved = private_name_of(MOVED_FILE);
    switch (call->kind) {
    case CALL_MAKE:
        return raise_make(call, to) == 0;
    case CALL_REMOVE:
        return syscall(SYS_unlinkat, from, from_name, S_ISDIR(call->mode) ? AT_REMOVEDIR : 0) == 0;
    case CALL_MOVE:
    case CALL_REPLACE:
        return syscall(SYS_renameat2, from, from_name, to,
                       call->to.directory != 0 ? call->to.name : moved.text, RENAME_NOREPLACE) == 0;
    case CALL_WRITE:
        return raise_write(run, prepared, to);
    default:
        return set_times(to, UTIME_NOW) == 0;
    }
}

static void begin_call(struct current_call *current, const struct event_call *call)
{
    pthread_mutex_lock(&current->mutex);
    current->call = call;
    current->has_locked = current->has_lent_mode = false;
    pthread_mutex_unlock(&current->mutex);
}

/* If an answer has lent the call's directories a mode, the kernel gets their true ones at once. */
static void end_call(struct current_call *current, long from, long to)
{
    pthread_mutex_lock(&current->mutex);
    current->call = NULL;
    bool has_lent_mode = current->has_lent_mode;
    pthread_mutex_unlock(&current->mutex);
    struct statx status;
    if (has_lent_mode && from >= 0)
        syscall(SYS_statx, from, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_MODE, &status);
    if (has_lent_mode && to >= 0)
        syscall(SYS_statx, to, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_MODE, &status);
}

/* A mount on the target rules the call out. The kernel would drop a file's name, with the mount.
 * A directory would keep its mount, but programs enter that without being held.
 *
 * A lookup brings a parked directory back, in case the call has not. */
static bool try_call(struct batch_run *run, const struct prepared_call *prepared, long from,
                     long to)
{
    struct daemon *daemon = run->daemon;
    const struct event_call *call = prepared->call;
    struct directory_name target = {{run->view, call->to.directory}, call->to.name, call->ino};
    bool parks = call_names_directory(call) && new_directories_is_guarded(daemon, target);
    bool may_be_covered = S_ISDIR(call->mode) ? parks : call->to.directory != 0;
    if (may_be_covered && !reach_target(call, to))
        return false;
    begin_call(&daemon->events->current, call);
    bool is_done = (!parks || park(call, to)) && raise_event(run, prepared, from, to);
    end_call(&daemon->events->current, from, to);
    if (parks) {
        (void)reach_target(call, to);
        new_directories_unpark(daemon);
    }
    return is_done;
}

static void make_call(struct batch_run *run, const struct prepared_call *prepared)
{
    long from = open_route(run, &prepared->from, O_PATH);
    long to = open_route(run, &prepared->to, O_PATH);
    if (!prepared->call->is_done && (from >= 0 || !prepared->from.path) &&
        (to >= 0 || !prepared->to.path))
        prepared->call->is_done = try_call(run, prepared, from, to);
    if (from >= 0)
        syscall(SYS_close, from);
    if (to >= 0)
        syscall(SYS_close, to);
}

static bool is_interrupted(const struct batch_run *run)
{
    return run->daemon->events->rearranged > run->last;
}

static void make_calls(struct batch_run *run)
{
    struct daemon *daemon = run->daemon;
    self_mark_calls(daemon, true);
    daemon->events->current.thread = gettid();
    run->root = (int)syscall(SYS_openat, AT_FDCWD, run->directory, O_PATH | O_DIRECTORY);
    if (run->root >= 0 && is_inode(run, run->root, FS_ROOT))
        for (size_t i = 0; i < run->count && !is_interrupted(run); i++)
            make_call(run, &run->prepared[i]);
    (void)self_unshare_descriptors();
    daemon->events->current.thread = 0;
    self_mark_calls(daemon, false);
}

static void *run_thread(void *context)
{
    struct batch_run *run = context;
    if (self_unshare_descriptors())
        make_calls(run);
    run->has_ended = true;
    sem_post(&run->wake_job);
    return NULL;
}

static int run_on_thread(struct batch_run *run)
{
    pthread_t thread;
    sem_init(&run->wake_job, 0, 0);
    int result = -pthread_create(&thread, NULL, run_thread, run);
    for (bool has_ended = result < 0; !has_ended;) {
        (void)TEMP_FAILURE_RETRY(sem_wait(&run->wake_job));
        has_ended = run->has_ended;
        exec_hold_resume(run->daemon);
    }
    if (result == 0)
        pthread_join(thread, NULL);
    sem_destroy(&run->wake_job);
    return result;
}

/* Drops the private names that the calls have left, which would keep their inodes from being freed,
 * and frees the rest. */
static void finish(struct batch_run *run)
{
    for (struct prepared_call *prepared = run->prepared; prepared < run->prepared + run->count;
         prepared++) {
        const struct event_call *call = prepared->call;
        if (call->from.directory == 0 && (call->kind == CALL_REMOVE || call->kind == CALL_MOVE)) {
            self_forget(run->daemon, (struct fs_ref){run->view, call->ino});
            self_forget(run->daemon, MOVED_FILE);
        }
        free(prepared->from.path);
        free(prepared->to.path);
    }
    self_forget(run->daemon, DUMMY_PARENT);
    free(run->prepared);
    free(run->directory);
}

/* Finding the private directory also proves that the daemon can recognise its own requests. */
int make_event_calls(struct daemon *daemon, struct event_call *calls, size_t count, uint64_t last)
{
    struct batch_run run = {daemon, calls->view, .prepared = calloc(count, sizeof *run.prepared),
                            .last = last};
    int result = run.prepared ? self_find_directory(daemon, &run.directory) : -ENOMEM;
    if (result == 0) {
        char *slash = strrchr(run.directory, '/');
        *slash = '\0';
        run.private_name = slash + 1;
    }
    for (size_t i = 0; i < count && result == 0; i++)
        result = prepare(&run, &calls[i]);
    if (result == 0)
        result = run_on_thread(&run);
    finish(&run);
    return result == 0 && is_interrupted(&run) ? -EINTR : result;
}
