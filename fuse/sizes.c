#include "fuse/sizes.h"

#include "base/mounts.h"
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
    LOCK_PAUSES = 200,
    STALL_PAUSES = 10000,
};

struct name {
    char text[FS_NAME_MAX + 2];
};

struct telling {
    struct job job;
    struct view_id view;
    struct buffer inos;
    int fd;
};

/* Too long for any file to have it. */
static struct name private_name(void)
{
    struct name name = {""};
    memset(name.text, '.', FS_NAME_MAX + 1);
    return name;
}

static int open_below(const char *mount_point)
{
    char path[PATH_MAX + sizeof(struct name)];
    snprintf(path, sizeof path, "%s/%s", mount_point, private_name().text);
    return open(path, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
}

int sizes_open(struct daemon *daemon)
{
    struct mount_entry moved;
    int fd =
        mounts_device_at(daemon->directory) == daemon->device ? open_below(daemon->directory) : -1;
    for (size_t i = 0; fd < 0 && mounts_find(daemon->device, i, &moved) == 0; i++)
        if (mounts_device_at(moved.path) == daemon->device)
            fd = open_below(moved.path);
    return fd;
}

/* The name goes again, as it would keep a deleted file from being freed. */
static void touch_all(struct job *job)
{
    const struct telling *telling = (struct telling *)job;
    struct nodes *nodes = &job->daemon->nodes;
    const uint64_t *inos = telling->inos.data;
    for (size_t i = 0; i < telling->inos.length / sizeof *inos; i++, job->progress++) {
        struct name name;
        snprintf(name.text, sizeof name.text, "%" PRIu64 " %" PRIu64, telling->view.number,
                 inos[i]);
        /* If it is refused, the kernel has asked for the attributes under the same lock. */
        (void)utimensat(telling->fd, name.text, NULL, AT_SYMLINK_NOFOLLOW);
        fuse_lowlevel_notify_inval_entry(job->daemon->session,
                                         nodes_id(nodes, &nodes->fixed[NODE_PRIVATE]), name.text,
                                         strlen(name.text));
    }
    close(telling->fd);
}

static void telling_free(struct job *job)
{
    buffer_free(&((struct telling *)job)->inos);
    free(job);
}

/* The kernel takes the size, and then waits for pages that held reads have locked. They are
 * answered in between, or they would end at the old size. A writer may be waiting for them too,
 * with the lock that the setattr needs. Returns false if it is stuck all the same. */
static bool await(const struct telling *telling, size_t index)
{
    const struct job *job = &telling->job;
    struct fs_ref file = {telling->view, ((const uint64_t *)telling->inos.data)[index]};
    int release_at = LOCK_PAUSES;
    for (int pauses = 0; job->progress <= index && pauses < STALL_PAUSES; pauses++) {
        if (job->daemon->last_told == file.ino && pauses + HEAD_START_PAUSES < release_at)
            release_at = pauses + HEAD_START_PAUSES;
        if (pauses == release_at)
            window_release_reads(job->daemon, file);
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
void sizes_tell(struct daemon *daemon, struct view_id view, const struct buffer *inos, int fd)
{
    struct telling *telling = malloc(sizeof *telling);
    if (!telling) {
        close(fd);
        return;
    }
    *telling = (struct telling){
        {.daemon = daemon, .work = touch_all, .free = telling_free}, view, {0}, fd};
    (void)list_open(daemon, inos, telling); /* a part is better than none */
    daemon->last_told = 0;
    if (telling->inos.length == 0 || !job_start(&telling->job)) {
        close(fd);
        telling_free(&telling->job);
        return;
    }
    bool goes_on = true;
    for (size_t i = 0; i < telling->inos.length / sizeof(uint64_t) && goes_on; i++)
        goes_on = await(telling, i);
    while (goes_on && !job_is_done(&telling->job)) /* the descriptor keeps the mount busy */
        usleep(PAUSE_US);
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
