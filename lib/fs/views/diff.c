/* The difference between two views, by path.
 *
 * The diff looks only at the objects that either view has written since the two parted. It collects
 * the names that only the old view has, and those that only the new one has, and pairs them in
 * three rounds:
 *
 * 1. Two names of the same directory inode: the directory has moved.
 * 2. Two names at the same location: the file was replaced.
 * 3. Two names of the same file inode: the file has moved.
 *
 * A name that is left over was deleted or added. Finally, each inode that was written is compared,
 * to find the files that changed under an unchanged name.
 *
 * A name's location is its path from an anchor: the nearest directory above it that both views
 * have. That way, moving a directory or creating it anew does not show as a change to all that is
 * in it. */
#include "fs/diff.h"
#include "base/arith.h"
#include "base/set.h"
#include "fs/core/op.h"
#include "fs/core/work.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/compare.h"
#include "fs/tree/path.h"
#include "fs/types.h"
#include "fs/views/lone_trees.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    OLD,
    NEW,
    SIDES
};

/* The work that follows for each thing that was collected, apart from paths and content. */
enum {
    WORK_PER_NAME = WORK_PER_READ,
    WORK_PER_INODE = 3 * WORK_PER_READ,
};

/* A directory entry that one view has, and the other lacks or has for another inode. */
struct name_change {
    uint64_t directory; /* at first the name's directory; find_paths() makes it the anchor */
    struct directory_entry dirent;
    char *path;  /* at first only the name; find_paths() makes it the whole path */
    size_t tail; /* the offset in `path` of the part below the anchor */
    bool is_paired;
};

struct diff_line {
    struct fs_difference difference;
    char *path, *new_path; /* own what the difference points to */
};

enum form {
    PLAIN,
    DETAILED,
    WITH_REPLACEMENTS,
    FOLDED,
    COUNTED, /* as FOLDED, but passes over lone trees; damage makes it fail with -EAGAIN */
};

struct diff {
    struct op sides[SIDES];
    struct buffer changes[SIDES]; /* struct name_change */
    struct set written;           /* the inodes that either view has written */
    struct set unlocated;         /* changed files for which damage has hidden a name */
    struct buffer lines;          /* struct diff_line */
    struct lone_trees lone_trees;
    enum form form;
    size_t *work_left; /* or NULL */
};

static bool is_folded(const struct diff *diff)
{
    return diff->form == FOLDED || diff->form == COUNTED;
}

/* A damaged inode is known only by its directory entry. */
static struct fs_file_state state_of(const struct op *op, struct directory_entry dirent,
                                     struct loaded_file *file)
{
    file->op = op;
    if (dirent.ino == 0 || inode_load(op->view, dirent.ino, &file->inode) < 0) {
        file->op = NULL;
        return (struct fs_file_state){.ino = dirent.ino, .mode = dirent.type};
    }
    const struct fs_attr *attr = &file->inode.attr;
    return (struct fs_file_state){attr->ino, S_ISDIR(attr->mode) ? 0 : attr->size, attr->mode};
}

static int add_details(const struct diff *diff, struct fs_difference *line,
                       struct directory_entry old, struct directory_entry new)
{
    struct loaded_file files[SIDES];
    if (is_folded(diff) && line->letter != 'M') {
        line->old =
            (struct fs_file_state){old.ino, lone_trees_files(&diff->lone_trees, old.ino), old.type};
        line->new =
            (struct fs_file_state){new.ino, lone_trees_files(&diff->lone_trees, new.ino), new.type};
        return 0;
    }
    line->old = state_of(&diff->sides[OLD], old, &files[OLD]);
    line->new = state_of(&diff->sides[NEW], new, &files[NEW]);
    int result = line->letter != 'M'              ? 0
                 : files[OLD].op && files[NEW].op ? files_compare(&files[OLD], &files[NEW])
                                                  : DIFFERS_IN_CONTENT;
    line->aspects = result < 0 ? 0 : (unsigned)result;
    return result < 0 ? result : 0;
}

static void line_free(const struct diff_line *line)
{
    free(line->path);
    free(line->new_path);
}

