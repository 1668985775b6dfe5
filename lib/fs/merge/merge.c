/* The calls that run a merge. model.h describes its steps. */
#include "fs/merge.h"
#include "base/timespec.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/merge/changes.h"
#include "fs/merge/conflicts.h"
#include "fs/merge/directory_output.h"
#include "fs/merge/file_output.h"
#include "fs/merge/guards.h"
#include "fs/merge/model.h"
#include "fs/merge/output.h"
#include "fs/merge/overruled.h"
#include "fs/merge/pairing.h"
#include "fs/merge/part.h"
#include "fs/merge/remade.h"
#include "fs/merge/rules.h"
#include "fs/merge/serializable.h"
#include "fs/merge/shape.h"
#include "fs/merge/steps.h"
#include "fs/times/renewal.h"

#include <errno.h>
#include <sys/stat.h>

/* Whether the transaction has moved a directory that could then be part of a cycle. One without
 * directory entries cannot be, so most inodes need not be read. */
static bool has_moved_directory(struct merge *merge, uint64_t ino)
{
    struct store_key dirents = kind_key(ino, &(const uint8_t){MEMBER_DIRENT});
    struct store_key key = inode_key(ino);
    struct inode was;
    struct inode is;
    return store_may_have_members(merge->op->view, &dirents) &&
           store_blocks(merge->views[SIDE_BASE], &key) != 0 &&
           side_load(merge, SIDE_TRANSACTION, ino, &is) && S_ISDIR(is.attr.mode) &&
           side_load(merge, SIDE_BASE, ino, &was) && is.attr.parent != was.attr.parent;
}

/* One walk over all that the transaction has written, which may be much. */
struct survey {
    struct merge *merge;
    struct fs_changes *written; /* gets all of it, or is NULL */
    bool seeks_shared;
    struct fs_changes shared; /* the inodes and the names that need a decision */
};

/* To free an orphan does not count as a change of the live tree. But an update may have given that
 * file a name again, or left it open in the transaction. Nor does a renewal count, but an update
 * may have copied the file, whose old time must not come back. The same goes for a part of such a
 * transaction. */
static bool is_updated(const struct merge *merge)
{
    const struct view_info *info = store_view_info(merge->op->view);
    return info->base.number > info->id.number || info->part_of.number != LIVE_VIEW.number;
}

/* After a part, the transaction still has its own writes of that part's files, which must not count
 * as changes of the live tree. The base may also have a file that the transaction has freed. That
 * one must become an orphan, as a program may have it open. */
static bool may_be_of_part(const struct merge *merge, uint64_t ino)
{
    struct inode was;
    struct inode is;
    if (!is_after_part(merge) || part_is_draft(merge->op->view) ||
        inode_load(merge->views[SIDE_BASE], ino, &was) < 0)
        return false;
    return inode_load(merge->op->view, ino, &is) < 0 ||
           (is.attr.links > 0 && same_time(is.attr.modified, was.attr.modified));
}

/* Chunks, aliases, xattrs and orphan marks change only together with their inode. */
static bool is_shared(struct merge *merge, const struct store_key *key)
{
    const struct view *base = merge->views[SIDE_BASE];
    const struct view *live = merge->views[SIDE_LIVE];
    if (key->name_length > 0)
        return key_is(key, MEMBER_DIRENT) && !store_is_same(base, live, key);
    return !is_untouched(merge->op->fs, base, live, key->owner) ||
           has_moved_directory(merge, key->owner) || may_be_of_part(merge, key->owner) ||
           (is_updated(merge) && (is_orphan(live, key->owner) || !store_is_same(base, live, key)));
}

static int survey_object(void *context, const struct store_key *key)
{
    struct survey *survey = context;
    int result = survey->written ? changes_add(survey->written, key) : 0;
    if (result == 0 && survey->seeks_shared && is_shared(survey->merge, key))
        result = changes_add(&survey->shared, key);
    return result < 0 ? result : survey->merge->error;
}

