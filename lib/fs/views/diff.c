/* The difference between two views, by path, from the objects that either has written.
 *
 * Names that went and names that came are paired in three rounds. A directory that has both has
 * moved. Of the rest, two at one place are a file that was replaced, and then two of one inode are
 * a file that has moved. A place is told from the nearest directory that both views have, so that
 * neither moving a directory nor making it anew shows as a change of all that is in it. */
#include "base/arith.h"
#include "base/set.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    OLD,
    NEW,
    SIDES
};

struct naming {
    uint64_t directory; /* then the one that its place is told from */
    struct directory_entry entry;
    char *path;  /* at first only the name */
    size_t tail; /* where its place starts in the path */
    bool is_paired;
};

struct line {
    char *path;
    char *new_path; /* of a move */
    char letter;
};

struct diff {
    struct op sides[SIDES];
    struct buffer namings[SIDES];
    struct set written; /* inodes */
    struct set sought;  /* changed files whose names damage has hidden */
    struct buffer lines;
};

static int add_line(struct diff *diff, char letter, const char *path, const char *new_path)
{
    struct line line = {strdup(path[0] ? path : "."), new_path ? strdup(new_path) : NULL, letter};
    if (line.path && (line.new_path || !new_path) &&
        buffer_append(&diff->lines, &line, sizeof line) == 0)
        return 0;
    free(line.path);
    free(line.new_path);
    return -ENOMEM;
}

static int gather(void *context, const struct store_key *key)
{
    struct diff *diff = context;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (key->name_length == 0)
        return set_add(&diff->written, key->owner) < 0 ? -ENOMEM : 0;
    if (!parse_entry(key, &hash, name))
        return 0;
    struct directory_entry entries[SIDES];
    int result = entry_find(diff->sides[OLD].view, key, &entries[OLD]);
    if (result == 0)
        result = entry_find(diff->sides[NEW].view, key, &entries[NEW]);
    for (int side = OLD; side < SIDES && result == 0; side++) {
        if (entries[side].ino == 0 || entries[OLD].ino == entries[NEW].ino)
            continue;
        struct naming naming = {key->owner, entries[side], strdup(name), 0, false};
        result =
            naming.path ? buffer_append(&diff->namings[side], &naming, sizeof naming) : -ENOMEM;
        if (result < 0)
            free(naming.path);
    }
    return result;
}

static size_t count_of(const struct diff *diff, int side)
{
    return diff->namings[side].length / sizeof(struct naming);
}

