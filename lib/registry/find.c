#include "registry/find.h"

#include "base/file.h"
#include "base/mounts.h"
#include "base/path.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

static void copy_path(char to[PATH_MAX], const char *from)
{
    snprintf(to, PATH_MAX, "%s", from);
}

bool registry_locate(const struct registry_entry *entry, char directory[PATH_MAX])
{
    struct identity identity = entry_identity(entry);
    char parent[PATH_MAX];
    copy_path(directory, entry->directory);
    copy_path(parent, entry->directory);
    if (identity_is_at(identity, directory))
        return true;
    DIR *stream = identity.birth != 0 && path_go_up(parent) ? opendir(parent) : NULL;
    if (!stream)
        return false;
    bool is_found = false;
    for (const struct dirent *item; !is_found && (item = readdir(stream));)
        is_found = item->d_ino == identity.ino && item->d_name[strspn(item->d_name, ".")] != '\0' &&
                   path_in_directory(directory, parent, item->d_name) == 0 &&
                   identity_is_at(identity, directory);
    closedir(stream);
    return is_found;
}

/* Finds the store for the directory in `place`. If a directory above both has been moved, or their
 * disk is mounted elsewhere, the store has moved along. */
static int find_store(const struct registry_entry *entry, struct tracked_place *place)
{
    char old_top[PATH_MAX];
    char new_top[PATH_MAX];
    int result = store_dir_check(entry->store, entry->id);
    copy_path(old_top, entry->directory);
    copy_path(new_top, place->directory);
    while (result == -ENOENT && path_go_up(old_top) && path_go_up(new_top)) {
        const char *rest = path_within(entry->store, old_top);
        if (rest && rest[0] && path_in_directory(place->store, new_top, rest + 1) == 0 &&
            store_dir_check(place->store, entry->id) == 0)
            return 0;
    }
    copy_path(place->store, entry->store);
    return result;
}

static void take_entry(struct sighting *sighting, struct registry_entry *entry, size_t generation)
{
    sighting->entry = entry;
    sighting->generation = generation;
    sighting->place.id = entry->id;
    sighting->place.is_shared = false;
    sighting->store_error = find_store(entry, &sighting->place);
    sighting->state = !entry->is_ready            ? PLACE_UNFINISHED
                      : sighting->store_error < 0 ? PLACE_STORE_LOST
                                                  : PLACE_TRACKED;
}

/* Whether a directory that has the known inode is the known one, and not its image in a snapshot of
 * the filesystem. The fsid does not last everywhere, so sharing the store's device counts too. */
static bool is_original(const struct sighting *sighting, struct identity known)
{
    const char *last_seen = sighting->entry->directory;
    struct identity there;
    if (strcmp(last_seen, sighting->place.directory) == 0)
        return true;
    if (identity_read(last_seen, &there) == 0 && identity_has_same_inode(there, known))
        return there.filesystem == sighting->identity.filesystem;
    return known.birth != 0 &&
           (sighting->identity.filesystem == known.filesystem ||
            mounts_device_at(sighting->place.directory) == mounts_device_at(sighting->place.store));
}

static bool match_identity(struct sighting *sighting, struct registry_entry *entry)
{
    const struct identity *known = entry->identities.data;
    size_t count = entry->identities.length / sizeof *known;
    char holder[PATH_MAX];
    for (size_t i = count; i-- > 0;) {
        if (!identity_has_same_inode(known[i], sighting->identity))
            continue;
        take_entry(sighting, entry, i);
        if (!is_original(sighting, known[i]))
            continue;
        sighting->place.is_shared = i + 1 < count && registry_locate(entry, holder) &&
                                    !file_is_empty_directory(AT_FDCWD, holder);
        return true;
    }
    return false;
}

