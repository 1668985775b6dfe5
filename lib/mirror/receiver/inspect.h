/* Collecting the facts that admission needs about an image, without writing to it. */
#ifndef VOFS_MIRROR_RECEIVER_INSPECT_H
#define VOFS_MIRROR_RECEIVER_INSPECT_H

#include "base/buffer.h"
#include "base/env.h"
#include "log/log.h"
#include "mirror/receiver/admission.h"

/* Fills in the candidate, with `own_changes` at 0. Returns 0, -EEXIST if the image holds a store
 * that was never mirrored and is not blank, or an error of opening it. */
int inspect_image(struct backing *backing, const struct env *env, struct candidate *candidate,
                  struct error *error);

/* For a former active side that is to rejoin as the mirror of `source`: sets the candidate's
 * `own_changes`, and appends a struct listed_record for each live record, in order of LSN. Returns
 * 0, or an error of opening or walking the store. */
int inspect_active_side(struct backing *backing, const struct env *env,
                        const struct identity *source, struct candidate *candidate,
                        struct buffer *listed_records, struct error *error);

#endif