/* Sets the path of a directory with a slash after it, and where and from what its place is told. */
static int locate(const struct diff *diff, int side, uint64_t *directory, struct buffer *path,
                  size_t *tail)
{
    path->length = 0;
    int result = inode_path(diff->sides[side].fs, diff->sides[side].view, *directory, path);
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

static int find_paths(struct diff *diff, int side)
{
    struct naming *namings = diff->namings[side].data;
    struct buffer prefix = {0};
    uint64_t last = 0;
    uint64_t anchor = 0;
    size_t tail = 0;
    int result = 0;
    buffer_sort(&diff->namings[side], sizeof *namings);
    for (size_t i = 0; i < count_of(diff, side) && result == 0; i++) {
        struct naming *naming = &namings[i];
        if (naming->directory != last) {
            last = anchor = naming->directory;
            result = locate(diff, side, &anchor, &prefix, &tail);
        }
        size_t size = strlen(naming->path) + 1;
        char *path = result == 0 ? realloc(naming->path, prefix.length + size) : NULL;
        if (!path) {
            result = result < 0 ? result : -ENOMEM;
            break;
        }
        memmove(path + prefix.length, path, size);
        if (prefix.length > 0)
            memcpy(path, prefix.data, prefix.length);
        *naming = (struct naming){anchor, naming->entry, path, tail, false};
    }
    buffer_free(&prefix);
    return result;
}

static int by_place(const void *left, const void *right)
{
    const struct naming *a = left;
    const struct naming *b = right;
    return a->directory != b->directory ? compare_u64(a->directory, b->directory)
                                        : strcmp(a->path + a->tail, b->path + b->tail);
}

static int by_inode(const void *left, const void *right)
{
    return compare_u64(((const struct naming *)left)->entry.ino,
                       ((const struct naming *)right)->entry.ino);
}

static void sort_namings(struct diff *diff, int side, int (*compare)(const void *, const void *))
{
    if (count_of(diff, side) > 1)
        qsort(diff->namings[side].data, count_of(diff, side), sizeof(struct naming), compare);
}

/* A name that both sides wrote was gathered twice. */
static void drop_repeats(struct diff *diff, int side)
{
    struct naming *namings = diff->namings[side].data;
    sort_namings(diff, side, by_place);
    for (size_t i = 1; i < count_of(diff, side); i++)
        namings[i].is_paired = by_place(&namings[i - 1], &namings[i]) == 0;
}

/* Returns 1 if they differ. Sets `*new` in any case. */
static int compare_inodes(struct diff *diff, uint64_t old_ino, uint64_t new_ino,
                          struct file_at *new)
{
    struct file_at old = {.op = &diff->sides[OLD]};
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

static int pair(struct diff *diff, enum round round, struct naming *old, struct naming *new)
{
    if (S_ISDIR(old->entry.type) != S_ISDIR(new->entry.type) ||
        (round == MOVED_DIRECTORIES && !S_ISDIR(old->entry.type)))
        return 0;
    old->is_paired = new->is_paired = true;
    struct file_at file;
    int result = 0;
    if (round != REPLACED && by_place(old, new) != 0)
        result = add_line(diff, 'R', old->path, new->path);
    if (result == 0)
        result = compare_inodes(diff, old->entry.ino, new->entry.ino, &file);
    return result > 0 || result == -EBADMSG ? add_line(diff, 'M', new->path, NULL) : result;
}

static int pair_round(struct diff *diff, enum round round)
{
    int (*compare)(const void *, const void *) = round == REPLACED ? by_place : by_inode;
    sort_namings(diff, OLD, compare);
    sort_namings(diff, NEW, compare);
    struct naming *olds = diff->namings[OLD].data;
    struct naming *news = diff->namings[NEW].data;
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
    const struct naming *namings = diff->namings[side].data;
    int result = 0;
    for (size_t i = 0; i < count_of(diff, side) && result == 0; i++)
        if (!namings[i].is_paired)
            result = add_line(diff, side == OLD ? 'D' : 'A', namings[i].path, NULL);
    return result;
}

/* Lists a name as changed if both views have it for this inode. Any other is listed already. */
static int list_changed(struct diff *diff, uint64_t directory, const char *name, uint64_t ino)
{
    const struct op *new = &diff->sides[NEW];
    struct member member;
    struct directory_entry entry;
    int result =
        entry_find(diff->sides[OLD].view, entry_key(&member, new->fs, directory, name), &entry);
    if (result < 0 || entry.ino != ino)
        return result;
    struct buffer path = {0};
    result = inode_path(new->fs, new->view, directory, &path);
    if (result == 0)
        result = path_join(&path, 0, name);
    if (result == 0)
        result = buffer_append(&path, "", 1);
    if (result == 0)
        result = add_line(diff, 'M', path.data, NULL);
    buffer_free(&path);
    return result == -ENOENT ? -EBADMSG : result;
}

struct changed_file {
    struct diff *diff;
    uint64_t ino;
    uint32_t names; /* found so far */
};

static int list_name(void *context, uint64_t directory, const char *name)
{
    struct changed_file *file = context;
    file->names++;
    return list_changed(file->diff, directory, name, file->ino);
}

static int review_written(struct diff *diff, uint64_t ino)
{
    struct file_at new = {0};
    int result = compare_inodes(diff, ino, ino, &new);
    if (result == -EBADMSG)
        return set_add(&diff->sought, ino) < 0 ? -ENOMEM : 0;
    if (result <= 0 || new.inode.attr.links == 0)
        return result == -ESTALE || result > 0 ? 0 : result;
    if (ino == FS_ROOT)
        return add_line(diff, 'M', "", NULL);
    struct changed_file file = {diff, ino, 0};
    result = scan_names(new.op->fs, new.op->view, &new.inode, list_name, &file);
    if (result < 0 || file.names >= (S_ISDIR(new.inode.attr.mode) ? 1 : new.inode.attr.links))
        return result;
    return set_add(&diff->sought, ino) < 0 ? -ENOMEM : 0;
}

static int seek_in_entry(void *context, const struct store_key *key)
{
    struct diff *diff = context;
    struct directory_entry entry;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    int result = entry_find(diff->sides[NEW].view, key, &entry);
    if (result < 0)
        return result == -EBADMSG ? 0 : result;
    return set_has(&diff->sought, entry.ino) && parse_entry(key, &hash, name)
               ? list_changed(diff, key->owner, name, entry.ino)
               : 0;
}

static int seek_in_family(void *context, const struct store_key *key)
{
    struct diff *diff = context;
    return scan_members(diff->sides[NEW].view, key->owner, MEMBER_ENTRY, 0, seek_in_entry, diff);
}

static int compare_views(struct diff *diff)
{
    int result = store_scan_changes(diff->sides[OLD].view, diff->sides[NEW].view, gather, diff);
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
            result = review_written(diff, diff->written.slots[i]);
    if (result == 0 && diff->sought.count > 0)
        result = store_scan_families(diff->sides[NEW].view, seek_in_family, diff);
    return result;
}

/* At one path, what leaves comes before what arrives. */
static int by_path(const void *left, const void *right)
{
    static const char letters[] = "DRAM";
    const struct line *a = left;
    const struct line *b = right;
    int order = strcmp(a->path, b->path);
    return order != 0 ? order : (int)(strchr(letters, a->letter) - strchr(letters, b->letter));
}

static int write_lines(const struct diff *diff, struct buffer *out)
{
    struct line *lines = diff->lines.data;
    size_t count = diff->lines.length / sizeof *lines;
    if (count > 1)
        qsort(lines, count, sizeof *lines, by_path);
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        if (i > 0 && by_path(&lines[i - 1], &lines[i]) == 0)
            continue; /* found from its inode, and then sought */
        result = buffer_append(out, (char[]){lines[i].letter, '\0'}, 2);
        if (result == 0)
            result = buffer_append_text(out, lines[i].path);
        if (result == 0 && lines[i].new_path)
            result = buffer_append_text(out, lines[i].new_path);
    }
    return result;
}

static void diff_free(struct diff *diff)
{
    for (int side = OLD; side < SIDES; side++) {
        for (size_t i = 0; i < count_of(diff, side); i++)
            free(((struct naming *)diff->namings[side].data)[i].path);
        buffer_free(&diff->namings[side]);
    }
    struct line *lines = diff->lines.data;
    for (size_t i = 0; i < diff->lines.length / sizeof *lines; i++) {
        free(lines[i].path);
        free(lines[i].new_path);
    }
    buffer_free(&diff->lines);
    set_free(&diff->written);
    set_free(&diff->sought);
}

int fs_diff(struct fs *fs, struct view_id old, struct view_id new, struct buffer *out)
{
    struct diff diff = {0};
    int result = op_begin_read(&diff.sides[OLD], fs, old);
    if (result == 0)
        result = op_join(&diff.sides[NEW], fs, new);
    if (result == 0)
        result = compare_views(&diff);
    result = op_end_read(&diff.sides[OLD], result);
    if (result == 0)
        result = write_lines(&diff, out);
    diff_free(&diff);
    return result;
}
