#include "src/tree/image_mount.h"

#include "api/query.h"
#include "backing/backing.h"
#include "base/buffer.h"
#include "base/mounts.h"

#include <string.h>
#include <sys/stat.h>

struct search {
    const char *image;
    struct stat status;       /* of the image, unless it is on RBD */
    struct vofs_mount *mount; /* the result, or NULL */
};

static bool leads_to_image(const char *path, const struct search *search)
{
    struct stat other;
    if (backing_path_is_rbd(search->image))
        return strcmp(path, search->image) == 0;
    return stat(path, &other) == 0 && other.st_dev == search->status.st_dev &&
           other.st_ino == search->status.st_ino;
}

/* Only a daemon whose mount names the image is asked, as another might hang. It is asked because
 * the name may have gone to another file since. */
static int open_if_of_image(void *context, const struct mount_entry *entry)
{
    struct search *search = context;
    struct vofs_mount *mount;
    if (!entry->is_vofs || !leads_to_image(entry->source, search) ||
        vofs_mount_open(entry->path, &mount) < 0)
        return 0;
    struct buffer answer = {0};
    if (query_once(mount, (const char *[]){"image", NULL}, &answer) == 0 &&
        leads_to_image(answer.data, search))
        search->mount = mount;
    else
        vofs_mount_close(mount);
    buffer_free(&answer);
    return search->mount != NULL;
}

struct vofs_mount *open_mount_of_image(const char *image)
{
    struct search search = {.image = image};
    if (backing_path_is_rbd(image) || stat(image, &search.status) == 0)
        (void)mounts_visit(open_if_of_image, &search);
    return search.mount;
}
