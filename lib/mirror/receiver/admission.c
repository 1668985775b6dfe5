#include "mirror/receiver/admission.h"

#include "base/arith.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#define FORCE_ADVICE "'vofs mount -o ro' shows it, and 'vofs mirror serve --force' discards it"

lsn_t admission_divergence_lsn(const struct identity *own, const struct identity *source)
{
    return min_u64(source->copied.end, identity_session_end(own, source->copied.id));
}

static int refuse_epoch(const struct identity *own, const struct identity *source,
                        struct error *error)
{
    return error_set(error, -EPERM,
                     "the source has epoch %" PRIu64 ", and another has taken over with epoch "
                     "%" PRIu64 "; it can rejoin with 'vofs mirror serve'",
                     source->epoch, own->epoch);
}

/* The checks that `force` cannot override. */
static int check_compatible(const struct candidate *candidate, const struct hello *hello,
                            struct error *error)
{
    const struct identity *own = &candidate->identity;
    const struct identity *source = &hello->identity;
    if (source->role != ROLE_ACTIVE || source->session_count == 0)
        return error_set(error, -EPERM, "the source is no active side");
    if (own->role != ROLE_NONE &&
        memcmp(own->store_id, source->store_id, sizeof own->store_id) != 0)
        return error_set(error, -EPERM, "the mirror belongs to another store");
    if (source->epoch < own->epoch || (source->epoch == own->epoch && own->role == ROLE_ACTIVE))
        return refuse_epoch(own, source, error);
    if (hello->is_encrypted && !candidate->is_encrypted)
        return error_set(error, -EPERM,
                         "the store is encrypted and the mirror is not; make it with 'vofs mkfs "
                         "--encrypt'");
    if (source->value_max > candidate->payload_max)
        return error_set(error, -EPERM,
                         "the mirror's image is too small; make it with the size of the source");
    return 0;
}

/* A source that has crashed may lack records that it never confirmed as durable. If it lacks
 * confirmed ones, it is an old copy or has been repaired, and the mirror has the better state. */
int admission_check_source(const struct candidate *candidate, const struct hello *hello, bool force,
                           lsn_t *shared, struct error *error)
{
    const struct identity *own = &candidate->identity;
    const struct identity *source = &hello->identity;
    int result = check_compatible(candidate, hello, error);
    *shared = own->role == ROLE_MIRROR ? admission_divergence_lsn(source, own) : 0;
    if (result < 0 || force)
        return result;
    if (own->role == ROLE_ACTIVE && candidate->own_changes > 0)
        return error_set(error, -ENOTEMPTY,
                         "the mirror's image has work (%" PRIu64
                         " records) from after the takeover, or that never left it; " FORCE_ADVICE,
                         candidate->own_changes);
    bool was_promoted_from_same =
        source->copied.id == own->copied.id && source->copied.end >= own->confirmed_lsn;
    if (own->role == ROLE_MIRROR && *shared < own->confirmed_lsn && !was_promoted_from_same)
        return error_set(error, -ENOTEMPTY,
                         "the mirror has work that the source lacks, as that is an older copy or "
                         "has lost records; " FORCE_ADVICE);
    return 0;
}

/* The source may have lost the store's id along with its records. A session's id is random too, so
 * a shared session identifies the store just as well. */
int admission_check_refill(const struct identity *own, const struct identity *source,
                           struct error *error)
{
    if (own->role != ROLE_MIRROR)
        return error_set(error, -EPERM, "the mirror has no whole copy");
    if (source->role != ROLE_ACTIVE || identity_session_end(source, own->copied.id) == 0)
        return error_set(error, -EPERM, "the mirror is not known to be of this store");
    if (source->epoch < own->epoch)
        return refuse_epoch(own, source, error);
    if (identity_session_end(source, own->copied.id) < own->copied.end)
        return error_set(error, -EPERM, "the mirror has changes that the store went on without");
    return 0;
}
