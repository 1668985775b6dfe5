/* The actions that take a file out of the tree or put one in.
 *
 * No call of the host replaces a file only if it is unchanged. So nothing is ever deleted in the
 * tree. A file is moved into its slot, where no program can open it any more, and only there
 * compared with the store's copy. If it is not that, or a program still has it open for writing, it
 * goes back. */
#include "track/apply/performer.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

enum {
    RESCUE_NAMES = 1000
};

struct slot {
    char text[24];
    struct host_name name; /* points into `text` */
    struct host_stat stat;
};

/* Looks at what is in the action's slot now. Fails with -ENOENT if it is empty. */
static int slot_find(const struct performer *performer, const struct action *action,
                     struct slot *slot)
{
    snprintf(slot->text, sizeof slot->text, "%" PRIu64, action->slot);
    slot->name = (struct host_name){performer->staging, slot->text};
    return performer->host->ops->stat(performer->host, slot->name, &slot->stat);
}

/* Returns 1 if the open file is as the store has it, 0 if not, or an error. */
static int equals_stored(const struct copier *copier, int file, const struct host_stat *stat,
                         struct fs_ref ref)
{
    struct fs_attr attr;
    int result = fs_getattr(copier->fs, ref, &attr);
    if (result == 0)
        result = content_differs(copier, file, stat, ref, &attr);
    if (result == 0)
        result = xattrs_differ(copier, file, ref);
    return result == 0 ? 1 : result > 0 || result == -ESTALE || result == -EBADMSG ? 0 : result;
}

/* Returns 1 if what is in the slot can be thrown away, because the store has it; 0 if not; or an
 * error. */
static int is_disposable(const struct performer *performer, const struct slot *slot,
                         const struct host_stat *expected, struct fs_ref ref)
{
    struct host *host = performer->host;
    struct host_stat stat;
    if (!looks_like(&slot->stat, expected))
        return 0;
    int file = host->ops->open(host, slot->name, expected->mode & S_IFMT, &stat);
    if (file < 0)
        return is_out_of_reach(file) ? 0 : file;
    /* The look for writers comes first, or one could write and close between the two. */
    int use = S_ISREG(stat.mode) && !performer->apply->is_forced
                  ? host->ops->probe(host, file, HOST_WRITTEN)
                  : 0;
    int result =
        use != 0 ? (use < 0 ? use : 0) : host->ops->stat(host, (struct host_name){file, ""}, &stat);
    if (use == 0 && result == 0)
        result = looks_like(&stat, expected)
                     ? equals_stored(performer->apply->copier, file, &stat, ref)
                     : 0;
    host->ops->close(host, file);
    return result;
}

/* Moves what is in the slot into a directory: to the name, or if that is taken to one like it. */
static int rescue_to(const struct performer *performer, const struct slot *slot,
                     struct host_name name, bool keeps_name)
{
    struct host *host = performer->host;
    int result = keeps_name ? host->ops->rename(host, slot->name, name, RENAME_NOREPLACE) : -EEXIST;
    for (int number = 1; result == -EEXIST && number <= RESCUE_NAMES; number++) {
        char other[FS_NAME_MAX + 1];
        snprintf(other, sizeof other, "%.200s.vofs-kept-%d", name.name, number);
        result = host->ops->rename(host, slot->name, (struct host_name){name.directory, other},
                                   RENAME_NOREPLACE);
    }
    return result;
}

/* Unlocks the top of the tree for the moment, if it is read-only. */
static int rescue_to_top(const struct performer *performer, const struct slot *slot,
                         const char *name)
{
    struct host *host = performer->host;
    struct host_name place = {performer->apply->top, name};
    struct host_stat stat;
    int result = rescue_to(performer, slot, place, false);
    if (result != -EACCES)
        return result;
    int top = host->ops->open(host, (struct host_name){place.directory, "."}, S_IFDIR, &stat);
    if (top < 0)
        return top;
    result = host->ops->set_mode(host, top, (stat.mode & ALLPERMS) | S_IRWXU);
    if (result == 0) {
        result = rescue_to(performer, slot, place, false);
        uint32_t mode = stat.mode;
        if (host->ops->stat(host, (struct host_name){top, ""}, &stat) == 0 &&
            stat.mode == (mode | S_IRWXU))
            (void)host->ops->set_mode(host, top, mode & ALLPERMS); /* the file is safe anyway */
    }
    host->ops->close(host, top);
    return result;
}

