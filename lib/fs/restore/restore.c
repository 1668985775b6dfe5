/* Restoring a path: filling a new transaction, the target, so that it has the path as an earlier
 * view, the source, has it.
 *
 * Nothing outside the path may change, so a file is rewritten in place only if it has no other hard
 * link. A tree can be too deep for recursion, so the remaining work is kept on a stack of tasks. */
#include "fs/restore.h"
#include "base/arith.h"
#include "base/timespec.h"
#include "fs/files.h"
#include "fs/restore/at_once.h"
#include "fs/restore/copy.h"
#include "fs/restore/items.h"
#include "fs/restore/room.h"
#include "fs/times/renewal.h"
#include "fs/tree/path.h"
#include "fs/types.h"
#include "fs/views.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* `from` is a directory of the source, and `to` the matching directory of the target. */
struct task {
    enum {
        TASK_NAME,      /* makes `name` in `to` as it is in `from`; removes it if `from` is 0 */
        TASK_REMOVE,    /* removes the directory `name` from `to`, after it has been emptied */
        TASK_ATTRIBUTES /* copies the attributes of `from` to `to`, after its content is done */
    } kind;
    uint64_t from;
    uint64_t to;
    char name[FS_NAME_MAX + 1];
};

/* A source file with several hard links, and the file in the target that its names must link to.
 * The list holds for one source. */
struct link_target {
    uint64_t from;
    uint64_t to;
};

struct restore {
    struct fs *fs;
    struct view_id source;
    struct view_id transaction;
    bool keeps_times;
    struct buffer changed;      /* uint64_t: the target's inodes that got the source's attributes */
    struct buffer tasks;        /* struct task, as a stack */
    struct buffer link_targets; /* struct link_target, sorted */
};

static struct fs_ref in_source(const struct restore *restore, uint64_t ino)
{
    return (struct fs_ref){restore->source, ino};
}

static struct fs_ref in_target(const struct restore *restore, uint64_t ino)
{
    return (struct fs_ref){restore->transaction, ino};
}

static int push(struct restore *restore, const struct task *task)
{
    return buffer_append(&restore->tasks, task, sizeof *task);
}

struct lister {
    struct restore *restore;
    struct task task;
};

static int push_dirent(void *context, const struct fs_dirent *dirent)
{
    struct lister *lister = context;
    memcpy(lister->task.name, dirent->name, strlen(dirent->name) + 1);
    return push(lister->restore, &lister->task);
}

/* Pushes one task for each name that either directory has. `from` may be 0, for no directory. */
static int push_children(struct restore *restore, uint64_t from, uint64_t to)
{
    struct lister lister = {restore, {TASK_NAME, from, to, ""}};
    size_t first = restore->tasks.length / sizeof(struct task);
    int result = fs_readdir(restore->fs, in_target(restore, to), 0, false, push_dirent, &lister);
    struct task *tasks = restore->tasks.data;
    size_t kept = first;
    for (size_t i = first; i < restore->tasks.length / sizeof *tasks; i++)
        if (from == 0 || fs_lookup(restore->fs, in_source(restore, from), tasks[i].name,
                                   &(struct fs_attr){0}) < 0)
            tasks[kept++] = tasks[i];
    restore->tasks.length = kept * sizeof *tasks;
    return result < 0 || from == 0
               ? result
               : fs_readdir(restore->fs, in_source(restore, from), 0, false, push_dirent, &lister);
}

static int remove_name(struct restore *restore, const struct task *task, bool is_directory)
{
    uint64_t orphan;
    return fs_remove(restore->fs, in_target(restore, task->to), task->name, is_directory, &orphan);
}

/* Remembers that `to` stands for the source file `from`, if that has further names. */
static int add_link_target(struct restore *restore, const struct fs_attr *from, uint64_t to)
{
    struct link_target link = {from->ino, to};
    if (from->links < 2 || buffer_find(&restore->link_targets, sizeof link, from->ino))
        return 0;
    size_t index = buffer_search(&restore->link_targets, sizeof link, from->ino);
    return buffer_insert(&restore->link_targets, index * sizeof link, &link, sizeof link);
}

