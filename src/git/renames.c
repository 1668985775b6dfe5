#include "src/git/renames.h"

#include "base/arith.h"
#include "src/git/objects.h"
#include "src/git/paths.h"
#include "src/git/text.h"

enum {
    SIMILARITY_MIN = 50,    /* as in git */
    COMPARISONS_MAX = 16384 /* after so many, only renames in the work tree are followed */
};

/* --- Directories --- */

/* Whether a file below the directory is in the base and not on this side, or the other way round
 * for `is_new`. */
static bool has_change_below(struct repo *repo, const struct buffer *entries, enum fs_side side,
                             const char *directory, bool is_new)
{
    const struct entry *all = entries->data;
    for (size_t i = entries_search(entries, repo_format(repo, "%s/", directory));
         i < entries->length / sizeof *all && git_path_below(directory, all[i].path); i++)
        if (all[i].versions[is_new ? side : SIDE_BASE].mode &&
            !all[i].versions[is_new ? SIDE_BASE : side].mode)
            return true;
    return false;
}

/* Lists the moves within the work tree that git has been told of, with paths from its top. */
static void list_moves(struct repo *repo, const struct merge_site *site,
                       const struct buffer *entries, struct buffer *moves)
{
    const struct directory_move *all = repo->plan->moves.data;
    for (size_t i = 0; i < repo->plan->moves.length / sizeof *all; i++) {
        struct directory_move move = {all[i].side,
                                      git_path_below(site->work[SIDE_BASE], all[i].from),
                                      git_path_below(site->work[all[i].side], all[i].to)};
        if (move.from && move.to && has_change_below(repo, entries, move.side, move.from, false) &&
            has_change_below(repo, entries, move.side, move.to, true))
            plan_check(repo->plan, buffer_append(moves, &move, sizeof move));
    }
}

static const char *rebase(struct repo *repo, const char *path, const char *from, const char *to)
{
    return repo_format(repo, "%s%s", to, path + strlen(from));
}

/* Returns where a side's file is once the moves of both sides have been made. Of two moves above a
 * file, the inner one counts. */
static const char *destination(struct repo *repo, const struct merge_site *site,
                               const struct buffer *moves, enum fs_side side, const char *path)
{
    if (side == SIDE_BASE) {
        const struct directory_move *move = git_move_above(moves, SIDE_LIVE, path, false);
        return destination(repo, site, moves, SIDE_LIVE,
                           move ? rebase(repo, path, move->from, move->to) : path);
    }
    const struct directory_move *own = git_move_above(moves, side, path, true);
    const char *origin = own ? rebase(repo, path, own->to, own->from) : path;
    const struct directory_move *other = git_move_above(moves, opposite(side), origin, false);
    const struct directory_move *rival =
        own ? git_move_above(moves, opposite(side), own->to, true) : NULL;
    /* Of two directories that were moved to one name, the loser's goes back. */
    if (rival && strcmp(rival->to, own->to) == 0 && strcmp(rival->from, own->from) != 0 &&
        plan_preference(repo->plan, site_path(repo, site, side, own->to)) == opposite(side)) {
        path = origin;
    } else if (other && own && strcmp(other->from, own->from) == 0) {
        const char *ours = side == SIDE_TRANSACTION ? own->to : other->to;
        if (plan_preference(repo->plan, site_path(repo, site, SIDE_TRANSACTION, ours)) == side)
            return path;
    } else if (own && (!other || strlen(own->from) > strlen(other->from))) {
        origin = path;
        other = git_move_above(moves, opposite(side), own->to, false);
    }
    return other ? rebase(repo, origin, other->from, other->to) : path;
}

