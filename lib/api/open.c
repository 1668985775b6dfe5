/* Opening the tree that holds a path: a mount, or a tracked directory. */
#include "api/control.h"
#include "api/handle.h"
#include "api/launch.h"
#include "api/on_demand.h"
#include "api/query.h"
#include "api/separation.h"
#include "base/mounts.h"
#include "base/path.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static enum mount_manner manner = MANNER_LIBRARY;
/* The stores that the vofs command has scanned, as an array of struct store_id. */
static struct buffer scanned;
/* The latest failure of this thread that has a cause in words. */
static _Thread_local struct {
    int code;
    struct error cause;
} failure;

void mount_set_manner(enum mount_manner new_manner)
{
    manner = new_manner;
    launch_from_beside_program(manner != MANNER_LIBRARY);
}

const char *mount_explain(int code)
{
    return code == failure.code && failure.cause.text[0] ? failure.cause.text : NULL;
}

/* Cuts an absolute path back to the top directory of its filesystem. */
static int cut_to_root(char *path)
{
    struct stat inside;
    if (stat(path, &inside) < 0)
        return -errno;
    for (char *slash; path[1] != '\0' && (slash = strrchr(path, '/'));) {
        char *end = slash == path ? slash + 1 : slash;
        char cut = *end;
        *end = '\0';
        struct stat parent;
        if (stat(path, &parent) < 0 || parent.st_dev != inside.st_dev) {
            *end = cut;
            break;
        }
    }
    return 0;
}

int mount_open_real(const char *path, struct vofs_mount **mount)
{
    char *root = realpath(path, NULL);
    if (!root)
        return -errno;
    struct vofs_mount *self = malloc(sizeof *self);
    int result = self ? cut_to_root(root) : -ENOMEM;
    if (result == 0)
        result = control_open(root);
    if (result < 0 || !self) {
        free(self);
        free(root);
        return result;
    }
    *self = (struct vofs_mount){.root = root, .control = result, .use_lock = -1};
    *mount = self;
    return 0;
}

static int open_place(const struct tracked_place *place, struct vofs_mount **mount)
{
    struct daemon_link link;
    int result = daemon_connect(place, manner != MANNER_PASSIVE, &link, &failure.cause);
    if (result != 0)
        return result;
    struct vofs_mount opened = {.root = strdup(link.mount_point),
                                .control = link.control,
                                .tracked = malloc(sizeof *place),
                                .use_lock = link.use_lock};
    struct vofs_mount *self = opened.root && opened.tracked ? malloc(sizeof *self) : NULL;
    if (!self) {
        close(link.control);
        close(link.use_lock);
        free(opened.root);
        free(opened.tracked);
        return -ENOMEM;
    }
    *opened.tracked = *place;
    *self = opened;
    *mount = self;
    return 0;
}

/* A directory with a vofs on top, as under 'vofs run', is not the one in the registry. */
static bool is_on_vofs(const char *path)
{
    struct mount_entry entry;
    return mounts_find(mounts_device_at(path), 0, &entry) == 0 && entry.is_vofs;
}

static int find_place(const char *path, struct tracked_place *place)
{
    char resolved[PATH_MAX];
    if (!realpath(path, resolved))
        return -errno;
    if (is_on_vofs(resolved))
        return -EMEDIUMTYPE;
    bool is_confined = launch_is_confined();
    bool only_looks = is_confined || manner == MANNER_PASSIVE;
    int result = place_find(resolved, only_looks, place, &failure.cause);
    if (is_confined && result != -EMEDIUMTYPE)
        return launch_refuse_confined(&failure.cause);
    while (result == 0 && place->is_shared) {
        result = only_looks ? -ESRCH : separate_store(resolved, &failure.cause);
        if (result == 0)
            result = place_find(resolved, false, place, &failure.cause);
    }
    return result;
}

/* A working directory that has been deleted has its path only in $PWD. */
static void explain_absence(const char *path)
{
    char start[PATH_MAX];
    char whole[PATH_MAX];
    const char *base = path[0] == '/' ? NULL : getcwd(start, sizeof start) ? start : getenv("PWD");
    if (!base || path_in_directory(whole, base, path) == 0)
        place_explain_absence(base ? whole : path, &failure.cause);
}

/* Finds the tracked directory whose private mount this is, or returns -EMEDIUMTYPE. */
static int find_place_of_mount(const struct vofs_mount *mount, struct tracked_place *place)
{
    const char *name = strrchr(mount->root, '/') + 1;
    if (!store_id_is_valid(name))
        return -EMEDIUMTYPE;
    bool is_confined = launch_is_confined();
    int result =
        place_find_by_id(name, is_confined || manner == MANNER_PASSIVE, place, &failure.cause);
    return is_confined && result != -EMEDIUMTYPE ? launch_refuse_confined(&failure.cause) : result;
}

