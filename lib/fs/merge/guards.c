/* For the live tree, the base of the scratch view shows how things were. The transaction has no
 * such copy, but the store knows when it wrote each object. */
#include "fs/merge/guards.h"
#include "fs/layout/key.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <string.h>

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
    const struct fs_plan *plan = merge->request->plan;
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
