/* Finding the last version of deleted paths, by going back through the steps of the live tree.
 *
 * The last state that has a directory may have little of it left: a restore point can fall in the
 * middle of 'rm -r', and a user may delete the files one by one. So the search goes on through the
 * earlier steps that did nothing to the directory but delete from it, unless a long pause lies
 * between. A step that also changed something there is the last one that counts. What it deleted
 * comes back only if the step is the timer's, and ended just before the deletion went on. */
#include "base/env.h"
#include "fs/diff.h"
#include "fs/files.h"
#include "fs/history.h"
#include "fs/restore.h"
#include "fs/restore/items.h"
#include "fs/views.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define LONG_PAUSE_NS (3600 * NS_PER_S)
#define SHORT_PAUSE_NS (20 * NS_PER_S)

/* A path that has been found. */
struct deletion {
    const char *path; /* owned by its item */
    size_t item;
    uint64_t ino;
    int64_t began_ns; /* the time of the earliest step of the deletion so far */
    enum {
        DELETION_SETTLED,
        DELETION_AWAITED, /* of a directory; the search has yet to reach the step that ended it */
        DELETION_GROWING, /* earlier steps may belong to it */
    } state;
    bool has_losses, has_other_changes; /* in the step that is being looked at */
};

struct glob {
    const struct path_pattern *pattern;
    bool has_matched;
};

struct search {
    struct fs *fs;
    struct fs_restore *restore;
    void *by_path;             /* a tsearch() tree of all deletions */
    struct buffer directories; /* pointers to the deletions that are not settled */
    struct buffer globs;       /* struct glob */
    struct history_step step;
    struct buffer differences; /* of the step */
};

static int compare_deletions(const void *a, const void *b)
{
    return strcmp(((const struct deletion *)a)->path, ((const struct deletion *)b)->path);
}

static struct deletion *find_exactly(const struct search *search, const char *path)
{
    struct deletion **found =
        tfind(&(struct deletion){.path = path}, &search->by_path, compare_deletions);
    return found ? *found : NULL;
}

/* Returns the deletion of the nearest directory above the path, or NULL. */
static struct deletion *find_above(const struct search *search, const char *path)
{
    struct deletion *found = NULL;
    char *part = strdupa(path);
    for (char *slash; !found && (slash = strrchr(part, '/'));) {
        *slash = '\0';
        found = find_exactly(search, part);
    }
    return found;
}

/* Adds a path as it was before the current step. With `may_grow`, a directory stays unsettled. */
static int add_deletion(struct search *search, const char *path, bool may_grow)
{
    struct fs_restore *restore = search->restore;
    struct fs_attr attr;
    size_t index = restore->items.length / sizeof(struct fs_restore_item);
    int result = fs_resolve(search->fs, search->step.before, path, &attr);
    if (result == 0)
        result = fs_restore_add(restore, path, search->step.before);
    if (result < 0)
        return result == -ENOENT ? -ESTALE : result;
    struct deletion *deletion = malloc(sizeof *deletion);
    if (deletion)
        *deletion = (struct deletion){.path = item_at(restore, index)->path,
                                      .item = index,
                                      .ino = attr.ino,
                                      .began_ns = search->step.time_ns};
    if (!deletion || !tsearch(deletion, &search->by_path, compare_deletions)) {
        free(deletion);
        return -ENOMEM;
    }
    if (!may_grow || !S_ISDIR(attr.mode))
        return 0;
    deletion->state = DELETION_AWAITED;
    return buffer_append(&search->directories, &deletion, sizeof(void *));
}

/* --- Paths as they are spelled --- */

/* Stops at the newest state that has the path. `context` is left at the oldest view after it. */
static int pass_absence(void *context, const struct view_info *view, const struct fs_attr *attr)
{
    if (attr->mode == 0)
        *(struct view_id *)context = view->id;
    return attr->mode == 0 ? 0 : attr->mode == S_IFMT ? -EBADMSG : -ECANCELED;
}

static int add_pattern(struct search *search, const struct path_pattern *pattern)
{
    struct view_id absent_since = LIVE_VIEW;
    int result = fs_resolve(search->fs, LIVE_VIEW, pattern->path, &(struct fs_attr){0});
    if (result != -ENOENT || find_exactly(search, pattern->path))
        return result == 0 ? -EEXIST : result == -ENOENT ? 0 : result;
    result = fs_path_history(search->fs, pattern->path, pass_absence, &absent_since);
    if (result == -ECANCELED)
        return fs_interval_before(search->fs, absent_since, &search->step) == 0
                   ? add_deletion(search, pattern->path, true)
                   : -ESTALE;
    if (result < 0 || pattern->glob[0] == '\0')
        return result < 0 ? result : -ENODATA;
    return buffer_append(&search->globs, &(struct glob){pattern, false}, sizeof(struct glob));
}

/* --- Globs --- */

static int add_if_matching(struct search *search, const char *path)
{
    struct glob *globs = search->globs.data;
    int result = 1;
    for (size_t i = 0; i < search->globs.length / sizeof *globs; i++) {
        if (!path_pattern_matches(globs[i].pattern, path))
            continue;
        if (result == 1)
            result = fs_resolve(search->fs, LIVE_VIEW, path, &(struct fs_attr){0});
        globs[i].has_matched |= result == -ENOENT;
    }
    if (result != -ENOENT)
        return result < 0 ? result : 0;
    return find_exactly(search, path) || find_above(search, path)
               ? 0
               : add_deletion(search, path, true);
}

