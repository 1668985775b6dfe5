/* The first pass of a scan. It reads no content and writes nothing. */
#include "track/scan/scan.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static void visit_free(struct visit *visit)
{
    if (!visit)
        return;
    buffer_free(&visit->names);
    buffer_free(&visit->sightings);
    buffer_free(&visit->xattrs);
    free(visit->path);
    free(visit);
}

void scan_end(struct scan *scan)
{
    struct visit **visits = scan->visits.data;
    for (size_t i = 0; i < scan->visits.length / sizeof(struct visit *); i++)
        visit_free(visits[i]);
    buffer_free(&scan->visits);
    buffer_free(&scan->renamed);
}

static int compare_sightings(const void *a, const void *b)
{
    return strcmp(((const struct sighting *)a)->name, ((const struct sighting *)b)->name);
}

/* Adds a sighting for each name of a directory that has not changed, without asking the host. Until
 * it is looked at, a sighting's `known` is what the live tree has under its name. */
static int recall_names(struct visit *visit)
{
    const struct child *children = visit->known->children.data;
    size_t count = visit->known->children.length / sizeof *children;
    struct sighting *sightings =
        count > 0 ? buffer_extend(&visit->sightings, count * sizeof *sightings) : NULL;
    for (size_t i = 0; i < count && sightings; i++)
        sightings[i] = (struct sighting){.name = children[i].name, .known = children[i].known};
    return count > 0 && !sightings ? -ENOMEM : 0;
}

/* Does the same with the host's listing, which may repeat a name that is being renamed. */
static int list_names(const struct scan *scan, struct visit *visit, int directory)
{
    struct host *host = scan->copier->host;
    int result = host->ops->list(host, directory, &visit->names);
    const char *names = visit->names.data;
    for (size_t at = 0; at < visit->names.length && result == 0; at += strlen(names + at) + 1) {
        struct sighting sighting = {.name = names + at,
                                    .known = visit->known ? known_child(visit->known, names + at)
                                                          : NULL};
        if (visit->path[0] != '\0' || strcmp(sighting.name, FS_CONTROL_NAME) != 0)
            result = buffer_append(&visit->sightings, &sighting, sizeof sighting);
    }
    struct sighting *all = visit->sightings.data;
    size_t count = visit->sightings.length / sizeof *all;
    size_t kept = 0;
    if (count > 1)
        qsort(all, count, sizeof *all, compare_sightings);
    for (size_t i = 0; i < count; i++)
        if (kept == 0 || strcmp(all[kept - 1].name, all[i].name) != 0)
            all[kept++] = all[i];
    visit->sightings.length = kept * sizeof *all;
    return result;
}

/* Returns 1 if the name is outside the tree, and then lists it; or else 0 or an error. */
static int check_outside(struct scan *scan, const struct visit *visit, struct host_name name,
                         const struct sighting *sighting, bool was_readable)
{
    struct host *host = scan->copier->host;
    const struct path_filter *excluded = scan->copier->options->excluded;
    const struct host_stat *stat = &sighting->stat;
    bool is_outside =
        stat->is_mount || (!was_readable && (S_ISREG(stat->mode) || S_ISDIR(stat->mode)) &&
                           !host->ops->may_read(host, name, stat));
    if (!is_outside && (!excluded || path_filter_is_empty(excluded)))
        return 0;
    char *path = child_path(visit->path, name.name);
    int result = path ? is_outside || path_filter_excludes(excluded, path) : -ENOMEM;
    if (result == 1 && buffer_append_text(scan->outside, path) < 0)
        result = -ENOMEM;
    free(path);
    return result;
}

/* Leaves out a name that has slipped away since its directory was listed. For a directory that the
 * live tree has, it fails with -EAGAIN while there are tries left. That may only have been renamed
 * or closed for a moment, and leaving it out would record the deletion of all that is in it. */
static int lose(const struct scan *scan, struct visit *visit, struct sighting *sighting)
{
    if (sighting->known && S_ISDIR(sighting->known->host.mode) && !scan->is_last_try)
        return -EAGAIN;
    *sighting = (struct sighting){.name = sighting->name, .is_gone = true};
    visit->is_incomplete = true;
    return 0;
}

