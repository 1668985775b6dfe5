/* The command deinit. */
#include "api/launch.h"
#include "api/query.h"
#include "api/separation.h"
#include "base/console.h"
#include "base/path.h"
#include "registry/find.h"
#include "src/cli/input.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/init/commands.h"
#include "src/init/removal.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Like realpath(3), but the last names may be missing, as those of a deleted directory are. */
static int resolve(const char *given, char path[PATH_MAX])
{
    char start[PATH_MAX];
    char resolved[PATH_MAX];
    size_t length = strlen(given);
    while (length > 1 && given[length - 1] == '/')
        length--;
    if (length == 0 || length >= PATH_MAX)
        return length == 0 ? -ENOENT : -ENAMETOOLONG;
    for (size_t end = length;;) {
        snprintf(start, sizeof start, "%.*s", (int)end, given);
        if (realpath(end > 0 ? start : ".", end == length ? path : resolved)) {
            snprintf(start, sizeof start, "%.*s", (int)(length - end), given + end);
            return end == length ? 0 : path_in_directory(path, resolved, start);
        }
        if (errno != ENOENT || end == 0)
            return -errno;
        const char *slash = memrchr(given, '/', end - 1);
        end = slash ? (size_t)(slash - given) + 1 : 0;
    }
}

/* The path may be that of the store, or the one where a vanished directory was last seen. */
static const struct registry_entry *find_by_name(const struct registry *registry, const char *path,
                                                 bool by_store)
{
    const struct registry_entry *newest = NULL;
    for (const struct registry_entry *entry = NULL; (entry = registry_next(registry, entry));)
        if (strcmp(by_store ? entry->store : entry->directory, path) == 0)
            newest = entry;
    return newest;
}

static void take_place(const struct registry_entry *entry, struct tracked_place *place)
{
    *place = (struct tracked_place){.id = entry->id};
    snprintf(place->store, PATH_MAX, "%s", entry->store);
    if (!registry_locate(entry, place->directory))
        snprintf(place->directory, PATH_MAX, "%s", entry->directory);
}

/* Finds what is to be deleted. Where that is not plain, the user has to name the store. */
static int find_target(const struct registry *registry, const char *path, bool is_named,
                       struct tracked_place *place, struct error *error)
{
    struct sighting sighting;
    const struct registry_entry *entry = find_by_name(registry, path, true);
    if (!entry && access(path, F_OK) < 0)
        entry = find_by_name(registry, path, false);
    if (entry) {
        take_place(entry, place);
        if (strcmp(place->directory, entry->directory) == 0 || strcmp(place->store, path) == 0)
            return 0;
        return error_set(error, -ENOENT, "has been moved to %s",
                         path_quoted(place->directory).text);
    }
    registry_sight(registry, path, &sighting);
    if (sighting.state == PLACE_UNTRACKED)
        return error_set(error, -ENOENT, "is not tracked; 'vofs init --list' shows what is");
    *place = sighting.place;
    if (sighting.state == PLACE_TAKEN)
        return error_set(error, -ENOENT,
                         "is not tracked, but another directory was, at %s; 'vofs deinit %s' "
                         "deletes that one's history",
                         path_quoted(place->directory).text, path_as_word(place->store).text);
    if (is_named && strcmp(place->directory, path) != 0)
        return error_set(error, -ENOENT, "is only a part of the tracked directory %s; name that",
                         path_quoted(place->directory).text);
    return 0;
}

static void tell_of_transactions(struct vofs_mount *mount)
{
    json_t *list = fetch_report(mount, VOFS_REPORT_TRANSACTIONS);
    for (size_t i = 0; i < json_array_size(list); i++)
        console_error(text_of(json_array_get(list, i), "name"),
                      "is an open transaction, whose work goes with the store");
    json_decref(list);
}

/* The scan finishes an apply that was cut short. A store that does not open can finish nothing.
 * Returns false if the directory may be left in the middle of a change. */
static bool finish_work(const struct tracked_place *place)
{
    struct tracked_place found;
    struct vofs_mount *mount = NULL;
    if (place_find(place->directory, true, &found, &(struct error){0}) != 0 ||
        strcmp(found.id.text, place->id.text) != 0)
        return true;
    int result = mount_open_unscanned(place->directory, &mount);
    if (result == 0) {
        result = query_scan(mount);
        tell_of_transactions(mount);
    }
    if (result < 0)
        fail_on_mount(place->directory, result);
    vofs_mount_close(mount);
    return result == 0;
}

static bool may_delete(const struct call *call, const struct tracked_place *place)
{
    bool is_forced = call->options[OPTION_FORCE] != NULL;
    if (!finish_work(place) && !is_forced) {
        console_error(place->directory,
                      "stays tracked, as a commit to it may be half done. With --force, the store "
                      "is deleted anyway, and such a commit is never finished");
        return false;
    }
    if (is_forced)
        return true;
    console_error(place->directory,
                  "its files stay as they are, but its history, snapshots and transactions go for "
                  "good with the store %s (%s)",
                  path_quoted(place->store).text, size_format(store_dir_bytes(place->store)).text);
    if (is_confirmed("Delete the store?"))
        return true;
    console_error(place->directory, "stays tracked");
    return false;
}

enum exit_status run_deinit(const struct call *call)
{
    const char *given = call->operands[0] ? call->operands[0] : ".";
    char path[PATH_MAX];
    struct tracked_place place;
    struct registry registry;
    struct error error = {0};
    int result = launch_is_confined() ? launch_refuse_confined(&error) : resolve(given, path);
    if (result == 0)
        result = separate_store(path, &error);
    if (result != 0)
        return fail(given, &error, result);
    result = registry_read(&registry, &error);
    if (result == 0)
        result = find_target(&registry, path, call->operands[0] != NULL, &place, &error);
    registry_close(&registry);
    if (result != 0)
        return fail(given, &error, result);
    if (!may_delete(call, &place))
        return STATUS_FAILED;
    result = remove_tracking(&place, &error);
    return result < 0 ? fail(place.directory, &error, result) : STATUS_DONE;
}
