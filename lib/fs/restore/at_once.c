/* The walk has two rounds. The first compares the two views, overwrites and removes, and lists the
 * names to add. The second adds them. A file that the transaction has moved can therefore get its
 * own inode back. A tree can be too deep for recursion, so each round has a stack. */
#include "fs/restore/at_once.h"
#include "base/arith.h"
#include "base/set.h"
#include "fs/layout/dirent.h"
#include "fs/layout/key.h"
#include "fs/restore/edit.h"
#include "fs/restore/items.h"
#include "fs/tree/changed.h"
#include "fs/tree/compare.h"
#include "fs/tree/names.h"
#include "fs/tree/path.h"
#include "fs/tree/salvage.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* A name in the source's directory `from`, which is 0 if there is none, and in the target's `to`.
 */
struct task {
    uint64_t from, to;
    const char *rest; /* what is left of the item's path below the name; NULL for all below it */
    char name[FS_NAME_MAX + 1];
};

/* The target's inode that stands for one of the source. A file with several hard links has one for
 * all its names, and a directory that is made on the way to an item has one for each parent. */
struct counterpart {
    uint64_t from, parent;
    uint64_t ino;
};

struct walk {
    struct edit edit;
    struct op source;
    struct fs_restore *restore;
    bool is_backup; /* the target ends up as the source is, whatever is missing or in the way */
    struct buffer comparisons, additions; /* struct task, as stacks */
    struct buffer dated; /* struct counterpart: the directories that get their old mtimes */
    void *counterparts;  /* a tsearch() tree */
    struct set changed;  /* the directories in or below which the views differ, once it is needed */
    bool has_changed;
};

static int compare_counterparts(const void *a, const void *b)
{
    const struct counterpart *one = a;
    const struct counterpart *other = b;
    return one->from != other->from ? compare_u64(one->from, other->from)
                                    : compare_u64(one->parent, other->parent);
}

static uint64_t find_counterpart(const struct walk *walk, uint64_t from, uint64_t parent)
{
    struct counterpart **found =
        tfind(&(struct counterpart){from, parent, 0}, &walk->counterparts, compare_counterparts);
    return found ? (*found)->ino : 0;
}

static int add_counterpart(struct walk *walk, struct counterpart counterpart)
{
    if (find_counterpart(walk, counterpart.from, counterpart.parent) != 0)
        return 0;
    struct counterpart *copy = malloc(sizeof *copy);
    if (copy)
        *copy = counterpart;
    if (copy && tsearch(copy, &walk->counterparts, compare_counterparts))
        return 0;
    free(copy);
    return -ENOMEM;
}

static int add_link_target(struct walk *walk, const struct inode *from, uint64_t ino)
{
    return from->attr.links > 1
               ? add_counterpart(walk, (struct counterpart){from->attr.ino, 0, ino})
               : 0;
}

/* Loads what a name leads to, or zeroes the attributes if there is nothing. Unlike child_load(), it
 * adds nothing to a transaction's read set. */
static int load_child(const struct op *op, uint64_t directory, const char *name,
                      struct inode *child)
{
    struct member_key member;
    struct directory_entry entry = {0};
    child->attr = (struct fs_attr){0};
    int result = directory == 0
                     ? 0
                     : dirent_find(op->view, dirent_key(&member, op->fs, directory, name), &entry);
    return result < 0 || entry.ino == 0 ? result : dirent_load_target(op, directory, &entry, child);
}

struct lister {
    struct buffer *stack;
    struct task task;
    const struct view *source; /* if set, the names that it has in `task.from` are left out */
};

static int push_name(void *context, const struct store_key *key)
{
    struct lister *lister = context;
    struct store_key in_source = {lister->task.from, key->name, key->name_length};
    uint64_t hash;
    if (!parse_dirent(key, &hash, lister->task.name))
        return -EBADMSG;
    return lister->source && store_blocks(lister->source, &in_source) != 0
               ? 0
               : buffer_append(lister->stack, &lister->task, sizeof lister->task);
}

static int push_names(const struct op *op, uint64_t directory, struct lister lister)
{
    int result = check_dirent_count(op, directory);
    return result < 0 ? result
                      : scan_members(op->view, directory, MEMBER_DIRENT, 0, push_name, &lister);
}