/* --- Directories --- */

static void note_change(const struct search *search, const char *path, bool is_loss)
{
    struct deletion *deletion = find_exactly(search, path);
    for (deletion = deletion ? deletion : find_above(search, path); deletion;
         deletion = find_above(search, deletion->path))
        *(is_loss ? &deletion->has_losses : &deletion->has_other_changes) = true;
}

/* Adds a path that the step has deleted from a directory in which it also made other changes. */
static int add_if_just_before(struct search *search, const char *path)
{
    const struct deletion *above = find_above(search, path);
    if (!above || above->state != DELETION_GROWING || !above->has_other_changes ||
        search->step.cause != STEP_EDITS || find_exactly(search, path) ||
        above->began_ns - search->step.time_ns > SHORT_PAUSE_NS)
        return 0;
    struct view_id source = item_at(search->restore, above->item)->source;
    struct fs_attr attr;
    if (fs_resolve(search->fs, source, path, &attr) != -ENOENT)
        return 0;
    char *parent = strndupa(path, (size_t)(strrchr(path, '/') - path));
    return fs_resolve(search->fs, source, parent, &attr) == 0 && S_ISDIR(attr.mode)
               ? add_deletion(search, path, false)
               : 0;
}

static bool ends_in_step(const struct search *search, const struct deletion *deletion)
{
    return item_at(search->restore, deletion->item)->last_seen.number >= search->step.before.number;
}

/* Drops the deletions that cannot reach back to the current step, and returns whether any other
 * needs the step's differences. */
static bool prepare_directories(struct search *search)
{
    struct deletion **all = search->directories.data;
    size_t kept = 0;
    bool is_needed = false;
    for (size_t i = 0; i < search->directories.length / sizeof(void *); i++) {
        struct deletion *deletion = all[i];
        struct fs_attr attr;
        if (deletion->state == DELETION_GROWING &&
            (deletion->began_ns - search->step.time_ns > LONG_PAUSE_NS ||
             fs_resolve(search->fs, search->step.before, deletion->path, &attr) < 0 ||
             attr.ino != deletion->ino))
            deletion->state = DELETION_SETTLED;
        if (deletion->state == DELETION_SETTLED)
            continue;
        deletion->has_losses = deletion->has_other_changes = false;
        is_needed |= ends_in_step(search, deletion);
        all[kept++] = deletion;
    }
    search->directories.length = kept * sizeof(void *);
    return is_needed;
}

/* A directory that was moved away has had no losses, and is taken as it was last. */
static void extend_directories(struct search *search)
{
    struct deletion **all = search->directories.data;
    for (size_t i = 0; i < search->directories.length / sizeof(void *); i++) {
        struct deletion *deletion = all[i];
        if (!ends_in_step(search, deletion))
            continue;
        if (deletion->has_other_changes ||
            (deletion->state == DELETION_AWAITED && !deletion->has_losses)) {
            deletion->state = DELETION_SETTLED;
        } else if (deletion->has_losses) {
            deletion->state = DELETION_GROWING;
            deletion->began_ns = search->step.time_ns;
            item_at(search->restore, deletion->item)->source = search->step.before;
        }
    }
}

/* --- The search --- */

static int visit_losses(struct search *search, int (*visit)(struct search *, const char *path))
{
    struct fs_difference difference;
    int result = 0;
    for (size_t at = 0; result == 0 && fs_difference_next(&search->differences, &at, &difference);)
        result = difference.letter == 'D' ? visit(search, difference.path) : 0;
    return result;
}

static int look_at_step(struct search *search)
{
    if (!prepare_directories(search) && search->globs.length == 0)
        return 0;
    search->differences.length = 0;
    int result = fs_diff(search->fs, search->step.before, search->step.after, &search->differences);
    if (result == 0)
        result = visit_losses(search, add_if_matching);
    struct fs_difference difference;
    for (size_t at = 0;
         result == 0 && fs_difference_next(&search->differences, &at, &difference);) {
        note_change(search, difference.path, difference.letter == 'D');
        if (difference.new_path)
            note_change(search, difference.new_path, false);
    }
    if (result == 0)
        result = visit_losses(search, add_if_just_before);
    extend_directories(search);
    return result;
}

int fs_choose_deleted(struct fs *fs, const struct path_pattern *patterns, size_t count,
                      struct fs_restore *restore)
{
    struct search search = {.fs = fs, .restore = restore};
    int result = 0;
    restore->only_adds = true;
    for (size_t i = 0; i < count && result == 0; i++)
        result = items_blame(restore, patterns[i].path, add_pattern(&search, &patterns[i]));
    search.step.before = LIVE_VIEW;
    while (result == 0 && (search.globs.length > 0 || search.directories.length > 0) &&
           fs_interval_before(fs, search.step.before, &search.step) == 0)
        result = look_at_step(&search);
    const struct glob *globs = search.globs.data;
    for (size_t i = 0; i < search.globs.length / sizeof *globs && result == 0; i++)
        result = items_blame(restore, globs[i].pattern->path, globs[i].has_matched ? 0 : -ENODATA);
    tdestroy(search.by_path, free);
    buffer_free(&search.directories);
    buffer_free(&search.globs);
    buffer_free(&search.differences);
    items_sort(restore);
    return result;
}
