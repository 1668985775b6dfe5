/* The states that a path has had, in the snapshots and restore points and in the live tree. */
#include "base/timespec.h"
#include "fs/core/op.h"
#include "fs/layout/key.h"
#include "fs/tree/path.h"
#include "fs/types.h"
#include "fs/views.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    VIEWS_PER_LOCK = 2048
};

struct history_walk {
    const char *path;
    fs_state_visitor *visit;
    void *context;
    struct view_info view; /* the oldest view that has been looked at */
    struct fs_attr attr;   /* the state of the path in that view */
};

static struct fs_attr state_in(const struct op *op, const char *path)
{
    struct fs_attr attr;
    int result = path_resolve(op, path, &attr);
    return result == 0
               ? attr
               : (struct fs_attr){.mode = result == -EBADMSG || result == -EIO ? S_IFMT : 0};
}

/* Compares the state in the op's view with the one in the walk's. A ctime floor can give one write
 * of an inode two times of change, so the writes themselves are compared too. */
static bool is_same_state(const struct history_walk *walk, const struct op *op,
                          const struct fs_attr *attr)
{
    if (attr->ino != walk->attr.ino || attr->mode != walk->attr.mode)
        return false;
    if (same_time(attr->changed, walk->attr.changed))
        return true;
    struct store_key key = inode_key(attr->ino);
    const struct view *newer = store_view(op->fs->container, walk->view.id);
    return newer && store_is_same(op->view, newer, &key);
}

/* Looks at up to VIEWS_PER_LOCK views older than `*last`, and updates `*last`. A state is reported
 * when an older view turns out to differ. Returns 1 if views remain, 0 if not, or an error. */
static int walk_some(struct history_walk *walk, struct op *op, struct view_id *last)
{
    for (int i = 0; i < VIEWS_PER_LOCK; i++) {
        if (!(op->view = store_view_before(op->fs->container, *last)))
            return 0;
        const struct view_info *view = store_view_info(op->view);
        *last = view->id;
        if (!fs_view_is_in_log(view))
            continue;
        struct fs_attr attr = state_in(op, walk->path);
        int result = is_same_state(walk, op, &attr)
                         ? 0
                         : walk->visit(walk->context, &walk->view, &walk->attr);
        if (result < 0)
            return result;
        walk->view = *view;
        walk->attr = attr;
    }
    return 1;
}

int fs_path_history(struct fs *fs, const char *path, fs_state_visitor *visit, void *context)
{
    struct history_walk walk = {path, visit, context, .view = {.id = LIVE_VIEW, .kind = VIEW_LIVE}};
    struct view_id last = LIVE_VIEW;
    int result;
    do {
        struct op op;
        (void)op_begin_read(&op, fs, LIVE_VIEW); /* the live view always exists */
        if (last.number == LIVE_VIEW.number)
            walk.attr = state_in(&op, path);
        store_remember_searches();
        result = walk_some(&walk, &op, &last);
        store_forget_searches();
        result = op_end_read(&op, result);
    } while (result > 0);
    return result < 0 || walk.attr.mode == 0 ? result : visit(context, &walk.view, &walk.attr);
}
