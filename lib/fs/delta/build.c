/* Beginning and ending a build, and framing its edits. */
#include "fs/delta/builder.h"
#include "fs/views.h"

#include <errno.h>
#include <stdlib.h>

/* Takes the write lock, also if it fails. */
static int enter(struct fs_build *build, struct error *error)
{
    build->error = error;
    int result = op_begin_write(&build->op, build->fs, build->transaction);
    if (result == 0)
        result = op_join(&build->base, build->fs, LIVE_VIEW);
    return result;
}

static int leave(struct fs_build *build, int result)
{
    build->error = NULL;
    return op_end_write(&build->op, result, CLAIM_GROW);
}

/* The transaction is marked as incomplete from the start, so that the check leaves it alone after a
 * crash. It counts as edits, so that store_spare_history() covers it. */
static int begin_transaction(struct fs_build *build, const struct fs_delta_header *header,
                             struct view **base, struct error *error)
{
    struct fs *fs = build->fs;
    store_lock_write(fs->store);
    int result = build_admit(fs, header, base, error);
    if (result == 0)
        result = store_create_view(fs->container,
                                   &(struct view_request){.is_transaction = true, .is_edit = true},
                                   &build->transaction);
    if (result == 0)
        result = store_interrupt(store_view(fs->container, build->transaction));
    store_unlock_write(fs->store);
    return result;
}

static int start(struct fs_build *build, const struct view *base)
{
    struct inode root;
    int result = inode_load(build->op.view, FS_ROOT, &root);
    if (result == 0)
        result = build_add_old_directory(build, &root, 0);
    if (result != 0)
        return result;
    build_directory(build, 0)->is_stale = !base; /* its xattrs go */
    return build_reset(build, base);
}

int fs_build_begin(struct fs *fs, const struct fs_delta_header *header, struct fs_build **build,
                   struct error *error)
{
    struct fs_build *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    self->fs = fs;
    self->label = header->snapshot;
    struct view *base;
    int result = begin_transaction(self, header, &base, error);
    if (result == 0) {
        result = enter(self, error);
        result = leave(self, result < 0 ? result : start(self, base));
    }
    if (result < 0)
        fs_build_close(self);
    else
        *build = self;
    return result;
}

int fs_build_edit(struct fs_build *build, const struct fs_edit *edit, struct error *error)
{
    bool is_of_name = edit->kind == EDIT_FIND || edit->kind == EDIT_MAKE ||
                      edit->kind == EDIT_REMOVE || edit->kind == EDIT_LINK;
    build->has_added |= edit->kind != EDIT_FIND && edit->kind != EDIT_REMOVE;
    int result = enter(build, error);
    if (result == 0)
        result = is_of_name ? build_edit_name(build, edit) : build_edit_inode(build, edit);
    return leave(build, result);
}

int fs_build_finish(struct fs_build *build, struct error *error)
{
    int result = enter(build, error);
    if (result == 0)
        result = build_deselect(build);
    if (result == 0)
        result = build_finish_directories(build);
    if (result == 0)
        result = build_finish_files(build);
    if (result == 0)
        result = store_commit_as_snapshot(build->op.view, &build->label);
    if (result == 0)
        build->transaction = LIVE_VIEW;
    return leave(build, result);
}

void fs_build_close(struct fs_build *build)
{
    if (!build)
        return;
    if (build->transaction.number != LIVE_VIEW.number)
        (void)fs_drop(build->fs, build->transaction); /* on failure the next open drops it */
    buffer_free(&build->directories);
    buffer_free(&build->unlinked);
    set_free(&build->known);
    free(build);
}
