#include "src/merge/renames.h"

#include "base/arith.h"
#include "src/git/text.h"
#include "src/merge/content.h"

#include <string.h>

enum {
    LIKENESS_MIN = 50, /* in percent, as in git */
    IDENTICAL = 101,   /* above any two that differ */
    /* The search ends after so much reading, in which a small file counts as SMALL_FILE_BYTES. */
    COMPARED_BYTES_MAX = 256 << 20,
    SMALL_FILE_BYTES = 16 << 10,
};

static bool is_in_git(const char *path)
{
    return strncmp(path, ".git/", strlen(".git/")) == 0 || strstr(path, "/.git/");
}

static bool can_be_followed(const struct version *file)
{
    return (S_ISREG(file->status.st_mode) || S_ISLNK(file->status.st_mode)) &&
           file->status.st_size > 0 && file->status.st_size <= TEXT_BYTES_MAX;
}

static void list_files(struct renames *renames)
{
    struct plan *plan = &renames->session->plan;
    const struct differences *changes = session_changes(renames->session);
    for (size_t i = 0; changes && i < 2; i++) {
        for (size_t k = 0; k < changes[i].count; k++) {
            const struct fs_difference *item = &changes[i].items[k];
            if (item->new_path)
                plan_check(plan, buffer_append(&renames->moved[i], item, sizeof *item));
            if ((item->letter != 'A' && item->letter != 'D') || is_in_git(item->path))
                continue;
            enum fs_side side = item->letter == 'D' ? SIDE_BASE
                                : i == 0            ? SIDE_TRANSACTION
                                                    : SIDE_LIVE;
            struct version file = version_at(plan, (struct fs_place){side, item->path});
            if (can_be_followed(&file))
                plan_check(plan, buffer_append(side == SIDE_BASE ? &renames->deleted[i]
                                                                 : &renames->added[i],
                                               &file, sizeof file));
        }
    }
    renames->is_listed = true;
}

/* `bytes` is the content of `file`. A link is only like one with the same target, as in git. */
static int likeness_to(struct renames *renames, const struct version *file,
                       const struct buffer *bytes, const struct version *other)
{
    size_t size = (size_t)other->status.st_size;
    if (S_ISLNK(file->status.st_mode) && S_ISLNK(other->status.st_mode))
        renames->compared_bytes += SMALL_FILE_BYTES;
    if (S_ISLNK(file->status.st_mode) || S_ISLNK(other->status.st_mode))
        return versions_have_same_content(&renames->session->plan, file, other) > 0 ? IDENTICAL : 0;
    if (min_u64(size, bytes->length) * 100 < max_u64(size, bytes->length) * LIKENESS_MIN)
        return 0;
    struct buffer other_bytes = {0};
    renames->compared_bytes += max_u64(size, SMALL_FILE_BYTES);
    int result = version_read(&renames->session->plan, other, &other_bytes);
    if (result == 0)
        result = size == bytes->length && other_bytes.length == size &&
                         memcmp(bytes->data, other_bytes.data, size) == 0
                     ? IDENTICAL
                     : text_similarity(bytes, &other_bytes);
    buffer_free(&other_bytes);
    return result;
}

/* Returns the file of the list that is most like this one, or NULL if none is like it, if two are
 * equally so, or if the search could not be finished. One with the same last name wins a tie. */
static const struct version *find_likest(struct renames *renames, const struct version *file,
                                         const struct buffer *list)
{
    const struct version *all = list->data;
    const struct version *best = NULL;
    struct buffer bytes = {0};
    int best_score = 2 * LIKENESS_MIN - 1;
    bool is_read =
        S_ISLNK(file->status.st_mode) || version_read(&renames->session->plan, file, &bytes) == 0;
    for (size_t i = 0;
         is_read && i < list->length / sizeof *all && renames->compared_bytes < COMPARED_BYTES_MAX;
         i++) {
        int score = 2 * likeness_to(renames, file, &bytes, &all[i]) +
                    (strcmp(basename(file->place.path), basename(all[i].place.path)) == 0);
        if (score >= best_score)
            best = score > best_score ? &all[i] : NULL;
        best_score = score > best_score ? score : best_score;
    }
    buffer_free(&bytes);
    return renames->compared_bytes < COMPARED_BYTES_MAX ? best : NULL;
}

/* Finds the file's counterpart in the list `others`. The likeness must hold both ways. Otherwise
 * the edit to a deleted file could land in the new copy of another that looked like it. */
static const char *find_counterpart(struct renames *renames, struct fs_place place,
                                    const struct buffer *own, const struct buffer *others)
{
    if (others->length == 0 || renames->compared_bytes >= COMPARED_BYTES_MAX)
        return NULL;
    struct version file = version_at(&renames->session->plan, place);
    const struct version *other =
        can_be_followed(&file) ? find_likest(renames, &file, others) : NULL;
    const struct version *back = other ? find_likest(renames, other, own) : NULL;
    return back && strcmp(back->place.path, place.path) == 0 ? other->place.path : NULL;
}

const char *renames_follow(struct renames *renames, enum fs_side side, const char *path)
{
    size_t i = side - SIDE_TRANSACTION;
    if (!renames->is_listed)
        list_files(renames);
    return is_in_git(path) ? NULL
                           : find_counterpart(renames, (struct fs_place){SIDE_BASE, path},
                                              &renames->deleted[i], &renames->added[i]);
}

const char *renames_trace_back(struct renames *renames, enum fs_side side, const char *path)
{
    size_t i = side - SIDE_TRANSACTION;
    if (!renames->is_listed)
        list_files(renames);
    const struct fs_difference *moved = renames->moved[i].data;
    for (size_t k = 0; k < renames->moved[i].length / sizeof *moved; k++)
        if (strcmp(moved[k].new_path, path) == 0)
            return moved[k].path;
    return find_counterpart(renames, (struct fs_place){side, path}, &renames->added[i],
                            &renames->deleted[i]);
}

void renames_free(struct renames *renames)
{
    for (size_t i = 0; i < COUNT_OF(renames->added); i++) {
        buffer_free(&renames->deleted[i]);
        buffer_free(&renames->added[i]);
        buffer_free(&renames->moved[i]);
    }
}
