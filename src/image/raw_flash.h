/* Opening only the flash layer of an image, for the flash commands. No log is recovered, so they
 * also work on a store that cannot be mounted. */
#ifndef VOFS_SRC_IMAGE_RAW_FLASH_H
#define VOFS_SRC_IMAGE_RAW_FLASH_H

#include "backing/backing.h"
#include "base/env.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"

struct raw_flash {
    const struct call *call;
    struct env env;
    struct backing *backing;
    struct flash *flash; /* always opened read-only; changes go directly to `backing` */
};

/* Opens the image that the call's first operand names, with its backing in `mode`. Runs `work`,
 * closes the image, and returns the status of `work`. Fails without running `work` if the image
 * cannot be opened. */
enum exit_status with_raw_flash(const struct call *call, enum backing_mode mode,
                                enum exit_status (*work)(struct raw_flash *raw));

#endif