/* A filesystem whose top the user may not enter can still hold a tracked directory. */
static int open_unscanned(const char *path, struct vofs_mount **mount)
{
    struct tracked_place place;
    struct vofs_mount *real = NULL;
    int result = mount_open_real(path, &real);
    if (result == -ENOENT)
        explain_absence(path);
    if (result != 0 && result != -EMEDIUMTYPE && result != -EACCES)
        return result;
    int found = real ? find_place_of_mount(real, &place) : find_place(path, &place);
    if (found == -EMEDIUMTYPE) {
        if (real)
            *mount = real;
        return result;
    }
    vofs_mount_close(real);
    return found != 0 ? found : open_place(&place, mount);
}

int mount_open_unscanned(const char *path, struct vofs_mount **mount)
{
    failure.cause.text[0] = '\0';
    return failure.code = open_unscanned(path, mount);
}

/* A handle may be old, and by now the path may lead to a directory that must not be scanned. */
static int check_place(const struct tracked_place *known, struct tracked_place *now)
{
    int result = place_find(known->directory, false, now, &failure.cause);
    if (result == -EMEDIUMTYPE ||
        (result == 0 && (now->is_shared || strcmp(now->id.text, known->id.text) != 0 ||
                         strcmp(now->directory, known->directory) != 0)))
        return error_set(&failure.cause, -EREMCHG,
                         "the tracked directory %s has been moved, deleted or replaced meanwhile",
                         path_quoted(known->directory).text);
    return result;
}

/* The daemon may be in another mount namespace, so a path alone does not name the directory. It
 * always gets the usual path, since staged files cannot be renamed into another mount. */
static int send_scan(const struct vofs_mount *mount, const struct tracked_place *place)
{
    char identity[64];
    snprintf(identity, sizeof identity, "%" PRIx64 " %" PRIx64 " %" PRIx64,
             place->identity.filesystem, place->identity.ino, place->identity.birth);
    int result =
        query_once(mount, (const char *[]){"scan", place->usual_path, identity, NULL}, NULL);
    if (result != -EREMCHG)
        return result;
    return failure.code = error_set(
               &failure.cause, result,
               "its daemon finds another directory at %s, and leaves that alone. If this is a "
               "container "
               "or a sandbox, give the command outside it, or run 'vofs unmount' there first",
               path_quoted(place->usual_path).text);
}

int query_scan(const struct vofs_mount *mount)
{
    struct tracked_place now;
    if (!mount->tracked)
        return 0;
    failure.cause.text[0] = '\0';
    failure.code = check_place(mount->tracked, &now);
    return failure.code != 0 ? failure.code : send_scan(mount, &now);
}

int mount_scan_once(const struct vofs_mount *mount)
{
    if (!mount->tracked || manner == MANNER_PASSIVE)
        return 0;
    const struct store_id *id = &mount->tracked->id;
    if (scanned.length > 0 && memmem(scanned.data, scanned.length, id, sizeof *id))
        return 0;
    int result = send_scan(mount, mount->tracked);
    return result < 0 || manner == MANNER_LIBRARY ? result
                                                  : buffer_append(&scanned, id, sizeof *id);
}

int mount_refresh(const struct vofs_mount *mount)
{
    return manner == MANNER_LIBRARY ? query_scan(mount) : 0;
}

int vofs_mount_open(const char *path, struct vofs_mount **mount)
{
    struct vofs_mount *self = NULL;
    int result = mount_open_unscanned(path, &self);
    if (result == 0 && self)
        result = mount_scan_once(self);
    if (result == 0)
        *mount = self;
    else
        vofs_mount_close(self);
    return result;
}

void vofs_mount_close(struct vofs_mount *mount)
{
    if (!mount)
        return;
    close(mount->control);
    if (mount->use_lock >= 0)
        close(mount->use_lock);
    free(mount->root);
    free(mount->tracked);
    free(mount);
}

const char *vofs_mount_root(const struct vofs_mount *mount)
{
    return mount->tracked ? mount->tracked->directory : mount->root;
}

bool mount_is_tracked(const struct vofs_mount *mount)
{
    return mount->tracked != NULL;
}

const char *mount_views_root(const struct vofs_mount *mount)
{
    return mount->root;
}

const char *mount_store_directory(const struct vofs_mount *mount)
{
    return mount->tracked ? mount->tracked->store : NULL;
}
