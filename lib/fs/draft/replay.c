/* Moves can form cycles, and can lead out of a directory that goes and into one that is new. So the
 * work has three phases:
 *
 * 1. Whatever moves is put in a holding directory, under its inode number.
 * 2. The old names go, those in a directory before the directory itself.
 * 3. The new names are made, a directory before those in it. Each directory above a new name is at
 *    its new path by then. */
#include "fs/draft/replay.h"

#include "base/arith.h"
#include "fs/files.h"
#include "fs/restore/copy.h"
#include "fs/times/renewal.h"

#include <errno.h>
#include <inttypes.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* A file or directory of the new view, and the target's inode that stands for it. */
struct counterpart {
    uint64_t from, to;
};

struct short_name {
    char text[48];
};

struct replayer {
    struct fs *fs;
    struct replay_views views;
    const struct selection *selection;
    bool is_exact;
    uint64_t holding; /* the holding directory, or 0 until it is needed */
    struct short_name holding_name;
    struct buffer held;        /* uint64_t: the files that have a name in it */
    void *files;               /* a tsearch() tree of struct counterpart */
    struct set standing_in;    /* the target's files that are right although their inodes differ */
    struct buffer directories; /* struct counterpart: those that still need their attributes */
    struct buffer changed;     /* uint64_t: the target's inodes that are to get the present mtime */
};

static struct fs_ref in_new(const struct replayer *replayer, uint64_t ino)
{
    return (struct fs_ref){replayer->views.new, ino};
}

static struct fs_ref in_target(const struct replayer *replayer, uint64_t ino)
{
    return (struct fs_ref){replayer->views.target, ino};
}

static struct short_name name_of_number(const char *prefix, uint64_t number)
{
    struct short_name name;
    snprintf(name.text, sizeof name.text, "%s%" PRIu64, prefix, number);
    return name;
}

/* A name in a directory of the target. */
struct place {
    struct fs_ref directory;
    const char *name;
};

/* Finds the place that a path has in `view`, which is the old view or the target. */
static int find_place(const struct replayer *replayer, struct view_id view, const char *path,
                      struct place *place)
{
    const char *slash = strrchr(path, '/');
    struct fs_attr directory = {.ino = FS_ROOT};
    char *above = slash ? strndup(path, (size_t)(slash - path)) : NULL;
    int result = !slash ? 0 : above ? fs_resolve(replayer->fs, view, above, &directory) : -ENOMEM;
    free(above);
    *place = (struct place){in_target(replayer, directory.ino), slash ? slash + 1 : path};
    return result;
}

static int remove_name(const struct replayer *replayer, struct place place, bool is_directory)
{
    return fs_remove(replayer->fs, place.directory, place.name, is_directory, &(uint64_t){0});
}

/* --- The holding directory. It lies in the root, whose mtime does not show it. --- */

static int make_holding(struct replayer *replayer)
{
    struct fs_ref root = in_target(replayer, FS_ROOT);
    struct fs_attr before;
    struct fs_attr made = {0};
    int result = fs_getattr(replayer->fs, root, &before);
    for (uint64_t number = replayer->views.target.number; result == 0 && made.ino == 0; number++) {
        replayer->holding_name = name_of_number(".vofs-moving-", number);
        const char *name = replayer->holding_name.text;
        if (fs_lookup(replayer->fs, root, name, &(struct fs_attr){0}) == 0 ||
            fs_lookup(replayer->fs, in_new(replayer, FS_ROOT), name, &(struct fs_attr){0}) == 0)
            continue;
        result = fs_create(replayer->fs, root, name, &(struct fs_new){.mode = S_IFDIR}, &made);
    }
    replayer->holding = made.ino;
    return result < 0 ? result : fs_setattr(replayer->fs, root, FS_SET_MODIFIED, &before);
}

static int remove_holding(struct replayer *replayer)
{
    struct fs_ref root = in_target(replayer, FS_ROOT);
    struct fs_ref holding = in_target(replayer, replayer->holding);
    const uint64_t *held = replayer->held.data;
    struct fs_attr before;
    int result = fs_getattr(replayer->fs, root, &before);
    for (size_t i = 0; i < replayer->held.length / sizeof *held && result == 0; i++)
        result =
            remove_name(replayer, (struct place){holding, name_of_number("", held[i]).text}, false);
    if (result == 0)
        result = remove_name(replayer, (struct place){root, replayer->holding_name.text}, true);
    if (result == 0)
        result = fs_reap(replayer->fs, holding);
    return result < 0 ? result : fs_setattr(replayer->fs, root, FS_SET_MODIFIED, &before);
}

/* Whether the target has this file of the new view, and may give it that view's names and content.
 */
static bool can_reuse(const struct replayer *replayer, uint64_t ino)
{
    struct fs_attr attr;
    return !set_has(&replayer->selection->left_behind, ino) &&
           fs_getattr(replayer->fs, (struct fs_ref){replayer->views.old, ino}, &attr) == 0 &&
           attr.links > 0;
}