static int look_at(struct scan *scan, struct visit *visit, int directory, struct sighting *sighting)
{
    struct host *host = scan->copier->host;
    struct host_name name = {directory, sighting->name};
    struct known *prior = sighting->known;
    const struct host_stat *stat = &sighting->stat;
    int result = host->ops->stat(host, name, &sighting->stat);
    if (result < 0)
        return result == -ENOENT ? lose(scan, visit, sighting) : result;
    bool is_same = prior && known_is_unchanged(prior, stat);
    result = check_outside(scan, visit, name, sighting, is_same);
    if (result < 0)
        return result;
    sighting->is_outside = result == 1;
    if (sighting->is_outside)
        sighting->known =
            prior && prior->is_outside && S_ISDIR(prior->host.mode) == S_ISDIR(stat->mode) ? prior
                                                                                           : NULL;
    else if (!is_same)
        sighting->known = index_find_host(scan->index, stat);
    bool is_directory = S_ISDIR(stat->mode) && !sighting->is_outside;
    sighting->is_unchanged =
        prior && sighting->known == prior && (is_same || is_directory || sighting->is_outside);
    if (sighting->known && !is_directory)
        sighting->known->seen = scan->index->scan;
    return 0;
}

/* Fills in the visit. Fails with -ENOENT if the path no longer leads to that directory, or if it
 * has been met before, under the name that it had a moment ago. */
static int look_into(struct scan *scan, struct visit *visit, struct host_id id)
{
    struct host *host = scan->copier->host;
    struct known *known = visit->known;
    if (known && known->seen == scan->index->scan)
        return -ENOENT;
    int directory = host->ops->descend(host, scan->top, visit->path);
    if (directory < 0)
        return directory;
    int result = host->ops->stat(host, (struct host_name){directory, ""}, &visit->stat);
    if (result == 0 && !host_id_equals(visit->stat.id, id))
        result = -ENOENT;
    if (result == 0 && known)
        result = index_list(scan->index, known);
    if (result == 0)
        result = known && known_is_unchanged(known, &visit->stat)
                     ? recall_names(visit)
                     : list_names(scan, visit, directory);
    if (result == 0 && known)
        known->seen = scan->index->scan;
    struct sighting *sightings = visit->sightings.data;
    for (size_t i = 0; i < visit->sightings.length / sizeof *sightings && result == 0; i++) {
        result = look_at(scan, visit, directory, &sightings[i]);
        if (is_out_of_reach(result))
            result = -EAGAIN; /* some files count as seen already, so the whole scan has to fail */
    }
    host->ops->close(host, directory);
    return result;
}

static int survey(struct scan *scan, char *path, struct sighting *self);

/* Surveys the subdirectories. Returns 1 if the visit has to be recorded, 0 if not, or an error. */
static int survey_below(struct scan *scan, struct visit *visit)
{
    bool has_changed = !visit->known || !known_is_unchanged(visit->known, &visit->stat);
    struct sighting *sightings = visit->sightings.data;
    for (size_t i = 0; i < visit->sightings.length / sizeof *sightings; i++) {
        struct sighting *sighting = &sightings[i];
        int result = S_ISDIR(sighting->stat.mode) && !sighting->is_outside
                         ? survey(scan, child_path(visit->path, sighting->name), sighting)
                         : 0;
        if (result == -ENOENT)
            result = lose(scan, visit, sighting);
        if (result < 0)
            return result;
        has_changed |= !sighting->is_unchanged;
    }
    return has_changed;
}

/* Takes over the path, which may be NULL. Fails with -ENOENT if the directory is no longer there.
 */
static int survey(struct scan *scan, char *path, struct sighting *self)
{
    struct visit *visit = path ? calloc(1, sizeof *visit) : NULL;
    size_t place = scan->visits.length / sizeof(struct visit *);
    if (!visit || buffer_append(&scan->visits, &visit, sizeof(struct visit *)) < 0) {
        free(visit);
        free(path);
        return -ENOMEM;
    }
    *visit = (struct visit){.path = path, .known = self->known, .self = self->known ? NULL : self};
    int result = look_into(scan, visit, self->stat.id);
    if (result == 0)
        result = survey_below(scan, visit);
    else if (is_out_of_reach(result) && path[0] != '\0')
        result = -ENOENT;
    else
        blame_path(scan->culprit, path, result);
    if (result != 1) {
        ((struct visit **)scan->visits.data)[place] = NULL;
        visit_free(visit);
    }
    return result < 0 ? result : 0;
}

int scan_survey(struct scan *scan)
{
    struct host *host = scan->copier->host;
    struct sighting top = {.known = index_get(scan->index, FS_ROOT)};
    scan->index->scan++;
    scan->begun_ns = host->ops->now_ns(host);
    int result =
        top.known ? host->ops->stat(host, (struct host_name){scan->top, ""}, &top.stat) : -ENOMEM;
    if (result < 0)
        return result;
    if (!host_id_equals(top.known->host.id, top.stat.id))
        index_set(scan->index, top.known, &top.stat, false);
    return survey(scan, strdup(""), &top);
}
