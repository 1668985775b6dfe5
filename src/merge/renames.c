#include "src/merge/renames.h"

#include "base/arith.h"
#include "src/git/text.h"
#include "src/merge/content.h"

#include <string.h>

enum {
    LIKENESS_MIN = 50, /* in percent, as in git */
    /* The search ends after so much reading, in which a small file counts as SMALL_FILE_BYTES. */
    COMPARED_BYTES_MAX = 256 << 20,
    SMALL_FILE_BYTES = 16 << 10,
};

static bool is_in_git(const char *path)
{
    return strncmp(path, ".git/", strlen(".git/")) == 0 || strstr(path, "/.git/");
}

static void list_files(struct renames *renames)
{
    struct plan *plan = &renames->session->plan;
    const struct differences *changes = session_changes(renames->session);
    for (size_t i = 0; changes && i < 2; i++) {
        for (size_t k = 0; k < changes[i].count; k++) {
            const struct difference *item = &changes[i].items[k];
            if ((item->letter != 'A' && item->letter != 'D') || is_in_git(item->path))
                continue;
            enum fs_side side = item->letter == 'D' ? SIDE_BASE
                                : i == 0            ? SIDE_TRANSACTION
                                                    : SIDE_LIVE;
            struct version file = version_at(plan, (struct fs_place){side, item->path});
            if (S_ISREG(file.status.st_mode) && file.status.st_size > 0 &&
                file.status.st_size <= TEXT_BYTES_MAX)
                plan_check(plan, buffer_append(side == SIDE_BASE ? &renames->deleted[i]
                                                                 : &renames->added[i],
                                               &file, sizeof file));
        }
    }
    renames->is_listed = true;
}

static int likeness_to(struct renames *renames, const struct buffer *bytes,
                       const struct version *other)
{
    size_t size = (size_t)other->status.st_size;
    if (min_u64(size, bytes->length) * 100 < max_u64(size, bytes->length) * LIKENESS_MIN)
        return 0;
    struct buffer other_bytes = {0};
    renames->compared_bytes += max_u64(size, SMALL_FILE_BYTES);
    int result = version_read(&renames->session->plan, other, &other_bytes);
    if (result == 0)
        result = size == bytes->length && other_bytes.length == size &&
                         memcmp(bytes->data, other_bytes.data, size) == 0
                     ? 101 /* above any two that differ */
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
    bool is_read = version_read(&renames->session->plan, file, &bytes) == 0;
    for (size_t i = 0;
         is_read && i < list->length / sizeof *all && renames->compared_bytes < COMPARED_BYTES_MAX;
         i++) {
        int score = 2 * likeness_to(renames, &bytes, &all[i]) +
                    (strcmp(basename(file->place.path), basename(all[i].place.path)) == 0);
        if (score >= best_score)
            best = score > best_score ? &all[i] : NULL;
        best_score = score > best_score ? score : best_score;
    }
    buffer_free(&bytes);
    return renames->compared_bytes < COMPARED_BYTES_MAX ? best : NULL;
}

/* The likeness must hold both ways. Otherwise the edit to a deleted file could land in the new copy
 * of another that looked like it. */
const char *renames_follow(struct renames *renames, enum fs_side side, const char *path)
{
    struct version old = version_at(&renames->session->plan, (struct fs_place){SIDE_BASE, path});
    if (!S_ISREG(old.status.st_mode) || old.status.st_size == 0 ||
        renames->compared_bytes >= COMPARED_BYTES_MAX)
        return NULL;
    if (!renames->is_listed)
        list_files(renames);
    const struct version *new =
        find_likest(renames, &old, &renames->added[side - SIDE_TRANSACTION]);
    const struct version *origin =
        new ? find_likest(renames, new, &renames->deleted[side - SIDE_TRANSACTION]) : NULL;
    return origin && strcmp(origin->place.path, path) == 0 ? new->place.path : NULL;
}

void renames_free(struct renames *renames)
{
    for (size_t i = 0; i < COUNT_OF(renames->added); i++) {
        buffer_free(&renames->deleted[i]);
        buffer_free(&renames->added[i]);
    }
}
