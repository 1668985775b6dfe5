#include "src/init/exclusions.h"

#include "base/console.h"
#include "base/mounts.h"
#include "base/path.h"
#include "registry/find.h"
#include "registry/runtime.h"
#include "src/cli/paths.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Follows the names of `given` from the resolved `path`. They need not exist. A symlink is followed
 * unless it is the last name, and so is itself the subject. */
static int follow(char path[PATH_MAX], const char *given)
{
    char next[PATH_MAX];
    if (given[0] == '/')
        memcpy(path, "/", 2);
    for (size_t length; given += strspn(given, "/"), (length = strcspn(given, "/")) > 0;
         given += length) {
        char name[NAME_MAX + 1];
        if (snprintf(name, sizeof name, "%.*s", (int)length, given) > NAME_MAX ||
            path_in_directory(next, path, name) < 0)
            return -ENAMETOOLONG;
        bool is_last = given[length + strspn(given + length, "/")] == '\0';
        if (strcmp(name, "..") == 0)
            path_go_up(path);
        else if (strcmp(name, ".") != 0 && (is_last || !realpath(next, path)))
            memcpy(path, next, sizeof next);
    }
    return 0;
}

static bool add_pattern(struct path_filter *filter, const char *pattern)
{
    if (path_filter_excludes(filter, pattern) ||
        path_filter_add(filter, FILTER_EXCLUDE, pattern) == 0)
        return true;
    console_error(NULL, "%s", strerror(ENOMEM));
    return false;
}

static bool add_given(const char *given, const char *directory, struct path_filter *filter)
{
    char path[PATH_MAX];
    const char *rest = NULL;
    if (getcwd(path, sizeof path) && follow(path, given) == 0)
        rest = path_within(path, directory);
    if (!rest) {
        snprintf(path, sizeof path, "%s", directory);
        rest = follow(path, given) == 0 ? path_within(path, directory) : NULL;
    }
    if (given[0] == '\0')
        console_error("--exclude", "needs a path");
    else if (!rest)
        console_error(given, "is outside the directory, so it cannot be left out");
    else if (rest[0] == '\0')
        console_error(given, "is the whole directory, which would leave nothing to track");
    else
        return add_pattern(filter, rest + 1);
    return false;
}

bool exclusions_read(const struct call *call, const char *directory, struct path_filter *filter)
{
    for (const char *given = NULL; (given = paths_next(&call->excluded, given));)
        if (!add_given(given, directory, filter))
            return false;
    return true;
}

static bool add_own(const char *path, const char *directory, struct path_filter *filter)
{
    const char *rest = path_within(path, directory);
    if (path_within(directory, path)) {
        console_error(directory, "holds vofs's own files, and cannot be tracked");
        return false;
    }
    if (!rest || path_filter_excludes(filter, rest + 1) || access(path, F_OK) < 0)
        return true;
    console_error(path, "is left out, as it holds vofs's own files");
    return add_pattern(filter, rest + 1);
}

bool exclusions_add_own_files(const struct registry *registry, const char *directory,
                              struct path_filter *filter)
{
    char runtime[PATH_MAX];
    struct error error = {0};
    if (runtime_directory(runtime, &error) < 0) {
        console_error(NULL, "%s", error.text);
        return false;
    }
    bool is_added =
        add_own(registry->home, directory, filter) && add_own(runtime, directory, filter);
    for (const struct registry_entry *entry = NULL;
         is_added && (entry = registry_next(registry, entry));)
        is_added = add_own(entry->store, directory, filter);
    return is_added;
}

/* Another filesystem inside a tracked directory is outside its tree. */
static bool takes_in(const char *directory, const struct path_filter *filter, const char *path)
{
    const char *rest = path_within(path, directory);
    return rest && mounts_device_at(path) == mounts_device_at(directory) &&
           (rest[0] == '\0' || !path_filter_excludes(filter, rest + 1));
}

bool is_inside_tracked_tree(const struct registry *registry, const char *path,
                            char holder[PATH_MAX])
{
    struct sighting sighting;
    struct store_settings settings = {0};
    registry_sight(registry, path, &sighting);
    if (sighting.state != PLACE_TRACKED && sighting.state != PLACE_UNFINISHED)
        return false;
    int store = store_dir_open(sighting.place.store, 0);
    bool is_inside = store >= 0 && store_dir_read_settings(store, &settings) == 0 &&
                     takes_in(sighting.place.directory, &settings.excluded, path);
    if (store >= 0)
        close(store);
    path_filter_free(&settings.excluded);
    memcpy(holder, sighting.place.directory, PATH_MAX);
    return is_inside;
}

bool check_no_nesting(const struct registry *registry, const char *directory,
                      const struct path_filter *filter)
{
    char other[PATH_MAX];
    if (is_inside_tracked_tree(registry, directory, other) && strcmp(other, directory) != 0) {
        console_error(directory,
                      "is inside the tracked directory %s, so every command works in it "
                      "already",
                      path_quoted(other).text);
        return false;
    }
    for (const struct registry_entry *entry = NULL; (entry = registry_next(registry, entry));) {
        if (!path_within(entry->directory, directory) || !registry_locate(entry, other) ||
            strcmp(other, directory) == 0 || !takes_in(directory, filter, other) ||
            (entry->is_ready && store_dir_check(entry->store, entry->id) == -ENOENT))
            continue;
        console_error(directory, "holds the tracked directory %s; leave that out with --exclude %s",
                      path_quoted(other).text, path_as_word(other).text);
        return false;
    }
    return true;
}
