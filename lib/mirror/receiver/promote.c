/* Promoting a mirror to an active side. */
#include "mirror/replica/replica.h"
#include "mirror/server.h"
#include "store/replication/replication_state.h"

#include <errno.h>

int mirror_promote(struct backing *backing, const struct env *env, uint64_t *epoch,
                   struct error *error)
{
    struct replica *replica;
    int result = replica_open(backing, env, LOG_READ, NULL, &replica, error);
    if (result != 0)
        return result;
    struct identity identity = replica->replication.identity;
    replica_abandon(replica);
    if (identity.role == ROLE_UNFILLED)
        return error_set(error, -ENODATA, "is a mirror that has no whole copy yet");
    if (identity.role != ROLE_MIRROR)
        return error_set(error, -EALREADY, "is no mirror, and can be mounted as it is");
    result = replica_open(backing, env, LOG_WRITE, NULL, &replica, error);
    if (result != 0)
        return result;
    identity.role = ROLE_ACTIVE;
    *epoch = ++identity.epoch;
    result = replication_state_write(&replica->replication, replica->log, &identity,
                                     RECORD_LIST_AMEND, NULL);
    int closed = replica_close(replica);
    return result < 0 ? result : closed;
}