static void load_shared(struct merge *merge, const struct fs_changes *shared)
{
    uint64_t directory;
    const char *name;
    pair_directories(merge, &shared->names);
    if (op_is_undo(merge->op))
        pair_remade_files(merge, &shared->inos);
    for (size_t i = 0; i < shared->inos.length / sizeof(uint64_t); i++)
        (void)node_get(merge, ((const uint64_t *)shared->inos.data)[i]);
    for (size_t at = 0; fs_changes_next_name(&shared->names, &at, &directory, &name);)
        (void)slot_get(merge, node_get(merge, directory), name);
}

/* The files that are open in the transaction must outlast an update. The live tree frees a large
 * file in steps, so one that it still has as an orphan may have lost content too. */
static void load_open_files(struct merge *merge)
{
    const struct buffer *list = merge->request->open_inos;
    for (size_t i = 0; list && i < list->length / sizeof(uint64_t); i++) {
        uint64_t ino = ((const uint64_t *)list->data)[i];
        struct store_key key = inode_key(ino);
        if (!store_is_same(merge->views[SIDE_BASE], merge->views[SIDE_LIVE], &key) &&
            store_blocks(merge->views[SIDE_BASE], &key) != 0 && !side_links(merge, SIDE_LIVE, ino))
            (void)node_get(merge, ino);
    }
}

static void write_result(struct merge *merge)
{
    struct node *node;
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++)
        if (!node->is_directory)
            output_file(merge, node);
    for (size_t i = 0; (node = list_at(merge, &merge->nodes, i)); i++)
        if (node->is_directory)
            output_directory(merge, node);
}

/* The view that gets the result takes on all that the other side has written. For a commit, the
 * survey has listed that, with its names from offset `start` on. */
static void complete_changes(struct merge *merge, size_t start)
{
    if (merge->request->updates)
        (void)store_scan_changes(merge->views[SIDE_LIVE], merge->views[SIDE_BASE],
                                 output_list_change, merge);
    else
        output_unlist_unchanged_names(merge, start);
    buffer_sort(&merge->changes->sizes, sizeof(struct fs_file_size));
    buffer_sort(&merge->changes->kept, sizeof(uint64_t));
    buffer_sort(&merge->changes->overridden, sizeof(uint64_t));
    buffer_sort(&merge->changes->renumbered, sizeof(struct fs_renumbering));
}

static int find_views(struct merge *merge)
{
    const struct container *container = merge->op->fs->container;
    const struct fs_plan *plan = merge->request->plan;
    merge->views[SIDE_BASE] = store_base(merge->op->view);
    merge->views[SIDE_TRANSACTION] = merge->op->view;
    merge->views[SIDE_LIVE] = store_view(container, LIVE_VIEW);
    merge->views[SIDE_SCRATCH] = plan ? store_view(container, plan->scratch) : NULL;
    if (plan && (!merge->views[SIDE_SCRATCH] || !store_base(merge->views[SIDE_SCRATCH])))
        return -ERESTART;
    if (plan && merge->conflicts)
        merge->views[SIDE_LIVE] = store_base(merge->views[SIDE_SCRATCH]);
    return merge->views[SIDE_BASE] ? 0 : -EINVAL;
}

/* Such an update is open neither to a sealed transaction nor to the draft of a part. */
static bool is_plain_update(const struct fs_merge *request)
{
    return request->updates && !request->precedes_commit;
}

