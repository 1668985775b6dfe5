#include "fuse/switch/purge.h"

#include "fuse/cache/cache.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"
#include "fuse/switch/state.h"

static void drop_file(struct daemon *daemon, struct fs_ref file)
{
    if (!nodes_is_directory(daemon->nodes, file))
        nodes_mark_shrunk(daemon->nodes, file);
    notify_inode(daemon, file, WHOLE_FILE);
}

/* The kernel may also have pages of a view that has gone, whose files no plan could find. */
static int drop_files(struct daemon *daemon, const struct buffer *inos)
{
    for (size_t i = 0; i < inos->length / sizeof(uint64_t); i++)
        drop_file(daemon, (struct fs_ref){LIVE_VIEW, ((const uint64_t *)inos->data)[i]});
    struct buffer known = {0};
    int result = nodes_list_outside_live(daemon->nodes, &known);
    const struct fs_ref *refs = known.data;
    bool has_gone = false;
    for (size_t i = 0; i < known.length / sizeof *refs; i++) {
        if (i == 0 || refs[i].view.number != refs[i - 1].view.number)
            has_gone = fs_describe_view(daemon->fs, refs[i].view, &(struct view_info){0}) < 0;
        if (has_gone)
            notify_inode(daemon, refs[i], WHOLE_FILE);
        else if (buffer_find(inos, sizeof(uint64_t), refs[i].ino))
            drop_file(daemon, refs[i]);
    }
    buffer_free(&known);
    return result;
}

int switch_purge(struct daemon *daemon, const struct fs_purge_request *request, uint64_t digest,
                 struct fs_purge_plan *plan)
{
    pthread_mutex_lock(&daemon->switcher->mutex);
    gate_lock_exclusive(daemon);
    int result = fs_purge(daemon->fs, request, digest, plan);
    gate_unlock(daemon);
    if (result == 0)
        result = drop_files(daemon, &plan->inos);
    pthread_mutex_unlock(&daemon->switcher->mutex);
    return result;
}