static void follow_directories(struct repo *repo, const struct merge_site *site,
                               const struct buffer *moves, struct buffer *entries)
{
    size_t count = entries->length / sizeof(struct entry);
    for (size_t i = 0; i < count; i++) {
        for (enum fs_side side = SIDE_BASE; side <= SIDE_LIVE; side++) {
            struct entry_version *version = &((struct entry *)entries->data)[i].versions[side];
            if (version->mode == 0)
                continue;
            struct entry moved = {.path = destination(repo, site, moves, side, version->path),
                                  .has_arrived = true};
            if (strcmp(moved.path, version->path) == 0)
                continue;
            moved.versions[side] = *version;
            *version = (struct entry_version){0};
            plan_check(repo->plan, buffer_append(entries, &moved, sizeof moved));
        }
    }
    entries_sort(entries);
}

/* --- Files --- */

struct candidate {
    struct entry *entry;
    struct entry_version version;
};

struct search {
    struct repo *repo;
    const struct merge_site *site;
    const struct buffer *entries, *moves;
    /* For each side, struct candidate: the files that it has added, and that it has deleted. */
    struct buffer added[VERSIONS], deleted[VERSIONS];
    size_t comparisons;
};

/* Returns the path in the side's view to which it has renamed a file of the work tree, or NULL. */
static const char *renamed_in_work_tree(const struct search *search, enum fs_side side,
                                        const char *path)
{
    if (!search->site->work[SIDE_BASE])
        return NULL;
    const struct fs_difference *item = repo_difference_at(
        search->repo, side, site_path(search->repo, search->site, SIDE_BASE, path));
    return item && item->new_path ? git_path_below(search->site->work[side], item->new_path) : NULL;
}

/* Returns a percentage, which for the same bytes is above that of any two files that differ. */
static int similarity(struct repo *repo, const struct entry_version *a,
                      const struct entry_version *b)
{
    struct buffer texts[2] = {0};
    int result = 0;
    if (S_ISLNK(a->mode) || S_ISLNK(b->mode))
        return a->mode == b->mode && memcmp(&a->id, &b->id, sizeof a->id) == 0 ? 101 : 0;
    if (objects_read_blob(repo, &a->id, &texts[0]) && texts[0].length > 0 &&
        objects_read_blob(repo, &b->id, &texts[1]) &&
        min_u64(texts[0].length, texts[1].length) * 100 >=
            max_u64(texts[0].length, texts[1].length) * SIMILARITY_MIN)
        result =
            memcmp(&a->id, &b->id, sizeof a->id) == 0 ? 101 : text_similarity(&texts[0], &texts[1]);
    buffer_free(&texts[0]);
    buffer_free(&texts[1]);
    return result;
}

/* Returns the one candidate that is most like the file, or NULL. The same last name wins a tie. */
static const struct candidate *find_likest(struct search *search, const struct entry_version *file,
                                           const struct buffer *candidates)
{
    const struct candidate *all = candidates->data, *best = NULL;
    int best_score = 2 * SIMILARITY_MIN - 1;
    for (size_t i = 0; i < candidates->length / sizeof *all; i++) {
        const struct entry_version *other = &all[i].version;
        if (++search->comparisons > COMPARISONS_MAX)
            return NULL;
        int score = 2 * similarity(search->repo, file, other) +
                    (strcmp(basename(file->path), basename(other->path)) == 0);
        if (score >= best_score)
            best = score > best_score ? &all[i] : NULL;
        best_score = score > best_score ? score : best_score;
    }
    return best;
}

/* Returns the entry of the file that the side has made in place of a deleted one, or NULL. The
 * likeness must hold both ways. */
static struct entry *find_successor(struct search *search, enum fs_side side,
                                    const struct entry *entry)
{
    const struct candidate *new =
        find_likest(search, &entry->versions[SIDE_BASE], &search->added[side]);
    const struct candidate *old =
        new ? find_likest(search, &new->version, &search->deleted[side]) : NULL;
    return old && old->entry == entry ? new->entry : NULL;
}

