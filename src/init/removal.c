#include "src/init/removal.h"

#include "api/on_demand.h"
#include "base/console.h"
#include "base/mounts.h"
#include "base/path.h"
#include "flash/superblock.h"
#include "registry/runtime.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

static bool has_image(int store)
{
    char start[16];
    int image = openat(store, STORE_DIR_IMAGE, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (image < 0)
        return false;
    ssize_t length = read(image, start, sizeof start);
    close(image);
    return length > 0 && superblock_has_magic(start, (size_t)length);
}

/* Whether the directory has the settings of this store, or else an image beside damaged settings.
 */
static bool holds_store(int store, struct store_id id)
{
    struct store_settings settings;
    int result = store_dir_read_settings(store, &settings);
    path_filter_free(&settings.excluded);
    return result == 0 ? strcmp(settings.id.text, id.text) == 0
                       : result != -ENOENT && has_image(store);
}

/* The daemon of a store that was deleted can be reached only through its mount. */
static void remove_mount_point(struct store_id id)
{
    char parent[PATH_MAX];
    char path[PATH_MAX];
    struct mount_entry entry;
    if (runtime_directory(parent, &(struct error){0}) < 0 ||
        path_in_directory(path, parent, id.text) < 0)
        return;
    if (mounts_find_at(path, &entry) == 0)
        (void)mounts_detach(&entry, false, NULL, NULL); /* if it is busy, it ends when idle */
    rmdir(path);
}

static int remove_entry(struct store_id id, struct error *error)
{
    struct registry registry;
    int result = registry_lock(&registry, error);
    struct registry_entry *entry = result == 0 ? registry_find_id(&registry, id.text) : NULL;
    if (entry) {
        registry_remove(&registry, entry);
        result = registry_save(&registry, error);
    }
    registry_close(&registry);
    return result;
}

static int remove_store(int store, const char *path, struct error *error)
{
    int result = daemon_stop(store, error);
    if (result < 0)
        return result;
    result = store_dir_remove(store, path);
    if (result == -ENOTEMPTY)
        console_error(path, "stays, as it holds files that may have no other copy");
    else if (result < 0)
        return error_set(error, result, "its store %s cannot be deleted: %s",
                         path_quoted(path).text, strerror(-result));
    return 0;
}

/* The store goes first, which makes room for the registry on a full disk. */
int remove_tracking(const struct tracked_place *place, struct error *error)
{
    int store = store_dir_open(place->store, LOCK_EX);
    int result = 0;
    if (store >= 0 && holds_store(store, place->id))
        result = remove_store(store, place->store, error);
    else if (store < 0 && store != -ENOENT && store != -ENOTDIR)
        console_error(place->store, "stays, as it cannot be opened: %s", strerror(-store));
    if (result == 0)
        result = remove_entry(place->id, error);
    if (store >= 0)
        close(store);
    if (result == 0)
        remove_mount_point(place->id);
    return result;
}

static bool remove_if_abandoned(const struct registry_entry *entry)
{
    int store = store_dir_open(entry->store, LOCK_EX | LOCK_NB);
    if (store < 0)
        return store != -EWOULDBLOCK;
    if (holds_store(store, entry->id) > 0)
        (void)store_dir_remove(store, entry->store); /* what stays does no harm */
    close(store);
    return true;
}

void remove_unfinished(struct registry *registry)
{
    struct registry_entry *entries = registry->entries.data;
    for (size_t i = registry->entries.length / sizeof *entries; i-- > 0;)
        if (!entries[i].is_ready && remove_if_abandoned(&entries[i]))
            registry_remove(registry, &entries[i]);
}
