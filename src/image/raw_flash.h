/* Shared by the emulator's controls. */
#ifndef VOFS_SRC_IMAGE_RAW_FLASH_H
#define VOFS_SRC_IMAGE_RAW_FLASH_H

#include "src/cli/cli.h"

/* An image of which only the flash is open, and that for reading. */
struct bench {
    const struct call *call;
    struct env env;
    struct backing *backing;
    struct flash *flash;
};

/* Opens the image that the call names, and runs `work` on it. */
enum exit_status on_bench(const struct call *call, enum backing_mode mode,
                          enum exit_status (*work)(struct bench *bench));

#endif
