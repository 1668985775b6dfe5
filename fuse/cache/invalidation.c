#include "fuse/cache/invalidation.h"

#include "base/buffer.h"
#include "base/bytes.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/cache/eviction.h"
#include "fuse/cache/state.h"
#include "fuse/daemon.h"
#include "fuse/kernel/device.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"

#include <stdlib.h>
#include <string.h>

void invalidation_register(struct invalidation *invalidation)
{
    struct daemon *daemon = invalidation->job.daemon;
    pthread_mutex_lock(&daemon->cache->invalidations_mutex);
    LIST_INSERT_HEAD(&daemon->cache->invalidations, invalidation, in_cache);
    pthread_mutex_unlock(&daemon->cache->invalidations_mutex);
}

static bool holds(const struct buffer *buffer, const void *bytes, size_t length)
{
    return buffer->length > 0 && memmem(buffer->data, buffer->length, bytes, length);
}

bool name_is_stale(fuse_req_t req, struct fs_ref directory, const char *name)
{
    /* After the caller's id comes the name as struct fs_changes spells it. */
    uint8_t key[sizeof(pid_t) + sizeof directory.ino + FS_NAME_MAX + 1];
    uint8_t *at = key;
    if (strlen(name) > FS_NAME_MAX)
        return false;
    put_bytes(&at, &fuse_req_ctx(req)->pid, sizeof(pid_t));
    put_bytes(&at, &directory.ino, sizeof directory.ino);
    put_bytes(&at, name, strlen(name) + 1);
    size_t length = (size_t)(at - key);

    struct daemon *daemon = daemon_of(req);
    struct invalidation *job;
    bool stale = false;
    pthread_mutex_lock(&daemon->cache->invalidations_mutex);
    LIST_FOREACH (job, &daemon->cache->invalidations, in_cache) {
        if (job->view.number == directory.view.number &&
            holds(&job->changes.names, key + sizeof(pid_t), length - sizeof(pid_t)) &&
            !holds(&job->refused, key, length)) {
            (void)buffer_append(&job->refused, key, length); /* on failure it is refused again */
            stale = true;
        }
    }
    pthread_mutex_unlock(&daemon->cache->invalidations_mutex);
    return stale;
}

static bool outdates(const struct invalidation *job, struct file_range range)
{
    const uint64_t *inos = job->changes.inos.data;
    bool is_pending = false;
    for (size_t i = job->job.progress; i < job->changes.inos.length / sizeof *inos; i++)
        is_pending |= inos[i] == range.ino;
    return is_pending && (job->extents.length == 0 || ranges_meet(&job->extents, range)) &&
           !set_has(&job->written, range.ino);
}

bool pages_are_stale(struct daemon *daemon, struct view_id view, struct file_range range)
{
    const struct invalidation *job;
    bool stale = false;
    pthread_mutex_lock(&daemon->cache->invalidations_mutex);
    LIST_FOREACH (job, &daemon->cache->invalidations, in_cache)
        stale |= job->view.number == view.number && outdates(job, range);
    pthread_mutex_unlock(&daemon->cache->invalidations_mutex);
    return stale;
}

/* A directory's name is only expired, not dropped: a program may have entered the new directory
 * already, and would lose its path. */
static void invalidate_names(struct invalidation *self)
{
    struct daemon *daemon = self->job.daemon;
    const struct buffer *names = &self->changes.names;
    struct fs_ref directory = {.view = self->view};
    const char *name;
    for (size_t at = 0; fs_changes_next_name(names, &at, &directory.ino, &name);
         self->job.progress++) {
        struct fs_attr attr;
        fuse_ino_t id = nodes_find(daemon->nodes, directory);
        if (id != 0 && fs_peek(daemon->fs, directory, name, &attr) == 0 && S_ISDIR(attr.mode))
            device_expire_name(daemon->session, id, name);
        else if (id != 0)
            fuse_lowlevel_notify_inval_entry(daemon->session, id, name, strlen(name));
    }
}

/* Inodes go first: dropping a name sends a forget for its inode, which would have to be awaited. */
static void invalidate(struct job *job)
{
    struct invalidation *self = (struct invalidation *)job;
    struct daemon *daemon = job->daemon;
    const uint64_t *inos = self->changes.inos.data;
    for (size_t i = 0; i < self->changes.inos.length / sizeof *inos; i++, job->progress++)
        notify_inode(daemon, (struct fs_ref){self->view, inos[i]}, WHOLE_FILE);
    invalidate_names(self);
    evict_view(job, &self->ended);

    pthread_mutex_lock(&daemon->cache->invalidations_mutex);
    LIST_REMOVE(self, in_cache);
    pthread_mutex_unlock(&daemon->cache->invalidations_mutex);
}

static void invalidation_free(struct job *job)
{
    struct invalidation *self = (struct invalidation *)job;
    fs_changes_free(&self->changes);
    buffer_free(&self->extents);
    set_free(&self->written);
    buffer_free(&self->refused);
    free(self);
}

struct invalidation *invalidation_new(struct daemon *daemon)
{
    struct invalidation *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    self->job = (struct job){.daemon = daemon, .work = invalidate, .free = invalidation_free};
    if (job_reserve(&self->job))
        return self;
    free(self);
    return NULL;
}
