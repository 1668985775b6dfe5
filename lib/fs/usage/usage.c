/* Folding the places into a few rows for each kind of holder.
 *
 * Going up from the leaves, a place gets a row once it has a twentieth of the kind's bytes, not
 * counting those in rows below it. Otherwise its bytes go to its directory. The largest names in
 * the top directory get rows even with less, so that a directory of equal parts is not one row. */
#include "fs/usage.h"
#include "base/arith.h"
#include "fs/usage/places.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    PARTS_OF_KIND = 20,
    PARTS_OF_ALL = 500, /* no path below the top gets a row with less than one of these */
    TOP_ROWS = 6,       /* the top directory's names get rows until the kind has this many */
};

struct folding {
    struct places places;
    struct place *top; /* the directory or file that holds all that is chosen */
    struct fs_usage *usage;
    uint64_t least_bytes; /* for any row but the top's */
    size_t first_row;     /* of the kind that is being folded */
};

static int choose_places(struct folding *folding, const struct path_pattern *pattern)
{
    const struct places *places = &folding->places;
    struct place *exact = places_find(places, pattern->path);
    struct buffer path = {0};
    bool has_any = false;
    int result = 0;
    folding->top =
        exact
            ? exact
            : places_find(places, strndupa(pattern->path, path_pattern_directory_length(pattern)));
    for (size_t i = 0; i < places_count(places) && result == 0; i++) {
        struct place *place = place_at(places, i);
        place->is_chosen =
            (exact && place == exact) || (i > 0 && place_parent(places, place)->is_chosen);
        if (!exact && i > 0 && !place->is_chosen && pattern->glob[0] != '\0' &&
            (result = place_path(places, place, &path)) == 0)
            place->is_chosen = path_pattern_matches(pattern, path.data);
        has_any |= place->is_chosen;
    }
    buffer_free(&path);
    return result == 0 && (!has_any || !folding->top) ? -ENOENT : result;
}

/* Returns the place of the share at that index if it is chosen and of that kind, and else NULL. */
static struct place *counted_place(const struct places *places, size_t index, enum holder_kind kind)
{
    const struct share *share = (const struct share *)places->shares.data + index;
    struct place *place = share->kind == kind ? pool_at(&places->pool, share->place) : NULL;
    return place && place->is_chosen ? place : NULL;
}

static size_t count_rows(const struct fs_usage *usage)
{
    return usage->rows.length / sizeof(struct fs_usage_row);
}

static int add_row(struct folding *folding, struct place *place, enum holder_kind kind)
{
    struct buffer path = {0};
    int result = place_path(&folding->places, place, &path);
    struct fs_usage_row row = {.path = path.data,
                               .kind = kind,
                               .bytes = place->bytes,
                               .files = place->files,
                               .is_directory = place->is_directory,
                               .is_in_live_tree = place->is_in_live_tree,
                               .is_rest = place->has_rows_below};
    if (result == 0)
        result = buffer_append(&folding->usage->rows, &row, sizeof row);
    if (result < 0)
        buffer_free(&path);
    place->row = (uint32_t)count_rows(folding->usage);
    return result;
}

/* Moves the largest of the top directory's names into rows of their own, and the rest into one. */
static int finish_top(struct folding *folding, enum holder_kind kind)
{
    const struct places *places = &folding->places;
    struct place *top = folding->top;
    int result = 0;
    while (result == 0 && count_rows(folding->usage) - folding->first_row < TOP_ROWS) {
        struct place *largest = NULL;
        for (size_t i = 1; i < places_count(places); i++) {
            struct place *place = place_at(places, i);
            if (place->row == 0 && place->bytes >= folding->least_bytes &&
                place_parent(places, place) == top && (!largest || place->bytes > largest->bytes))
                largest = place;
        }
        if (!largest)
            break;
        result = add_row(folding, largest, kind);
        top->bytes -= largest->bytes;
        top->files -= largest->files;
        top->has_rows_below = true;
    }
    return result == 0 && top->bytes > 0 ? add_row(folding, top, kind) : result;
}

