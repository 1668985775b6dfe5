/* A conflict is settled by cancelling changes that the loser made to names. Each name then has the
 * loser's entry if that change stands, and the winner's otherwise. Without a winner the same work
 * is done, only to find out whether there is a conflict. */
#include "tests/sim/model_merge.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    INOS_MAX = MODEL_SIDES * MODEL_FILES,
    PLACES_MAX = MODEL_SIDES * MODEL_NAMES,
};

/* A name that some tree has. */
struct place {
    struct model_name name;
    uint64_t inos[MODEL_SIDES];
    bool is_cancelled;
};

/* An inode that some tree has. */
struct item {
    uint64_t ino;
    const struct model_file *in[MODEL_SIDES];
    bool is_directory, is_united;
    bool is_disputed; /* a file that gets the winner's content */
};

struct work {
    struct model_merge *merge;
    enum model_side winner, loser;
    struct place places[PLACES_MAX];
    struct place *places_end;
    struct item items[INOS_MAX];
    struct item *items_end;
    bool has_conflict;
};

bool model_merge_fits(const struct model_tree *ours, const struct model_tree *theirs)
{
    int files = 0;
    int names = 0;
    for (int i = 0; i < MODEL_FILES; i++)
        files += (ours->files[i].ino != 0) + (theirs->files[i].ino != 0);
    for (int i = 0; i < MODEL_NAMES; i++)
        names += (ours->names[i].directory != 0) + (theirs->names[i].directory != 0);
    return files < MODEL_FILES && names < MODEL_NAMES;
}

/* --- Listing the inodes and the names --- */

static struct item *item_of(struct work *work, uint64_t ino)
{
    struct item *item = work->items;
    while (item < work->items_end && item->ino != ino)
        item++;
    if (item == work->items_end)
        *work->items_end++ = (struct item){.ino = ino};
    return item;
}

static bool is_only_in(const struct model_merge *merge, enum model_side side, uint64_t ino)
{
    bool is_only = true;
    for (enum model_side i = MODEL_BASE; i < MODEL_SIDES; i++)
        is_only &= model_is_directory(&merge->trees[i], ino) == (i == side);
    return is_only;
}

/* Where both sides have made a directory of one name, ours takes the number of theirs. */
static void unite_directories(struct work *work)
{
    struct model_merge *merge = work->merge;
    struct model_tree *ours = &merge->trees[MODEL_OURS];
    for (int i = 0; i < MODEL_NAMES; i++) {
        struct model_name name = ours->names[i];
        uint64_t ino = model_lookup(&merge->trees[MODEL_THEIRS], name.directory, name.name);
        if (!is_only_in(merge, MODEL_OURS, name.ino) || !is_only_in(merge, MODEL_THEIRS, ino))
            continue;
        model_renumber(ours, name.ino, ino);
        item_of(work, ino)->is_united = true;
        merge->united_directories++;
        i = -1;
    }
}

static void list_tree(struct work *work, enum model_side side)
{
    const struct model_tree *tree = &work->merge->trees[side];
    for (const struct model_file *file = tree->files; file < tree->files + MODEL_FILES; file++) {
        if (file->ino == 0)
            continue;
        item_of(work, file->ino)->in[side] = file;
        item_of(work, file->ino)->is_directory = S_ISDIR(file->mode);
    }
    for (const struct model_name *name = tree->names; name < tree->names + MODEL_NAMES; name++) {
        if (name->directory == 0)
            continue;
        struct place *place = work->places;
        while (place < work->places_end &&
               (place->name.directory != name->directory || place->name.name != name->name))
            place++;
        if (place == work->places_end)
            *work->places_end++ = (struct place){.name = *name};
        place->inos[side] = name->ino;
    }
}

static bool has_changed(const struct place *place, enum model_side side)
{
    return place->inos[side] != place->inos[MODEL_BASE];
}

static bool leads_to(const struct place *place, uint64_t ino)
{
    return place->inos[MODEL_BASE] == ino || place->inos[MODEL_OURS] == ino ||
           place->inos[MODEL_THEIRS] == ino;
}

static uint64_t outcome(const struct work *work, const struct place *place)
{
    return place->inos[has_changed(place, work->loser) && !place->is_cancelled ? work->loser
                                                                               : work->winner];
}

static bool is_edited(const struct item *item, enum model_side side)
{
    return item->in[side] &&
           (!item->in[MODEL_BASE] || model_files_differ(item->in[MODEL_BASE], item->in[side]));
}

static bool is_relinked(const struct work *work, const struct item *item, enum model_side side)
{
    for (const struct place *place = work->places; place < work->places_end; place++)
        if (has_changed(place, side) &&
            (place->inos[side] == item->ino || place->inos[MODEL_BASE] == item->ino))
            return true;
    return false;
}

