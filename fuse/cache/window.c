/* Opening and closing a window. drop.c empties the caches, and hold.c keeps them empty. */
#include "fuse/cache/window.h"

#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/inode_locks.h"
#include "fuse/cache/self_call.h"
#include "fuse/cache/sizes.h"
#include "fuse/cache/state.h"
#include "fuse/cache/window_state.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    DRAIN_US_MAX = 100000, /* for all the files of a window */
};

/* The job that drops the names and finds the private directory. Both need the kernel's locks on
 * directories, so they come before any request is held. */
struct preparation {
    struct job job;
    struct view_id view;
    struct buffer names;
    size_t name_count;
    char *directory; /* NULL if the mount is out of reach */
    bool lacks_memory;
};

static void window_free(struct job *job)
{
    struct window *window = (struct window *)job;
    buffer_free(&window->new_sizes);
    buffer_free(&window->inos);
    buffer_free(&window->open);
    buffer_free(&window->early_opens);
    buffer_free(&window->late);
    set_free(&window->name_hashes);
    set_free(&window->updated);
    set_free(&window->resent_names);
    set_free(&window->tainted);
    free(window);
}

static void drop_names(void *context, struct range part)
{
    struct preparation *preparation = context;
    notify_names(&preparation->job, preparation->view, &preparation->names, part);
}

static void prepare(struct job *job)
{
    struct preparation *preparation = (struct preparation *)job;
    job_share(job, preparation->name_count, preparation->names.length, drop_names);
    preparation->lacks_memory =
        self_find_directory(job->daemon, &preparation->directory) == -ENOMEM;
}

static void preparation_free(struct job *job)
{
    struct preparation *preparation = (struct preparation *)job;
    buffer_free(&preparation->names);
    free(preparation->directory);
    free(preparation);
}

static int list_changes(struct window *window, const struct fs_changes *changes)
{
    if (buffer_append(&window->inos, changes->inos.data, changes->inos.length) < 0 ||
        buffer_append(&window->new_sizes, changes->sizes.data, changes->sizes.length) < 0)
        return -ENOMEM;
    uint64_t *inos = window->inos.data;
    size_t kept = 0;
    buffer_sort(&window->inos, sizeof *inos);
    for (size_t i = 0; i < window->inos.length / sizeof *inos; i++)
        if (kept == 0 || inos[kept - 1] != inos[i])
            inos[kept++] = inos[i];
    window->inos.length = kept * sizeof *inos;
    uint64_t directory;
    const char *name;
    for (size_t at = 0; fs_changes_next_name(&changes->names, &at, &directory, &name);)
        if (set_add(&window->name_hashes, fs_name_hash(directory, name)) < 0)
            return -ENOMEM;
    return 0;
}

static void set_flag(struct daemon *daemon, bool *flag)
{
    pthread_mutex_lock(&daemon->cache->window_mutex);
    *flag = true;
    pthread_mutex_unlock(&daemon->cache->window_mutex);
}

static int drop_names_first(struct window *window, const struct buffer *names)
{
    struct preparation *preparation = malloc(sizeof *preparation);
    if (!preparation)
        return -ENOMEM;
    *preparation = (struct preparation){
        .job = {.daemon = window->job.daemon, .work = prepare, .free = preparation_free},
        .view = window->view,
        .name_count = window->name_hashes.count};
    if (buffer_append(&preparation->names, names->data, names->length) < 0 ||
        !job_run(&preparation->job)) {
        preparation_free(&preparation->job);
        return -ENOMEM;
    }
    int result = !job_is_done(&preparation->job) ? -ETIMEDOUT
                 : preparation->lacks_memory     ? -ENOMEM
                                                 : 0;
    if (result == 0) {
        window->locks.directory = preparation->directory;
        preparation->directory = NULL;
    }
    job_release(&preparation->job);
    return result;
}