static int add_line(struct diff *diff, char letter, const char *path, const char *new_path,
                    struct directory_entry old, struct directory_entry new)
{
    struct diff_line line = {.path = strdup(path[0] ? path : "."),
                             .new_path = new_path ? strdup(new_path) : NULL};
    line.difference =
        (struct fs_difference){.letter = letter, .path = line.path, .new_path = line.new_path};
    int result = line.path && (line.new_path || !new_path) ? 0 : -ENOMEM;
    if (result == 0 && diff->form != PLAIN)
        result = add_details(diff, &line.difference, old, new);
    if (result == 0)
        result = buffer_append(&diff->lines, &line, sizeof line);
    if (result < 0)
        line_free(&line);
    return result;
}

static size_t count_of(const struct diff *diff, int side)
{
    return diff->changes[side].length / sizeof(struct name_change);
}

static size_t work_ahead(const struct diff *diff)
{
    return (count_of(diff, OLD) + count_of(diff, NEW)) * WORK_PER_NAME +
           diff->written.count * WORK_PER_INODE;
}

/* Adds a written inode to `written`, or a directory entry that differs to `changes`. */
static int collect_change(void *context, const struct store_key *key)
{
    struct diff *diff = context;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (work_spend(diff->work_left, WORK_PER_READ) < 0 ||
        (diff->work_left && work_ahead(diff) > *diff->work_left))
        return -E2BIG;
    if (key->name_length == 0)
        return set_add(&diff->written, key->owner) < 0 ? -ENOMEM : 0;
    if (!parse_dirent(key, &hash, name))
        return 0;
    struct directory_entry dirents[SIDES];
    int result = dirent_find(diff->sides[OLD].view, key, &dirents[OLD]);
    if (result == 0)
        result = dirent_find(diff->sides[NEW].view, key, &dirents[NEW]);
    for (int side = OLD; side < SIDES && result == 0; side++) {
        if (dirents[side].ino == 0 || dirents[OLD].ino == dirents[NEW].ino)
            continue;
        struct name_change change = {key->owner, dirents[side], strdup(name), 0, false};
        result =
            change.path ? buffer_append(&diff->changes[side], &change, sizeof change) : -ENOMEM;
        if (result < 0)
            free(change.path);
        /* The names in a directory that has replaced another are paired with those in that one. */
        if (result == 0 && diff->form == COUNTED && S_ISDIR(dirents[!side].type))
            result = lone_trees_open(&diff->lone_trees, dirents[side].ino);
    }
    return result;
}

static int collect_unless_lone(void *context, const struct store_key *key)
{
    struct diff *diff = context;
    int result = work_spend(diff->work_left, WORK_PER_LOOKUP);
    if (result == 0)
        result = lone_trees_take(&diff->lone_trees, key);
    return result == 0 ? collect_change(diff, key) : result < 0 ? result : 0;
}

/* An inode that was deleted is lone, and only the inode tells that a chunk has changed. */
static bool is_name_or_inode(void *context, struct store_change change)
{
    return change.name_length == 0 ? !change.is_deletion : change.name_length >= DIRENT_KEY_MIN;
}

static int collect_changes(struct diff *diff)
{
    const struct view *old = diff->sides[OLD].view;
    const struct view *new = diff->sides[NEW].view;
    if (diff->form != COUNTED)
        return store_scan_changes(old, new, collect_change, diff);
    diff->lone_trees = (struct lone_trees){.views = {old, new}, .work_left = diff->work_left};
    int result =
        store_scan_some_changes(old, new, SIZE_MAX, is_name_or_inode, collect_unless_lone, diff);
    return result < 0 ? result
                      : lone_trees_finish(&diff->lone_trees, &diff->written, collect_change, diff);
}

/* Sets `path` to the path of `*directory`, with a trailing slash unless it is the root. Then
 * replaces `*directory` with its anchor, and sets `*tail` to the length of the anchor's path. */
static int locate(const struct diff *diff, int side, uint64_t *directory, struct buffer *path,
                  size_t *tail)
{
    path->length = 0;
    int result = inode_path(diff->sides[side].fs, diff->sides[side].view, *directory, path);
    if (result == 0) /* a longer path tends to have more directories to read */
        result = work_spend(diff->work_left, path->length);
    if (result == 0 && path->length > 0)
        result = buffer_append(path, "/", 1);
    const char *text = path->data;
    for (*tail = path->length; result == 0 && *tail > 0;) {
        struct inode inode;
        if (directory_load(diff->sides[!side].view, *directory, &inode) == 0)
            break;
        result = inode_load(diff->sides[side].view, *directory, &inode);
        if (result == 0)
            *directory = inode.attr.parent;
        for (--*tail; *tail > 0 && text[*tail - 1] != '/';)
            --*tail;
    }
    return result == -ENOENT ? -EBADMSG : result;
}

