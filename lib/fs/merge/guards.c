/* For the live tree, the base of the scratch view shows how things were. The transaction has no
 * such copy, but the store knows when it wrote each object. */
#include "fs/merge/guards.h"
#include "fs/layout/key.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

static bool is_guarded(const struct merge *merge)
{
    return merge->request->plan && merge->is_dry_run && !merge->conflicts;
}

static int check_transaction(struct merge *merge, const char *path)
{
    const struct view *view = merge->op->view;
    lsn_t begun = merge->request->plan->begun;
    char name[FS_NAME_MAX + 1];
    uint64_t ino = FS_ROOT;
    while (ino != 0 && strcmp(path, ".") != 0 && path_next(&path, name) > 0) {
        struct member_key member;
        if (store_own_write(view, dirent_key(&member, merge->op->fs, ino, name)) >= begun)
            return -ERESTART;
        ino = side_dirent(merge, SIDE_TRANSACTION, ino, name).ino;
    }
    struct store_key key = inode_key(ino);
    return ino != 0 && store_own_write(view, &key) >= begun ? -ERESTART : 0;
}

static uint64_t resolve(struct merge *merge, const struct view *view, const char *path)
{
    char name[FS_NAME_MAX + 1];
    struct directory_entry dirent = {FS_ROOT, 0};
    while (dirent.ino != 0 && strcmp(path, ".") != 0 && path_next(&path, name) > 0) {
        struct member_key member;
        if (!merge_check(
                merge,
                dirent_find(view, dirent_key(&member, merge->op->fs, dirent.ino, name), &dirent)))
            return 0;
    }
    return dirent.ino;
}

static int check_live(struct merge *merge, const char *path)
{
    const struct view *then = store_base(merge->views[SIDE_SCRATCH]);
    const struct view *now = merge->views[SIDE_LIVE];
    struct store_key key = inode_key(resolve(merge, then, path));
    if (resolve(merge, now, path) != key.owner)
        return key.owner == 0 ? -EINPROGRESS : -ERESTART;
    return key.owner == 0 || store_is_same(then, now, &key) ? 0 : -ERESTART;
}

void guards_check(struct merge *merge)
{
    const struct fs_plan *plan = is_guarded(merge) ? merge->request->plan : NULL;
    int verdict =
        plan && plan->base.number != store_view_info(merge->op->view)->base.number ? -ERESTART : 0;
    struct fs_step step;
    for (size_t at = 0; plan && verdict != -ERESTART && fs_step_next(&plan->steps, &at, &step);) {
        int result = step.verb != VERB_GUARD     ? 0
                     : step.at.side == SIDE_LIVE ? check_live(merge, step.at.path)
                                                 : check_transaction(merge, step.at.path);
        verdict = result < 0 ? result : verdict;
    }
    merge_check(merge, verdict);
}

/* The key of the file that a side has at the name. For a directory or nothing, it is one that no
 * object has. */
static struct store_key file_key(const struct slot *slot, enum fs_side side)
{
    return inode_key(S_ISDIR(slot->stored[side].type) ? 0 : slot->stored[side].ino);
}

static bool is_written_since_plan(const struct merge *merge, const struct slot *slot)
{
    struct member_key name;
    struct store_key file = file_key(slot, SIDE_TRANSACTION);
    lsn_t begun = merge->request->plan->begun;
    dirent_key(&name, merge->op->fs, slot->directory->inos[SIDE_TRANSACTION], slot->name);
    return store_own_write(merge->op->view, &name.key) >= begun ||
           store_own_write(merge->op->view, &file) >= begun;
}

/* Whether two states of the live tree agree on the name, and on the file that is there now. */
static bool is_same_in(const struct merge *merge, const struct slot *slot, const struct view *a,
                       const struct view *b)
{
    struct member_key name;
    struct store_key file = file_key(slot, SIDE_LIVE);
    dirent_key(&name, merge->op->fs, slot->directory->inos[SIDE_LIVE], slot->name);
    return store_is_same(a, b, &name.key) && store_is_same(a, b, &file);
}

void guard_taken(struct merge *merge, const struct slot *slot)
{
    const struct view *const *views = merge->views;
    if (is_guarded(merge) &&
        (is_written_since_plan(merge, slot) ||
         !is_same_in(merge, slot, store_base(views[SIDE_SCRATCH]), views[SIDE_LIVE])))
        merge_check(merge, -ERESTART);
}

/* A file that was in conflict already may go on changing in the live tree, whose history keeps
 * it. */
void guard_overruled(struct merge *merge, const struct slot *slot, enum fs_side winner)
{
    if (!is_guarded(merge) || (winner == SIDE_LIVE && slot->inos[SIDE_TRANSACTION] == 0))
        return;
    const struct view *then = store_base(merge->views[SIDE_SCRATCH]);
    struct store_key base_file = file_key(slot, SIDE_BASE);
    bool is_new = !is_same_in(merge, slot, then, merge->views[SIDE_LIVE]) &&
                  is_same_in(merge, slot, merge->views[SIDE_BASE], then) &&
                  store_is_same(merge->views[SIDE_BASE], then, &base_file);
    if (is_new || (winner == SIDE_LIVE && is_written_since_plan(merge, slot)))
        merge_check(merge, -ERESTART);
}
