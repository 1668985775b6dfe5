#include "src/review/change.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

const struct fs_file_state *change_state(const struct change *change)
{
    return change->kind == CHANGE_DELETED ? &change->item->old : &change->item->new;
}

bool change_is_directory(const struct change *change)
{
    return S_ISDIR(change_state(change)->mode);
}

static enum change_kind kind_of(const struct fs_difference *item)
{
    return item->letter == 'D'                  ? CHANGE_DELETED
           : item->letter == 'A'                ? CHANGE_ADDED
           : item->letter == 'R'                ? CHANGE_MOVED
           : item->aspects & DIFFERS_IN_CONTENT ? CHANGE_EDITED
                                                : CHANGE_METADATA;
}

static int compare_destinations(const void *a, const void *b)
{
    return strcmp((*(struct change *const *)a)->item->new_path,
                  (*(struct change *const *)b)->item->new_path);
}

/* Removes the M of each moved file, and gives its aspects to the move. */
static int join_moves(struct buffer *changes)
{
    struct change *all = changes->data;
    size_t count = changes->length / sizeof *all;
    struct buffer moves = {0};
    for (struct change *one = all; one < all + count; one++)
        if (one->kind == CHANGE_MOVED && buffer_append(&moves, &one, sizeof(void *)) < 0) {
            buffer_free(&moves);
            return -ENOMEM;
        }
    size_t move_count = moves.length / sizeof(void *);
    if (move_count == 0)
        return 0;
    qsort(moves.data, move_count, sizeof(void *), compare_destinations);
    for (struct change *one = all; one < all + count; one++) {
        const struct change *key =
            &(struct change){.item = &(struct fs_difference){.new_path = one->item->path}};
        struct change **move =
            one->item->letter == 'M'
                ? bsearch(&key, moves.data, move_count, sizeof(void *), compare_destinations)
                : NULL;
        if (move) {
            (*move)->aspects = one->aspects;
            one->item = NULL;
        }
    }
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (all[i].item)
            all[kept++] = all[i];
    changes->length = kept * sizeof *all;
    buffer_free(&moves);
    return 0;
}

int changes_collect(const struct differences *differences, struct buffer *changes)
{
    for (size_t i = 0; i < differences->count; i++) {
        const struct fs_difference *item = &differences->items[i];
        struct change change = {.item = item, .kind = kind_of(item), .aspects = item->aspects};
        if (buffer_append(changes, &change, sizeof change) < 0)
            return -ENOMEM;
    }
    return differences->count > 0 ? join_moves(changes) : 0;
}

struct tally tally_of(const struct change *change)
{
    struct tally tally = {.bytes = change_state(change)->size, .lines = change->lines};
    (change_is_directory(change) ? tally.directories : tally.files)[change->kind] = 1;
    return tally;
}

void tally_add(struct tally *sum, const struct tally *part)
{
    for (enum change_kind kind = 0; kind < CHANGE_KINDS; kind++) {
        sum->files[kind] += part->files[kind];
        sum->directories[kind] += part->directories[kind];
    }
    /* A few sparse files can have more bytes than 64 bits hold. */
    if (__builtin_add_overflow(sum->bytes, part->bytes, &sum->bytes))
        sum->bytes = UINT64_MAX;
    sum->lines.added += part->lines.added;
    sum->lines.removed += part->lines.removed;
}

uint32_t tally_count(const struct tally *tally, enum change_kind kind)
{
    bool has_only_files = (kind == CHANGE_ADDED || kind == CHANGE_DELETED) && tally->files[kind];
    return tally->files[kind] + (has_only_files ? 0 : tally->directories[kind]);
}

uint32_t tally_files(const struct tally *tally)
{
    uint32_t files = 0;
    for (enum change_kind kind = 0; kind < CHANGE_KINDS; kind++)
        files += tally->files[kind];
    return files;
}