/* The empty directory that an unmount leaves is no sign of a deletion. */
static bool may_stand_in(const struct sighting *sighting)
{
    char original[PATH_MAX];
    struct identity known = entry_identity(sighting->entry);
    return known.is_mount_point == sighting->identity.is_mount_point &&
           (sighting->identity.filesystem == known.filesystem ||
            are_on_same_filesystem(sighting->place.directory, sighting->place.store)) &&
           file_is_empty_directory(AT_FDCWD, sighting->place.directory) &&
           !registry_locate(sighting->entry, original);
}

/* Considers a directory that has only the path of a tracked one. */
static bool match_path(struct sighting *sighting, struct registry_entry *entry)
{
    if (!entry->is_ready || strcmp(entry->directory, sighting->place.directory) != 0)
        return false;
    take_entry(sighting, entry, entry->identities.length / sizeof(struct identity));
    if (sighting->state == PLACE_TRACKED && !may_stand_in(sighting))
        sighting->state = PLACE_TAKEN;
    return true;
}

/* Tries the directories from `path` upward, and for each the entries from the newest back. */
static bool search_upward(const struct registry *registry, const char *path,
                          bool (*match)(struct sighting *, struct registry_entry *),
                          struct sighting *sighting)
{
    struct registry_entry *entries = registry->entries.data;
    char *directory = sighting->place.directory;
    copy_path(directory, path);
    do {
        if (identity_read(directory, &sighting->identity) < 0)
            continue;
        for (size_t i = registry->entries.length / sizeof *entries; i-- > 0;)
            if (match(sighting, &entries[i]))
                return true;
    } while (path_go_up(directory));
    return false;
}

void registry_sight(const struct registry *registry, const char *path, struct sighting *sighting)
{
    if (registry->entries.length == 0 ||
        (!search_upward(registry, path, match_identity, sighting) &&
         !search_upward(registry, path, match_path, sighting)))
        sighting->state = PLACE_UNTRACKED;
}

static int explain_taken(const struct sighting *sighting, struct error *error)
{
    char original[PATH_MAX];
    if (registry_locate(sighting->entry, original))
        return error_set(error, -EREMCHG,
                         "%s is not tracked: the directory that was tracked there is now %s. "
                         "'vofs init' tracks this one too",
                         path_quoted(sighting->place.directory).text, path_quoted(original).text);
    return error_set(error, -EREMCHG,
                     "another directory has taken the path of a tracked one, and is left alone. In "
                     "%s, 'vofs init' begins a new history, and 'vofs init --store %s' continues "
                     "the old one",
                     path_quoted(sighting->place.directory).text,
                     path_as_word(sighting->place.store).text);
}

static int explain_unfinished(const struct tracked_place *place, struct error *error)
{
    int store = store_dir_open(place->store, LOCK_SH | LOCK_NB);
    if (store >= 0)
        close(store);
    return error_set(error, -EINPROGRESS, "%s is not tracked yet: %s",
                     path_quoted(place->directory).text,
                     store == -EWOULDBLOCK ? "'vofs init' is still copying it"
                                           : "'vofs init' was cut short; run it again");
}

static int explain(const struct sighting *sighting, struct error *error)
{
    const struct tracked_place *place = &sighting->place;
    switch (sighting->state) {
    case PLACE_UNTRACKED:
        return -EMEDIUMTYPE;
    case PLACE_UNFINISHED:
        return explain_unfinished(place, error);
    case PLACE_TAKEN:
        return explain_taken(sighting, error);
    case PLACE_STORE_LOST:
        if (sighting->store_error != -ENOENT)
            return error_set(error, -ENOMEDIUM,
                             "the store %s cannot be read (%s). Your files do not depend on it; "
                             "'vofs deinit' gives it up, with the history",
                             path_quoted(place->store).text, strerror(-sighting->store_error));
        return error_set(error, -ENOMEDIUM,
                         "the store %s is gone, and the history with it; your files are not "
                         "affected. 'vofs init %s' begins anew, and takes --store if the store was "
                         "only moved",
                         path_quoted(place->store).text, path_as_word(place->directory).text);
    default:
        return path_within(place->store, place->directory)
                   ? error_set(error, -ENOMEDIUM,
                               "the store %s has come to lie inside the directory; move it out, "
                               "and give its new path to 'vofs init --store'",
                               path_quoted(place->store).text)
                   : 0;
    }
}