static int run(struct merge *merge)
{
    int result = find_views(merge);
    if (result < 0)
        return result;
    bool is_opposed = !store_live_is_unchanged_since(merge->op->view);
    if (merge->is_dry_run && is_opposed && merge->request->must_be_unopposed)
        return -ERESTART;
    rules_load(merge);
    guards_check(merge);
    check_read_set(merge);
    size_t names_start = merge->changes ? merge->changes->names.length : 0;
    struct survey survey = {.merge = merge,
                            .written = merge->request->updates ? NULL : merge->changes,
                            .seeks_shared = is_opposed || is_updated(merge)};
    if (merge->error == 0 && (survey.written || survey.seeks_shared))
        merge_check(merge, store_scan_changes(merge->op->view, merge->views[SIDE_BASE],
                                              survey_object, &survey));
    load_shared(merge, &survey.shared);
    fs_changes_free(&survey.shared);
    load_open_files(merge);
    steps_apply(merge);
    conflicts_settle(merge);
    shape_mend(merge);
    if (merge->overruled && !merge->has_conflicts)
        overruled_collect(merge);
    if (!merge->conflicts)
        write_result(merge);
    if (!merge->conflicts && merge->error == 0 && part_is_draft(merge->op->view))
        merge_check(merge, is_plain_update(merge->request) ? -EINVAL : part_check(merge->op));
    if (merge->changes && merge->error == 0)
        complete_changes(merge, names_start);
    rules_free(merge);
    model_free(merge);
    return merge->error;
}

static int commit(struct op *op)
{
    struct view_id start = {store_versions(op->fs->container).current};
    enum point_cause cause = op_is_restore(op)                    ? CAUSE_RESTORE
                             : store_view_info(op->view)->is_edit ? CAUSE_TIME
                                                                  : CAUSE_COMMIT;
    int result = op_announce_switch(op);
    if (result == 0)
        result =
            part_is_draft(op->view) ? part_commit(op) : store_commit(op->view, &op->batch, cause);
    if (result == 0)
        store_end_command(op->fs->container, start);
    return result;
}

static int finish(struct op *op, bool updates)
{
    if (!updates)
        return commit(op);
    bool has_nothing_to_do = op->batch.changes.length == 0 && op->batch.error == 0 &&
                             store_live_is_unchanged_since(op->view);
    return has_nothing_to_do ? 0 : store_update(op->view, &op->batch);
}

int fs_merge(struct fs *fs, const struct fs_merge *request, struct fs_changes *changes)
{
    struct op op;
    int result = (is_plain_update(request) ? op_begin_write
                                           : op_begin_commit)(&op, fs, request->transaction);
    if (result == 0)
        result = run(&(struct merge){.op = &op, .request = request, .changes = changes});
    if (result == 0)
        result = finish(&op, request->updates);
    return op_end_write(&op, result, CLAIM_ADJUST); /* finish() has left the batch empty */
}

int fs_commit(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
              struct fs_changes *changes)
{
    return fs_merge(fs, &(struct fs_merge){.transaction = transaction, .prefer = prefer}, changes);
}

/* Runs the merge under the read lock, for its lists of changes or conflicts, and discards the
 * batch. */
static int dry_run(struct fs *fs, struct merge merge)
{
    struct op op;
    int result = op_begin_read(&op, fs, merge.request->transaction);
    merge.op = &op;
    merge.is_dry_run = true;
    if (result == 0 && is_plain_update(merge.request))
        result = op_check_writable(&op);
    if (result == 0)
        result = run(&merge);
    batch_free(&op.batch);
    return op_end_read(&op, result);
}

int fs_preview_merge(struct fs *fs, const struct fs_merge *request, struct fs_changes *changes)
{
    return dry_run(fs, (struct merge){.request = request, .changes = changes});
}

int fs_conflicts(struct fs *fs, const struct fs_merge *request, struct buffer *conflicts)
{
    return dry_run(fs, (struct merge){.request = request, .conflicts = conflicts});
}

int fs_list_overruled(struct fs *fs, const struct fs_merge *request, struct buffer *paths)
{
    struct buffer conflicts = {0};
    int result = dry_run(
        fs, (struct merge){.request = request, .conflicts = &conflicts, .overruled = paths});
    bool has_conflicts = conflicts.length > 0;
    buffer_free(&conflicts);
    return result == 0 && has_conflicts ? -EBUSY : result;
}
