#include "fuse/cache/eviction.h"

#include "base/buffer.h"
#include "base/crc.h"
#include "fs/fs.h"
#include "fuse/cache/state.h"
#include "fuse/daemon.h"
#include "fuse/kernel/device.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/loop.h"
#include "fuse/kernel/range.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    BACKGROUND_DELAY_US = 5000, /* leaves the processors to the command until it has returned */
};

struct eviction {
    struct job job;
    struct view_info ended;
};

struct version_eviction {
    struct job job;
    struct view_id ids[EVICTED_VERSIONS];
};

static pthread_mutex_t *name_lock(struct daemon *daemon, const char *name)
{
    return &daemon->cache->name_locks[crc32c(1, name, (uint32_t)strlen(name)) % NAME_LOCKS];
}

static fuse_ino_t directory_of(const struct daemon *daemon, const struct view_info *view)
{
    enum node_kind kind = view->kind == VIEW_SNAPSHOT ? NODE_SNAPSHOTS : NODE_TRANSACTIONS;
    return nodes_fixed_id(daemon->nodes, kind);
}

/* Before Linux 6.2 the name is dropped here and now, with all below it. */
static void expire_name(struct daemon *daemon, struct view_info view)
{
    device_expire_name(daemon->session, directory_of(daemon, &view), view.name);
}

static void drop_name(struct daemon *daemon, struct view_info view)
{
    fuse_lowlevel_notify_inval_entry(daemon->session, directory_of(daemon, &view), view.name,
                                     strlen(view.name));
}

/* If a new view has the name by now, view_name_lock() has already notified the kernel. */
static void notify_unless_reused(struct daemon *daemon, const struct view_info *ended,
                                 void (*notify)(struct daemon *daemon, struct view_info view))
{
    pthread_mutex_lock(name_lock(daemon, ended->name));
    if (fs_find_view(daemon->fs, ended->kind, ended->name, &(struct view_info){0}) < 0)
        notify(daemon, *ended);
    pthread_mutex_unlock(name_lock(daemon, ended->name));
}

int view_name_lock(struct daemon *daemon, enum view_kind kind, const char *name)
{
    struct view_info view = {.kind = kind};
    snprintf(view.name, sizeof view.name, "%s", name);
    loop_hand_off(); /* the notification waits for any lookup in that directory */
    pthread_mutex_lock(name_lock(daemon, name));
    if (fs_find_view(daemon->fs, kind, name, &(struct view_info){0}) < 0) {
        expire_name(daemon, view);
        return 0;
    }
    view_name_unlock(daemon, name);
    return -EEXIST;
}

void view_name_unlock(struct daemon *daemon, const char *name)
{
    pthread_mutex_unlock(name_lock(daemon, name));
}

static void drop_version_name(struct daemon *daemon, struct view_id id)
{
    char name[24];
    int length = snprintf(name, sizeof name, "%" PRIu64, id.number);
    fuse_lowlevel_notify_inval_entry(daemon->session, nodes_fixed_id(daemon->nodes, NODE_VERSIONS),
                                     name, (size_t)length);
}

void evict_reopened_name(struct daemon *daemon, const struct view_info *shelved)
{
    drop_version_name(daemon, shelved->id);
}

static void drop_ended_versions(struct job *job)
{
    const struct view_id *ids = ((struct version_eviction *)job)->ids;
    for (size_t i = 0; i < EVICTED_VERSIONS; i++) {
        struct view_info view;
        /* A snapshot is listed elsewhere, so the name was that of a base with the same id. */
        if (fs_describe_view(job->daemon->fs, ids[i], &view) < 0 ||
            (view.kind == VIEW_SNAPSHOT &&
             fs_describe_view(job->daemon->fs, (struct view_id){ids[i].number + BASE_ALIAS},
                              &view) < 0))
            drop_version_name(job->daemon, ids[i]);
    }
}

void evict_versions(struct daemon *daemon, const struct view_id ids[EVICTED_VERSIONS])
{
    struct version_eviction eviction = {.job = {.daemon = daemon, .work = drop_ended_versions}};
    memcpy(eviction.ids, ids, sizeof eviction.ids);
    if (!jobs_enter(daemon))
        return;
    (void)job_detach(&eviction.job, sizeof eviction);
    jobs_leave(daemon);
}

/* Drops the chosen nodes of a view. A directory is notified by id, which reaches an unhashed one
 * too. If the kernel does not know that id, a reply may be on its way, and notify_inode() waits for
 * it. Without memory for the whole list, a part is better than none. */
static void drop_nodes(struct job *job, struct view_id view, enum node_choice choice)
{
    struct daemon *daemon = job->daemon;
    struct buffer known = {0};
    (void)nodes_list_view(daemon->nodes, view, choice, &known);
    const struct known_node *nodes = known.data;
    for (size_t i = 0; i < known.length / sizeof *nodes; i++, job->progress++) {
        if (choice == CHOOSE_FILES && jobs_are_stopping(daemon))
            break;
        if (choice != CHOOSE_DIRECTORIES ||
            fuse_lowlevel_notify_inval_inode(daemon->session, nodes[i].id, 0, 0) == -ENOENT)
            notify_inode(daemon, (struct fs_ref){view, nodes[i].ino}, WHOLE_FILE);
    }
    buffer_free(&known);
}

static void evict_the_rest(struct job *job)
{
    struct daemon *daemon = job->daemon;
    const struct view_info *ended = &((struct eviction *)job)->ended;
    usleep(BACKGROUND_DELAY_US);
    drop_nodes(job, ended->id, CHOOSE_FILES);
    notify_unless_reused(daemon, ended, drop_name);
}

void evict_view(struct job *job, const struct view_info *ended)
{
    if (ended->name[0] == '\0')
        return;
    drop_nodes(job, ended->id, CHOOSE_DIRECTORIES);
    drop_nodes(job, ended->id, CHOOSE_OPEN_FILES);
    /* Shelved work turns up in .vofs/versions. If the kernel still had its old name, it would have
     * to move that, and it gives ESTALE when it cannot take the locks for this at once. */
    bool is_shelved = fs_describe_view(job->daemon->fs, ended->id, &(struct view_info){0}) == 0;
    notify_unless_reused(job->daemon, ended, is_shelved ? drop_name : expire_name);
    struct eviction eviction = {{.daemon = job->daemon, .work = evict_the_rest}, *ended};
    if (!job_detach(&eviction.job, sizeof eviction))
        evict_the_rest(&eviction.job);
}
