#include "fuse/events/caller.h"

#include "base/arith.h"
#include "fuse/kernel/device.h"
#include "fuse/cache/self_call.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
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

/* The thread that makes the calls cannot read the store, so this has all that it needs. */
struct call {
    struct deed *deed;
    struct route from, to; /* directories; or for a write or a touch, `to` is the inode */
    struct private_name own_name;
};

struct session {
    struct daemon *daemon;
    struct view_id view;
    char *directory; /* the private one */
    const char *private_name;
    struct call *calls;
    size_t count;
    uint64_t last; /* see replay_deeds() */
    int root;      /* in the table of the thread */
    sem_t bell;    /* the thread posts it when starts of programs can be resumed, and at its end */
    atomic_bool has_ended;
};

/* A directory that has no name any more is reached by its number. */
static int find_route(const struct session *session, uint64_t ino, bool is_directory,
                      struct route *route)
{
    struct daemon *daemon = session->daemon;
    struct fs_ref ref = {session->view, ino};
    struct view_info view = {0};
    struct buffer path = {0};
    int length = 0;
    route->number = inode_number(&daemon->tags, ref.view, ino);
    if (fs_describe_view(daemon->fs, ref.view, &view) == 0 && fs_path(daemon->fs, ref, &path) == 0)
        length =
            asprintf(&route->path, "%s%s/%s",
                     view.kind == VIEW_LIVE ? "." : FS_CONTROL_NAME "/" FS_TRANSACTIONS_NAME "/",
                     view.name, (const char *)path.data);
    else if (is_directory)
        length = asprintf(&route->path, "%s/%s/%s", session->private_name,
                          private_name_of(DEAD_END).text, private_name_of(ref).text);
    buffer_free(&path);
    if (length < 0)
        route->path = NULL;
    return length < 0 ? -ENOMEM : 0;
}

/* The directory of a place, or without one that in which the deed's inode is found by number. */
static int find_place(const struct session *session, const struct deed *deed, struct place place,
                      struct route *route)
{
    if (place.directory != 0)
        return find_route(session, place.directory, true, route);
    if (asprintf(&route->path, "%s/%s", session->private_name,
                 S_ISDIR(deed->mode) ? private_name_of(DEAD_END).text : ".") >= 0)
        return 0;
    route->path = NULL;
    return -ENOMEM;
}

static bool leads_to(const struct session *session, struct place place, uint64_t ino)
{
    struct fs_attr attr;
    return place.directory != 0 &&
           fs_lookup(session->daemon->fs, (struct fs_ref){session->view, place.directory},
                     place.name, &attr) == 0 &&
           attr.ino == ino;
}

/* Any name will do if the deed asks for none, or for one that the inode has lost since. */
static int find_inode(const struct session *session, const struct deed *deed, struct route *route)
{
    if (!leads_to(session, deed->via, deed->ino))
        return find_route(session, deed->ino, false, route);
    struct route parent = {0};
    int result = find_route(session, deed->via.directory, false, &parent);
    route->number = inode_number(&session->daemon->tags, session->view, deed->ino);
    if (parent.path && asprintf(&route->path, "%s/%s", parent.path, deed->via.name) < 0) {
        route->path = NULL;
        result = -ENOMEM;
    }
    free(parent.path);
    return result;
}

/* The kernel would answer for a name that it has cached, without asking. */
static void expire(const struct session *session, struct place place)
{
    fuse_ino_t id =
        nodes_find(&session->daemon->nodes, (struct fs_ref){session->view, place.directory});
    if (place.directory != 0 && id != 0)
        device_expire_name(session->daemon->session, id, place.name);
}

/* Programs may have changed the names again since. */
static bool applies(const struct session *session, const struct deed *deed)
{
    struct fs *fs = session->daemon->fs;
    struct fs_attr attr;
    if (deed->kind == DEED_MAKE)
        return leads_to(session, deed->to, deed->ino);
    return deed->kind != DEED_REMOVE || deed->from.directory == 0 ||
           fs_lookup(fs, (struct fs_ref){session->view, deed->from.directory}, deed->from.name,
                     &attr) < 0;
}