/* A second path to the directory, as through a bind mount, is no news. */
static bool has_news(const struct sighting *sighting)
{
    const struct registry_entry *entry = sighting->entry;
    if (sighting->place.is_shared)
        return false;
    return (sighting->generation + 1) * sizeof(struct identity) != entry->identities.length ||
           strcmp(entry->store, sighting->place.store) != 0 ||
           (strcmp(entry->directory, sighting->place.directory) != 0 &&
            !identity_is_at(sighting->identity, entry->directory));
}

static int record(const struct registry *registry, const struct sighting *sighting,
                  struct error *error)
{
    struct registry_entry *entry = sighting->entry;
    if (sighting->generation * sizeof(struct identity) < entry->identities.length)
        entry_remove_identity(entry, sighting->generation);
    int result = entry_push_identity(entry, sighting->identity);
    if (result == 0)
        result = entry_set_path(&entry->directory, sighting->place.directory);
    if (result == 0)
        result = entry_set_path(&entry->store, sighting->place.store);
    return result < 0 ? result : registry_save(registry, error);
}

static int sight(const struct registry *registry, const char *path, struct sighting *sighting,
                 struct error *error)
{
    registry_sight(registry, path, sighting);
    return explain(sighting, error);
}

int place_find(const char *path, bool only_looks, struct tracked_place *place, struct error *error)
{
    struct registry registry;
    struct sighting sighting;
    int result = registry_read(&registry, error);
    if (result == 0)
        result = sight(&registry, path, &sighting, error);
    if (result == 0 && !only_looks && has_news(&sighting)) {
        registry_close(&registry);
        result = registry_lock(&registry, error);
        if (result == 0)
            result = sight(&registry, path, &sighting, error);
        if (result == 0 && has_news(&sighting))
            result = record(&registry, &sighting, error);
    }
    if (result == 0) {
        const char *listed = sighting.entry->directory;
        *place = sighting.place;
        place->identity = sighting.identity;
        copy_path(place->usual_path,
                  identity_is_at(place->identity, listed) ? listed : place->directory);
    }
    registry_close(&registry);
    return result;
}

void place_explain_absence(const char *path, struct error *error)
{
    struct registry registry;
    char now[PATH_MAX];
    bool is_read = registry_read(&registry, &(struct error){0}) == 0;
    for (const struct registry_entry *entry = NULL;
         is_read && (entry = registry_next(&registry, entry));) {
        if (!entry->is_ready || !path_within(path, entry->directory) ||
            access(entry->directory, F_OK) == 0 || store_dir_check(entry->store, entry->id) < 0)
            continue;
        if (registry_locate(entry, now))
            error_format(error, "the tracked directory has been moved to %s",
                         path_quoted(now).text);
        else
            error_format(error,
                         "the tracked directory has been moved or deleted. To bring it back, run "
                         "'mkdir %s', cd there, and run 'vofs undo'",
                         path_as_word(entry->directory).text);
    }
    registry_close(&registry);
}

int place_find_by_id(const char *id, bool only_looks, struct tracked_place *place,
                     struct error *error)
{
    struct registry registry;
    char directory[PATH_MAX];
    int result = registry_read(&registry, error);
    const struct registry_entry *entry = result == 0 ? registry_find_id(&registry, id) : NULL;
    if (result == 0 && !entry)
        result = -EMEDIUMTYPE;
    if (entry && !registry_locate(entry, directory))
        result = error_set(error, -EREMCHG,
                           "the tracked directory %s has been moved or deleted; give the command "
                           "where it is now, or in an empty directory at that path",
                           path_quoted(entry->directory).text);
    registry_close(&registry);
    return result != 0 ? result : place_find(directory, only_looks, place, error);
}
