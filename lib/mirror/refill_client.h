/* A refill over the network. */
#ifndef VOFS_MIRROR_REFILL_CLIENT_H
#define VOFS_MIRROR_REFILL_CLIENT_H

#include "mirror/client.h"

/* For an image that store_open() has refused for lost records. It reports what it has done.
 * -EMEDIUMTYPE if the image is past that. */
int mirror_refill(struct backing *backing, const struct env *env,
                  const struct mirror_config *config, struct error *error);

#endif