/* Gives another program's file back to the tree, at the top if its directory has gone. A failure
 * keeps the apply unfinished, and so the file safe. */
static int rescue(const struct performer *performer, const struct action *action,
                  const struct slot *slot)
{
    struct host *host = performer->host;
    struct host_name name;
    int result = name_open(host, performer->apply->top, action->path, &name);
    if (result == 0) {
        result = rescue_to(performer, slot, name, !performer->is_stranger);
        host->ops->close(host, name.directory);
    }
    if (collision_or(result) == COLLIDED)
        result = rescue_to_top(performer, slot, name.name);
    return result < 0 ? result : COLLIDED;
}

/* Renames between the action's path and its slot, if the path has what is `expected`. The path is
 * the first operand, so that for an exchange watchers hear of its new file last. */
static int take_out(const struct performer *performer, const struct action *action,
                    const struct slot *slot, const struct host_stat *expected, unsigned flags)
{
    struct host *host = performer->host;
    struct host_name name;
    struct host_stat stat;
    if (performer->is_stranger)
        return COLLIDED;
    int result = name_open(host, performer->apply->top, action->path, &name);
    if (result < 0)
        return result;
    result = host->ops->stat(host, name, &stat);
    if (result == 0)
        result = looks_like(&stat, expected) ? host->ops->rename(host, name, slot->name, flags)
                                             : COLLIDED;
    host->ops->close(host, name.directory);
    return result;
}

int perform_remove(const struct performer *performer, const struct action *action)
{
    struct slot slot;
    int result = slot_find(performer, action, &slot);
    if (result == -ENOENT) {
        result = take_out(performer, action, &slot, &action->expected, RENAME_NOREPLACE);
        if (result != 0)
            return result == -ENOENT ? 0 : collision_or(result);
        result = slot_find(performer, action, &slot);
    }
    if (result == 0)
        result = is_disposable(performer, &slot, &action->expected,
                               (struct fs_ref){performer->apply->old, action->old_ino});
    return result == 0 ? rescue(performer, action, &slot) : result < 0 ? result : 0;
}

/* The new file has not taken the name, or has lost it again. A program may have changed it
 * meanwhile. */
static int give_up(const struct performer *performer, const struct action *action)
{
    struct slot slot;
    int result = slot_find(performer, action, &slot);
    if (result == 0)
        result = is_disposable(performer, &slot, &action->wanted,
                               (struct fs_ref){performer->apply->new, action->new_ino});
    return result == 0 ? rescue(performer, action, &slot) : result < 0 ? result : COLLIDED;
}

int perform_replace(const struct performer *performer, const struct action *action)
{
    struct slot slot;
    int result = slot_find(performer, action, &slot);
    if (result < 0)
        return result == -ENOENT ? COLLIDED : result;
    if (host_id_equals(slot.stat.id, action->wanted.id)) {
        result =
            collision_or(take_out(performer, action, &slot, &action->expected, RENAME_EXCHANGE));
        if (result != 0)
            return result < 0 ? result : give_up(performer, action);
        result = slot_find(performer, action, &slot);
    }
    if (result == 0)
        result = is_disposable(performer, &slot, &action->expected,
                               (struct fs_ref){performer->apply->old, action->old_ino});
    if (result != 0)
        return result < 0 ? result : 0;
    result = collision_or(take_out(performer, action, &slot, &action->wanted, RENAME_EXCHANGE));
    return result < 0 ? result : give_up(performer, action);
}

int perform_place(const struct performer *performer, const struct action *action)
{
    struct host *host = performer->host;
    struct slot slot;
    struct host_name name;
    int result = slot_find(performer, action, &slot);
    if (result == -ENOENT) /* it is done, unless the staging directory was lost */
        return collision_or(path_stat(host, performer->apply->top, action->path, &slot.stat));
    if (result < 0)
        return result;
    result = name_open(host, performer->apply->top, action->path, &name);
    if (result == 0) {
        result = host->ops->rename(host, slot.name, name, RENAME_NOREPLACE);
        host->ops->close(host, name.directory);
    }
    /* A spare name is no part of the change, and an earlier try may have made the top read-only. */
    bool is_spare = action->new_ino == 0;
    return is_spare && result == -EACCES ? 0 : collision_or(result);
}
