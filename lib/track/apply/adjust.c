/* Changing attributes in place. Each is set only if it still is as the scan saw it. */
#include "base/timespec.h"
#include "track/apply/nodes.h"
#include "track/apply/performer.h"

#include <stdlib.h>
#include <sys/stat.h>

/* Opens the file that the action expects. Fails with -ENOENT if another has its path. */
static int open_expected(const struct apply *apply, const char *path,
                         const struct host_stat *expected, struct host_stat *stat)
{
    struct host *host = apply->copier->host;
    int file = path_open(host, apply->top, path, expected->mode, stat);
    if (file < 0 || host_id_equals(stat->id, expected->id))
        return file;
    host->ops->close(host, file);
    return -ENOENT;
}

int perform_unlock(const struct performer *performer, const struct action *action)
{
    struct host *host = performer->host;
    struct host_stat stat;
    int file = open_expected(performer->apply, action->path, &action->expected, &stat);
    int result = file < 0 ? file
                 : stat.mode == action->expected.mode
                     ? host->ops->set_mode(host, file, (stat.mode & ALLPERMS) | S_IRWXU)
                     : 0;
    if (file >= 0)
        host->ops->close(host, file);
    return collision_or(result) < 0 ? result : 0; /* the actions in the directory will tell */
}

static int set_mtime(struct host *host, int file, struct timespec modified)
{
    return host->ops->set_times(host, file, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, modified});
}

static int adjust_xattrs(const struct apply *apply, const struct action *action, int file)
{
    struct buffer old = {0};
    struct buffer new = {0};
    int result =
        xattrs_from_store(apply->copier, (struct fs_ref){apply->old, action->old_ino}, &old);
    if (result == 0 || result == -ESTALE)
        result =
            xattrs_from_store(apply->copier, (struct fs_ref){apply->new, action->new_ino}, &new);
    if (result == 0)
        result = xattrs_export(apply->copier, file, &old, &new);
    buffer_free(&old);
    buffer_free(&new);
    return result;
}

/* Whether the action is for a directory that needs no more than its old mode and a new mtime. */
static bool changes_only_names(const struct apply *apply, const struct action *action)
{
    if (!S_ISDIR(action->wanted.mode) || action->expected.mode != action->wanted.mode)
        return false;
    if (action->old_ino == 0 || action->new_ino == 0)
        return true;
    int aspects = fs_compare(apply->copier->fs, action->new_ino, apply->old, apply->new);
    return aspects >= 0 && !(aspects & (DIFFERS_IN_XATTRS | DIFFERS_IN_OWNER));
}

/* Sets the owner, the xattrs and the mode of a file that has `stat`. */
static int adjust_rights(const struct performer *performer, const struct action *action, int file,
                         const struct host_stat *stat)
{
    struct host *host = performer->host;
    const struct host_stat *expected = &action->expected;
    const struct host_stat *wanted = &action->wanted;
    bool is_old = action->old_ino != 0 && action->new_ino != 0 && S_ISDIR(stat->mode);
    /* An earlier try may have set the ACL, which changes only the permissions. */
    uint32_t after_acl = (expected->mode & ~(uint32_t)ACCESSPERMS) | (wanted->mode & ACCESSPERMS);
    bool has_our_mode = stat->mode == expected->mode || stat->mode == wanted->mode ||
                        stat->mode == after_acl ||
                        (S_ISDIR(stat->mode) && stat->mode == (expected->mode | S_IRWXU));
    if (!has_our_mode && S_ISDIR(stat->mode))
        return changes_only_names(performer->apply, action) ? 0 : COLLIDED;
    if (!has_our_mode)
        return expected->mode != wanted->mode ? COLLIDED : 0;
    int owned = is_old && stat->uid == expected->uid && stat->gid == expected->gid &&
                        (stat->uid != wanted->uid || stat->gid != wanted->gid)
                    ? collision_or(host->ops->set_owner(host, file, wanted->uid, wanted->gid))
                    : 0;
    int labelled =
        is_old && owned >= 0 ? collision_or(adjust_xattrs(performer->apply, action, file)) : 0;
    if (owned < 0 || labelled < 0)
        return owned < 0 ? owned : labelled;
    int result = stat->mode != wanted->mode
                     ? collision_or(host->ops->set_mode(host, file, wanted->mode & ALLPERMS))
                     : 0;
    return result != 0 ? result : owned | labelled;
}

static int adjust(const struct performer *performer, const struct action *action, int file,
                  const struct host_stat *stat)
{
    bool is_directory = S_ISDIR(stat->mode);
    if (!is_directory && stat->links > 1) /* a program has just linked it, perhaps from outside */
        return stat->mode == action->wanted.mode &&
                       same_time(stat->modified, action->wanted.modified)
                   ? 0
                   : COLLIDED;
    bool sets_mtime = (is_directory || same_time(stat->modified, action->expected.modified)) &&
                      !same_time(stat->modified, action->wanted.modified);
    int result = sets_mtime ? set_mtime(performer->host, file, action->wanted.modified) : 0;
    if (collision_or(result) < 0)
        return result;
    int adjusted = adjust_rights(performer, action, file, stat);
    return adjusted != 0 || is_directory ? adjusted : collision_or(result);
}

int perform_adjust(const struct performer *performer, const struct action *action)
{
    struct host_stat stat;
    int file = open_expected(performer->apply, action->path, &action->expected, &stat);
    if (file >= 0) {
        int result = adjust(performer, action, file, &stat);
        performer->host->ops->close(performer->host, file);
        return result;
    }
    if (!is_out_of_reach(file))
        return file;
    if (file != -EACCES)
        return changes_only_names(performer->apply, action) ? 0 : COLLIDED;
    /* An earlier try may have set a mode that keeps the user out. */
    int result = path_stat(performer->host, performer->apply->top, action->path, &stat);
    return result < 0                                                   ? collision_or(result)
           : stat.mode == action->wanted.mode && !(stat.mode & S_IRUSR) ? 0
                                                                        : COLLIDED;
}

static void renew(const struct apply *apply, struct known *known)
{
    struct fs *fs = apply->copier->fs;
    struct host *host = apply->copier->host;
    struct fs_attr attr;
    struct host_stat stat;
    char *path = NULL;
    index_unsettle(apply->index, known);
    if (fs_getattr(fs, (struct fs_ref){LIVE_VIEW, known->ino}, &attr) < 0 ||
        same_time(attr.modified, known->host.modified) ||
        view_path(fs, (struct fs_ref){LIVE_VIEW, known->ino}, &path) < 0)
        return;
    int file = open_expected(apply, path, &known->host, &stat);
    free(path);
    if (file < 0)
        return;
    if (looks_like(&stat, &known->host) && (S_ISDIR(stat.mode) || stat.links <= attr.links) &&
        set_mtime(host, file, attr.modified) == 0) {
        stat.modified = attr.modified;
        index_set(apply->index, known, &stat, false);
    }
    host->ops->close(host, file);
}

void apply_renewals(const struct apply *apply)
{
    struct fs_changes changes = {0};
    (void)fs_preview_rollback(apply->copier->fs, apply->old,
                              &changes); /* the next scan sets the rest back */
    const uint64_t *inos = changes.inos.data;
    for (size_t i = 0; i < changes.inos.length / sizeof *inos; i++) {
        struct known *known = index_find(apply->index, inos[i]);
        if (known && known->host.id.ino != 0)
            renew(apply, known);
    }
    fs_changes_free(&changes);
}
