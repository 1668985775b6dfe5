/* Holding git's lock on an index that an apply replaces. Editors run 'git status' as soon as they
 * see files change, and that writes the index. Without the lock it would put the old one back,
 * under a new HEAD.
 *
 * The lock is a link to a file in the staging directory, which has the lock's path in it. So
 * whoever clears that directory can release it, also after a crash. */
#include "track/apply/apply.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    LOCK_TRIES = 2000,
    LOCK_PAUSE_US = 1000,
};

struct lock_name {
    char text[32];
};

static struct lock_name lock_name(unsigned number)
{
    struct lock_name name;
    snprintf(name.text, sizeof name.text, "lock-%u", number);
    return name;
}

static bool has_name(const struct apply *apply, struct view_id view, uint64_t directory,
                     const char *name)
{
    return fs_lookup(apply->copier->fs, (struct fs_ref){view, directory}, name,
                     &(struct fs_attr){0}) == 0;
}

/* Whether the action replaces the index of a repository that stays where it is. A lock that either
 * view has is the command's to judge. */
static bool needs_lock(const struct apply *apply, const struct action *action)
{
    struct fs_attr attr;
    const char *slash = strrchr(action->path, '/');
    return action->kind == ACTION_REPLACE && slash && strcmp(slash, "/index") == 0 &&
           fs_resolve(apply->copier->fs, apply->old, action->path, &attr) == 0 &&
           attr.ino == action->old_ino && has_name(apply, apply->old, attr.parent, "HEAD") &&
           !has_name(apply, apply->old, attr.parent, "index.lock") &&
           !has_name(apply, apply->new, attr.parent, "index.lock");
}

static int write_lock(struct host *host, struct host_name staged, const char *path)
{
    int file = host->ops->create(host, staged, S_IFREG, 0, "");
    if (file < 0)
        return file;
    int result = host->ops->write(host, file, 0, path, strlen(path));
    host->ops->close(host, file);
    return result < 0 ? result : host->ops->sync(host);
}

/* If git keeps the lock for long, or none can be made, the apply goes without. */
static int take_lock(const struct apply *apply, struct host_name staged, const char *path)
{
    struct host *host = apply->copier->host;
    struct host_name name;
    int result = write_lock(host, staged, path);
    if (result < 0 || name_open(host, apply->top, path, &name) < 0)
        return result;
    for (int tries = 1; host->ops->link(host, staged, name) == -EEXIST && tries < LOCK_TRIES;
         tries++)
        usleep(LOCK_PAUSE_US);
    host->ops->close(host, name.directory);
    return 0;
}

int git_locks_take(const struct apply *apply, int staging)
{
    const struct action *actions = apply->actions.data;
    unsigned count = 0;
    int result = 0;
    for (size_t i = 0; i < apply->actions.length / sizeof *actions && result == 0; i++) {
        char path[PATH_MAX];
        if (needs_lock(apply, &actions[i]) &&
            snprintf(path, sizeof path, "%s.lock", actions[i].path) < PATH_MAX)
            result = blame_path(
                apply->culprit, path,
                take_lock(apply, (struct host_name){staging, lock_name(count++).text}, path));
    }
    return result;
}

/* `file` is the staged side of the lock, and has `own`. */
static int release_lock(struct host *host, int top, int file, const struct host_stat *own)
{
    char path[PATH_MAX] = "";
    struct host_name name;
    struct host_stat stat;
    ssize_t length = host->ops->read(host, file, 0, path, sizeof path - 1);
    int result = length < 0 ? (int)length : name_open(host, top, path, &name);
    if (length < 0 || result < 0)
        return is_out_of_reach(result) ? 0 : result;
    result = host->ops->stat(host, name, &stat);
    if (result == 0 && host_id_equals(stat.id, own->id) &&
        (result = host->ops->remove(host, name, false)) == 0)
        result = host->ops->sync(host);
    host->ops->close(host, name.directory);
    return is_out_of_reach(result) ? 0 : result;
}

int git_locks_release(struct host *host, int top, int staging)
{
    int result = 0;
    for (unsigned number = 0; result == 0; number++) {
        struct host_stat own;
        int file = host->ops->open(host, (struct host_name){staging, lock_name(number).text},
                                   S_IFREG, &own);
        if (file < 0)
            return file == -ENOENT ? 0 : file;
        result = own.links > 1 ? release_lock(host, top, file, &own) : 0;
        host->ops->close(host, file);
    }
    return result;
}
