/* The command grow. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/mounts.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/input.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/image/commands.h"
#include "src/mount/commands.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

struct search {
    struct stat image;
    struct vofs_mount *mount; /* the result, or NULL */
};

static bool leads_to(const char *path, const struct stat *image)
{
    struct stat other;
    return stat(path, &other) == 0 && other.st_dev == image->st_dev &&
           other.st_ino == image->st_ino;
}

/* Only a daemon whose mount names the image is asked, as another might hang. It is asked because
 * the name may have gone to another file since. */
static int open_if_of_image(void *context, const struct mount_entry *entry)
{
    struct search *search = context;
    struct vofs_mount *mount;
    if (!entry->is_vofs || !leads_to(entry->source, &search->image) ||
        vofs_mount_open(entry->path, &mount) < 0)
        return 0;
    struct buffer answer = {0};
    if (query_once(mount, (const char *[]){"image", NULL}, &answer) == 0 &&
        leads_to(answer.data, &search->image))
        search->mount = mount;
    else
        vofs_mount_close(mount);
    buffer_free(&answer);
    return search->mount != NULL;
}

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
    struct search search = {0};
    if (stat(given, &search.image) < 0)
        return grow_image(call, bytes);
    int result = S_ISDIR(search.image.st_mode) ? vofs_mount_open(given, &search.mount) : 0;
    if (result < 0)
        return fail_on_mount(given, result);
    if (!search.mount && mounts_visit(open_if_of_image, &search) <= 0)
        return grow_image(call, bytes);
    enum exit_status status = grow_mounted(given, search.mount, bytes);
    vofs_mount_close(search.mount);
    return status;
}