/* Gives each name change of one side its whole path and its anchor. */
static int find_paths(struct diff *diff, int side)
{
    struct name_change *changes = diff->changes[side].data;
    struct buffer prefix = {0};
    uint64_t last = 0;
    uint64_t anchor = 0;
    size_t tail = 0;
    int result = 0;
    buffer_sort(&diff->changes[side], sizeof *changes);
    for (size_t i = 0; i < count_of(diff, side) && result == 0; i++) {
        struct name_change *change = &changes[i];
        if (change->directory != last) {
            last = anchor = change->directory;
            result = locate(diff, side, &anchor, &prefix, &tail);
        }
        size_t size = strlen(change->path) + 1;
        char *path = result == 0 ? realloc(change->path, prefix.length + size) : NULL;
        if (!path) {
            result = result < 0 ? result : -ENOMEM;
            break;
        }
        memmove(path + prefix.length, path, size);
        if (prefix.length > 0)
            memcpy(path, prefix.data, prefix.length);
        *change = (struct name_change){anchor, change->dirent, path, tail, false};
    }
    buffer_free(&prefix);
    return result;
}

static int by_location(const void *left, const void *right)
{
    const struct name_change *a = left;
    const struct name_change *b = right;
    return a->directory != b->directory ? compare_u64(a->directory, b->directory)
                                        : strcmp(a->path + a->tail, b->path + b->tail);
}

static int by_inode(const void *left, const void *right)
{
    return compare_u64(((const struct name_change *)left)->dirent.ino,
                       ((const struct name_change *)right)->dirent.ino);
}

static void sort_changes(struct diff *diff, int side, int (*compare)(const void *, const void *))
{
    if (count_of(diff, side) > 1)
        qsort(diff->changes[side].data, count_of(diff, side), sizeof(struct name_change), compare);
}

/* A name that both views wrote was collected twice. Marking the repeat as paired hides it. */
static void drop_repeats(struct diff *diff, int side)
{
    struct name_change *changes = diff->changes[side].data;
    sort_changes(diff, side, by_location);
    for (size_t i = 1; i < count_of(diff, side); i++)
        changes[i].is_paired = by_location(&changes[i - 1], &changes[i]) == 0;
}

/* Returns 1 if the two files differ, 0 if not, or an error. It leaves the new file in `*new`. */
static int compare_inodes(struct diff *diff, uint64_t old_ino, uint64_t new_ino,
                          struct loaded_file *new)
{
    struct loaded_file old = {.op = &diff->sides[OLD]};
    new->op = &diff->sides[NEW];
    int result = inode_load(old.op->view, old_ino, &old.inode);
    if (result == 0)
        result = inode_load(new->op->view, new_ino, &new->inode);
    return result < 0 ? result : files_differ(&old, new);
}

enum round {
    MOVED_DIRECTORIES,
    REPLACED,
    MOVED_FILES,
};

/* Pairs two names that the round has matched, if their types allow, and adds the R and M lines. */
static int pair(struct diff *diff, enum round round, struct name_change *old,
                struct name_change *new)
{
    if (S_ISDIR(old->dirent.type) != S_ISDIR(new->dirent.type) ||
        (round == MOVED_DIRECTORIES && !S_ISDIR(old->dirent.type)))
        return 0;
    old->is_paired = new->is_paired = true;
    struct loaded_file file;
    int result = 0;
    if (round != REPLACED && by_location(old, new) != 0)
        result = add_line(diff, 'R', old->path, new->path, old->dirent, new->dirent);
    bool is_replaced = old->dirent.ino != new->dirent.ino && !S_ISDIR(old->dirent.type);
    if (result == 0)
        result = is_replaced && diff->form == WITH_REPLACEMENTS
                     ? 1
                     : compare_inodes(diff, old->dirent.ino, new->dirent.ino, &file);
    return result > 0 || result == -EBADMSG
               ? add_line(diff, 'M', new->path, NULL, old->dirent, new->dirent)
               : result;
}