static int empty_caches(struct window *window)
{
    struct daemon *daemon = window->job.daemon;
    set_flag(daemon, &window->holds_opens);
    int result = window->takes_late_files
                     ? nodes_list_open(daemon->nodes, window->view, &window->early_opens)
                     : 0;
    if (result == 0)
        result = inode_locks_acquire(&window->locks);
    if (result == 0)
        result = inode_locks_list_open(&window->locks, &window->open);
    if (result < 0)
        return result;
    set_flag(daemon, &window->holds);
    (void)job_run(&window->job); /* cannot fail: its thread is reserved */
    return job_is_done(&window->job) ? sizes_measure(&window->sizes, &window->inos, &window->open)
                                     : -ETIMEDOUT;
}

int window_open(struct daemon *daemon, struct view_id view, struct view_id source,
                const struct fs_changes *changes, bool takes_late_files)
{
    struct window *window = malloc(sizeof *window);
    if (!window)
        return -ENOMEM;
    *window =
        (struct window){.job = {.daemon = daemon, .work = window_drop_caches, .free = window_free},
                        .view = view,
                        .source = source,
                        .drain_us = DRAIN_US_MAX,
                        .locks = {.daemon = daemon,
                                  .view = view,
                                  .inos = &window->inos,
                                  .mutex = PTHREAD_MUTEX_INITIALIZER},
                        .sizes = {.daemon = daemon, .view = view},
                        .takes_late_files = takes_late_files};
    if (list_changes(window, changes) < 0 || !job_reserve(&window->job)) {
        window_free(&window->job);
        return -ENOMEM;
    }
    gate_lock_exclusive(daemon);
    daemon->cache->window = window;
    gate_unlock(daemon);
    int result = drop_names_first(window, &changes->names);
    if (result == 0)
        result = empty_caches(window);
    if (result < 0)
        window_close(daemon);
    return result;
}

const struct buffer *window_inos(const struct daemon *daemon)
{
    return &daemon->cache->window->inos;
}

bool window_has_name(const struct daemon *daemon, uint64_t directory, const char *name)
{
    return set_has(&daemon->cache->window->name_hashes, fs_name_hash(directory, name));
}

const char *window_private_directory(const struct daemon *daemon)
{
    return daemon->cache->window->locks.directory;
}

/* A closed file can be admitted, since opens are held. An open one has no inode lock, so it can be
 * admitted only if the change removes it: every write to it then fails. */
static int take_late_file(struct window *window, uint64_t ino, bool removes_files)
{
    struct daemon *daemon = window->job.daemon;
    if (buffer_find(&window->early_opens, sizeof ino, ino) &&
        nodes_is_open_file(daemon->nodes, (struct fs_ref){window->view, ino}))
        return removes_files &&
                       fs_access(daemon->fs, (struct fs_ref){window->source, ino}, false) == -ESTALE
                   ? 0
                   : -EAGAIN;
    int result = buffer_append(&window->late, &ino, sizeof ino);
    return result < 0 ? result : sizes_add_late(&window->sizes, ino);
}

int window_admit(struct daemon *daemon, const struct fs_changes *changes, bool removes_files)
{
    struct window *window = daemon->cache->window;
    struct fs_ref ref = {.view = window->view};
    const uint64_t *inos = changes->inos.data;
    int result = 0;
    for (size_t i = 0; i < changes->inos.length / sizeof *inos && result == 0; i++) {
        ref.ino = inos[i];
        if (!buffer_find(&window->inos, sizeof ref.ino, ref.ino) && nodes_find(daemon->nodes, ref))
            result =
                window->takes_late_files ? take_late_file(window, ref.ino, removes_files) : -EAGAIN;
    }
    const char *name;
    for (size_t at = 0; result == 0 && !window->takes_late_files &&
                        fs_changes_next_name(&changes->names, &at, &ref.ino, &name);)
        if (!window_has_name(daemon, ref.ino, name) && nodes_find(daemon->nodes, ref))
            result = -EAGAIN;
    return result;
}

int window_check(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->cache->window_mutex);
    bool has_failed = daemon->cache->window->has_failed;
    pthread_mutex_unlock(&daemon->cache->window_mutex);
    return has_failed ? -ENOMEM : 0;
}

