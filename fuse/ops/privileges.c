#include "fuse/ops/privileges.h"

#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/device.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>

static bool is_in_group(fuse_req_t req, gid_t group)
{
    gid_t *groups = malloc(NGROUPS_MAX * sizeof *groups);
    int count = groups ? fuse_req_getgroups(req, NGROUPS_MAX, groups) : 0;
    bool is_in = false;
    for (int i = 0; i < count; i++)
        is_in |= groups[i] == group;
    free(groups);
    return is_in;
}

bool caller_clears_setgid(fuse_req_t req, struct fs_ref ref, struct fs_attr *attr)
{
    const struct fuse_ctx *caller = fuse_req_ctx(req);
    if (caller->uid == 0 || fs_getattr(daemon_of(req)->fs, ref, attr) < 0)
        return false;
    gid_t group = map_gid(&daemon_of(req)->owner_map, attr->gid);
    return (attr->mode & S_ISGID) && caller->gid != group && !is_in_group(req, group);
}

/* Returns whether the file has set-id bits that this caller clears. If so, `attr->mode` is its mode
 * without them. */
static bool mode_without_ids(fuse_req_t req, struct fs_ref file, struct fs_attr *attr)
{
    if (fs_getattr(daemon_of(req)->fs, file, attr) < 0 || !(attr->mode & (S_ISUID | S_ISGID)))
        return false;
    uint32_t mode = attr->mode;
    bool loses_group = (mode & S_IXGRP) || caller_clears_setgid(req, file, &(struct fs_attr){0});
    attr->mode &= ~(uint32_t)(S_ISUID | (loses_group ? S_ISGID : 0));
    return attr->mode != mode;
}

int privileges_drop(fuse_req_t req, struct fs_ref file, bool clears_ids)
{
    struct daemon *daemon = daemon_of(req);
    if (!fs_is_privileged(daemon->fs, file))
        return 0;
    struct fs_attr attr;
    int result = fs_removexattr(daemon->fs, file, FS_CAPABILITIES);
    if ((result == 0 || result == -ENODATA) && clears_ids && mode_without_ids(req, file, &attr))
        result = fs_setattr(daemon->fs, file, FS_SET_MODE, &attr);
    fuse_lowlevel_notify_inval_inode(daemon->session, nodes_find(daemon->nodes, file), -1, 0);
    return result == -ENODATA ? 0 : result;
}

/* A setattr that sets nothing has one of two causes. It may be chown(-1, -1), which clears the
 * bits, and which only the owner and root may do. Or the kernel sends it before a write. The file
 * is then open, and the write sees to the bits itself.
 *
 * Before a truncation the kernel removes capabilities, but not from a file that it has once found
 * to have none. A commit may have brought some since, so this removes them too. */
int privileges_amend(fuse_req_t req, const struct node *node, uint32_t *which, uint32_t *mode)
{
    int result = *which & FS_SET_SIZE ? privileges_drop(req, node->ref, false) : 0;
    if (result < 0)
        return result;
    bool clears = *which == 0 || (*which & (FS_SET_UID | FS_SET_GID)) ||
                  ((*which & FS_SET_SIZE) && device_request_clears_ids());
    struct fs_attr attr;
    if (!clears || node->is_directory || !mode_without_ids(req, node->ref, &attr))
        return 0;
    uid_t caller = fuse_req_ctx(req)->uid;
    if (*which == 0 && (caller == 0 || caller != map_uid(&daemon_of(req)->owner_map, attr.uid))) {
        if (nodes_is_open_file(daemon_of(req)->nodes, node->ref))
            return 0;
        if (caller != 0)
            return -EPERM;
    }
    *mode = *which & FS_SET_MODE ? *mode & attr.mode : attr.mode;
    *which |= FS_SET_MODE;
    return 0;
}
