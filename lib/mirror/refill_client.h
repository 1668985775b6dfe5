/* Refilling a damaged image from its mirror over the network. refill/ implements this interface,
 * and refill/refill.h explains the method. */
#ifndef VOFS_MIRROR_REFILL_CLIENT_H
#define VOFS_MIRROR_REFILL_CLIENT_H

#include "backing/backing.h"
#include "base/env.h"
#include "base/error.h"
#include "mirror/config.h"

/* Fetches what is missing from an image that store_open() has refused for lost records. It blocks
 * until it is done, and logs how many records it fetched. Returns 0 or an error of refill(), such
 * as -EMEDIUMTYPE if the image is too damaged to try. On failure `error` holds the cause and advice
 * for the user. */
int mirror_refill(struct backing *backing, const struct env *env,
                  const struct mirror_config *config, struct error *error);

#endif