/* Returns 1 if the two differ in what a restore brings back, 0 if not, or an error. */
static int differs(const struct walk *walk, const struct inode *from, const struct inode *to)
{
    struct loaded_file source = {&walk->source, *from};
    if (!walk->edit.keeps_times)
        source.inode.attr.modified = to->attr.modified;
    return files_differ(&source, &(struct loaded_file){walk->edit.op, *to});
}

/* --- The first round --- */

static int compare_directories(struct walk *walk, const struct inode *from, const struct inode *to)
{
    const struct op *target = walk->edit.op;
    struct task task = {.from = from->attr.ino, .to = to->attr.ino};
    int result = 0;
    if (task.from == task.to && !walk->has_changed)
        result = list_changed_directories(target->fs, target->view, walk->source.view, true,
                                          &walk->changed);
    walk->has_changed |= task.from == task.to;
    if (result < 0 || (task.from == task.to && !set_has(&walk->changed, task.to)))
        return result;
    if ((result = differs(walk, from, to)) > 0)
        result = edit_overwrite(&walk->edit, from, task.to);
    if (result == 0 && walk->edit.keeps_times)
        result = buffer_append(&walk->dated, &(struct counterpart){task.from, 0, task.to},
                               sizeof(struct counterpart));
    if (result == 0)
        result =
            push_names(&walk->source, task.from, (struct lister){&walk->comparisons, task, NULL});
    return result < 0 ? result
                      : push_names(target, task.to,
                                   (struct lister){&walk->comparisons, task, walk->source.view});
}

/* Nothing outside the paths may change, so only a file with one name is rewritten in place. Even
 * that one makes way if the source's own inode may come back. */
static bool is_rewritten(const struct walk *walk, const struct inode *from, const struct inode *to)
{
    struct store_key key = inode_key(from->attr.ino);
    return S_ISREG(from->attr.mode) && S_ISREG(to->attr.mode) && to->attr.links == 1 &&
           (from->attr.ino == to->attr.ino ||
            (from->attr.links == 1 && store_blocks(walk->edit.op->view, &key) == 0));
}

static int compare_name(struct walk *walk, const struct task *task)
{
    struct inode from;
    struct inode to;
    int result = load_child(&walk->source, task->from, task->name, &from);
    if (result == 0)
        result = load_child(walk->edit.op, task->to, task->name, &to);
    if (result != 0)
        return result;
    bool has_both = from.attr.ino != 0 && to.attr.ino != 0;
    if (has_both && S_ISDIR(from.attr.mode) && S_ISDIR(to.attr.mode))
        return compare_directories(walk, &from, &to);
    if (has_both && (result = differs(walk, &from, &to)) <= 0)
        return result < 0 ? result : add_link_target(walk, &from, to.attr.ino);
    if (has_both && is_rewritten(walk, &from, &to)) {
        result = edit_overwrite(&walk->edit, &from, to.attr.ino);
        return result < 0 ? result : add_link_target(walk, &from, to.attr.ino);
    }
    result = to.attr.ino != 0 ? edit_unlink(&walk->edit, task->to, task->name, to.attr.ino) : 0;
    if (result == 0 && S_ISDIR(to.attr.mode))
        result = push_names(walk->edit.op, to.attr.ino,
                            (struct lister){&walk->comparisons, {.to = to.attr.ino}, NULL});
    return result == 0 && from.attr.ino != 0 ? buffer_append(&walk->additions, task, sizeof *task)
                                             : result;
}

/* Returns 1 if the source has the task's name and the rest of the path, 0 if not, or an error. */
static int source_has(const struct walk *walk, struct task task)
{
    struct inode from;
    int result;
    do {
        result = load_child(&walk->source, task.from, task.name, &from);
        if (result < 0 || from.attr.ino == 0)
            return result;
        task.from = from.attr.ino;
    } while ((result = path_next(&task.rest, task.name)) > 0);
    return result < 0 ? result : 1;
}

/* Returns the source's directory that stands for the target's `to`. When a change is taken back, a
 * directory that the transaction has moved stands for itself. */
static uint64_t source_directory(const struct walk *walk, const struct inode *from,
                                 const struct inode *to)
{
    struct inode same;
    if (walk->restore->takes_back && !walk->is_backup &&
        directory_load(walk->source.view, to->attr.ino, &same) == 0)
        return to->attr.ino;
    return S_ISDIR(from->attr.mode) ? from->attr.ino : 0;
}

