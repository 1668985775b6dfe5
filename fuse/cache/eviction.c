#include "fuse/cache/eviction.h"

#include "base/crc.h"
#include "fuse/kernel/device.h"
#include "fuse/kernel/loop.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    SWEEP_DELAY_US = 5000, /* leaves the processors to the command until it has returned */
};

struct sweep {
    struct job job;
    struct view_info ended;
};

static pthread_mutex_t *name_lock(struct daemon *daemon, const char *name)
{
    return &daemon->name_locks[crc32c(1, name, (uint32_t)strlen(name)) % NAME_LOCKS];
}

static fuse_ino_t list_of(const struct daemon *daemon, const struct view_info *view)
{
    enum node_kind kind = view->kind == VIEW_SNAPSHOT ? NODE_SNAPSHOTS : NODE_TRANSACTIONS;
    return nodes_id(&daemon->nodes, &daemon->nodes.fixed[kind]);
}

/* Before Linux 6.2 the name is dropped here and now, with all below it. */
static void expire_name(struct daemon *daemon, struct view_info view)
{
    device_expire_name(daemon->session, list_of(daemon, &view), view.name);
}

static void drop_name(struct daemon *daemon, struct view_info view)
{
    fuse_lowlevel_notify_inval_entry(daemon->session, list_of(daemon, &view), view.name,
                                     strlen(view.name));
}

/* If a new view has the name by now, ending_claim_name() has told the kernel. */
static void tell_unless_reused(struct daemon *daemon, const struct view_info *ended,
                               void (*tell)(struct daemon *daemon, struct view_info view))
{
    pthread_mutex_lock(name_lock(daemon, ended->name));
    if (fs_find_view(daemon->fs, ended->kind, ended->name, &(struct view_info){0}) < 0)
        tell(daemon, *ended);
    pthread_mutex_unlock(name_lock(daemon, ended->name));
}

int ending_claim_name(struct daemon *daemon, enum view_kind kind, const char *name)
{
    struct view_info view = {.kind = kind};
    snprintf(view.name, sizeof view.name, "%s", name);
    loop_step_aside(); /* the notice waits for any lookup in that directory */
    pthread_mutex_lock(name_lock(daemon, name));
    if (fs_find_view(daemon->fs, kind, name, &(struct view_info){0}) < 0) {
        expire_name(daemon, view);
        return 0;
    }
    ending_release_name(daemon, name);
    return -EEXIST;
}

void ending_release_name(struct daemon *daemon, const char *name)
{
    pthread_mutex_unlock(name_lock(daemon, name));
}

void ending_tell_reopened(struct daemon *daemon, const struct view_info *shelved)
{
    char name[24];
    int length = snprintf(name, sizeof name, "%" PRIu64, shelved->id.number);
    fuse_lowlevel_notify_inval_entry(daemon->session,
                                     nodes_id(&daemon->nodes, &daemon->nodes.fixed[NODE_VERSIONS]),
                                     name, (size_t)length);
}

/* A directory goes by id, which reaches a removed one too, and by ref if a reply may still be on
 * its way. Without memory for the whole list, a part is better than none. */
static void drop_nodes(struct job *job, struct view_id view, enum node_choice choice)
{
    struct daemon *daemon = job->daemon;
    struct buffer known = {0};
    (void)nodes_list_view(&daemon->nodes, view, choice, &known);
    const struct known_node *nodes = known.data;
    for (size_t i = 0; i < known.length / sizeof *nodes; i++, job->progress++) {
        if (choice == CHOOSE_FILES && notifiers_are_stopping(daemon))
            break;
        if (choice != CHOOSE_DIRECTORIES ||
            fuse_lowlevel_notify_inval_inode(daemon->session, nodes[i].id, 0, 0) == -ENOENT)
            notify_inode(daemon, (struct fs_ref){view, nodes[i].ino}, WHOLE_FILE);
    }
    buffer_free(&known);
}

static void sweep_up(struct job *job)
{
    struct daemon *daemon = job->daemon;
    const struct view_info *ended = &((struct sweep *)job)->ended;
    usleep(SWEEP_DELAY_US);
    drop_nodes(job, ended->id, CHOOSE_FILES);
    tell_unless_reused(daemon, ended, drop_name);
}

void ending_tell(struct job *job, const struct view_info *ended)
{
    if (ended->name[0] == '\0')
        return;
    drop_nodes(job, ended->id, CHOOSE_DIRECTORIES);
    drop_nodes(job, ended->id, CHOOSE_OPEN_FILES);
    /* Shelved work turns up in .vofs/versions. If the kernel still had its old name, it would have
     * to move that, and it gives ESTALE when it cannot take the locks for this at once. */
    bool is_shelved = fs_describe_view(job->daemon->fs, ended->id, &(struct view_info){0}) == 0;
    tell_unless_reused(job->daemon, ended, is_shelved ? drop_name : expire_name);
    struct sweep sweep = {{.daemon = job->daemon, .work = sweep_up}, *ended};
    if (!job_detach(&sweep.job, sizeof sweep))
        sweep_up(&sweep.job);
}
