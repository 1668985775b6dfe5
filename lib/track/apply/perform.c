/* Carrying out the actions in order, and those among them that stay within the tree. */
#include "base/timespec.h"
#include "track/apply/performer.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

/* Opens the directory of a path, if the path leads to the file with this id. Fails with -ENOENT if
 * not. */
static int find(const struct performer *performer, const char *path, struct host_id id,
                struct host_name *name)
{
    struct host *host = performer->host;
    struct host_stat stat;
    int result = name_open(host, performer->apply->top, path, name);
    if (result < 0)
        return result;
    result = host->ops->stat(host, *name, &stat);
    if (result == 0 && !host_id_equals(stat.id, id))
        result = -ENOENT;
    if (result < 0)
        host->ops->close(host, name->directory);
    return result;
}

static int perform_move(const struct performer *performer, const struct action *action)
{
    struct host *host = performer->host;
    struct host_name from;
    struct host_name to;
    int result = find(performer, action->path, action->expected.id, &from);
    if (is_out_of_reach(result)) { /* it is done if the file is where it should be */
        result = find(performer, action->to, action->expected.id, &to);
        if (result == 0)
            host->ops->close(host, to.directory);
        return collision_or(result);
    }
    if (result < 0)
        return result;
    result = name_open(host, performer->apply->top, action->to, &to);
    if (result == 0) {
        result = host->ops->rename(host, from, to, RENAME_NOREPLACE);
        host->ops->close(host, to.directory);
    }
    host->ops->close(host, from.directory);
    return collision_or(result);
}

/* If the file stays in the way, the action that needs its name will collide. */
static int perform_set_aside(const struct performer *performer, const struct action *action)
{
    int result = perform_move(performer, action);
    return result == COLLIDED ? 0 : result;
}

/* Returns 0 if the directory has the attributes that the store has, COLLIDED if not, or an error.
 */
static int check_unedited(const struct performer *performer, const struct action *action,
                          struct host_name name)
{
    struct host *host = performer->host;
    struct host_stat stat;
    int directory = host->ops->open(host, name, S_IFDIR, &stat);
    if (directory < 0)
        return directory;
    if (stat.mode == (action->expected.mode | S_IRWXU)) /* it has been unlocked */
        stat.mode = action->expected.mode;
    int result = looks_like(&stat, &action->expected)
                     ? xattrs_differ(performer->apply->copier, directory,
                                     (struct fs_ref){performer->apply->old, action->old_ino})
                     : 1;
    host->ops->close(host, directory);
    return result > 0 || result == -ESTALE || result == -EBADMSG ? COLLIDED : result;
}

static int perform_rmdir(const struct performer *performer, const struct action *action)
{
    struct host *host = performer->host;
    struct host_name name;
    int result = find(performer, action->path, action->expected.id, &name);
    if (result == 0) {
        result = check_unedited(performer, action, name);
        if (result == 0)
            result = host->ops->remove(host, name, true);
        host->ops->close(host, name.directory);
    }
    return result == -ENOENT ? 0 : collision_or(result);
}

static int (*const performers[ACTION_KINDS])(const struct performer *performer,
                                             const struct action *action) = {
    [ACTION_UNLOCK] = perform_unlock,       [ACTION_REMOVE] = perform_remove,
    [ACTION_REPLACE] = perform_replace,     [ACTION_PLACE] = perform_place,
    [ACTION_SET_ASIDE] = perform_set_aside, [ACTION_MOVE] = perform_move,
    [ACTION_RMDIR] = perform_rmdir,         [ACTION_ADJUST] = perform_adjust,
};

/* In a stranger, every action that the user would have noticed collides. */
static int abandon(const struct performer *performer, const struct action *action)
{
    bool has_slot = action->kind == ACTION_REMOVE || action->kind == ACTION_REPLACE;
    int result = has_slot ? performers[action->kind](performer, action) : 0;
    bool is_unnoticed =
        action->kind == ACTION_UNLOCK || action->kind == ACTION_SET_ASIDE ||
        (action->kind == ACTION_ADJUST && action->expected.mode == action->wanted.mode &&
         S_ISDIR(action->wanted.mode));
    return result < 0 ? result : is_unnoticed ? 0 : COLLIDED;
}

