/* What the kernel knows of the caller of a request, but does not tell. */
#include "fuse/daemon.h"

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
    return caller->uid != 0 && fs_getattr(daemon_of(req)->fs, ref, attr) == 0 &&
           (attr->mode & S_ISGID) && caller->gid != attr->gid && !is_in_group(req, attr->gid);
}