static int add_rows(struct folding *folding, enum holder_kind kind)
{
    const struct places *places = &folding->places;
    const struct share *shares = places->shares.data;
    uint64_t enough = max_u64(folding->usage->bytes[kind] / PARTS_OF_KIND, folding->least_bytes);
    struct place *place;
    for (size_t i = 0; i < places_count(places); i++) {
        place = place_at(places, i);
        place->bytes = place->files = place->row = 0;
        place->has_rows_below = false;
    }
    for (size_t i = 0; i < places->shares.length / sizeof *shares; i++) {
        if ((place = counted_place(places, i, kind))) {
            place->bytes += shares[i].bytes;
            place->files = !place->is_directory;
        }
    }
    int result = 0;
    for (size_t i = places_count(places);
         result == 0 && (place = place_at(places, --i)) != folding->top;) {
        struct place *parent = place_parent(places, place);
        if (place->bytes >= enough) {
            result = add_row(folding, place, kind);
        } else {
            parent->bytes += place->bytes;
            parent->files += place->files;
        }
        parent->has_rows_below |= place->has_rows_below || place->row != 0;
    }
    return result < 0 ? result : finish_top(folding, kind);
}

/* `edges` has, for each holder, how many more of the row's ranges cover it than the one before. */
static int list_holders(const struct store_census *census, const int64_t *edges,
                        struct fs_usage_row *row)
{
    const struct store_holder *holders = census->holders.data;
    int64_t ranges = 0;
    int result = 0;
    for (size_t i = 0; i < census->holders.length / sizeof *holders && result == 0; i++)
        if ((ranges += edges[i]) > 0)
            result = buffer_append(&row->holders, &holders[i], sizeof *holders);
    buffer_sort(&row->holders, sizeof *holders);
    return result;
}

static int add_holders(const struct folding *folding, enum holder_kind kind)
{
    const struct places *places = &folding->places;
    const struct share *shares = places->shares.data;
    struct fs_usage_row *rows = folding->usage->rows.data;
    size_t count = count_rows(folding->usage) - folding->first_row;
    size_t width = places->census.holders.length / sizeof(struct store_holder) + 1;
    int64_t *edges = calloc(count * width + 1, sizeof *edges);
    if (!edges)
        return -ENOMEM;
    struct place *place;
    for (size_t i = 1; i < places_count(places); i++)
        if ((place = place_at(places, i))->row == 0)
            place->row = place_parent(places, place)->row;
    for (size_t i = 0; i < places->shares.length / sizeof *shares; i++) {
        if ((place = counted_place(places, i, kind)) && place->row != 0) {
            edges[(place->row - 1 - folding->first_row) * width + shares[i].first]++;
            edges[(place->row - 1 - folding->first_row) * width + shares[i].end]--;
        }
    }
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = list_holders(&places->census, edges + i * width, &rows[folding->first_row + i]);
    free(edges);
    return result;
}

static int compare_rows(const void *a, const void *b)
{
    const struct fs_usage_row *one = a;
    const struct fs_usage_row *other = b;
    return one->kind != other->kind     ? compare_u64(one->kind, other->kind)
           : one->bytes != other->bytes ? compare_u64(other->bytes, one->bytes)
                                        : strcmp(one->path, other->path);
}

static int fold(struct folding *folding)
{
    const struct places *places = &folding->places;
    const struct share *shares = places->shares.data;
    struct fs_usage *usage = folding->usage;
    uint64_t all_bytes = 0;
    for (size_t i = 0; i < places->shares.length / sizeof *shares; i++) {
        uint64_t bytes = counted_place(places, i, shares[i].kind) ? shares[i].bytes : 0;
        usage->bytes[shares[i].kind] += bytes;
        all_bytes += bytes;
    }
    folding->least_bytes = all_bytes / PARTS_OF_ALL + 1;
    int result = 0;
    for (enum holder_kind kind = HELD_BY_LIVE; kind < HOLDER_KINDS && result == 0; kind++) {
        folding->first_row = count_rows(usage);
        if (usage->bytes[kind] > 0 && (result = add_rows(folding, kind)) == 0)
            result = add_holders(folding, kind);
    }
    if (count_rows(usage) > 0)
        qsort(usage->rows.data, count_rows(usage), sizeof(struct fs_usage_row), compare_rows);
    return result;
}

int fs_measure_usage(struct fs *fs, const struct path_pattern *pattern, struct fs_usage *usage)
{
    struct folding folding = {.usage = usage};
    *usage = (struct fs_usage){0};
    int result = places_load(&folding.places, fs);
    if (result == 0)
        result = choose_places(&folding, pattern);
    if (result == 0)
        result = fold(&folding);
    usage->unseen_bytes = folding.places.unseen_bytes;
    places_free(&folding.places);
    return result;
}

void fs_usage_free(struct fs_usage *usage)
{
    struct fs_usage_row *rows = usage->rows.data;
    for (size_t i = 0; i < count_rows(usage); i++) {
        free(rows[i].path);
        buffer_free(&rows[i].holders);
    }
    buffer_free(&usage->rows);
}
