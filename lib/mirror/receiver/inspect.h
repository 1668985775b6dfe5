/* Looking at an image that is to be a mirror, without writing to it. */
#ifndef VOFS_MIRROR_RECEIVER_INSPECT_H
#define VOFS_MIRROR_RECEIVER_INSPECT_H

#include "mirror/receiver/admission.h"
#include "store/store.h"

/* -EEXIST if it holds a store that was never mirrored, and is not blank. */
int survey_image(struct backing *backing, const struct env *env, struct candidate *candidate,
                 struct error *error);
/* For an active side: counts its own changes, and lists its live records as a roster does. */
int survey_store(struct backing *backing, const struct env *env, const struct identity *source,
                 struct candidate *candidate, struct buffer *listings, struct error *error);

#endif
