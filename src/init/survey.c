#include "src/init/survey.h"

#include "base/arith.h"
#include "base/console.h"
#include "base/path.h"
#include "base/set.h"
#include "log/log.h"
#include "src/cli/size.h"

#include <errno.h>
#include <fts.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

/* What a store takes beyond its data, which is assumed not to compress: a share for parity and
 * checksums, records for each file, and the segments that it keeps ready. */
#define OVERHEAD_DIVISOR 5
#define FILE_BYTES 2048
#define FIXED_BYTES (32 * MIB)

/* The tally of a directory that is being walked. */
struct tally {
    uint64_t bytes;
    struct survey_part heaviest; /* what stands for its largest subdirectory */
};

struct walk {
    const char *directory;
    const struct path_filter *excluded;
    struct survey *survey;
    struct buffer tallies; /* one for each level, down to the present directory */
    struct set linked;     /* the files with several names that have been counted */
    dev_t device;
    struct progress progress;
};

/* Takes over the part's path. */
static void rank(struct survey *survey, struct survey_part part)
{
    for (size_t i = 0; i < SURVEY_LARGEST; i++) {
        struct survey_part other = survey->largest[i];
        if (part.bytes > other.bytes) {
            survey->largest[i] = part;
            part = other;
        }
    }
    free(part.path);
}

static struct tally *innermost(const struct walk *walk)
{
    return (struct tally *)walk->tallies.data + walk->tallies.length / sizeof(struct tally) - 1;
}

/* A subdirectory that has four fifths of a directory stands for it, so that the advice names
 * web/node_modules and not web. */
static void leave_directory(struct walk *walk, const FTSENT *item)
{
    struct tally own = *innermost(walk);
    walk->tallies.length -= sizeof own;
    struct survey_part part = own.heaviest;
    if (!part.path || part.bytes < own.bytes - own.bytes / 5) {
        free(part.path);
        part = (struct survey_part){strdup(item->fts_path), own.bytes};
    }
    struct tally *parent = innermost(walk);
    parent->bytes += own.bytes;
    if (item->fts_level == 1) {
        rank(walk->survey, part);
    } else if (part.bytes > parent->heaviest.bytes) {
        free(parent->heaviest.path);
        parent->heaviest = part;
    } else {
        free(part.path);
    }
}

static int count_file(struct walk *walk, const FTSENT *item)
{
    const struct stat *status = item->fts_statp;
    int is_new = status->st_nlink > 1 ? set_add(&walk->linked, status->st_ino) : 1;
    if (is_new <= 0)
        return is_new;
    uint64_t bytes = min_u64((uint64_t)status->st_size, (uint64_t)status->st_blocks * S_BLKSIZE);
    walk->survey->total.bytes += bytes;
    walk->progress.done.bytes += bytes;
    innermost(walk)->bytes += bytes;
    if (item->fts_level == 1 && bytes > walk->survey->largest[SURVEY_LARGEST - 1].bytes)
        rank(walk->survey, (struct survey_part){strdup(item->fts_path), bytes});
    return 0;
}

/* A directory whose fts_number is set has a tally. */
static int visit(struct walk *walk, FTS *tree, FTSENT *item)
{
    if (item->fts_number != 0 && item->fts_level > FTS_ROOTLEVEL)
        leave_directory(walk, item);
    if (item->fts_number != 0 || item->fts_info == FTS_DP || item->fts_info == FTS_NS ||
        item->fts_info == FTS_ERR)
        return 0;
    if (item->fts_level == FTS_ROOTLEVEL)
        walk->device = item->fts_statp->st_dev;
    else if ((item->fts_info == FTS_D && item->fts_statp->st_dev != walk->device) ||
             path_filter_excludes(walk->excluded, path_within(item->fts_path, walk->directory) + 1))
        return fts_set(tree, item, FTS_SKIP) < 0 ? -errno : 0;
    walk->survey->total.files++;
    if (item->fts_info != FTS_D)
        return item->fts_info == FTS_F ? count_file(walk, item) : 0;
    item->fts_number = 1;
    progress_add(&walk->progress,
                 (struct amount){.files = walk->survey->total.files - walk->progress.done.files});
    return buffer_append(&walk->tallies, &(struct tally){0}, sizeof(struct tally));
}

int survey_take(const char *directory, const struct path_filter *excluded, struct survey *survey)
{
    struct walk walk = {
        .directory = directory, .excluded = excluded, .survey = survey, .progress.verb = "found"};
    *survey = (struct survey){0};
    FTS *tree = fts_open((char *[]){strdupa(directory), NULL}, FTS_PHYSICAL, NULL);
    if (!tree)
        return -errno;
    int result = 0;
    for (FTSENT *item; result == 0 && (item = fts_read(tree));)
        result = visit(&walk, tree, item);
    fts_close(tree);
    for (; walk.tallies.length > 0; walk.tallies.length -= sizeof(struct tally))
        free(innermost(&walk)->heaviest.path);
    buffer_free(&walk.tallies);
    set_free(&walk.linked);
    return result;
}

void survey_free(struct survey *survey)
{
    for (size_t i = 0; i < SURVEY_LARGEST; i++)
        free(survey->largest[i].path);
}

void survey_suggest_exclusions(const struct survey *survey)
{
    fputs("Free some space, or name another disk with --store PATH.", stderr);
    fputs(survey->largest[0].path ? " Or leave out some of the largest:\n" : "\n", stderr);
    for (size_t i = 0; i < SURVEY_LARGEST; i++)
        if (survey->largest[i].path)
            fprintf(stderr, "  %10s  --exclude %s\n", size_format(survey->largest[i].bytes).text,
                    path_as_word(survey->largest[i].path).text);
}

bool survey_check_room(const struct survey *survey, const char *directory, const char *store)
{
    struct statvfs host;
    if (statvfs(store, &host) < 0 || host.f_blocks == 0)
        return true;
    uint64_t free_bytes = host.f_bavail * host.f_frsize;
    uint64_t margin = log_host_margin(host.f_blocks * host.f_frsize);
    uint64_t needed = survey->total.bytes + survey->total.bytes / OVERHEAD_DIVISOR +
                      survey->total.files * FILE_BYTES + FIXED_BYTES;
    if (needed + margin <= free_bytes)
        return true;
    console_error(directory,
                  "its copy would leave the disk short of space: it needs up to %s, the disk has "
                  "%s free, and %s should stay free",
                  size_format(needed).text, size_format(free_bytes).text, size_format(margin).text);
    survey_suggest_exclusions(survey);
    return false;
}
