#include "src/image/raw_flash.h"

#include "backing/backing.h"
#include "base/error.h"
#include "flash/flash.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/output.h"

#include <stdbool.h>

enum exit_status with_raw_flash(const struct call *call, enum backing_mode mode,
                                enum exit_status (*work)(struct raw_flash *raw))
{
    const char *path = call->operands[0];
    struct raw_flash raw = {.call = call, .env = env_of(call)};
    struct error error = {0};
    int result = backing_open_path(path, mode, &raw.backing, &error);
    if (result != 0)
        return fail(path, &error, result);
    result = flash_open(raw.backing, &raw.env, true, &raw.flash, &error);
    enum exit_status status = result == 0 ? work(&raw) : fail(path, &error, result);
    if (result == 0)
        flash_close(raw.flash);
    raw.backing->ops->close(raw.backing);
    return status;
}
