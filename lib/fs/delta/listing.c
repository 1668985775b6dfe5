/* Opening a listing of edits, and framing its steps. */
#include "base/arith.h"
#include "fs/delta/lister.h"
#include "fs/delta/place.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    STEP_WORK = 128 * 1024,
    PIECE_WORK = 64,
};

static struct view *snapshot_named(const struct fs *fs, const char *name)
{
    struct view *view = store_view_named(fs->container, name);
    return view && store_view_info(view)->kind == VIEW_SNAPSHOT ? view : NULL;
}

static int find_snapshots(struct fs_delta *delta, const char *snapshot, const char *base,
                          struct fs_delta_header *header)
{
    delta->op = (struct op){.fs = delta->fs, .view = snapshot_named(delta->fs, snapshot)};
    delta->base =
        (struct op){.fs = delta->fs, .view = base ? snapshot_named(delta->fs, base) : NULL};
    if (!delta->op.view || (base && !delta->base.view))
        return -ENOENT;
    delta->snapshot_id = store_view_info(delta->op.view)->id;
    *header = (struct fs_delta_header){.snapshot = store_snapshot_label(delta->op.view)};
    if (!base)
        return 0;
    struct snapshot_label label = store_snapshot_label(delta->base.view);
    delta->base_id = store_view_info(delta->base.view)->id;
    header->base = label.uuid;
    memcpy(header->base_name, label.name, sizeof header->base_name);
    return delta_collect_changes(delta);
}

int fs_delta_open(struct fs *fs, const char *snapshot, const char *base,
                  struct fs_delta_header *header, struct fs_delta **delta)
{
    struct fs_delta *self = calloc(1, sizeof *self);
    if (!self || !(self->bytes = malloc(2 * (size_t)fs->chunk_bytes))) {
        free(self);
        return -ENOMEM;
    }
    self->fs = fs;
    store_lock_read(fs->store);
    self->purge_count = store_purge_count(fs->store);
    int result = find_snapshots(self, snapshot, base, header);
    store_unlock_read(fs->store);
    if (result < 0)
        fs_delta_close(self);
    else
        *delta = self;
    return result;
}

/* Finds both snapshots again. Every step begins here, with the lock held, so this is the place to
 * notice anything that has happened to them since the last one. */
static int resume(struct fs_delta *delta)
{
    if (store_purge_count(delta->fs->store) != delta->purge_count)
        return -ESTALE;
    int result = op_join(&delta->op, delta->fs, delta->snapshot_id);
    if (result == 0 && delta->base_id.number != LIVE_VIEW.number)
        result = op_join(&delta->base, delta->fs, delta->base_id);
    return result;
}

static int do_piece(struct fs_delta *delta)
{
    delta->work += PIECE_WORK;
    if (delta->members.owner == 0)
        return delta->base.view ? delta_next_change(delta) : delta_next_of_walk(delta);
    int result = describe_next_member(delta);
    return result < 0 ? result : 1;
}

int fs_delta_step(struct fs_delta *delta, fs_edit_visitor *visit, void *context,
                  struct error *error)
{
    if (delta->changes.needs_sort)
        delta_sort_changes(&delta->changes);
    delta->visit = visit;
    delta->context = context;
    delta->work = 0;
    store_lock_read(delta->fs->store);
    int result = resume(delta) < 0 ? -ESTALE : 1;
    while (result > 0 && delta->work < STEP_WORK && !delta->changes.needs_sort)
        result = do_piece(delta);
    if (result == -EBADMSG || result == -EIO)
        error_format(error, "%s",
                     place_text(&delta->op, &delta->base, delta->place, delta->place_name).text);
    store_unlock_read(delta->fs->store);
    return result;
}

void fs_delta_close(struct fs_delta *delta)
{
    if (!delta)
        return;
    delta_free_handles(delta);
    buffer_free(&delta->walk.pending);
    set_free(&delta->walk.linked);
    buffer_free(&delta->changes.list);
    buffer_free(&delta->changes.names);
    free(delta->bytes);
    free(delta);
}
