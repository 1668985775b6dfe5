#include "fuse/sizes.h"

#include "base/mounts.h"
#include "fuse/watch.h"
#include "fuse/window.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PAUSE_US = 100,
    HEAD_START_PAUSES = 10,
    LOCK_PAUSES = 100, /* for each kind of request */
    STALL_PAUSES = 10000,
};

struct name {
    char text[FS_NAME_MAX + 2];
};

struct telling {
    struct job job;
    struct view_id view;
    struct buffer inos;
    char *directory;
    struct watch toucher;
};

struct question {
    char *path;
    bool is_writable;
};

struct errand {
    void (*run)(void *context);
    void *context;
};

/* Too long for any file to have it. */
static struct name private_name(void)
{
    struct name name = {""};
    memset(name.text, '.', FS_NAME_MAX + 1);
    return name;
}

static void *run_errand(void *context)
{
    const struct errand *errand = context;
    if (close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_UNSHARE) == 0)
        errand->run(errand->context);
    return NULL;
}

/* Calls on the mount are made by a thread that has none of the daemon's descriptors. If the daemon
 * is killed, such a call ends only when the connection does, so it must not keep that open. It
 * opens nothing either, as ThreadSanitizer knows of only one table. */
static void run_apart(void (*run)(void *context), void *context)
{
    struct errand errand = {run, context};
    pthread_t thread;
    if (pthread_create(&thread, NULL, run_errand, &errand) == 0)
        pthread_join(thread, NULL);
}

static void ask(void *context)
{
    struct question *question = context;
    question->is_writable = access(question->path, W_OK) == 0;
}

/* A bind mount can be read-only. */
static char *directory_below(const struct daemon *daemon, const char *mount_point)
{
    struct question question = {0};
    if (mounts_device_at(mount_point) != daemon->device ||
        asprintf(&question.path, "%s/%s", mount_point, private_name().text) < 0)
        return NULL;
    run_apart(ask, &question);
    if (question.is_writable)
        return question.path;
    free(question.path);
    return NULL;
}

char *sizes_find_directory(struct daemon *daemon)
{
    struct mount_entry other;
    char *directory = directory_below(daemon, daemon->directory);
    for (size_t i = 0; !directory && mounts_find(daemon->device, i, &other) == 0; i++)
        directory = directory_below(daemon, other.path);
    return directory;
}

static size_t count_of(const struct telling *telling)
{
    return telling->inos.length / sizeof(uint64_t);
}

static struct fs_ref file_at(const struct telling *telling, size_t index)
{
    return (struct fs_ref){telling->view, ((const uint64_t *)telling->inos.data)[index]};
}

static struct name name_of(struct fs_ref file)
{
    struct name name;
    snprintf(name.text, sizeof name.text, "%" PRIu64 " %" PRIu64, file.view.number, file.ino);
    return name;
}

/* If the daemon may not touch a file, the kernel has asked for its mode under the same lock. */
static void touch_all(void *context)
{
    struct telling *telling = context;
    watch_begin(&telling->toucher);
    for (size_t i = 0; i < count_of(telling); i++, telling->job.progress++) {
        char path[PATH_MAX + 2 * sizeof(struct name)];
        snprintf(path, sizeof path, "%s/%s", telling->directory, name_of(file_at(telling, i)).text);
        (void)utimensat(AT_FDCWD, path, NULL, AT_SYMLINK_NOFOLLOW);
    }
}

/* The names go again, as they would keep deleted files from being freed. */
static void tell(struct job *job)
{
    struct telling *telling = (struct telling *)job;
    struct nodes *nodes = &job->daemon->nodes;
    run_apart(touch_all, telling);
    job->progress = count_of(telling);
    for (size_t i = 0; i < count_of(telling); i++) {
        struct name name = name_of(file_at(telling, i));
        fuse_lowlevel_notify_inval_entry(job->daemon->session,
                                         nodes_id(nodes, &nodes->fixed[NODE_PRIVATE]), name.text,
                                         strlen(name.text));
    }
}

static void telling_free(struct job *job)
{
    struct telling *telling = (struct telling *)job;
    buffer_free(&telling->inos);
    free(telling->directory);
    free(telling);
}

