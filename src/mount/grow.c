/* The command grow. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/input.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/image/commands.h"
#include "src/mount/commands.h"
#include "src/tree/image_mount.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

static enum exit_status grow_mounted(const char *given, const struct vofs_mount *mount,
                                     uint64_t bytes)
{
    char size[24];
    snprintf(size, sizeof size, "%" PRIu64, bytes);
    struct buffer answer = {0};
    int result = query_once(mount, (const char *[]){"grow", size, NULL}, &answer);
    enum exit_status status = result < 0 ? fail_on_mount(given, result) : STATUS_DONE;
    if (result == 0 && *(const char *)answer.data != '\0') {
        console_error(given, "%s", (const char *)answer.data);
        status = STATUS_FAILED;
    }
    buffer_free(&answer);
    return status;
}

enum exit_status run_grow(const struct call *call)
{
    const char *given = call->operands[0];
    uint64_t bytes;
    if (!call->options[OPTION_SIZE]) {
        console_error("grow", "needs the new size, as in --size 32G");
        return STATUS_USAGE;
    }
    if (!parse_size_argument(call->options[OPTION_SIZE], &bytes))
        return STATUS_USAGE;
    struct stat operand;
    if (stat(given, &operand) < 0)
        return grow_image(call, bytes);
    struct vofs_mount *mount = NULL;
    int result = S_ISDIR(operand.st_mode) ? vofs_mount_open(given, &mount) : 0;
    if (result < 0)
        return fail_on_mount(given, result);
    if (!mount && !(mount = open_mount_of_image(given)))
        return grow_image(call, bytes);
    enum exit_status status = grow_mounted(given, mount, bytes);
    vofs_mount_close(mount);
    return status;
}
