/* Notifications to the kernel can wait on requests, so the daemon must not stop during one. */
#include "fuse/daemon.h"
#include "fuse/kernel/loop.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum {
    /* A reply or a forget that is on its way lands within this many pauses. */
    IN_FLIGHT_PAUSES = 10000,
    IN_FLIGHT_PAUSE_US = 100,
};

bool notifier_enter(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    bool allowed = !daemon->stopping;
    daemon->notifiers += allowed;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return allowed;
}

void notifier_leave(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->notifiers--;
    pthread_cond_broadcast(&daemon->notice_done);
    pthread_mutex_unlock(&daemon->notice_mutex);
}

int notifier_enter_command(struct daemon *daemon)
{
    if (!notifier_enter(daemon))
        return -ESHUTDOWN;
    int result = loop_begin_wait();
    if (result < 0)
        notifier_leave(daemon);
    return result;
}

void notifier_leave_command(struct daemon *daemon)
{
    loop_end_wait();
    notifier_leave(daemon);
}

void notifiers_stop(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->stopping = true;
    while (daemon->notifiers > 0)
        pthread_cond_wait(&daemon->notice_done, &daemon->notice_mutex);
    pthread_mutex_unlock(&daemon->notice_mutex);
}

bool notifiers_are_stopping(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    bool stopping = daemon->stopping;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return stopping;
}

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
    int result = nodes_list_mappable(&daemon->nodes, view, &list);
    notify_files(daemon, &list);
    return result;
}

/* If the kernel lacks a node that the table has, either a forget is on its way, or a reply with
 * the old attributes, which must not be the last word. If the wait runs out, the file is told its
 * size when it is next opened. */
void notify_inode(struct daemon *daemon, struct fs_ref ref, struct range range)
{
    off_t length = range.end == UINT64_MAX ? 0 : (off_t)(range.end - range.start);
    for (int pauses = 0; pauses < IN_FLIGHT_PAUSES; pauses++) {
        struct node_drop drop = {.ref = ref, .range = range};
        fuse_ino_t id = nodes_begin_drop(&daemon->nodes, &drop);
        if (id == 0)
            return;
        int result =
            fuse_lowlevel_notify_inval_inode(daemon->session, id, (off_t)range.start, length);
        nodes_end_drop(&daemon->nodes, &drop);
        if (result != -ENOENT || fuse_session_exited(daemon->session))
            return;
        usleep(IN_FLIGHT_PAUSE_US);
    }
    nodes_mark_shrunk(&daemon->nodes, ref);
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
        fuse_ino_t id = nodes_find(&job->daemon->nodes, directory);
        if (id != 0)
            fuse_lowlevel_notify_inval_entry(job->daemon->session, id, name, strlen(name));
        job->progress++;
    }
}

static void *notify_all(void *context)
{
    struct daemon *daemon = context;
    for (bool more = true; more;) {
        pthread_mutex_lock(&daemon->notice_mutex);
        struct buffer taken = daemon->to_notify;
        daemon->to_notify = (struct buffer){0};
        more = daemon->is_notifying = taken.length > 0;
        pthread_mutex_unlock(&daemon->notice_mutex);
        notify_files(daemon, &taken);
    }
    notifier_leave(daemon);
    return NULL;
}

static bool lists(const struct buffer *list, struct fs_ref file)
{
    const struct fs_ref *files = list->data;
    for (size_t i = 0; i < list->length / sizeof *files; i++)
        if (files[i].ino == file.ino && files[i].view.number == file.view.number)
            return true;
    return false;
}

/* Without memory or a thread, the pages stay until they are next dropped. */
void notify_later(struct daemon *daemon, struct fs_ref file)
{
    struct buffer *files = &daemon->to_notify;
    pthread_t thread;
    pthread_mutex_lock(&daemon->notice_mutex);
    if (!daemon->stopping && !lists(files, file) && buffer_append(files, &file, sizeof file) == 0 &&
        !daemon->is_notifying) {
        daemon->is_notifying = pthread_create(&thread, NULL, notify_all, daemon) == 0;
        daemon->notifiers += daemon->is_notifying;
        if (daemon->is_notifying)
            pthread_detach(thread);
        else
            buffer_free(files);
    }
    pthread_mutex_unlock(&daemon->notice_mutex);
}