static int prepare(struct session *session, struct deed *deed)
{
    deed->is_done = deed->is_done || !applies(session, deed);
    if (deed->is_done)
        return 0;
    if (deed->mode == 0) /* of an inode that is gone, with no point to tell what it was */
        deed->mode =
            nodes_is_directory(&session->daemon->nodes, (struct fs_ref){session->view, deed->ino})
                ? S_IFDIR
                : S_IFREG;
    struct call *call = &session->calls[session->count++];
    *call = (struct call){.deed = deed,
                          .own_name = private_name_of((struct fs_ref){session->view, deed->ino})};
    if (deed->kind == DEED_WRITE || deed->kind == DEED_TOUCH) {
        int found = find_inode(session, deed, &call->to);
        deed->is_done = !call->to.path;
        return found;
    }
    expire(session, deed->from);
    expire(session, deed->to);
    int result = deed->kind != DEED_MAKE ? find_place(session, deed, deed->from, &call->from) : 0;
    return result < 0 || deed->kind == DEED_REMOVE ? result
                                                   : find_place(session, deed, deed->to, &call->to);
}

/* From here to make_calls(), descriptors are used only through syscall(2): see private.h. */
static bool is_inode(const struct session *session, long fd, uint64_t number)
{
    struct statx status;
    return syscall(SYS_statx, fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &status) ==
               0 &&
           makedev(status.stx_dev_major, status.stx_dev_minor) == session->daemon->device &&
           (number == 0 || status.stx_ino == number);
}

/* Neither a symlink nor another mount can lead it astray. Returns a descriptor, or -1. */
static long open_route(const struct session *session, const struct route *route, uint32_t flags)
{
    struct open_how how = {.flags = flags | O_NOFOLLOW,
                           .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV};
    long fd = route->path ? syscall(SYS_openat2, session->root, route->path, &how, sizeof how) : -1;
    if (fd < 0 || is_inode(session, fd, route->number))
        return fd;
    syscall(SYS_close, fd);
    return -1;
}

static long set_times(long fd, long accessed)
{
    const struct timespec times[] = {{.tv_nsec = accessed}, {.tv_nsec = UTIME_NOW}};
    return syscall(SYS_utimensat, fd, "", times, AT_EMPTY_PATH);
}

/* Raises IN_CLOSE_WRITE, unless that could keep a program from starting: see launches.h. */
static bool open_and_close(struct session *session, const struct call *call, long fd)
{
    struct daemon *daemon = session->daemon;
    struct statx status;
    bool may_open = !launches_bar(daemon, (struct fs_ref){session->view, call->deed->ino}) ||
                    (syscall(SYS_statx, fd, "", AT_EMPTY_PATH, STATX_MODE, &status) == 0 &&
                     !is_program(status.stx_mode));
    long writer = may_open ? open_route(session, &call->to, O_WRONLY | O_NONBLOCK) : -1;
    if (writer >= 0)
        syscall(SYS_close, writer);
    if (launches_unbar(daemon))
        sem_post(&session->bell);
    return writer >= 0;
}

/* Setting one time raises IN_MODIFY, which only the owner may, and setting both IN_ATTRIB. */
static bool replay_write(struct session *session, const struct call *call, long fd)
{
    bool has_modified = set_times(fd, UTIME_OMIT) == 0;
    bool has_closed = open_and_close(session, call, fd);
    return (has_modified && has_closed) || set_times(fd, UTIME_NOW) == 0;
}

static long replay_make(const struct deed *deed, long directory)
{
    return S_ISDIR(deed->mode) ? syscall(SYS_mkdirat, directory, deed->to.name, 0)
           : S_ISLNK(deed->mode)
               ? syscall(SYS_symlinkat, ".", directory, deed->to.name)
               : syscall(SYS_mknodat, directory, deed->to.name, deed->mode & S_IFMT, 0);
}

/* Whether something is mounted on a file that the deed would have the kernel drop. */
static bool is_covered(const struct deed *deed, long directory)
{
    if (deed->to.directory == 0 || S_ISDIR(deed->mode))
        return false;
    struct open_how how = {.flags = O_PATH | O_NOFOLLOW, .resolve = RESOLVE_NO_XDEV};
    long fd = syscall(SYS_openat2, directory, deed->to.name, &how, sizeof how);
    if (fd >= 0)
        syscall(SYS_close, fd);
    return fd < 0;
}