/* Sorts both sides by what the round compares, and pairs the equal ones. */
static int pair_round(struct diff *diff, enum round round)
{
    int (*compare)(const void *, const void *) = round == REPLACED ? by_location : by_inode;
    sort_changes(diff, OLD, compare);
    sort_changes(diff, NEW, compare);
    struct name_change *olds = diff->changes[OLD].data;
    struct name_change *news = diff->changes[NEW].data;
    int result = 0;
    for (size_t i = 0, j = 0; i < count_of(diff, OLD) && j < count_of(diff, NEW) && result == 0;) {
        int order = olds[i].is_paired ? -1 : news[j].is_paired ? 1 : compare(&olds[i], &news[j]);
        if (order == 0)
            result = pair(diff, round, &olds[i], &news[j]);
        i += order <= 0;
        j += order >= 0;
    }
    return result;
}

static int list_unpaired(struct diff *diff, int side)
{
    const struct name_change *changes = diff->changes[side].data;
    const struct directory_entry none = {0};
    int result = 0;
    for (size_t i = 0; i < count_of(diff, side) && result == 0; i++)
        if (!changes[i].is_paired)
            result = side == OLD
                         ? add_line(diff, 'D', changes[i].path, NULL, changes[i].dirent, none)
                         : add_line(diff, 'A', changes[i].path, NULL, none, changes[i].dirent);
    return result;
}

/* Adds an M line if both views have this name for inode `ino`. Any other name of the inode has been
 * handled as a name change. */
static int list_changed(struct diff *diff, uint64_t directory, const char *name, uint64_t ino)
{
    const struct op *new = &diff->sides[NEW];
    struct member_key member;
    struct directory_entry dirent;
    int result =
        dirent_find(diff->sides[OLD].view, dirent_key(&member, new->fs, directory, name), &dirent);
    if (result < 0 || dirent.ino != ino)
        return result;
    struct buffer path = {0};
    result = inode_path(new->fs, new->view, directory, &path);
    if (result == 0)
        result = work_spend(diff->work_left, path.length);
    if (result == 0)
        result = path_join(&path, 0, name);
    if (result == 0)
        result = buffer_append(&path, "", 1);
    if (result == 0)
        result = add_line(diff, 'M', path.data, NULL, dirent, dirent);
    buffer_free(&path);
    return result == -ENOENT ? -EBADMSG : result;
}

struct changed_file {
    struct diff *diff;
    uint64_t ino;
    uint32_t names; /* how many have been found so far */
};

static int list_name(void *context, uint64_t directory, const char *name)
{
    struct changed_file *file = context;
    file->names++;
    return list_changed(file->diff, directory, name, file->ino);
}

/* Adds an M line for each name of a written inode, if the file differs. If damage hides the inode
 * or any of its names, the file is left for a search of all directories. */
static int list_if_modified(struct diff *diff, uint64_t ino)
{
    struct loaded_file new = {0};
    int result = compare_inodes(diff, ino, ino, &new);
    if (result == -EBADMSG)
        return set_add(&diff->unlocated, ino) < 0 ? -ENOMEM : 0;
    if (result <= 0 || new.inode.attr.links == 0)
        return result == -ESTALE || result > 0 ? 0 : result;
    const struct directory_entry root = {FS_ROOT, S_IFDIR};
    if (ino == FS_ROOT)
        return add_line(diff, 'M', "", NULL, root, root);
    struct changed_file file = {diff, ino, 0};
    result = scan_names(new.op->fs, new.op->view, &new.inode, list_name, &file);
    if (result < 0 || file.names >= (S_ISDIR(new.inode.attr.mode) ? 1 : new.inode.attr.links))
        return result;
    return set_add(&diff->unlocated, ino) < 0 ? -ENOMEM : 0;
}

static int search_dirent(void *context, const struct store_key *key)
{
    struct diff *diff = context;
    struct directory_entry dirent;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    int result = dirent_find(diff->sides[NEW].view, key, &dirent);
    if (result < 0)
        return result == -EBADMSG ? 0 : result;
    return set_has(&diff->unlocated, dirent.ino) && parse_dirent(key, &hash, name)
               ? list_changed(diff, key->owner, name, dirent.ino)
               : 0;
}

static int search_directory(void *context, const struct store_key *key)
{
    struct diff *diff = context;
    return scan_members(diff->sides[NEW].view, key->owner, MEMBER_DIRENT, 0, search_dirent, diff);
}

