/* The states that a path has had, in the snapshots and restore points and in the live tree. */
#include "fs/internal.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    VIEWS_PER_LOCK = 2048
};

struct tracer {
    const char *path;
    fs_state_visitor *visit;
    void *context;
    struct view_info view; /* the oldest that has been looked at */
    struct fs_attr attr;   /* what the path is there */
};

static struct fs_attr state_in(const struct op *op, const char *path)
{
    struct fs_attr attr;
    int result = path_resolve(op, path, &attr);
    return result == 0
               ? attr
               : (struct fs_attr){.mode = result == -EBADMSG || result == -EIO ? S_IFMT : 0};
}

static bool is_same_state(const struct fs_attr *a, const struct fs_attr *b)
{
    return a->ino == b->ino && a->mode == b->mode && same_time(a->changed, b->changed);
}

/* Goes on from the view before `*last`. Returns 1 if there are more, 0 or an error. */
static int trace_some(struct tracer *tracer, struct op *op, struct view_id *last)
{
    for (int i = 0; i < VIEWS_PER_LOCK; i++) {
        if (!(op->view = store_view_before(op->fs->container, *last)))
            return 0;
        const struct view_info *view = store_view_info(op->view);
        *last = view->id;
        if (!fs_view_is_in_log(view))
            continue;
        struct fs_attr attr = state_in(op, tracer->path);
        int result = is_same_state(&attr, &tracer->attr)
                         ? 0
                         : tracer->visit(tracer->context, &tracer->view, &tracer->attr);
        if (result < 0)
            return result;
        tracer->view = *view;
        tracer->attr = attr;
    }
    return 1;
}

int fs_path_history(struct fs *fs, const char *path, fs_state_visitor *visit, void *context)
{
    struct tracer tracer = {path, visit, context, .view = {.id = LIVE_VIEW, .kind = VIEW_LIVE}};
    struct view_id last = LIVE_VIEW;
    int result;
    do {
        struct op op;
        (void)op_begin_read(&op, fs, LIVE_VIEW); /* which is always there */
        if (last.number == LIVE_VIEW.number)
            tracer.attr = state_in(&op, path);
        store_remember_searches();
        result = trace_some(&tracer, &op, &last);
        store_forget_searches();
        result = op_end_read(&op, result);
    } while (result > 0);
    return result < 0 || tracer.attr.mode == 0 ? result
                                               : visit(context, &tracer.view, &tracer.attr);
}