/* Returns the entry of the name to which the side has moved the work tree's file, or NULL. */
static struct entry *find_moved(struct search *search, enum fs_side side, const struct entry *entry)
{
    const char *path = renamed_in_work_tree(search, side, entry->versions[SIDE_BASE].path);
    struct entry *found =
        path ? entries_find(search->entries,
                            destination(search->repo, search->site, search->moves, side, path))
             : NULL;
    return found && found->versions[side].mode && !found->versions[SIDE_BASE].mode ? found : NULL;
}

/* Follows a file that one side no longer has at its path, and that the other has changed too. */
static void follow_file(struct search *search, struct entry *entry)
{
    struct entry_version *versions = entry->versions;
    struct entry *targets[VERSIONS] = {0};
    bool merges = search->repo->plan->merges;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        if (versions[side].mode == 0)
            targets[side] = find_moved(search, side, entry);
        if (!targets[side] && merges && !versions[side].mode)
            targets[side] = find_successor(search, side, entry);
    }
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        enum fs_side other = opposite(side);
        struct entry *target = targets[side];
        if (!target || (target->versions[other].mode != 0 && targets[other] != target))
            continue;
        target->versions[SIDE_BASE] = versions[SIDE_BASE];
        target->has_arrived = true;
        if (merges && versions[other].mode != 0) {
            target->versions[other] = versions[other];
            memset(entry->versions, 0, sizeof entry->versions);
            return;
        }
        target->is_disputed = targets[other] != target;
    }
}

/* A rename to a name that the other side wins is taken back. */
static void undo_lost_rename(struct search *search, struct entry *entry, enum fs_side side)
{
    enum fs_side other = opposite(side);
    const struct entry *target = find_moved(search, side, entry);
    if (target && target->versions[other].mode &&
        !same_version(&target->versions[other], &target->versions[side]) &&
        plan_preference(search->repo->plan,
                        site_path(search->repo, search->site, side, target->path)) == other)
        entry->versions[side] = entry->versions[other];
}

static void list_candidates(struct search *search, struct entry *entry, enum fs_side side)
{
    const struct entry_version *base = &entry->versions[SIDE_BASE], *own = &entry->versions[side];
    struct candidate candidate = {entry, base->mode ? *base : *own};
    if ((!base->mode || !own->mode) &&
        (S_ISREG(candidate.version.mode) || S_ISLNK(candidate.version.mode)))
        plan_check(search->repo->plan,
                   buffer_append(base->mode ? &search->deleted[side] : &search->added[side],
                                 &candidate, sizeof candidate));
}

void entries_follow_renames(struct repo *repo, const struct merge_site *site,
                            struct buffer *entries)
{
    struct buffer moves = {0};
    entries_sort(entries);
    if (site->work[SIDE_BASE])
        list_moves(repo, site, entries, &moves);
    if (moves.length > 0)
        follow_directories(repo, site, &moves, entries);
    struct search search = {.repo = repo, .site = site, .entries = entries, .moves = &moves};
    struct entry *all = entries->data;
    size_t count = entries->length / sizeof *all;
    for (size_t i = 0; i < count; i++)
        for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
            list_candidates(&search, &all[i], side);
    for (size_t i = 0; i < count; i++) {
        const struct entry_version *base = &all[i].versions[SIDE_BASE];
        const struct entry_version *ours = &all[i].versions[SIDE_TRANSACTION];
        const struct entry_version *live = &all[i].versions[SIDE_LIVE];
        if (base->mode && (!ours->mode || !live->mode) && !all[i].is_disputed &&
            !same_version(base, ours) && !same_version(base, live))
            follow_file(&search, &all[i]);
        else if (base->mode && !ours->mode != !live->mode)
            undo_lost_rename(&search, &all[i], ours->mode ? SIDE_LIVE : SIDE_TRANSACTION);
    }
    for (size_t side = 0; side < VERSIONS; side++) {
        buffer_free(&search.added[side]);
        buffer_free(&search.deleted[side]);
    }
    buffer_free(&moves);
}
