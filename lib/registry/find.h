/* Finding the store of the tracked directory that holds a path.
 *
 * A directory is known by its identity, so it is found wherever it has been moved. If it has
 * vanished, an empty directory at its path *stands in* for it, and gets its history. A directory
 * with files in it never stands in. Should the original turn up again, it takes the store back, or
 * if the stand-in has files by then, it gets a copy of the store: see api/separation.h. */
#ifndef VOFS_REGISTRY_FIND_H
#define VOFS_REGISTRY_FIND_H

#include "base/error.h"
#include "registry/registry.h"

#include <limits.h>
#include <stdbool.h>

/* A tracked directory. */
struct tracked_place {
    struct store_id id;
    char directory[PATH_MAX];
    char store[PATH_MAX];
    /* The store now follows another directory, which has files. This one must not scan into it. */
    bool is_shared;
    /* Only place_find() sets these two. `usual_path` is the path in the registry, which is not
     * `directory` if that is a second path, as through a bind mount. */
    struct identity identity;
    char usual_path[PATH_MAX];
};

enum place_state {
    PLACE_UNTRACKED,
    PLACE_TRACKED,    /* perhaps at a new path, or in the stead of one that has vanished */
    PLACE_UNFINISHED, /* its init is running, or was cut short */
    PLACE_STORE_LOST, /* or cannot be read */
    PLACE_TAKEN,      /* the directory is another than the one that was tracked at its path */
};

/* What a registry says about a path. */
struct sighting {
    enum place_state state;
    /* The rest is not set for PLACE_UNTRACKED. */
    struct registry_entry *entry;
    struct tracked_place place; /* with the paths as they are now */
    struct identity identity;   /* of `place.directory` */
    size_t generation; /* its index among the entry's identities; their count for a stand-in */
    int store_error;   /* for PLACE_STORE_LOST */
};

/* Looks for the tracked directory at or above an absolute path without symlinks. It changes
 * nothing. */
void registry_sight(const struct registry *registry, const char *path, struct sighting *sighting);
/* Finds the entry's directory at its path, or under another name beside that. Returns false if it
 * is at neither. */
bool registry_locate(const struct registry_entry *entry, char directory[PATH_MAX]);

/* Finds the tracked directory at or above an absolute path without symlinks. If it has moved or
 * stands in for another, the registry is told so, unless `only_looks`.
 *
 * Fails with -EMEDIUMTYPE if there is none. `error` explains the other failures: -EINPROGRESS if
 * init has not finished, -ENOMEDIUM if the store is lost, -EREMCHG if another directory has taken
 * the path, and those of the registry. */
int place_find(const char *path, bool only_looks, struct tracked_place *place, struct error *error);
/* If the absolute path was in a tracked directory that is no longer there, says how to bring that
 * back. Otherwise it leaves `error` as it is. */
void place_explain_absence(const char *path, struct error *error);
/* Like place_find(), for the directory whose store has this id. Fails with -EREMCHG if that is no
 * longer where it was last seen. */
int place_find_by_id(const char *id, bool only_looks, struct tracked_place *place,
                     struct error *error);

#endif