/* The window has kept track of such a directory under its former number, if at all. */
static bool is_renumbered(const struct fs_changes *changes, uint64_t ino)
{
    return buffer_find(&changes->renumbered, sizeof(struct fs_renumbering), ino) != NULL;
}

static void filter_files(struct window *window, struct fs_changes *changes, struct set *written)
{
    struct buffer *inos = &changes->inos;
    uint64_t *all = inos->data;
    size_t kept = 0;
    for (size_t i = 0; i < inos->length / sizeof *all; i++) {
        uint64_t ino = all[i];
        bool is_dropped = !window->has_failed && buffer_find(&window->inos, sizeof ino, ino) &&
                          !set_has(&window->tainted, ino) && !is_renumbered(changes, ino);
        if (is_dropped && !set_has(&window->updated, ino))
            continue;
        all[kept++] = ino;
        if (is_dropped || buffer_find(&changes->kept, sizeof ino, ino))
            (void)set_add(written, ino); /* on failure its pages count as old */
    }
    inos->length = kept * sizeof *all;
}

/* The kernel can use a name that it has dropped only after it has been told of it again. */
static void filter_names(const struct window *window, struct fs_changes *changes)
{
    struct buffer *names = &changes->names;
    if (window->has_failed)
        return;
    size_t kept = 0;
    uint64_t directory;
    const char *name;
    for (size_t at = 0, start = 0; fs_changes_next_name(names, &at, &directory, &name);
         start = at) {
        uint64_t hash = fs_name_hash(directory, name);
        if (set_has(&window->name_hashes, hash) && !set_has(&window->resent_names, hash) &&
            !is_renumbered(changes, directory))
            continue;
        memmove((char *)names->data + kept, (char *)names->data + start, at - start);
        kept += at - start;
    }
    names->length = kept;
}

/* Puts in doubt the sizes of the changed files that are open or late, until each file's touch is
 * answered. The window's closed files get their sizes before they are next opened. */
static void doubt_sizes(struct daemon *daemon, const struct buffer *inos)
{
    const struct window *window = daemon->cache->window;
    const uint64_t *all = inos->data;
    for (size_t i = 0; i < inos->length / sizeof *all; i++) {
        struct fs_ref file = {window->view, all[i]};
        if (!buffer_find(&window->inos, sizeof file.ino, file.ino) ||
            nodes_is_open_file(daemon->nodes, file))
            nodes_doubt_size(daemon->nodes, file, true);
    }
}

void window_filter_changes(struct daemon *daemon, struct fs_changes *changes, struct set *written)
{
    daemon->cache->window->has_changed = true;
    doubt_sizes(daemon, &changes->inos);
    pthread_mutex_lock(&daemon->cache->window_mutex);
    filter_files(daemon->cache->window, changes, written);
    filter_names(daemon->cache->window, changes);
    pthread_mutex_unlock(&daemon->cache->window_mutex);
}

void window_close(struct daemon *daemon)
{
    struct window *window = daemon->cache->window;
    if (window->has_changed) {
        const uint64_t *late = window->late.data;
        for (size_t i = 0; i < window->late.length / sizeof *late; i++)
            notify_inode(daemon, (struct fs_ref){window->view, late[i]}, WHOLE_FILE);
        sizes_notify(&window->sizes);
    }
    sizes_free(&window->sizes);
    buffer_sort(&window->late, sizeof(uint64_t));
    inode_locks_release(&window->locks, window->has_changed, &window->late);
    pthread_mutex_lock(&daemon->cache->window_mutex);
    struct buffer held = window->held;
    daemon->cache->window = NULL;
    pthread_mutex_unlock(&daemon->cache->window_mutex);
    const struct held_request *requests = held.data;
    for (size_t i = 0; i < held.length / sizeof *requests; i++)
        requests[i].serve(&requests[i]);
    buffer_free(&held);
    inode_locks_free(&window->locks);
    job_release(&window->job);
}
