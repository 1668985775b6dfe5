#include "fuse/nodes/notify.h"

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    /* A reply or a forget that is on its way lands within this many pauses. */
    IN_FLIGHT_PAUSES = 10000,
    IN_FLIGHT_PAUSE_US = 100,
};

struct notify_queue {
    pthread_mutex_t mutex;
    struct buffer files; /* the struct fs_ref of each file for notify_later() */
    bool has_job;
};

struct notify_queue *notify_queue_new(void)
{
    struct notify_queue *queue = calloc(1, sizeof *queue);
    if (queue)
        pthread_mutex_init(&queue->mutex, NULL);
    return queue;
}

void notify_queue_free(struct notify_queue *queue)
{
    free(queue);
}

/* Drops all pages of each struct fs_ref in the list, and frees the list. */
static void notify_files(struct daemon *daemon, struct buffer *list)
{
    const struct fs_ref *files = list->data;
    for (size_t i = 0; i < list->length / sizeof *files; i++)
        notify_inode(daemon, files[i], WHOLE_FILE);
    buffer_free(list);
}

int notify_mappable_files(struct daemon *daemon, const struct view_id *view)
{
    struct buffer list = {0};
    int result = nodes_list_mappable(daemon->nodes, view, &list);
    notify_files(daemon, &list);
    return result;
}

/* If the kernel does not know a node that the table has, then either a forget is on its way, or a
 * reply with the old attributes. That reply must not be the last word, so this tries again until
 * one of the two has landed. If the wait runs out, the kernel is told the size when the file is
 * next opened. */
void notify_inode(struct daemon *daemon, struct fs_ref ref, struct range range)
{
    off_t length = range.end == UINT64_MAX ? 0 : (off_t)(range.end - range.start);
    for (int pauses = 0; pauses < IN_FLIGHT_PAUSES; pauses++) {
        struct node_drop drop = {.ref = ref, .range = range};
        fuse_ino_t id = nodes_begin_drop(daemon->nodes, &drop);
        if (id == 0)
            return;
        int result =
            fuse_lowlevel_notify_inval_inode(daemon->session, id, (off_t)range.start, length);
        nodes_end_drop(daemon->nodes, &drop);
        if (result != -ENOENT || fuse_session_exited(daemon->session))
            return;
        usleep(IN_FLIGHT_PAUSE_US);
    }
    nodes_mark_shrunk(daemon->nodes, ref);
}

void notify_names(struct job *job, struct view_id view, const struct buffer *names,
                  struct range part)
{
    struct fs_ref directory = {.view = view};
    const char *name;
    for (size_t at = 0, start = 0;
         at < part.end && fs_changes_next_name(names, &at, &directory.ino, &name); start = at) {
        if (start < part.start)
            continue;
        fuse_ino_t id = nodes_find(job->daemon->nodes, directory);
        if (id != 0)
            fuse_lowlevel_notify_inval_entry(job->daemon->session, id, name, strlen(name));
        job->progress++;
    }
}

static void notify_queued(struct job *job)
{
    struct notify_queue *queue = job->daemon->notify_queue;
    for (bool more = true; more;) {
        pthread_mutex_lock(&queue->mutex);
        struct buffer taken = queue->files;
        queue->files = (struct buffer){0};
        more = queue->has_job = taken.length > 0;
        pthread_mutex_unlock(&queue->mutex);
        notify_files(job->daemon, &taken);
    }
}

static bool lists(const struct buffer *list, struct fs_ref file)
{
    const struct fs_ref *files = list->data;
    for (size_t i = 0; i < list->length / sizeof *files; i++)
        if (files[i].ino == file.ino && files[i].view.number == file.view.number)
            return true;
    return false;
}

void notify_later(struct daemon *daemon, struct fs_ref file)
{
    struct notify_queue *queue = daemon->notify_queue;
    struct job job = {.daemon = daemon, .work = notify_queued};
    if (!jobs_enter(daemon))
        return;
    pthread_mutex_lock(&queue->mutex);
    if (!lists(&queue->files, file) && buffer_append(&queue->files, &file, sizeof file) == 0 &&
        !queue->has_job) {
        queue->has_job = job_detach(&job, sizeof job);
        if (!queue->has_job)
            buffer_free(&queue->files);
    }
    pthread_mutex_unlock(&queue->mutex);
    jobs_leave(daemon);
}