/* Makes an empty file or directory that stands for one of the new view. */
static int create_at(const struct replayer *replayer, uint64_t from, struct place place,
                     struct fs_attr *made)
{
    struct fs_attr old;
    int found = replayer->is_exact
                    ? fs_getattr(replayer->fs, (struct fs_ref){replayer->views.old, from}, &old)
                    : -EEXIST;
    bool keeps_number = found == -ESTALE || (found == 0 && old.links == 0);
    return copy_create(replayer->fs, in_new(replayer, from), place.directory, place.name,
                       keeps_number ? from : 0, made);
}

/* --- The phases --- */

static int hold(struct replayer *replayer, const struct fs_difference *item)
{
    uint64_t ino = item->new.ino;
    bool is_directory = S_ISDIR(item->new.mode);
    if (is_directory ? item->letter != 'R'
                     : item->letter == 'D' || (item->letter == 'M' && item->old.ino == ino) ||
                           !can_reuse(replayer, ino))
        return 0;
    int result = replayer->holding == 0 ? make_holding(replayer) : 0;
    struct short_name name = name_of_number("", ino);
    struct place place = {0};
    if (result == 0 && !is_directory) {
        result = fs_link(replayer->fs, in_target(replayer, replayer->holding), name.text, ino,
                         &(struct fs_attr){0});
        return result == 0         ? buffer_append(&replayer->held, &ino, sizeof ino)
               : result == -EEXIST ? 0
                                   : result;
    }
    if (result == 0)
        result = find_place(replayer, replayer->views.old, item->path, &place);
    return result < 0 ? result
                      : fs_rename(replayer->fs, place.directory, place.name, replayer->holding,
                                  name.text, RENAME_NOREPLACE, &(uint64_t){0});
}

static int vacate(struct replayer *replayer, const struct choice *choice)
{
    const struct fs_difference *item = choice->difference;
    bool is_directory = S_ISDIR(item->old.mode);
    if (!vacates_a_name(item) || choice->keeps_source || (is_directory && item->letter == 'R'))
        return 0;
    struct place place;
    int result = find_place(replayer, replayer->views.old, item->path, &place);
    return result < 0 ? result : remove_name(replayer, place, is_directory);
}

static int place_directory(struct replayer *replayer, const struct fs_difference *item,
                           struct place place)
{
    struct fs_attr attr = {.ino = FS_ROOT};
    int result = 0;
    if (item->letter == 'R')
        return fs_rename(replayer->fs, in_target(replayer, replayer->holding),
                         name_of_number("", item->new.ino).text, place.directory.ino, place.name,
                         RENAME_NOREPLACE, &(uint64_t){0});
    if (item->letter == 'A')
        result = create_at(replayer, item->new.ino, place, &attr);
    else if (item->new.ino != FS_ROOT)
        result = fs_lookup(replayer->fs, place.directory, place.name, &attr);
    return result < 0 ? result
                      : buffer_append(&replayer->directories,
                                      &(struct counterpart){item->new.ino, attr.ino},
                                      sizeof(struct counterpart));
}

static int compare_counterparts(const void *a, const void *b)
{
    return compare_u64(((const struct counterpart *)a)->from,
                       ((const struct counterpart *)b)->from);
}

/* Returns the target's file for one of the new view, or 0 if it has none yet. */
static uint64_t find_counterpart(const struct replayer *replayer, uint64_t from)
{
    struct counterpart *const *found =
        tfind(&(struct counterpart){.from = from}, &replayer->files, compare_counterparts);
    return found ? (*found)->to : 0;
}

static int add_counterpart(struct replayer *replayer, uint64_t from, uint64_t to)
{
    struct counterpart *pair = malloc(sizeof *pair);
    if (pair)
        *pair = (struct counterpart){from, to};
    if (pair && tsearch(pair, &replayer->files, compare_counterparts))
        return 0;
    free(pair);
    return -ENOMEM;
}

/* Gives the target's file the content and the attributes of the new view's, and remembers the pair.
 */
static int fill_file(struct replayer *replayer, const struct fs_difference *item, uint64_t ino)
{
    struct fs_ref from = in_new(replayer, item->new.ino);
    struct fs_ref to = in_target(replayer, ino);
    if (add_counterpart(replayer, from.ino, ino) < 0)
        return -ENOMEM;
    int result = ino != from.ino ? 1 : copy_is_needed(replayer->fs, from, to, true);
    if (result > 0 && S_ISREG(item->new.mode) &&
        (result = copy_content(replayer->fs, from, to)) == 0)
        result = 1;
    if (result > 0)
        result = copy_attributes(replayer->fs, from, to);
    return result < 0 ? result : buffer_append(&replayer->changed, &ino, sizeof ino);
}