/* Goes down a path as far as the target has directories, and pushes the task for the next name. */
static int push_path(struct walk *walk, const char *path)
{
    struct task task = {.from = FS_ROOT, .to = FS_ROOT, .rest = path};
    struct inode from;
    struct inode to = {0};
    int result = path_next(&task.rest, task.name);
    if (result == 0 && (result = inode_load(walk->source.view, FS_ROOT, &from)) == 0 &&
        (result = inode_load(walk->edit.op->view, FS_ROOT, &to)) == 0)
        return compare_directories(walk, &from, &to);
    while (result > 0 && task.rest[strspn(task.rest, "/")] != '\0') {
        result = load_child(&walk->source, task.from, task.name, &from);
        if (result == 0)
            result = load_child(walk->edit.op, task.to, task.name, &to);
        if (result != 0 || !S_ISDIR(to.attr.mode))
            break;
        task.from = source_directory(walk, &from, &to);
        task.to = to.attr.ino;
        result = path_next(&task.rest, task.name);
    }
    bool is_last = result > 0;
    if (result < 0 || (result = source_has(walk, task)) < 0)
        return result;
    if (result == 0 && !walk->restore->takes_back && !walk->is_backup)
        return -ENODATA;
    if (is_last) {
        task.rest = NULL;
        return buffer_append(&walk->comparisons, &task, sizeof task);
    }
    if (result > 0 && to.attr.ino != 0 && !walk->is_backup)
        return -ENOTDIR;
    return result > 0 ? buffer_append(&walk->additions, &task, sizeof task) : 0;
}

/* --- The second round --- */

/* Sets `*ino` to the target's file that a name of `from` should be a hard link to, or to 0. That is
 * an earlier copy, or the original inode if that is unchanged. */
static int find_link_target(const struct walk *walk, const struct inode *from, uint64_t *ino)
{
    struct inode same;
    *ino = find_counterpart(walk, from->attr.ino, 0);
    if (*ino != 0 || from->attr.links < 2 || edit_has(&walk->edit, from->attr.ino) ||
        inode_load(walk->edit.op->view, from->attr.ino, &same) < 0 || same.attr.links == 0)
        return 0;
    int result = differs(walk, from, &same);
    *ino = result == 0 ? from->attr.ino : 0;
    return result < 0 ? result : 0;
}

static int add_file(struct walk *walk, const struct task *task, const struct inode *from)
{
    uint64_t ino;
    int result = find_link_target(walk, from, &ino);
    if (result == 0 && ino == 0)
        result = edit_create(&walk->edit, from, &ino);
    if (result == 0)
        result = edit_link(&walk->edit, task->to, task->name, ino);
    return result < 0 ? result : add_link_target(walk, from, ino);
}

/* Makes a directory on the way to an item, unless the way to another item has. */
static int add_parent(struct walk *walk, const struct task *task, const struct inode *from)
{
    struct task next = {from->attr.ino, find_counterpart(walk, from->attr.ino, task->to),
                        task->rest, ""};
    struct inode obstacle = {0};
    int result = next.to == 0 && walk->is_backup
                     ? load_child(walk->edit.op, task->to, task->name, &obstacle)
                     : 0;
    if (result == 0 && obstacle.attr.ino != 0)
        result = edit_unlink(&walk->edit, task->to, task->name, obstacle.attr.ino);
    if (result == 0 && next.to == 0 && (result = edit_create(&walk->edit, from, &next.to)) == 0)
        result = edit_link(&walk->edit, task->to, task->name, next.to);
    if (result == 0)
        result = add_counterpart(walk, (struct counterpart){next.from, task->to, next.to});
    if (result < 0 || (result = path_next(&next.rest, next.name)) < 0)
        return result;
    if (next.rest[strspn(next.rest, "/")] == '\0')
        next.rest = NULL;
    return buffer_append(&walk->additions, &next, sizeof next);
}

static int add_name(struct walk *walk, const struct task *task)
{
    struct inode from;
    int result = load_child(&walk->source, task->from, task->name, &from);
    if (result != 0)
        return result;
    if (task->rest || !S_ISDIR(from.attr.mode))
        return task->rest ? add_parent(walk, task, &from) : add_file(walk, task, &from);
    struct lister lister = {&walk->additions, {.from = from.attr.ino}, NULL};
    result = edit_create(&walk->edit, &from, &lister.task.to);
    if (result == 0)
        result = edit_link(&walk->edit, task->to, task->name, lister.task.to);
    return result < 0 ? result : push_names(&walk->source, from.attr.ino, lister);
}