/* The kernel takes the size, and then waits for pages that held reads have locked. They are
 * answered in between, or they would end at the old size. If the setattr does not even come, a
 * program has the file's lock and waits for a held request, so each kind is let go in turn.
 * Returns false if it is stuck all the same. */
static bool await(const struct telling *telling, size_t index)
{
    const struct job *job = &telling->job;
    struct fs_ref file = file_at(telling, index);
    enum held_kind kind = HELD_READ;
    int patience = LOCK_PAUSES; /* runs down only while the call is blocked */
    for (int pauses = 0; job->progress <= index && pauses < STALL_PAUSES; pauses++) {
        if (job->daemon->last_told == file.ino && patience > HEAD_START_PAUSES)
            patience = HEAD_START_PAUSES;
        if (kind <= HELD_ATTR && watch_is_blocked(&telling->toucher) && --patience == 0) {
            window_release(job->daemon, file, kind++);
            patience = LOCK_PAUSES;
        }
        usleep(PAUSE_US);
    }
    return job->progress > index;
}

static int list_open(struct daemon *daemon, const struct buffer *inos, struct telling *telling)
{
    const uint64_t *all = inos->data;
    int result = 0;
    for (size_t i = 0; i < inos->length / sizeof *all && result == 0; i++)
        if (nodes_is_open_file(&daemon->nodes, (struct fs_ref){telling->view, all[i]}))
            result = buffer_append(&telling->inos, &all[i], sizeof *all);
    return result;
}

/* Without memory or a thread, the kernel learns the sizes when it next asks. */
void sizes_tell(struct daemon *daemon, struct view_id view, const struct buffer *inos,
                char *directory)
{
    struct telling *telling = malloc(sizeof *telling);
    if (!telling) {
        free(directory);
        return;
    }
    *telling = (struct telling){.job = {.daemon = daemon, .work = tell, .free = telling_free},
                                .view = view,
                                .directory = directory};
    (void)list_open(daemon, inos, telling); /* a part is better than none */
    daemon->last_told = 0;
    if (telling->inos.length == 0 || !job_start(&telling->job)) {
        telling_free(&telling->job);
        return;
    }
    bool goes_on = true;
    for (size_t i = 0; i < count_of(telling) && goes_on; i++)
        goes_on = await(telling, i);
    job_release(&telling->job);
}

static bool is_own(fuse_req_t req)
{
    return tgkill(getpid(), fuse_req_ctx(req)->pid, 0) == 0;
}

/* The kernel ignores the size in an answer that a notification has overtaken. */
static int look_up_by_number(struct daemon *daemon, const char *name,
                             struct fuse_entry_param *entry)
{
    char *rest;
    struct fs_ref file = {{strtoull(name, &rest, 10)}, 0};
    file.ino = strtoull(rest, NULL, 10);
    struct fs_attr attr;
    pthread_rwlock_rdlock(&daemon->gate);
    int result = fs_getattr(daemon->fs, file, &attr);
    if (result == 0)
        result = entry_of(daemon, (struct fs_ref){file.view, 0}, name, &attr, entry);
    pthread_rwlock_unlock(&daemon->gate);
    entry->entry_timeout = 0;
    if (result == 0)
        fuse_lowlevel_notify_inval_inode(daemon->session, entry->ino, -1, 0);
    return result;
}

bool sizes_serve_lookup(fuse_req_t req, const struct node *parent, const char *name)
{
    struct daemon *daemon = daemon_of(req);
    struct fuse_entry_param entry = {0};
    int result = 0;
    if (parent->kind == NODE_PRIVATE)
        result = is_own(req) ? look_up_by_number(daemon, name, &entry) : -ENOENT;
    else if (parent == &daemon->nodes.root && name[0] == '.' &&
             strcmp(name, private_name().text) == 0 && is_own(req))
        entry = control_entry(daemon, NODE_PRIVATE);
    else
        return false;
    reply_entry(req, result, &entry);
    return true;
}

bool sizes_claim(fuse_req_t req, const struct node *node)
{
    bool is_claimed = is_own(req);
    if (is_claimed)
        daemon_of(req)->last_told = node->ref.ino;
    return is_claimed;
}
