/* Notifications to the kernel can wait on requests, so the daemon must not stop during one. */
#include "fuse/daemon.h"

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

void notifiers_stop(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->stopping = true;
    while (daemon->notifiers > 0)
        pthread_cond_wait(&daemon->notice_done, &daemon->notice_mutex);
    pthread_mutex_unlock(&daemon->notice_mutex);
}

int notify_open_files(struct daemon *daemon, const struct view_id *view, bool only_mappable)
{
    struct buffer list = {0};
    int result = nodes_list_open(&daemon->nodes, view, only_mappable, &list);
    const fuse_ino_t *ids = list.data;
    for (size_t i = 0; i < list.length / sizeof *ids; i++)
        fuse_lowlevel_notify_inval_inode(daemon->session, ids[i], 0, 0);
    buffer_free(&list);
    return result;
}
