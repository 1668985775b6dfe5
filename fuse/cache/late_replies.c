#include "fuse/cache/late_replies.h"

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/cache/state.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <signal.h>

enum {
    PRUNE_MIN = 32,
};

struct reply {
    pid_t thread;
    struct fs_ref file;
};

static size_t count_of(const struct late_replies *replies)
{
    return replies->latest.length / sizeof(struct reply);
}

static bool has_ended(pid_t thread)
{
    return kill(thread, 0) < 0 && errno == ESRCH;
}

static void drop_ended(struct late_replies *replies)
{
    struct reply *all = replies->latest.data;
    size_t kept = 0;
    for (size_t i = 0; i < count_of(replies); i++)
        if (!has_ended(all[i].thread))
            all[kept++] = all[i];
    replies->latest.length = kept * sizeof *all;
    replies->prune_at = 2 * kept + PRUNE_MIN;
}

static void drop_superseded(struct late_replies *replies, struct reply next)
{
    struct reply *all = replies->latest.data;
    size_t kept = 0;
    for (size_t i = 0; i < count_of(replies); i++)
        if (all[i].thread != next.thread &&
            (all[i].file.ino != next.file.ino || all[i].file.view.number != next.file.view.number))
            all[kept++] = all[i];
    replies->latest.length = kept * sizeof *all;
}

/* A directory cannot be touched, and has no size to get wrong. A caller from outside the daemon's
 * pid namespace has the thread id 0, and cannot be tracked. */
bool late_replies_record(fuse_req_t req, const struct node *node)
{
    if (node->kind != NODE_INODE || node->is_directory)
        return false;
    struct daemon *daemon = daemon_of(req);
    struct late_replies *replies = &daemon->cache->late_replies;
    struct reply reply = {fuse_req_ctx(req)->pid, node->ref};
    pthread_mutex_lock(&replies->mutex);
    drop_superseded(replies, reply);
    if (count_of(replies) >= replies->prune_at)
        drop_ended(replies);
    bool is_recorded =
        reply.thread > 0 && buffer_append(&replies->latest, &reply, sizeof reply) == 0;
    pthread_mutex_unlock(&replies->mutex);
    if (!is_recorded)
        replies->has_lost_track = true;
    return is_recorded;
}

int late_replies_list(struct daemon *daemon, struct view_id view, struct buffer *inos)
{
    struct late_replies *replies = &daemon->cache->late_replies;
    int result = 0;
    pthread_mutex_lock(&replies->mutex);
    drop_ended(replies);
    const struct reply *all = replies->latest.data;
    for (size_t i = 0; i < count_of(replies) && result == 0; i++)
        if (all[i].file.view.number == view.number)
            result = buffer_append(inos, &all[i].file.ino, sizeof(uint64_t));
    pthread_mutex_unlock(&replies->mutex);
    return result;
}

bool late_replies_lost_track(const struct daemon *daemon)
{
    return daemon->cache->late_replies.has_lost_track;
}
