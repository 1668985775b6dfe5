/* The second pass of a scan. It goes from the top down, so each directory has its final place
 * before anything is moved into it. Names are removed last, when all that has moved is out of them.
 *
 * A file that the host has replaced, as editors do, keeps its inode in the store if no other name
 * still has that. So only the blocks that differ take space. */
#include "track/scan/import.h"
#include "track/scan/scan.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct recording {
    struct scan *scan;
    struct fs *fs;
    struct visit *visit;
    int directory;       /* its handle, or an error if it is out of reach by now */
    struct buffer stale; /* the names to remove, for fs_changes_next_name() */
    uint64_t set_aside;  /* counts the names that were in the way */
};

static int note_renamed(struct recording *work, uint64_t directory)
{
    struct known *known = index_get(work->scan->index, directory);
    int result =
        known ? buffer_append(&work->scan->renamed, &known, sizeof(struct known *)) : -ENOMEM;
    return result < 0 ? result : scan_begin_writing(work->scan);
}

static int note_stale(struct recording *work, const char *name)
{
    int result = buffer_append(&work->stale, &work->visit->known->ino, sizeof(uint64_t));
    return result < 0 ? result : buffer_append_text(&work->stale, name);
}

/* Frees a name in the visited directory. What it led to may yet be needed elsewhere. */
static int set_aside(struct recording *work, const char *name)
{
    uint64_t directory = work->visit->known->ino;
    char aside[64];
    snprintf(aside, sizeof aside, "\001vofs %" PRIu64 " %" PRIu64, work->scan->view.number,
             work->set_aside++);
    int result = fs_rename(work->fs, (struct fs_ref){work->scan->view, directory}, name, directory,
                           aside, RENAME_NOREPLACE, &(uint64_t){0});
    return result == -ENOENT ? 0 : result < 0 ? result : note_stale(work, aside);
}

static int move_directory(struct recording *work, const struct sighting *sighting)
{
    struct view_id view = work->scan->view;
    struct buffer names = {0};
    uint64_t parent;
    const char *name;
    int result = fs_list_names(work->fs, (struct fs_ref){view, sighting->known->ino}, &names);
    if (result == 0)
        result = fs_changes_next_name(&names, &(size_t){0}, &parent, &name)
                     ? note_renamed(work, parent)
                     : -EBADMSG;
    if (result == 0) {
        index_unsettle(work->scan->index, index_find(work->scan->index, parent));
        result = fs_rename(work->fs, (struct fs_ref){view, parent}, name, work->visit->known->ino,
                           sighting->name, RENAME_NOREPLACE, &(uint64_t){0});
    }
    buffer_free(&names);
    return result;
}

/* Has the sighting's name lead to its inode, or to a new one if it has none. */
static int attach(struct recording *work, struct sighting *sighting, const struct known *prior,
                  int file)
{
    uint64_t directory = work->visit->known->ino;
    int result = note_renamed(work, directory);
    if (result == 0 && prior)
        result = set_aside(work, sighting->name);
    if (result < 0)
        return result;
    if (!sighting->known)
        return import_new(work->scan, directory, sighting, file);
    if (S_ISDIR(sighting->stat.mode))
        return move_directory(work, sighting);
    return fs_link(work->fs, (struct fs_ref){work->scan->view, directory}, sighting->name,
                   sighting->known->ino, &(struct fs_attr){0});
}

/* Opens the sighting's file, and takes its attributes anew. Fails with -ENOENT if that is another
 * file by now, unless it is plainly the same one saved again. */
static int open_sighting(const struct recording *work, struct sighting *sighting)
{
    struct host *host = work->scan->copier->host;
    struct host_stat stat;
    int file = work->directory < 0
                   ? work->directory
                   : host->ops->open(host, (struct host_name){work->directory, sighting->name},
                                     sighting->stat.mode & S_IFMT, &stat);
    if (file < 0)
        return file;
    bool is_saved_again =
        stat.links == 1 && sighting->stat.links == 1 && !index_find_host(work->scan->index, &stat);
    if (!host_id_equals(stat.id, sighting->stat.id) && !is_saved_again) {
        host->ops->close(host, file);
        return -ENOENT;
    }
    sighting->stat = stat;
    return file;
}

/* Chooses the inode for a sighting: the one with its id, or else the one that had its name. */
static int choose_inode(struct recording *work, struct sighting *sighting, struct known *prior,
                        int file)
{
    struct index *index = work->scan->index;
    int fits = sighting->known ? import_fits(work->scan, sighting->known->ino, sighting, file) : 0;
    if (fits != 0)
        return fits < 0 ? fits : 0;
    if (sighting->known)
        index_set(index, sighting->known, &(struct host_stat){0}, false);
    fits = prior && prior->seen != index->scan ? import_fits(work->scan, prior->ino, sighting, file)
                                               : 0;
    sighting->known = fits == 1 ? prior : NULL;
    return fits < 0 ? fits : 0;
}

static bool needs_reading(const struct index *index, const struct sighting *sighting)
{
    const struct known *known = sighting->known;
    return !sighting->is_outside && !S_ISDIR(sighting->stat.mode) &&
           (!known || (known->read != index->scan && !known_is_unchanged(known, &sighting->stat)));
}