/* --- The walk as a whole --- */

static int run_round(struct walk *walk, struct buffer *stack,
                     int (*run)(struct walk *walk, const struct task *task))
{
    int result = 0;
    while (result == 0 && stack->length > 0) {
        struct task task;
        stack->length -= sizeof task;
        memcpy(&task, (char *)stack->data + stack->length, sizeof task);
        result = run(walk, &task);
    }
    return result;
}

/* Fills the batch of the edit's op. */
static int walk_items(struct walk *walk, struct view_id source)
{
    struct fs_restore *restore = walk->restore;
    const struct fs_restore_item *item;
    walk->edit.source = &walk->source;
    walk->edit.keeps_times = restore->keeps_times || walk->is_backup;
    int result = op_join(&walk->source, walk->edit.op->fs, source);
    for (size_t i = 0; result == 0 && (item = item_at(restore, i)); i++)
        result = items_blame(restore, item->path, push_path(walk, item->path));
    if (result == 0)
        result = run_round(walk, &walk->comparisons, compare_name);
    if (result == 0)
        result = run_round(walk, &walk->additions, add_name);
    const struct counterpart *dated = walk->dated.data;
    for (size_t i = 0; i < walk->dated.length / sizeof *dated && result == 0; i++)
        result = edit_keep_mtime(&walk->edit, dated[i].from, dated[i].ino);
    buffer_free(&walk->dated);
    buffer_free(&walk->comparisons);
    buffer_free(&walk->additions);
    tdestroy(walk->counterparts, free);
    set_free(&walk->changed);
    return edit_finish(&walk->edit, result);
}

static int walk_from_source(struct walk *walk)
{
    const struct fs_restore_item *first = item_at(walk->restore, 0);
    const struct view_info *target = store_view_info(walk->edit.op->view);
    if (!first || target->kind != VIEW_TRANSACTION)
        return -EINVAL;
    return walk->restore->takes_back && first->source.number != target->base.number + BASE_ALIAS
               ? -EBUSY
               : walk_items(walk, first->source);
}

static enum store_claim claim_of(const struct edit *edit)
{
    return edit->grows ? CLAIM_GROW : CLAIM_ADJUST;
}

int restore_at_once(struct fs *fs, struct fs_restore *restore, struct view_id transaction)
{
    struct op op;
    struct walk walk = {.edit = {.op = &op}, .restore = restore};
    int result = op_begin_write(&op, fs, transaction);
    if (result == 0)
        result = walk_from_source(&walk);
    return op_end_write(&op, result, claim_of(&walk.edit));
}

static int back_up(const struct op *original, const struct fs_restore_in *request)
{
    struct op op;
    struct walk walk = {.edit = {.op = &op}, .restore = request->restore, .is_backup = true};
    int result = op_join(&op, original->fs, request->backup);
    op.now = original->now;
    if (result == 0)
        result =
            store_base(op.view) && op.view != original->view ? op_check_writable(&op) : -EINVAL;
    if (result == 0)
        result = walk_items(&walk, request->transaction);
    if (result == 0)
        result = store_apply(op.fs->store, &op.batch, claim_of(&walk.edit));
    batch_free(&op.batch);
    return result;
}

int fs_restore_in(struct fs *fs, struct fs_restore_in *request, struct fs_changes *changes)
{
    struct op op;
    struct walk walk = {.edit = {.op = &op, .changes = changes}, .restore = request->restore};
    int result = op_begin_write(&op, fs, request->transaction);
    if (result == 0)
        result = walk_from_source(&walk);
    request->has_changed = op.batch.changes.length > 0;
    request->has_backed_up = walk.edit.replaces_work;
    if (result == 0 && walk.edit.replaces_work)
        result = back_up(&op, request);
    return op_end_write(&op, result, claim_of(&walk.edit));
}

int fs_preview_restore_in(struct fs *fs, const struct fs_restore_in *request,
                          struct fs_changes *changes)
{
    struct op op;
    struct walk walk = {.edit = {.op = &op, .changes = changes, .is_dry_run = true},
                        .restore = request->restore};
    int result = op_begin_read(&op, fs, request->transaction);
    if (result == 0)
        result = op_check_writable(&op);
    if (result == 0)
        result = walk_from_source(&walk);
    batch_free(&op.batch);
    return op_end_read(&op, result);
}