static bool replay(struct session *session, const struct call *call, long from, long to)
{
    const struct deed *deed = call->deed;
    const char *from_name = deed->from.directory != 0 ? deed->from.name : call->own_name.text;
    struct private_name moved = private_name_of(MOVED_FILE);
    switch (deed->kind) {
    case DEED_MAKE:
        return replay_make(deed, to) == 0;
    case DEED_REMOVE:
        return syscall(SYS_unlinkat, from, from_name, S_ISDIR(deed->mode) ? AT_REMOVEDIR : 0) == 0;
    case DEED_MOVE:
        return syscall(SYS_renameat2, from, from_name, to,
                       deed->to.directory != 0 ? deed->to.name : moved.text, RENAME_NOREPLACE) == 0;
    case DEED_WRITE:
        return replay_write(session, call, to);
    default:
        return set_times(to, UTIME_NOW) == 0;
    }
}

static void set_deed(struct replay *replay, const struct deed *deed)
{
    pthread_mutex_lock(&replay->mutex);
    replay->deed = deed;
    pthread_mutex_unlock(&replay->mutex);
}

static void make_call(struct session *session, const struct call *call)
{
    long from = open_route(session, &call->from, O_PATH);
    long to = open_route(session, &call->to, O_PATH);
    if (!call->deed->is_done && (from >= 0 || !call->from.path) && (to >= 0 || !call->to.path) &&
        !is_covered(call->deed, to)) {
        set_deed(&session->daemon->replay, call->deed);
        bool is_done = replay(session, call, from, to);
        set_deed(&session->daemon->replay, NULL);
        call->deed->is_done = is_done;
    }
    if (from >= 0)
        syscall(SYS_close, from);
    if (to >= 0)
        syscall(SYS_close, to);
}

static bool is_interrupted(const struct session *session)
{
    return session->daemon->events.rearranged > session->last;
}

static void make_calls(struct session *session)
{
    struct daemon *daemon = session->daemon;
    daemon->own_calls++;
    daemon->replay.thread = gettid();
    session->root = (int)syscall(SYS_openat, AT_FDCWD, session->directory, O_PATH | O_DIRECTORY);
    if (session->root >= 0 && is_inode(session, session->root, FS_ROOT))
        for (size_t i = 0; i < session->count && !is_interrupted(session); i++)
            make_call(session, &session->calls[i]);
    (void)private_shed_descriptors();
    daemon->replay.thread = 0;
    daemon->own_calls--;
}

static void *run_thread(void *context)
{
    struct session *session = context;
    if (private_shed_descriptors())
        make_calls(session);
    session->has_ended = true;
    sem_post(&session->bell);
    return NULL;
}

static int run_session(struct session *session)
{
    pthread_t thread;
    sem_init(&session->bell, 0, 0);
    int result = -pthread_create(&thread, NULL, run_thread, session);
    for (bool has_ended = result < 0; !has_ended;) {
        (void)TEMP_FAILURE_RETRY(sem_wait(&session->bell));
        has_ended = session->has_ended;
        launches_resume(session->daemon);
    }
    if (result == 0)
        pthread_join(thread, NULL);
    sem_destroy(&session->bell);
    return result;
}

/* A name in the private directory would keep its inode from being freed. */
static void finish(struct session *session)
{
    for (struct call *call = session->calls; call < session->calls + session->count; call++) {
        const struct deed *deed = call->deed;
        if (deed->from.directory == 0 && (deed->kind == DEED_REMOVE || deed->kind == DEED_MOVE)) {
            private_forget(session->daemon, (struct fs_ref){session->view, deed->ino});
            private_forget(session->daemon, MOVED_FILE);
        }
        free(call->from.path);
        free(call->to.path);
    }
    private_forget(session->daemon, DEAD_END);
    free(session->calls);
    free(session->directory);
}

/* That the private directory is found shows that the daemon can tell its own requests. */
int replay_deeds(struct daemon *daemon, struct deed *deeds, size_t count, uint64_t last)
{
    struct session session = {daemon, deeds->view, .calls = calloc(count, sizeof *session.calls),
                              .last = last};
    int result = session.calls ? private_find_directory(daemon, &session.directory) : -ENOMEM;
    if (result == 0) {
        char *slash = strrchr(session.directory, '/');
        *slash = '\0';
        session.private_name = slash + 1;
    }
    for (size_t i = 0; i < count && result == 0; i++)
        result = prepare(&session, &deeds[i]);
    if (result == 0)
        result = run_session(&session);
    finish(&session);
    return result == 0 && is_interrupted(&session) ? -EINTR : result;
}