static int record_sighting(struct recording *work, struct sighting *sighting)
{
    struct index *index = work->scan->index;
    struct host *host = work->scan->copier->host;
    struct known *prior = known_child(work->visit->known, sighting->name);
    /* Another link of the file may have been given a new inode since the survey. */
    if (!sighting->is_outside && !S_ISDIR(sighting->stat.mode))
        sighting->known = index_find_host(index, &sighting->stat);
    bool reads = needs_reading(index, sighting);
    int file = reads ? open_sighting(work, sighting) : -ENOENT;
    if (file < 0 && !is_out_of_reach(file))
        return file;
    bool is_missed = reads && file < 0;
    work->visit->is_incomplete |= is_missed;
    int result = choose_inode(work, sighting, prior, file);
    sighting->is_gone = is_missed && !sighting->known;
    if (result == 0 && !sighting->is_gone && (!prior || sighting->known != prior))
        result = attach(work, sighting, prior, file);
    if (result == 0 && !sighting->is_gone) {
        sighting->known->seen = index->scan;
        sighting->known->is_outside = sighting->is_outside;
        if (sighting->is_outside) /* a placeholder remembers only the type */
            sighting->known->host.mode = sighting->stat.mode;
        if (is_missed)
            index_unsettle(index, sighting->known);
        if (file >= 0)
            result = import_file(work->scan, sighting, file);
    }
    if (file >= 0)
        host->ops->close(host, file);
    return result;
}

/* Notes the names of the live tree that the host lacks. Both lists are sorted. */
static int note_missing(struct recording *work)
{
    const struct visit *visit = work->visit;
    const struct child *children = visit->known->children.data;
    const struct sighting *sightings = visit->sightings.data;
    size_t count = visit->sightings.length / sizeof *sightings;
    size_t next = 0;
    int result = 0;
    for (size_t i = 0; i < visit->known->children.length / sizeof *children && result == 0; i++) {
        while (next < count && strcmp(sightings[next].name, children[i].name) < 0)
            next++;
        if (next == count || sightings[next].is_gone ||
            strcmp(sightings[next].name, children[i].name) != 0)
            result = note_stale(work, children[i].name);
    }
    return result;
}

/* Opens the visited directory and reads its xattrs, unless it has left its path. */
static int open_visit(struct recording *work)
{
    const struct copier *copier = work->scan->copier;
    struct visit *visit = work->visit;
    struct host_stat stat;
    work->directory = path_open(copier->host, work->scan->top, visit->path, S_IFDIR, &stat);
    if (work->directory >= 0 && !host_id_equals(stat.id, visit->stat.id)) {
        copier->host->ops->close(copier->host, work->directory);
        work->directory = -ENOENT;
    }
    visit->has_xattrs = work->directory >= 0;
    visit->is_incomplete |= !visit->has_xattrs;
    if (work->directory < 0)
        return is_out_of_reach(work->directory) ? 0 : work->directory;
    return xattrs_from_host(copier, work->directory, &visit->xattrs);
}

static int record_visit(struct recording *work, struct visit *visit)
{
    struct scan *scan = work->scan;
    work->visit = visit;
    if (!visit->known)
        visit->known = visit->self->known;
    int result = open_visit(work);
    if (result == 0) {
        result = index_list(scan->index, visit->known);
        result = result == -ESTALE ? 0 : result; /* the live tree lacks a new directory */
    }
    struct sighting *sightings = visit->sightings.data;
    for (size_t i = 0; i < visit->sightings.length / sizeof *sightings && result == 0; i++) {
        if (sightings[i].is_unchanged || sightings[i].is_gone ||
            (result = record_sighting(work, &sightings[i])) == 0)
            continue;
        char *path = child_path(visit->path, sightings[i].name);
        blame_path(scan->culprit, path ? path : visit->path, result);
        free(path);
    }
    if (work->directory >= 0)
        scan->copier->host->ops->close(scan->copier->host, work->directory);
    return blame_path(scan->culprit, visit->path, result < 0 ? result : note_missing(work));
}

/* Removes a name and all below it, unless it is a directory that has been moved away. */
static int remove_tree(struct recording *work, uint64_t parent, const char *name)
{
    struct fs_ref directory = {work->scan->view, parent};
    struct buffer children = {0};
    struct fs_attr attr;
    uint64_t ino;
    const char *child;
    int result = fs_lookup(work->fs, directory, name, &attr);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    if (S_ISDIR(attr.mode))
        result = list_children(work->fs, (struct fs_ref){directory.view, attr.ino}, &children);
    for (size_t at = 0; result == 0 && fs_changes_next_name(&children, &at, &ino, &child);)
        result = remove_tree(work, attr.ino, child);
    buffer_free(&children);
    return result < 0 ? result
                      : fs_remove(work->fs, directory, name, S_ISDIR(attr.mode), &(uint64_t){0});
}

int scan_record(struct scan *scan)
{
    struct recording work = {.scan = scan, .fs = scan->copier->fs};
    struct visit **visits = scan->visits.data;
    size_t count = scan->visits.length / sizeof(struct visit *);
    uint64_t directory;
    const char *name;
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = visits[i] ? record_visit(&work, visits[i]) : 0;
    for (size_t at = 0; result == 0 && fs_changes_next_name(&work.stale, &at, &directory, &name);)
        if ((result = note_renamed(&work, directory)) == 0)
            result = remove_tree(&work, directory, name);
    for (size_t i = 0; i < count && result == 0; i++)
        result = visits[i]
                     ? blame_path(scan->culprit, visits[i]->path, import_directory(scan, visits[i]))
                     : 0;
    buffer_free(&work.stale);
    return result;
}

void scan_settle(struct scan *scan)
{
    struct known **renamed = scan->renamed.data;
    for (size_t i = 0; i < scan->renamed.length / sizeof(struct known *); i++)
        known_drop_listing(renamed[i]);
    if (scan->renamed.length > 0)
        index_sweep(scan->index);
    index_save(scan->index, scan->begun_ns);
}
