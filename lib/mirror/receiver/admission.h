/* Whether an image may become, or go on being, the mirror of a source. */
#ifndef VOFS_MIRROR_RECEIVER_ADMISSION_H
#define VOFS_MIRROR_RECEIVER_ADMISSION_H

#include "mirror/wire/message.h"

struct candidate {
    struct identity identity; /* of ROLE_NONE for a blank image */
    bool is_encrypted;
    uint32_t payload_max;
    uint64_t own_changes; /* of an active side: see judge_parting() */
};

/* The LSN from which an active side may have records that the source never got. */
lsn_t judge_parting(const struct identity *own, const struct identity *source);

/* Returns 0; -EPERM; or -ENOTEMPTY if it would discard something, and is not forced. Sets `*shared`
 * to the origin below which its records are the source's too. */
int judge(const struct candidate *candidate, const struct hello *hello, bool force, lsn_t *shared,
          struct error *error);

/* Whether the mirror's state is one that this source, which has lost records, has been through.
 * Returns 0 or -EPERM. */
int judge_borrower(const struct identity *own, const struct identity *source, struct error *error);

#endif
