#include "fuse/control/tracking_queries.h"

#include "fuse/tracking/reports.h"
#include "fuse/tracking/tracking.h"

#include <errno.h>

int do_scan(struct command_call *call)
{
    if (!call->daemon->tracking)
        return -EOPNOTSUPP;
    const char *directory = call->words[0];
    return directory[0] == '/' ? tracking_scan(call->daemon, call->caller, directory) : -EINVAL;
}

int ask_outside(struct command_call *call)
{
    return call->daemon->tracking ? tracking_list_outside(call->daemon, call->answer) : -EOPNOTSUPP;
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