/* --- Settling --- */

static void cancel(struct work *work, struct place *place);

/* Gives the inode the winner's names, and a directory that one side lacks the winner's content. */
static void take_back(struct work *work, const struct item *item)
{
    bool is_lacked = !item->in[MODEL_OURS] || !item->in[MODEL_THEIRS];
    work->has_conflict = true;
    for (struct place *place = work->places; place < work->places_end; place++)
        if (leads_to(place, item->ino) || (is_lacked && place->name.directory == item->ino))
            cancel(work, place);
}

static void cancel(struct work *work, struct place *place)
{
    if (place->is_cancelled || !has_changed(place, work->loser))
        return;
    place->is_cancelled = true;
    work->merge->settled_names++;
    const struct item *directory = item_of(work, place->name.directory);
    if (place->inos[work->winner] != 0 && directory->in[MODEL_BASE] && !directory->in[work->loser])
        take_back(work, directory);
    if (place->inos[MODEL_BASE] != 0)
        take_back(work, item_of(work, place->inos[MODEL_BASE]));
    uint64_t ino = place->inos[work->loser];
    if (ino == 0 || ino == place->inos[work->winner])
        return;
    if (item_of(work, ino)->is_directory)
        take_back(work, item_of(work, ino));
    for (struct place *origin = work->places; origin < work->places_end; origin++)
        if (origin->inos[MODEL_BASE] == ino)
            cancel(work, origin);
}

/* --- What conflicts --- */

static void judge_place(struct work *work, struct place *place)
{
    const uint64_t *inos = place->inos;
    if (!has_changed(place, MODEL_OURS) || !has_changed(place, MODEL_THEIRS))
        return;
    if (inos[MODEL_BASE] == 0 && inos[MODEL_OURS] == inos[MODEL_THEIRS] &&
        item_of(work, inos[MODEL_OURS])->is_directory)
        return;
    work->has_conflict = true;
    if (inos[MODEL_BASE] != 0)
        item_of(work, inos[MODEL_BASE])->is_disputed = true;
    /* If the winner has only moved or removed a directory, the loser may use its name. */
    if (inos[work->winner] != 0 || !item_of(work, inos[MODEL_BASE])->is_directory)
        cancel(work, place);
}

static void judge_file(struct work *work, struct item *file)
{
    bool keeps_a_name = false;
    for (const struct place *place = work->places; place < work->places_end; place++)
        keeps_a_name |=
            (place->inos[MODEL_OURS] == file->ino) + (place->inos[MODEL_THEIRS] == file->ino) >
            (place->inos[MODEL_BASE] == file->ino);
    for (enum model_side side = MODEL_OURS; side < MODEL_SIDES; side++)
        if (!is_edited(file, side) && !is_relinked(work, file, side))
            return;
    file->is_disputed |=
        is_edited(file, MODEL_OURS) || is_edited(file, MODEL_THEIRS) || !keeps_a_name;
    if (file->is_disputed)
        take_back(work, file);
    else
        work->merge->merged_links++;
}

static bool is_in_conflict(const struct work *work, const struct item *directory)
{
    bool is_moved[MODEL_SIDES] = {false, is_relinked(work, directory, MODEL_OURS),
                                  is_relinked(work, directory, MODEL_THEIRS)};
    enum model_side keeper = directory->in[MODEL_OURS] ? MODEL_OURS : MODEL_THEIRS;
    bool is_filled = false;
    bool is_at_one_name = false;
    for (const struct place *place = work->places; place < work->places_end; place++) {
        is_filled |= place->name.directory == directory->ino && place->inos[keeper] != 0 &&
                     has_changed(place, keeper);
        is_at_one_name |= place->inos[MODEL_OURS] == directory->ino &&
                          place->inos[MODEL_THEIRS] == directory->ino;
    }
    if (directory->in[MODEL_OURS] && directory->in[MODEL_THEIRS])
        return is_moved[MODEL_OURS] && is_moved[MODEL_THEIRS] &&
               (directory->in[MODEL_BASE] || !is_at_one_name);
    return directory->in[MODEL_BASE] &&
           (is_moved[keeper] || is_edited(directory, keeper) || is_filled);
}

static void set_names(struct work *work)
{
    struct model_tree *result = &work->merge->result;
    *result = (struct model_tree){0};
    for (const struct place *place = work->places; place < work->places_end; place++)
        model_set_name(result, place->name, outcome(work, place));
}

/* Cancels the loser's moves of all directories that lie within themselves. Returns whether there
 * were any. */
