/* The commands that make an image or change its superblock: mkfs, grow and passwd. */
#include "fs/format.h"
#include "backing/backing.h"
#include "base/arith.h"
#include "base/console.h"
#include "base/env.h"
#include "base/error.h"
#include "base/secret.h"
#include "base/signatures.h"
#include "flash/keys.h"
#include "flash/superblock.h"
#include "log/log.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/input.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/progress.h"
#include "src/image/commands.h"
#include "src/transfer/import.h"
#include "store/store.h"

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

static enum exit_status explain_result(const char *path, struct error *error, int result)
{
    if (result == -ENOSPC)
        error_format(error, "the host has no space left for it; free some on its disk");
    return result < 0 ? fail(path, error, result) : STATUS_DONE;
}

/* A backing with a size of its own, such as a device, is used whole. Any other gets the usual size,
 * or twice what `content` needs if that is more. */
static uint64_t default_size(const struct backing *backing, const char *path, struct amount content)
{
    if (backing->has_own_size)
        return backing->size_bytes;
    uint64_t usual = backing_path_default_size(backing, path);
    uint64_t needed = content.bytes + content.files * STORE_BLOCK_BYTES;
    return 2 * needed <= usual ? usual : (2 * needed + GIB - 1) / GIB * GIB;
}

static enum exit_status fill(const struct call *call, struct backing *backing,
                             struct amount content)
{
    const char *path = call->operands[0];
    struct env env = env_of(call);
    struct error error = {0};
    struct store *store;
    int result = store_open(backing, &env, LOG_WRITE, &store, &error);
    if (result != 0)
        return explain_result(path, &error, result);
    enum exit_status status = import_tree(store, call->options[OPTION_FROM], path, content);
    result = store_close(store);
    return status != STATUS_DONE ? status : explain_result(path, &error, result);
}

static bool parse_params(const struct call *call, struct flash_params *params)
{
    const char *compress = call->options[OPTION_COMPRESS];
    const char *parity = call->options[OPTION_PARITY];
    *params = (struct flash_params){
        .options = !compress || strcmp(compress, "lz4") == 0 ? FLASH_OPTION_COMPRESS : 0,
        .parity_dies = !parity || strcmp(parity, "on") == 0};
    if (call->options[OPTION_ENCRYPT])
        params->key_cost = KEY_COST_DEFAULT;
    if (params->options == 0 && strcmp(compress, "none") != 0)
        console_error(compress, "not a compression; choose lz4 or none");
    else if (params->parity_dies == 0 && strcmp(parity, "off") != 0)
        console_error(parity, "not a choice for --parity; it is on or off");
    else if (call->options[OPTION_PASSFILE] && !call->options[OPTION_ENCRYPT])
        console_error("mkfs", "takes --passfile only with --encrypt");
    else
        return !call->options[OPTION_SIZE] ||
               parse_size_argument(call->options[OPTION_SIZE], &params->image_bytes);
    return false;
}

enum exit_status run_mkfs(const struct call *call)
{
    const char *path = call->operands[0];
    struct flash_params params;
    if (!parse_params(call, &params))
        return STATUS_USAGE;
    const char *source = call->options[OPTION_FROM];
    struct amount content = {0};
    if (source && import_measure(source, path, &content) != STATUS_DONE)
        return STATUS_FAILED;

    struct error error = {0};
    struct backing *backing;
    int result = backing_open_path(path, BACKING_CREATE, &backing, &error);
    if (result != 0)
        return fail(path, &error, result);
    struct env env = env_of(call);
    if (!call->options[OPTION_SIZE])
        params.image_bytes = default_size(backing, path, content);
    result =
        fs_format_path(backing, path, &params, call->options[OPTION_FORCE] != NULL, &env, &error);
    enum exit_status status =
        result == 0 && source ? fill(call, backing, content) : explain_result(path, &error, result);
    if (status != STATUS_DONE && backing->is_new)
        backing_path_remove(backing, path);
    bool has_wiped_device = result == 0 && backing->is_device;
    backing->ops->close(backing);
    if (has_wiped_device && signatures_drop_partitions(path) < 0)
        console_error(path, "holds the new store, but is busy, so the kernel may still list old "
                            "partitions; mount none of them, and run 'blockdev --rereadpt' on it");
    return status;
}

enum exit_status grow_image(const struct call *call, uint64_t bytes)
{
    const char *path = call->operands[0];
    struct error error = {0};
    struct backing *backing;
    int result = backing_open_path(path, BACKING_WRITE, &backing, &error);
    if (result == 0) {
        struct env env = env_of(call);
        result = superblock_grow(backing, &env, bytes, &error);
        backing->ops->close(backing);
    } else if (result == -EBUSY) {
        error_format(&error, "in use: if it is mounted, name the directory in place of the image");
    }
    return explain_result(path, &error, result);
}

enum exit_status run_passwd(const struct call *call)
{
    const char *path = call->operands[0];
    struct secret next = {
        .file = call->options[OPTION_NEW_PASSFILE], .prompt = "New passphrase", .is_new = true};
    struct error error = {0};
    struct backing *backing;
    int result = backing_open_path(path, BACKING_WRITE, &backing, &error);
    if (result == 0) {
        struct env env = env_of(call);
        result = superblock_set_passphrase(backing, &env, &next, &error);
        backing->ops->close(backing);
    }
    secret_wipe(&next);
    return explain_result(path, &error, result);
}
