#include "src/merge/begin.h"

#include "api/query.h"
#include "src/git/repository.h"
#include "src/merge/git_pause.h"
#include "src/tree/differences.h"
#include "src/tree/tracked.h"
#include "src/tree/tree_path.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    PAUSE_US = 2000,
    WAIT_US_MAX = 3000000,
    LOCK_SECONDS_MAX = 3, /* an older lock is stale, or git is waiting for a user */
};

static bool has_fresh_lock(const char *top, const char *directory, const char *mount_root)
{
    char *lock = git_held_lock(top, directory, mount_root);
    char *path = NULL;
    struct stat status;
    if (lock && asprintf(&path, "%s/%s", top, lock) < 0)
        path = NULL;
    bool is_fresh =
        path && lstat(path, &status) == 0 && labs(time(NULL) - status.st_mtime) <= LOCK_SECONDS_MAX;
    free(path);
    free(lock);
    return is_fresh;
}

/* A scan is not one instant, so it may have found git's new ref or index, and not yet the objects
 * that those name. */
static bool has_overtaken_scan(const char *root, const char *git_directory)
{
    bool has = false;
    for (const char *const *name = (const char *[]){"index", "logs/HEAD", NULL}; *name; name++) {
        char path[PATH_MAX];
        has |= snprintf(path, sizeof path, "%s/%s/%s", root, git_directory, *name) < PATH_MAX &&
               tracked_is_newer_than_scan(path);
    }
    return has;
}

/* Returns the git directory in which the new transaction has caught git at work, or NULL. It looks
 * at the base, since a look into a serializable transaction would count as its own reading. Unless
 * it `is_patient`, only a lock counts, since that is sure to make git fail in the transaction. */
static char *find_git_at_work(const struct call *call, const char *name, bool is_patient)
{
    const char *root = vofs_mount_root(call->mount);
    const char *views = mount_views_root(call->mount);
    struct tree_path here;
    struct differences changes = {0};
    char *base;
    const char *directory = tree_path_resolve(call, ".", &here) == 0 ? here.path : ".";
    char *own = git_directory_around(views, directory, root);
    bool is_at_work =
        own && is_patient && mount_is_tracked(call->mount) && has_overtaken_scan(root, own);
    if (own && !is_at_work && differences_fetch(call->mount, name, NULL, &changes) == 0 &&
        changes.count == 0 && asprintf(&base, "%s/%s", views, changes.views[0]) >= 0) {
        is_at_work = has_fresh_lock(base, directory, root);
        free(base);
    }
    differences_free(&changes);
    if (!is_at_work)
        free(own);
    return is_at_work ? own : NULL;
}

/* A scan takes long enough for a loop of git commands to spoil every one. So in a tracked
 * directory, new commands wait during each further try. */
int begin_between_git_commands(const struct call *call, const struct beginner *beginner,
                               const char *given, struct chosen_name *name)
{
    struct git_pause pause = {0};
    for (unsigned waited_us = 0;;) {
        int result = choose_name(given, beginner->prefix, beginner->begin, beginner->context, name);
        char *own = result < 0 || call->options[OPTION_FROM] || waited_us > WAIT_US_MAX
                        ? NULL
                        : find_git_at_work(call, name->text, waited_us < WAIT_US_MAX / 4);
        git_pause_free(&pause);
        if (!own || beginner->abort(beginner->context, name->text) < 0) {
            free(own);
            return result;
        }
        if (mount_is_tracked(call->mount))
            git_pause_for_scan(&pause, vofs_mount_root(call->mount), own);
        free(own);
        unsigned pause_us = PAUSE_US + waited_us / 8;
        usleep(pause_us);
        waited_us += pause_us;
        /* Only a scan shows that the lock has gone. */
        if ((result = tracked_scan_quietly(call->mount)) < 0) {
            git_pause_free(&pause);
            return result;
        }
    }
}
