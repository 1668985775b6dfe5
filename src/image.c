/* Opening an image for a command, and the commands that set its size: mkfs and grow. */
#include "base/arith.h"
#include "src/cli.h"
#include "src/size.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_BYTES (16 * GIB)

int image_open(struct image *image, const char *path, enum log_mode mode, struct error *error)
{
    image->env = env_system();
    int result = backing_open_path(path, mode == LOG_READ ? BACKING_READ : BACKING_WRITE,
                                   &image->backing, error);
    if (result != 0)
        return result;
    result = store_open(image->backing, &image->env, mode, &image->store, error);
    if (result != 0)
        image->backing->ops->close(image->backing);
    return result;
}

int image_close(struct image *image, int result)
{
    int closed = store_close(image->store);
    image->backing->ops->close(image->backing);
    return result < 0 ? result : closed;
}

static bool take_size(const char *text, uint64_t *bytes)
{
    if (size_parse(text, bytes))
        return true;
    console_error(text, "not a size; write it like 512M or 1.5G");
    return false;
}

static enum exit_status conclude(const char *path, struct error *error, int result)
{
    if (result == -ENOSPC)
        error_format(error, "the host has no space left for it; free some on its disk");
    return result < 0 ? fail(path, error, result) : STATUS_DONE;
}

static int check_blank(struct backing *backing, struct error *error)
{
    bool blank;
    int result = superblock_is_blank(backing, &blank);
    if (result < 0 || blank)
        return result;
    return error_set(error, -EEXIST, "is not empty; give --force to destroy what it holds");
}

static int make_tree(struct backing *backing, const struct env *env, struct error *error)
{
    struct store *store;
    int result = store_open(backing, env, LOG_WRITE, &store, error);
    if (result != 0)
        return result;
    struct fs *fs;
    result = fs_open(store, STORE_FIRST_CONTAINER, (struct fs_owner){getuid(), getgid()}, &fs);
    if (result == 0)
        fs_close(fs);
    int closed = store_close(store);
    return result < 0 ? result : closed;
}

static int format(const struct call *call, struct backing *backing, struct flash_params params,
                  struct error *error)
{
    struct env env = env_system();
    struct superblock super;
    if (!call->options[OPTION_SIZE])
        params.image_bytes = backing->is_device ? backing->size_bytes : DEFAULT_BYTES;
    int result = superblock_plan(&params, &env, &super, error);
    if (result == 0 && !call->options[OPTION_FORCE])
        result = check_blank(backing, error);
    if (result == 0)
        result = superblock_format(backing, &super, error);
    return result < 0 ? result : make_tree(backing, &env, error);
}

enum exit_status run_mkfs(const struct call *call)
{
    const char *path = call->operands[0];
    const char *compress = call->options[OPTION_COMPRESS];
    struct flash_params params = {.options = FLASH_OPTION_COMPRESS};
    if (call->options[OPTION_SIZE] && !take_size(call->options[OPTION_SIZE], &params.image_bytes))
        return STATUS_USAGE;
    if (compress && strcmp(compress, "none") == 0) {
        params.options = 0;
    } else if (compress && strcmp(compress, "lz4") != 0) {
        console_error(compress, "not a compression; choose lz4 or none");
        return STATUS_USAGE;
    }

    struct error error = {0};
    struct backing *backing;
    int result = backing_open_path(path, BACKING_CREATE, &backing, &error);
    if (result != 0)
        return fail(path, &error, result);
    result = format(call, backing, params, &error);
    if (result < 0 && backing->is_new)
        unlink(path);
    backing->ops->close(backing);
    return conclude(path, &error, result);
}

enum exit_status run_grow(const struct call *call)
{
    const char *path = call->operands[0];
    uint64_t bytes;
    if (!call->options[OPTION_SIZE]) {
        console_error("grow", "needs the new size, as in --size 32G");
        return STATUS_USAGE;
    }
    if (!take_size(call->options[OPTION_SIZE], &bytes))
        return STATUS_USAGE;
    struct error error = {0};
    struct backing *backing;
    int result = backing_open_path(path, BACKING_WRITE, &backing, &error);
    if (result == 0) {
        result = superblock_grow(backing, bytes, &error);
        backing->ops->close(backing);
    }
    return conclude(path, &error, result);
}
