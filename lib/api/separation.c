#include "api/separation.h"

#include "api/on_demand.h"
#include "base/file.h"
#include "registry/find.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/statvfs.h>
#include <unistd.h>

static int copy_range(int from, int to, off_t start, off_t end)
{
    for (off_t written = start; start < end;) {
        ssize_t part = copy_file_range(from, &start, to, &written, (size_t)(end - start), 0);
        if (part <= 0)
            return part < 0 ? -errno : -EIO;
    }
    return 0;
}

/* The copy must leave at least as much free as it takes. */
static int copy_with_holes(int from, int to)
{
    struct stat status;
    struct statvfs host;
    if (fstat(from, &status) < 0 || fstatvfs(to, &host) < 0 || ftruncate(to, status.st_size) < 0)
        return -errno;
    if (host.f_bavail * host.f_frsize / 2 < (uint64_t)status.st_blocks * S_BLKSIZE)
        return -ENOSPC;
    int result = 0;
    for (off_t hole = 0; hole < status.st_size && result == 0;) {
        off_t data = lseek(from, hole, SEEK_DATA);
        hole = data < 0 ? data : lseek(from, data, SEEK_HOLE);
        result = hole < 0 ? -errno : copy_range(from, to, data, hole);
    }
    return result < 0 && result != -ENXIO ? result : fsync(to) < 0 ? -errno : 0;
}

/* Returns a copy that has no name yet, so that a crash leaves nothing of it. */
static int copy_image(int store)
{
    int from = openat(store, STORE_DIR_IMAGE, O_RDONLY | O_CLOEXEC);
    if (from < 0)
        return -errno;
    int to = flock(from, LOCK_SH | LOCK_NB) < 0
                 ? -1
                 : openat(store, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
    int result = to < 0 ? -errno : copy_with_holes(from, to);
    close(from);
    if (result < 0 && to >= 0)
        close(to);
    return result < 0 ? result : to;
}

/* Moves the directory's identity from the shared entry to a new one. */
static int register_copy(const struct tracked_place *copy, struct error *error)
{
    struct registry registry;
    struct sighting sighting = {0};
    int result = registry_lock(&registry, error);
    if (result == 0)
        registry_sight(&registry, copy->directory, &sighting);
    if (result == 0 && (sighting.state != PLACE_TRACKED || !sighting.place.is_shared))
        result = -ESTALE;
    if (result == 0) {
        entry_remove_identity(sighting.entry, sighting.generation);
        struct registry_entry *entry =
            registry_add(&registry, copy->id, copy->directory, copy->store);
        result = entry ? entry_push_identity(entry, sighting.identity) : -ENOMEM;
        if (entry)
            entry->is_ready = true;
    }
    if (result == 0)
        result = registry_save(&registry, error);
    registry_close(&registry);
    return result;
}

static int make_store(const struct tracked_place *copy, const struct store_settings *settings,
                      int image, struct error *error)
{
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", image);
    int store = mkdir(copy->store, 0700) < 0 ? -errno : store_dir_open(copy->store, 0);
    if (store < 0)
        return store;
    int result = linkat(AT_FDCWD, link, store, STORE_DIR_IMAGE, AT_SYMLINK_FOLLOW) < 0
                     ? -errno
                     : store_dir_fill(store, settings);
    if (result == 0)
        result = register_copy(copy, error);
    if (result < 0)
        (void)store_dir_remove(store, copy->store);
    close(store);
    return result;
}

/* The copy is made beside the store, which keeps it on the same filesystem. */
static int copy_store(int store, const struct tracked_place *shared, struct error *error)
{
    struct tracked_place copy = *shared;
    struct store_settings settings;
    int result = store_dir_read_settings(store, &settings);
    copy.id = settings.id = store_id_new();
    if (result == 0 &&
        snprintf(copy.store, PATH_MAX, "%s-%.8s", shared->store, copy.id.text) >= PATH_MAX)
        result = -ENAMETOOLONG;
    if (result == 0)
        result = daemon_stop(store, error);
    if (result == 0 && faccessat(store, STORE_DIR_STAGING, F_OK, 0) == 0 &&
        !file_is_empty_directory(store, STORE_DIR_STAGING))
        result = error_set(error, -EINPROGRESS,
                           "a commit to the other is half done; run any command there first");
    int image = result < 0 ? result : copy_image(store);
    result = image < 0 ? image : make_store(&copy, &settings, image, error);
    if (image >= 0)
        close(image);
    path_filter_free(&settings.excluded);
    return result;
}

static bool is_shared(const char *path, struct tracked_place *place)
{
    return place_find(path, true, place, &(struct error){0}) == 0 && place->is_shared;
}

int separate_store(const char *path, struct error *error)
{
    struct tracked_place place;
    struct error cause = {0};
    if (!is_shared(path, &place))
        return 0;
    int store = store_dir_open(place.store, LOCK_EX);
    int result = store < 0                 ? store
                 : is_shared(path, &place) ? copy_store(store, &place, &cause)
                                           : 0;
    if (store >= 0)
        close(store);
    return result == 0
               ? 0
               : error_set(error, -EREMCHG,
                           "while it was away, another directory has continued its history: "
                           "see 'vofs init --list'. Each keeps that, but the store cannot "
                           "be copied now: %s",
                           result == -EBUSY ? "it is in use" : error_text(&cause, result));
}