static int create(struct restore *restore, const struct task *task, const struct fs_attr *from,
                  struct fs_attr *made)
{
    return copy_create(restore->fs, in_source(restore, from->ino), in_target(restore, task->to),
                       task->name, 0, made);
}

static int take_attributes(struct restore *restore, struct fs_ref from, struct fs_ref to)
{
    int result = copy_attributes(restore->fs, from, to);
    return result < 0 ? result : buffer_append(&restore->changed, &to.ino, sizeof to.ino);
}

static int copy_file(struct restore *restore, const struct fs_attr *from, uint64_t to)
{
    struct fs_ref source = in_source(restore, from->ino);
    int result =
        S_ISREG(from->mode) ? copy_content(restore->fs, source, in_target(restore, to)) : 0;
    if (result == 0)
        result = take_attributes(restore, source, in_target(restore, to));
    return result < 0 ? result : add_link_target(restore, from, to);
}

/* Sets `*ino` to the target's file that a name of `from` should be a hard link to, or to 0 if there
 * is none yet. The file is an earlier copy, or the original inode if that is unchanged. */
static int find_link_target(struct restore *restore, const struct fs_attr *from, uint64_t *ino)
{
    const struct link_target *link = buffer_find(&restore->link_targets, sizeof *link, from->ino);
    struct fs_attr same;
    *ino = link ? link->to : 0;
    if (link || from->links < 2 ||
        fs_getattr(restore->fs, in_target(restore, from->ino), &same) < 0 || same.links == 0)
        return 0;
    int result = copy_is_needed(restore->fs, in_source(restore, from->ino),
                                in_target(restore, from->ino), restore->keeps_times);
    *ino = result == 0 ? from->ino : 0;
    return result != 0 ? (result < 0 ? result : 0) : add_link_target(restore, from, from->ino);
}

/* Restores a name that is not a directory in the source. `present` is what the target has under
 * that name: no directory either, or inode 0 for nothing. */
static int restore_file(struct restore *restore, const struct task *task,
                        const struct fs_attr *from, const struct fs_attr *present)
{
    uint64_t link_to;
    int result = find_link_target(restore, from, &link_to);
    if (result < 0 || (link_to != 0 && link_to == present->ino))
        return result;
    if (link_to == 0 && present->ino != 0 && (present->links == 1 || present->ino == from->ino)) {
        result = copy_is_needed(restore->fs, in_source(restore, from->ino),
                                in_target(restore, present->ino), restore->keeps_times);
        if (result <= 0)
            return result < 0 ? result : add_link_target(restore, from, present->ino);
        if (present->links == 1 && S_ISREG(present->mode) && S_ISREG(from->mode))
            return copy_file(restore, from, present->ino);
    }
    struct fs_attr made = {0};
    result = present->ino != 0 ? remove_name(restore, task, false) : 0;
    if (result == 0 && link_to != 0)
        return fs_link(restore->fs, in_target(restore, task->to), task->name, link_to, &made);
    if (result == 0)
        result = create(restore, task, from, &made);
    return result < 0 ? result : copy_file(restore, from, made.ino);
}

/* Schedules a directory's names, and after them its attributes. */
static int enter_directory(struct restore *restore, uint64_t from, uint64_t to)
{
    int result = push(restore, &(struct task){TASK_ATTRIBUTES, from, to, ""});
    return result < 0 ? result : push_children(restore, from, to);
}

/* Works as fs_lookup() does, but zeroes `*attr` if the name is missing or the directory is 0. */
static int lookup_or_zero(struct restore *restore, struct fs_ref directory, const char *name,
                          struct fs_attr *attr)
{
    *attr = (struct fs_attr){0};
    int result = directory.ino != 0 ? fs_lookup(restore->fs, directory, name, attr) : 0;
    return result == -ENOENT ? 0 : result;
}

