#include "fuse/commands/tracking_queries.h"

#include "fuse/tracking/reports.h"
#include "fuse/tracking/tracking.h"
#include "track/track.h"

#include <errno.h>
#include <stdlib.h>

int do_scan(struct command_call *call)
{
    if (!call->daemon->tracking)
        return -EOPNOTSUPP;
    const char *directory = call->words[0];
    struct identity identity = {0};
    char *rest;
    identity.filesystem = strtoull(call->words[1], &rest, 16);
    identity.ino = strtoull(rest, &rest, 16);
    identity.birth = strtoull(rest, &rest, 16);
    return directory[0] == '/' && *rest == '\0'
               ? tracking_scan(call->daemon, call->caller, directory, identity)
               : -EINVAL;
}

int ask_outside(struct command_call *call)
{
    return call->daemon->tracking ? tracking_list_outside(call->daemon, call->answer) : -EOPNOTSUPP;
}

int ask_placeholder(struct command_call *call)
{
    if (!call->daemon->tracking)
        return -EOPNOTSUPP;
    struct fs_ref ref = {{strtoull(call->words[0], NULL, 10)}, strtoull(call->words[1], NULL, 10)};
    return fs_getxattr(call->daemon->fs, ref, TRACK_OUTSIDE_XATTR, call->answer);
}

int ask_failure(struct command_call *call)
{
    return call->daemon->tracking
               ? tracking_recall_failure(call->daemon, call->caller, call->answer)
               : -EOPNOTSUPP;
}

int ask_collisions(struct command_call *call)
{
    return call->daemon->tracking
               ? tracking_take_collisions(call->daemon, call->caller, call->answer)
               : -EOPNOTSUPP;
}