static int compare_views(struct diff *diff)
{
    int result = collect_changes(diff);
    if (result == 0)
        result = work_spend(diff->work_left, work_ahead(diff));
    for (int side = OLD; side < SIDES && result == 0; side++) {
        result = find_paths(diff, side);
        if (result == 0)
            drop_repeats(diff, side);
    }
    for (enum round round = MOVED_DIRECTORIES; round <= MOVED_FILES && result == 0; round++)
        result = pair_round(diff, round);
    for (int side = OLD; side < SIDES && result == 0; side++)
        result = list_unpaired(diff, side);
    for (size_t i = 0; i < diff->written.slot_count && result == 0; i++)
        if (diff->written.slots[i] != 0)
            result = list_if_modified(diff, diff->written.slots[i]);
    if (result == 0 && diff->unlocated.count > 0)
        result = store_scan_families(diff->sides[NEW].view, search_directory, diff);
    return result;
}

/* Sorts by path. At the same path, a file that leaves comes before one that arrives. */
static int by_path(const void *left, const void *right)
{
    static const char letters[] = "DRAM";
    const struct fs_difference *a = &((const struct diff_line *)left)->difference;
    const struct fs_difference *b = &((const struct diff_line *)right)->difference;
    int order = strcmp(a->path, b->path);
    return order != 0 ? order : (int)(strchr(letters, a->letter) - strchr(letters, b->letter));
}

static int write_lines(const struct diff *diff, struct buffer *out)
{
    struct diff_line *lines = diff->lines.data;
    size_t count = diff->lines.length / sizeof *lines;
    if (count > 1)
        qsort(lines, count, sizeof *lines, by_path);
    struct buffer array = {0};
    int result = 0;
    /* A line is there twice if it was found both through its inode and by the search. */
    for (size_t i = 0; i < count && result == 0; i++)
        if (i == 0 || by_path(&lines[i - 1], &lines[i]) != 0)
            result = is_folded(diff)
                         ? buffer_append(&array, &lines[i].difference, sizeof lines[i].difference)
                         : fs_difference_append(out, &lines[i].difference);
    fs_differences_fold(&array);
    const struct fs_difference *folded = array.data;
    for (size_t i = 0; i < array.length / sizeof *folded && result == 0; i++)
        result = fs_difference_append(out, &folded[i]);
    buffer_free(&array);
    return result;
}

static void diff_free(struct diff *diff)
{
    for (int side = OLD; side < SIDES; side++) {
        for (size_t i = 0; i < count_of(diff, side); i++)
            free(((struct name_change *)diff->changes[side].data)[i].path);
        buffer_free(&diff->changes[side]);
    }
    struct diff_line *lines = diff->lines.data;
    for (size_t i = 0; i < diff->lines.length / sizeof *lines; i++)
        line_free(&lines[i]);
    buffer_free(&diff->lines);
    set_free(&diff->written);
    set_free(&diff->unlocated);
    lone_trees_free(&diff->lone_trees);
}

static int run_diff(struct fs *fs, struct view_id old, struct view_id new, enum form form,
                    size_t *work_left, struct buffer *out)
{
    struct diff diff = {.form = form};
    int result = op_begin_read(&diff.sides[OLD], fs, old);
    if (result == 0)
        result = op_join(&diff.sides[NEW], fs, new);
    diff.work_left = diff.sides[OLD].work_left = diff.sides[NEW].work_left = work_left;
    if (result == 0)
        result = compare_views(&diff);
    result = op_end_read(&diff.sides[OLD], result);
    if (result == 0)
        result = write_lines(&diff, out);
    diff_free(&diff);
    return result;
}

int fs_diff(struct fs *fs, struct view_id old, struct view_id new, struct buffer *list)
{
    return run_diff(fs, old, new, PLAIN, NULL, list);
}

int fs_diff_in_detail(struct fs *fs, struct view_id old, struct view_id new, struct buffer *list)
{
    return run_diff(fs, old, new, DETAILED, NULL, list);
}

int fs_diff_with_replacements(struct fs *fs, struct view_id old, struct view_id new,
                              struct buffer *list)
{
    return run_diff(fs, old, new, WITH_REPLACEMENTS, NULL, list);
}

int fs_diff_folded(struct fs *fs, struct view_id old, struct view_id new, size_t *work_left,
                   struct buffer *list)
{
    int result = run_diff(fs, old, new, COUNTED, work_left, list);
    return result == -EAGAIN ? run_diff(fs, old, new, FOLDED, work_left, list) : result;
}
