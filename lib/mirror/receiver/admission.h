/* Admission: deciding whether an image may become, or go on being, the mirror of a source. These
 * functions only compare identities, and do no I/O. */
#ifndef VOFS_MIRROR_RECEIVER_ADMISSION_H
#define VOFS_MIRROR_RECEIVER_ADMISSION_H

#include "base/error.h"
#include "mirror/wire/message.h"
#include "store/replication/replication_state.h"

/* What is known about the image that is to be the mirror. */
struct candidate {
    struct identity identity; /* has ROLE_NONE if the image is blank */
    bool is_encrypted;
    uint32_t payload_max; /* the longest payload that its log accepts */
    uint64_t own_changes; /* only for a former active side: the changes that the source lacks */
};

/* Returns the first LSN at which the active side `own` may have records that `source` never got
 * from it, or 0 if they share no session. */
lsn_t admission_divergence_lsn(const struct identity *own, const struct identity *source);

/* Checks the source that has sent this hello. Returns 0; -EPERM if the two do not belong together;
 * or -ENOTEMPTY if a catch-up would discard the candidate's work and `force` is not set. Sets
 * `*shared` to the origin below which the candidate's records are the source's too. */
int admission_check_source(const struct candidate *candidate, const struct hello *hello, bool force,
                           lsn_t *shared, struct error *error);

/* Checks a source that asks for a refill: the state of the mirror `own` must be one that the source
 * has been through. Returns 0 or -EPERM. */
int admission_check_refill(const struct identity *own, const struct identity *source,
                           struct error *error);

#endif