static int place_file(struct replayer *replayer, const struct fs_difference *item,
                      struct place place)
{
    uint64_t known = find_counterpart(replayer, item->new.ino);
    uint64_t ino = known != 0 ? known : can_reuse(replayer, item->new.ino) ? item->new.ino : 0;
    struct fs_attr present = {0};
    int result =
        item->letter == 'M' ? fs_lookup(replayer->fs, place.directory, place.name, &present) : 0;
    if (result == 0 && present.ino != 0 && present.ino != ino)
        result = remove_name(replayer, place, false);
    if (result == 0 && ino == 0)
        result = create_at(replayer, item->new.ino, place, &present);
    else if (result == 0 && present.ino != ino)
        result = fs_link(replayer->fs, place.directory, place.name, ino, &present);
    return result < 0 || known != 0 ? result : fill_file(replayer, item, present.ino);
}

/* Sorts by destination. A file that has moved and changed is moved first. */
static int compare_arrivals(const void *left, const void *right)
{
    const struct fs_difference *a = left;
    const struct fs_difference *b = right;
    int order = strcmp(destination_of(a), destination_of(b));
    return order != 0 ? order : (a->letter == 'M') - (b->letter == 'M');
}

/* If the files are to get the present mtime, one that differs only in that is already right. One
 * with another inode can stand for the new view's, unless either inode is needed elsewhere. Returns
 * 1 if the difference needs placing, 0 if not, or an error. */
static int needs_placing(struct replayer *replayer, const struct fs_difference *item)
{
    struct fs_attr elsewhere;
    if (replayer->is_exact || !fs_difference_is_only_in_time(item))
        return item->letter != 'D';
    if (item->old.ino == item->new.ino)
        return 0;
    if (can_reuse(replayer, item->new.ino) || find_counterpart(replayer, item->new.ino) != 0 ||
        set_has(&replayer->standing_in, item->old.ino) ||
        (fs_getattr(replayer->fs, in_new(replayer, item->old.ino), &elsewhere) == 0 &&
         elsewhere.links > 0))
        return 1;
    return set_add(&replayer->standing_in, item->old.ino) < 0
               ? -ENOMEM
               : add_counterpart(replayer, item->new.ino, item->old.ino);
}

static int place_all(struct replayer *replayer, struct buffer *arrivals)
{
    struct fs_difference *all = arrivals->data;
    size_t count = arrivals->length / sizeof *all;
    if (count > 1)
        qsort(all, count, sizeof *all, compare_arrivals);
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        struct place place;
        result = find_place(replayer, replayer->views.target, destination_of(&all[i]), &place);
        if (result == 0)
            result =
                (S_ISDIR(all[i].new.mode) ? place_directory : place_file)(replayer, &all[i], place);
    }
    return result;
}

/* Directories get their attributes last, so that new files inherit nothing and move no mtime. */
static int finish_directories(struct replayer *replayer)
{
    const struct counterpart *all = replayer->directories.data;
    int result = 0;
    for (size_t i = 0; i < replayer->directories.length / sizeof *all && result == 0; i++) {
        result = copy_attributes(replayer->fs, in_new(replayer, all[i].from),
                                 in_target(replayer, all[i].to));
        if (result == 0)
            result = buffer_append(&replayer->changed, &all[i].to, sizeof all[i].to);
    }
    return result;
}

static int run_phases(struct replayer *replayer, struct buffer *arrivals)
{
    const struct choice *all = replayer->selection->choices.data;
    size_t count = replayer->selection->choices.length / sizeof *all;
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        const struct fs_difference *item = all[i].difference;
        result = all[i].is_chosen ? needs_placing(replayer, item) : 0;
        if (result > 0 && (result = hold(replayer, item)) == 0)
            result = buffer_append(arrivals, item, sizeof *item);
    }
    for (size_t i = count; i-- > 0 && result == 0;)
        if (all[i].is_chosen)
            result = vacate(replayer, &all[i]);
    if (result == 0)
        result = place_all(replayer, arrivals);
    if (result == 0 && replayer->holding != 0)
        result = remove_holding(replayer);
    return result < 0 ? result : finish_directories(replayer);
}

int replay(struct fs *fs, struct replay_views views, const struct selection *selection,
           bool is_exact)
{
    struct replayer replayer = {
        .fs = fs, .views = views, .selection = selection, .is_exact = is_exact};
    struct buffer arrivals = {0};
    int result = run_phases(&replayer, &arrivals);
    if (result == 0 && !is_exact)
        result = renew_mtimes(fs, views.target, &replayer.changed);
    tdestroy(replayer.files, free);
    set_free(&replayer.standing_in);
    buffer_free(&arrivals);
    buffer_free(&replayer.held);
    buffer_free(&replayer.directories);
    buffer_free(&replayer.changed);
    return result;
}