/* Runs a TASK_NAME. If a directory is in the way, it schedules that directory's removal, and then
 * the same task again. */
static int restore_name(struct restore *restore, const struct task *task)
{
    struct fs_attr from;
    struct fs_attr present = {0};
    int result = lookup_or_zero(restore, in_source(restore, task->from), task->name, &from);
    if (result == 0)
        result = lookup_or_zero(restore, in_target(restore, task->to), task->name, &present);
    if (result < 0 || (from.ino == 0 && present.ino == 0))
        return result;
    if (S_ISDIR(present.mode) && !S_ISDIR(from.mode)) {
        struct task removal = *task;
        removal.kind = TASK_REMOVE;
        result = push(restore, task);
        if (result == 0)
            result = push(restore, &removal);
        return result < 0 ? result : push_children(restore, 0, present.ino);
    }
    if (from.ino != 0 && !S_ISDIR(from.mode))
        return restore_file(restore, task, &from, &present);
    if (present.ino != 0 && !S_ISDIR(present.mode))
        result = remove_name(restore, task, false);
    if (result == 0 && from.ino != 0 && !S_ISDIR(present.mode))
        result = create(restore, task, &from, &present);
    return result < 0 || from.ino == 0 ? result : enter_directory(restore, from.ino, present.ino);
}

/* Runs a TASK_ATTRIBUTES. A directory that is already right is not written, so it cannot
 * conflict. */
static int restore_attributes(struct restore *restore, const struct task *task)
{
    struct fs_ref from = in_source(restore, task->from);
    struct fs_ref to = in_target(restore, task->to);
    struct fs_attr wanted;
    struct fs_attr present;
    int result = fs_getattr(restore->fs, from, &wanted);
    if (result == 0)
        result = fs_getattr(restore->fs, to, &present);
    if (result == 0)
        result = !restore->keeps_times || same_time(wanted.modified, present.modified)
                     ? copy_is_needed(restore->fs, from, to, restore->keeps_times)
                     : 1;
    return result > 0 ? take_attributes(restore, from, to) : result;
}

/* Walks down the path, recreates the directories on the way that the target lacks, and pushes the
 * task for the last name. */
static int push_path(struct restore *restore, const char *path)
{
    struct task task = {TASK_NAME, FS_ROOT, FS_ROOT, ""};
    int result = path_next(&path, task.name);
    if (result <= 0)
        return result < 0 ? result : enter_directory(restore, FS_ROOT, FS_ROOT);
    for (char next[FS_NAME_MAX + 1]; (result = path_next(&path, next)) > 0;) {
        struct fs_attr from;
        struct fs_attr present = {0};
        result = fs_lookup(restore->fs, in_source(restore, task.from), task.name, &from);
        if (result == 0)
            result = lookup_or_zero(restore, in_target(restore, task.to), task.name, &present);
        if (result == 0 && present.ino == 0) {
            result = create(restore, &task, &from, &present);
            if (result == 0)
                result = push(restore, &(struct task){TASK_ATTRIBUTES, from.ino, present.ino, ""});
        }
        if (result < 0 || !S_ISDIR(present.mode))
            return result < 0 ? result : -ENOTDIR;
        task = (struct task){TASK_NAME, from.ino, present.ino, ""};
        memcpy(task.name, next, sizeof next);
    }
    return result < 0 ? result : push(restore, &task);
}

static int run_tasks(struct restore *restore, const char *path)
{
    int result = push_path(restore, path);
    while (result == 0 && restore->tasks.length > 0) {
        struct task task;
        restore->tasks.length -= sizeof task;
        memcpy(&task, (char *)restore->tasks.data + restore->tasks.length, sizeof task);
        result = task.kind == TASK_NAME     ? restore_name(restore, &task)
                 : task.kind == TASK_REMOVE ? remove_name(restore, &task, true)
                                            : restore_attributes(restore, &task);
    }
    return result;
}

