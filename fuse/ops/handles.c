#include "fuse/ops/handles.h"

#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/entries.h"
#include "fuse/cache/hold.h"
#include "fuse/daemon.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <string.h>

/* An orphan counts as gone, since it may be half freed. */
static int describe(struct daemon *daemon, uint64_t ino, struct fs_attr *attr)
{
    int result = ino != 0 ? fs_getattr(daemon->fs, (struct fs_ref){LIVE_VIEW, ino}, attr) : -ESTALE;
    return result == 0 && (attr->links == 0 || attr->is_synthetic) ? -ESTALE : result;
}

static void look_up_self(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    struct fs_ref ref = {LIVE_VIEW, node_id_ino(request->id)};
    struct fuse_entry_param entry = {0};
    struct fs_attr attr;
    gate_lock_shared(daemon);
    int result = describe(daemon, ref.ino, &attr);
    bool is_held = result == 0 && !S_ISDIR(attr.mode) && window_holds_attr(daemon, ref, request);
    if (result == 0 && !is_held)
        result = entry_of(daemon, (struct fs_ref){LIVE_VIEW, 0}, "", &attr, &entry);
    gate_unlock(daemon);
    if (!is_held)
        reply_entry(request->req, result, &entry);
}

static void look_up_parent(fuse_req_t req, const struct node *node)
{
    struct daemon *daemon = daemon_of(req);
    struct fuse_entry_param entry = {0};
    struct fs_attr attr;
    gate_lock_shared(daemon);
    bool is_live = node->kind == NODE_INODE && node->ref.view.number == LIVE_VIEW.number;
    int result = is_live && node->is_directory ? describe(daemon, node->ref.ino, &attr) : -ESTALE;
    if (result == 0)
        result = describe(daemon, attr.parent, &attr);
    if (result == 0)
        result = entry_of(daemon, (struct fs_ref){LIVE_VIEW, 0}, "", &attr, &entry);
    gate_unlock(daemon);
    reply_entry(req, result, &entry);
}

bool handles_serve_lookup(fuse_req_t req, fuse_ino_t id, const char *name)
{
    if (strcmp(name, ".") == 0)
        look_up_self(&(struct held_request){.serve = look_up_self, .req = req, .id = id});
    else if (strcmp(name, "..") == 0)
        look_up_parent(req, node_of(req, id));
    else
        return false;
    return true;
}
