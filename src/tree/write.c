/* The command write. */
#include "api/vofs.h"
#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/file.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/input.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/tree/commands.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TRIM_PREFIX "trim:"

enum {
    WORDS_PER_EXTENT = 3
};

/* What must be released for one extent. `file` is set only for the extent that opened the
 * descriptor; later extents of the same file share it. */
struct extent_storage {
    const char *file;
    struct buffer bytes;
};

static enum exit_status read_source(const char *source, struct vofs_extent *extent,
                                    struct buffer *bytes)
{
    if (strncmp(source, TRIM_PREFIX, strlen(TRIM_PREFIX)) == 0 && access(source, F_OK) < 0)
        return parse_size_argument(source + strlen(TRIM_PREFIX), &extent->length) ? STATUS_DONE
                                                                                  : STATUS_USAGE;
    bool is_input = strcmp(source, "-") == 0;
    int fd = is_input ? STDIN_FILENO : open(source, O_RDONLY | O_CLOEXEC);
    int result = fd < 0 ? -errno : file_read_all(fd, GIB, bytes);
    if (fd >= 0 && !is_input)
        close(fd);
    extent->bytes = bytes->data ? bytes->data : "";
    extent->length = bytes->length;
    if (result == -E2BIG)
        console_error(source, "is more than the 1 GiB that one write can have; use a transaction");
    else if (result < 0)
        console_error(source, "%s", strerror(-result));
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}

/* Fills in extent number `index` from the three words FILE, OFFSET and SOURCE. */
static enum exit_status parse_extent(char *const *words, size_t index, struct vofs_extent *extents,
                                     struct extent_storage *storage)
{
    struct vofs_extent *extent = &extents[index];
    if (!parse_size_argument(words[1], &extent->offset))
        return STATUS_USAGE;
    for (size_t i = index; i-- > 0 && extent->fd < 0;)
        if (storage[i].file && strcmp(storage[i].file, words[0]) == 0)
            extent->fd = extents[i].fd;
    if (extent->fd < 0) {
        extent->fd = open(words[0], O_WRONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
        if (extent->fd < 0) {
            console_error(words[0], "%s",
                          errno == ENOENT ? "does not exist; make it first" : strerror(errno));
            return STATUS_FAILED;
        }
        storage[index].file = words[0];
    }
    return read_source(words[2], extent, &storage[index].bytes);
}

static enum exit_status explain_result(int result)
{
    const char *cause = NULL;
    if (result == -EMEDIUMTYPE || result == -EXDEV)
        cause = "the files must all be in one vofs mount, and in one view of it. In a tracked "
                "directory, that takes a transaction: 'vofs run -- vofs write ...'";
    else if (result == -EINVAL)
        cause = "the files must be regular, and the extents must not overlap";
    else if (result == -E2BIG)
        cause = "the writes under way have more than 1 GiB together; use a transaction";
    if (!cause)
        return result < 0 ? fail_on_mount("write", result) : STATUS_DONE;
    console_error("write", "nothing was written: %s", cause);
    return STATUS_FAILED;
}

enum exit_status run_write(const struct call *call)
{
    size_t count = call->operand_count / WORDS_PER_EXTENT;
    if (count == 0 || call->operand_count % WORDS_PER_EXTENT != 0) {
        console_error("write", "takes its arguments in threes: FILE OFFSET SOURCE");
        return STATUS_USAGE;
    }
    size_t from_input = 0;
    for (size_t i = 1; i <= count; i++)
        from_input += strcmp(call->operands[i * WORDS_PER_EXTENT - 1], "-") == 0;
    if (from_input > 1) {
        console_error("write", "only one SOURCE can be standard input");
        return STATUS_USAGE;
    }
    struct vofs_extent *extents = calloc(count, sizeof *extents);
    struct extent_storage *storage = calloc(count, sizeof *storage);
    enum exit_status status = extents && storage ? STATUS_DONE : explain_result(-ENOMEM);
    for (size_t i = 0; extents && storage && i < count && status == STATUS_DONE; i++) {
        extents[i].fd = -1;
        status = parse_extent(call->operands + i * WORDS_PER_EXTENT, i, extents, storage);
    }
    if (status == STATUS_DONE)
        status = explain_result(vofs_write(extents, count));
    if (status == STATUS_DONE && call->options[OPTION_JSON])
        status = print_json(json_pack("{sI}", "extents", (json_int_t)count));
    for (size_t i = 0; extents && storage && i < count; i++) {
        if (storage[i].file)
            close(extents[i].fd);
        buffer_free(&storage[i].bytes);
    }
    free(extents);
    free(storage);
    return status;
}
