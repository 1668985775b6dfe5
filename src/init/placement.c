#include "src/init/placement.h"

#include "base/console.h"
#include "base/mounts.h"
#include "base/path.h"
#include "src/init/exclusions.h"

#include <ctype.h>
#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    NAME_HINT_BYTES = 40
};

/* The name begins like the directory's, so that a person can tell the stores apart. */
static void choose_name(const struct tracked_place *place, bool is_hidden, char name[NAME_MAX + 1])
{
    char hint[NAME_HINT_BYTES + 1];
    snprintf(hint, sizeof hint, "%.*s", NAME_HINT_BYTES, strrchr(place->directory, '/') + 1);
    for (char *at = hint; *at; at++)
        if (!isascii(*at) || (!isalnum(*at) && (at == hint || !strchr(".-", *at))))
            *at = '_';
    snprintf(name, NAME_MAX + 1, "%s%s-%s", is_hidden ? ".vofs-" : "", hint, place->id.text);
}

/* The mode is set again because a umask may have taken some of it. */
static int make_in(const char *parent, const char *name, struct tracked_place *place)
{
    int result = path_in_directory(place->store, parent, name);
    if (result == 0 && strlen(place->store) + NAME_MAX >= PATH_MAX)
        result = -ENAMETOOLONG;
    if (result == 0 && (mkdir(place->store, 0700) < 0 || chmod(place->store, 0700) < 0))
        result = -errno;
    return result;
}

/* Returns NULL once the directory is made, or else what is wrong with `parent`. */
static const char *try_place(const struct registry *registry, const char *parent, bool is_hidden,
                             struct tracked_place *place)
{
    char name[NAME_MAX + 1];
    char holder[PATH_MAX];
    if (path_within(parent, place->directory))
        return "is inside the directory";
    if (!are_on_same_filesystem(parent, place->directory))
        return "is on another filesystem";
    if (is_inside_tracked_tree(registry, parent, holder))
        return "is inside a tracked directory";
    choose_name(place, is_hidden, name);
    int result = make_in(parent, name, place);
    return result == 0 ? NULL : result == -ENOSPC ? "is full" : "cannot be written";
}

static bool make_by_default(const struct registry *registry, struct tracked_place *place)
{
    char parent[PATH_MAX];
    memcpy(parent, place->directory, sizeof parent);
    path_go_up(parent);
    const char *against_home = try_place(registry, registry->home, false, place);
    const char *against_parent = against_home ? try_place(registry, parent, true, place) : NULL;
    if (against_parent)
        console_error(place->directory,
                      "has no place for its store: %s %s, and %s %s. Name one outside it with "
                      "--store PATH. The store will hold a copy of every file, unencrypted",
                      path_quoted(registry->home).text, against_home, path_quoted(parent).text,
                      against_parent);
    return !against_parent;
}

bool check_store_is_outside(const struct registry *registry, const char *path,
                            const char *directory)
{
    char holder[PATH_MAX];
    struct mount_entry entry;
    if (path_within(path, directory))
        console_error(path, "cannot hold the store: that must be outside the directory, where 'rm "
                            "-rf' and 'git clean' miss it");
    else if (is_inside_tracked_tree(registry, path, holder))
        console_error(path, "cannot hold the store, as it is inside the tracked directory %s",
                      path_quoted(holder).text);
    else if (mounts_find(mounts_device_at(path), 0, &entry) == 0 && entry.is_vofs)
        console_error(path, "cannot hold the store, as it is on a vofs mount");
    else
        return true;
    return false;
}

static bool make_as_given(const struct registry *registry, const char *given,
                          struct tracked_place *place)
{
    char parent[PATH_MAX];
    char name[NAME_MAX + 1];
    int result = given[0] == '\0' ? -ENOENT : strlen(given) < PATH_MAX ? 0 : -ENAMETOOLONG;
    if (result == 0 && realpath(given, parent))
        choose_name(place, false, name);
    else if (result == 0 && (errno != ENOENT || !realpath(dirname(strdupa(given)), parent)))
        result = -errno;
    else if (result == 0 && snprintf(name, sizeof name, "%s", basename(strdupa(given))) > NAME_MAX)
        result = -ENAMETOOLONG;
    if (result == 0 && !check_store_is_outside(registry, parent, place->directory))
        return false;
    if (result == 0)
        result = make_in(parent, name, place);
    if (result < 0)
        console_error(given, "the store cannot be made there: %s", strerror(-result));
    return result == 0;
}

bool make_store_directory(const struct registry *registry, const char *given,
                          struct tracked_place *place)
{
    return given ? make_as_given(registry, given, place) : make_by_default(registry, place);
}