static int compare_sources(const void *a, const void *b)
{
    const struct fs_restore_item *const *one = a;
    const struct fs_restore_item *const *other = b;
    return (*one)->source.number != (*other)->source.number
               ? compare_u64((*other)->source.number, (*one)->source.number)
               : strcmp((*one)->path, (*other)->path);
}

/* Copies the items of the newest source first. A path that was deleted from a directory is older
 * than what is left of that directory, and would be removed again if it came first. */
static int copy_items(struct restore *restore, struct fs_restore *request)
{
    size_t count = request->items.length / sizeof(struct fs_restore_item);
    const struct fs_restore_item **order = reallocarray(NULL, count, sizeof(void *));
    int result = order ? 0 : -ENOMEM;
    for (size_t i = 0; i < count && order; i++)
        order[i] = item_at(request, i);
    if (order)
        qsort(order, count, sizeof(void *), compare_sources);
    for (size_t i = 0; i < count && result == 0; i++) {
        if (order[i]->source.number != restore->source.number)
            restore->link_targets.length = 0;
        restore->source = order[i]->source;
        result = items_blame(request, order[i]->path, run_tasks(restore, order[i]->path));
    }
    if (result == 0 && !restore->keeps_times)
        result = renew_mtimes(restore->fs, restore->transaction, &restore->changed);
    free(order);
    buffer_free(&restore->changed);
    buffer_free(&restore->tasks);
    buffer_free(&restore->link_targets);
    return result;
}

static int check_sources(struct fs *fs, struct fs_restore *request)
{
    const struct fs_restore_item *item;
    int result = 0;
    for (size_t i = 0; result == 0 && (item = item_at(request, i)); i++) {
        result = fs_resolve(fs, item->source, item->path, &(struct fs_attr){0});
        result = items_blame(request, item->path, result == -ENOENT ? -ENODATA : result);
    }
    return result < 0 ? result : restore_check_room(fs, request);
}

static int check_absence(struct fs *fs, struct fs_restore *request, struct view_id transaction)
{
    const struct fs_restore_item *item;
    int result = 0;
    for (size_t i = 0; result == 0 && (item = item_at(request, i)); i++) {
        result = fs_resolve(fs, transaction, item->path, &(struct fs_attr){0});
        result = items_blame(request, item->path,
                             result == 0         ? -EEXIST
                             : result == -ENOENT ? 0
                                                 : result);
    }
    return result;
}

int fs_copy_path(struct fs *fs, struct view_id source, const char *path, struct view_id transaction)
{
    struct fs_restore request = {0};
    int result = fs_restore_add(&request, path, source);
    if (result == 0)
        result = check_sources(fs, &request);
    if (result == 0)
        result = copy_items(&(struct restore){.fs = fs, .transaction = transaction}, &request);
    fs_restore_clear(&request);
    return result;
}

static bool is_transaction(struct fs *fs, struct view_id id)
{
    struct view_info view;
    return fs_describe_view(fs, id, &view) == 0 &&
           (view.kind == VIEW_TRANSACTION || view.kind == VIEW_SHELVED);
}

int fs_prepare_restore(struct fs *fs, struct fs_restore *restore, struct view_id *transaction)
{
    const struct fs_restore_item *first = item_at(restore, 0);
    if (!first)
        return -EINVAL;
    bool may_change = is_transaction(fs, first->source);
    struct view_request request = {
        .note = restore->note, .is_transaction = true, .is_restore = true};
    int result = may_change ? 0 : check_sources(fs, restore);
    if (result == 0)
        result = fs_create_view(fs, &request, transaction);
    if (result < 0)
        return result;
    struct restore copy = {
        .fs = fs, .transaction = *transaction, .keeps_times = restore->keeps_times};
    result = restore->only_adds ? check_absence(fs, restore, *transaction) : 0;
    if (result == 0)
        result =
            may_change ? restore_at_once(fs, restore, *transaction) : copy_items(&copy, restore);
    if (result < 0)
        (void)fs_drop(fs, *transaction); /* if this fails, the next mount drops it */
    return result;
}