/* Lists the paths of the directories that an earlier try has made impossible to enter. It did that
 * last, so the actions in them are done, though that can no longer be seen. It set the mtime just
 * before, which tells its work from a chmod by another program. */
static int list_closed(const struct apply *apply, struct buffer *closed)
{
    const struct action *actions = apply->actions.data;
    int result = 0;
    for (size_t i = 0; i < apply->actions.length / sizeof *actions && result == 0; i++) {
        const struct action *action = &actions[i];
        struct host_stat stat;
        if (action->kind != ACTION_ADJUST || !S_ISDIR(action->wanted.mode) ||
            (action->wanted.mode & S_IXUSR) || action->wanted.mode == action->expected.mode)
            continue;
        result = path_stat(apply->copier->host, apply->top, action->path, &stat);
        if (result == 0 && host_id_equals(stat.id, action->expected.id) &&
            stat.mode == action->wanted.mode && same_time(stat.modified, action->wanted.modified))
            result = buffer_append_text(closed, action->path);
        result = is_out_of_reach(result) ? 0 : result;
    }
    return result;
}

static bool is_below_any(const char *path, const struct buffer *directories)
{
    const char *all = directories->data;
    for (size_t at = 0, length; at < directories->length; at += length + 1) {
        length = strlen(all + at);
        if (length == 0 || (strncmp(path, all + at, length) == 0 && path[length] == '/'))
            return true;
    }
    return false;
}

static bool has_snapshot(const struct apply *apply)
{
    return fs_find_view(apply->copier->fs, VIEW_SNAPSHOT, apply->snapshot,
                        &(struct view_info){0}) == 0;
}

/* The next scan will put the other program's edit in the live tree, and its history may expire. The
 * snapshot is made durable at once, since later actions can hide the collision from a second try.
 */
static int note_collision(const struct apply *apply, const char *path)
{
    struct fs *fs = apply->copier->fs;
    int result = 0;
    if (!has_snapshot(apply)) {
        result = fs_create_view(fs, &(struct view_request){.name = apply->snapshot},
                                &(struct view_id){0});
        result = result < 0 ? result : fs_sync(fs);
    }
    return result < 0 ? result : buffer_append_text(apply->collisions, path);
}

int apply_perform(const struct apply *apply)
{
    struct host *host = apply->copier->host;
    struct host_stat top;
    int result = path_stat(host, apply->top, "", &top);
    if (result < 0)
        return result;
    struct performer performer = {apply, host, host->ops->open_area(host, HOST_NEW_STAGING),
                                  !host_id_equals(top.id, apply->planned_top)};
    if (performer.staging < 0)
        return performer.staging;
    const struct action *actions = apply->actions.data;
    size_t earlier = apply->collisions->length;
    struct buffer closed = {0};
    result = apply->is_resumed ? list_closed(apply, &closed) : 0;
    for (size_t i = 0; i < apply->actions.length / sizeof *actions && result == 0; i++) {
        /* Adjusting comes last. It sets the mtime of the lock's directory, and may make that
         * read-only. */
        if (actions[i].kind == ACTION_ADJUST && (i == 0 || actions[i - 1].kind != ACTION_ADJUST) &&
            (result = git_locks_release(host, apply->top, performer.staging)) < 0)
            break;
        const char *path = actions[i].kind == ACTION_MOVE ? actions[i].to : actions[i].path;
        result = (performer.is_stranger ? abandon : performers[actions[i].kind])(&performer,
                                                                                 &actions[i]);
        if (result == COLLIDED && is_below_any(path, &closed))
            result = 0;
        result = result == COLLIDED ? note_collision(apply, path)
                                    : blame_path(apply->culprit, path, result);
    }
    if (result == 0 && apply->collisions->length == earlier && has_snapshot(apply))
        result = note_collision(apply, ""); /* only an earlier try knew where it was */
    buffer_free(&closed);
    host->ops->close(host, performer.staging);
    return result < 0 ? result : host->ops->sync(host);
}