static bool break_cycles(struct work *work)
{
    const struct model_tree *result = &work->merge->result;
    uint32_t before = work->merge->settled_names;
    set_names(work);
    for (struct place *place = work->places; place < work->places_end; place++) {
        uint64_t ino = model_lookup(result, place->name.directory, place->name.name);
        if (ino != 0 && ino != place->inos[work->winner] &&
            model_lies_within(result, place->name.directory, ino) &&
            item_of(work, ino)->in[work->winner]) {
            work->merge->settled_directories++;
            cancel(work, place);
        }
    }
    return work->merge->settled_names > before;
}

/* --- The files of the result --- */

static struct model_file merge_directory(struct work *work, const struct item *item)
{
    const struct model_file *base = item->in[MODEL_BASE];
    const struct model_file *winner = item->in[work->winner];
    const struct model_file *loser = item->in[work->loser];
    if (!winner || !loser)
        return winner ? *winner : *loser;
    struct model_file merged = *winner;
    bool clashes = false;
    if (base && winner->mode == base->mode)
        merged.mode = loser->mode;
    else
        clashes = loser->mode != winner->mode && (!base || loser->mode != base->mode);
    for (int i = 0; i < MODEL_XATTRS; i++) {
        const struct blob *was = base ? base->xattrs[i] : NULL;
        if (blobs_are_equal(was, winner->xattrs[i]))
            merged.xattrs[i] = loser->xattrs[i];
        else if (!item->is_united || !blobs_are_equal(winner->xattrs[i], loser->xattrs[i]))
            clashes |= !blobs_are_equal(was, loser->xattrs[i]);
    }
    if ((base && winner->modified_ns == base->modified_ns) ||
        (loser->modified_ns > winner->modified_ns &&
         !(base && loser->modified_ns == base->modified_ns)))
        merged.modified_ns = loser->modified_ns;
    work->has_conflict |= clashes;
    work->merge->settled_directories += clashes;
    return merged;
}

/* A rollback can bring back a file that the base lacks and the transaction has kept. Each side's
 * names then keep that side's content. */
static void add_twins(struct work *work, const struct item *file)
{
    struct model_tree *result = &work->merge->result;
    struct model_file ours = *file->in[MODEL_OURS];
    bool is_used[MODEL_SIDES] = {false};
    for (int pass = 0; pass < 2; pass++) {
        for (const struct place *place = work->places; place < work->places_end; place++) {
            enum model_side side =
                place->inos[work->winner] == file->ino ? work->winner : work->loser;
            is_used[side] |= outcome(work, place) == file->ino;
            if (pass == 1 && side == MODEL_OURS && outcome(work, place) == file->ino)
                model_set_name(result, place->name, ours.ino);
        }
        ours.ino |= is_used[MODEL_THEIRS] ? MODEL_RENUMBERED : 0;
    }
    if (is_used[MODEL_OURS])
        *model_file(result, 0) = ours;
    if (is_used[MODEL_THEIRS])
        *model_file(result, 0) = *file->in[MODEL_THEIRS];
}

static void add_file(struct work *work, const struct item *item)
{
    struct model_tree *result = &work->merge->result;
    bool takes_losers =
        !item->in[work->winner] || (!item->is_disputed && is_edited(item, work->loser));
    if (item->is_directory)
        *model_file(result, 0) = merge_directory(work, item);
    else if (!item->in[MODEL_BASE] && item->in[MODEL_OURS] && item->in[MODEL_THEIRS])
        add_twins(work, item);
    else
        *model_file(result, 0) = *item->in[takes_losers ? work->loser : work->winner];
}

int model_merge(struct model_merge *merge)
{
    struct work work = {.merge = merge,
                        .winner = merge->winner == MODEL_THEIRS ? MODEL_THEIRS : MODEL_OURS,
                        .loser = merge->winner == MODEL_THEIRS ? MODEL_OURS : MODEL_THEIRS};
    work.places_end = work.places;
    work.items_end = work.items;
    unite_directories(&work);
    for (enum model_side side = MODEL_BASE; side < MODEL_SIDES; side++)
        list_tree(&work, side);
    for (struct place *place = work.places; place < work.places_end; place++)
        judge_place(&work, place);
    for (struct item *item = work.items; item < work.items_end; item++) {
        if (!item->is_directory && item->in[MODEL_BASE]) {
            judge_file(&work, item);
        } else if (item->is_directory && is_in_conflict(&work, item)) {
            merge->settled_directories++;
            take_back(&work, item);
        }
    }
    while (break_cycles(&work))
        work.has_conflict = true;
    for (const struct item *item = work.items; item < work.items_end; item++)
        if (item->ino == MODEL_ROOT || model_parent(&merge->result, item->ino) != 0)
            add_file(&work, item);
    return work.has_conflict && merge->winner == MODEL_BASE ? -EBUSY : 0;
}
