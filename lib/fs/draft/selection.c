/* The filter chooses the first differences. Each chosen one then brings in those that it needs:
 *
 * - A name in the new view needs the additions and moves of the directories above it.
 * - A new name needs whatever had that name to go.
 * - The deletion of a directory needs all in it to go.
 *
 * A file's other new or changed names are needed too, or its hard links would come apart. Both ends
 * of its move come along. If the old end is excluded, it stays, and the new one is a copy. */
#include "fs/draft/selection.h"

#include "base/arith.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* An item of an index. Each index goes by either the number or the path. */
struct link {
    uint64_t ino;
    const char *path;
    struct choice *choice;
};

struct selector {
    struct selection *selection;
    struct buffer arrivals; /* the additions and moves, by destination */
    struct buffer sources;  /* the deletions and moves, by their old path */
    struct buffer vacated;  /* the same, by the name that they free */
    struct buffer kin;   /* all but the deletions by their new inode, and those by their old one */
    struct set followed; /* the inodes whose kin are chosen */
    struct buffer queue; /* pointers to the choices whose needs are still to be looked at */
    int error;
};

static void check(struct selector *selector, int result)
{
    if (selector->error == 0 && result < 0)
        selector->error = result;
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(((const struct link *)a)->path, ((const struct link *)b)->path);
}

static size_t count_links(const struct buffer *index)
{
    return index->length / sizeof(struct link);
}

static const struct link *link_at(const struct buffer *index, size_t at)
{
    return at < count_links(index) ? (const struct link *)index->data + at : NULL;
}

/* Returns the position of the first link whose path is not before the first `length` bytes of
 * `path` followed by `end`. */
static size_t seek(const struct buffer *index, const char *path, size_t length, char end)
{
    size_t low = 0;
    for (size_t high = count_links(index); low < high;) {
        size_t middle = low + (high - low) / 2;
        const char *other = link_at(index, middle)->path;
        int order = strncmp(other, path, length);
        if (order < 0 || (order == 0 && (unsigned char)other[length] < (unsigned char)end))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Returns the choice at this position if its path starts as seek() was told, and otherwise NULL. */
static struct choice *match(const struct buffer *index, size_t at, const char *path, size_t length,
                            char end)
{
    const struct link *link = link_at(index, at);
    return link && strncmp(link->path, path, length) == 0 && link->path[length] == end
               ? link->choice
               : NULL;
}

/* Returns the choice for the nearest directory above the path that the index has, or NULL. */
static struct choice *nearest_above(const struct buffer *index, const char *path)
{
    struct choice *found = NULL;
    size_t length = strlen(path);
    for (const char *slash; !found && (slash = memrchr(path, '/', length));) {
        length = (size_t)(slash - path);
        found = match(index, seek(index, path, length, '\0'), path, length, '\0');
    }
    return found;
}

static void index_choice(struct selector *selector, struct choice *choice)
{
    const struct fs_difference *item = choice->difference;
    struct link link = {item->letter == 'D' ? item->old.ino : item->new.ino, destination_of(item),
                        choice};
    check(selector, buffer_append(&selector->kin, &link, sizeof link));
    if (item->letter == 'A' || item->letter == 'R')
        check(selector, buffer_append(&selector->arrivals, &link, sizeof link));
    if (!vacates_a_name(item))
        return;
    link.path = item->path;
    check(selector, buffer_append(&selector->sources, &link, sizeof link));
    link.path = choice->vacated;
    check(selector, buffer_append(&selector->vacated, &link, sizeof link));
}

static void build_indexes(struct selector *selector)
{
    struct buffer *by_path[] = {&selector->arrivals, &selector->sources, &selector->vacated};
    struct choice *all = selector->selection->choices.data;
    for (size_t i = 0; i < selector->selection->choices.length / sizeof *all; i++)
        index_choice(selector, &all[i]);
    buffer_sort(&selector->kin, sizeof(struct link));
    for (size_t i = 0; i < COUNT_OF(by_path); i++)
        if (count_links(by_path[i]) > 1)
            qsort(by_path[i]->data, count_links(by_path[i]), sizeof(struct link), compare_paths);
}

/* Tells whether the filter excludes either end of the difference. */
static int describe(struct choice *choice, const struct fs_moves *moves,
                    const struct path_filter *filter)
{
    const struct fs_difference *item = choice->difference;
    if (vacates_a_name(item) && !(choice->vacated = fs_moves_follow(moves, item->path, false)))
        return -ENOMEM;
    bool is_source_excluded = choice->vacated && (path_filter_excludes(filter, item->path) ||
                                                  path_filter_excludes(filter, choice->vacated));
    char *former = fs_moves_follow(moves, destination_of(item), true);
    if (!former)
        return -ENOMEM;
    choice->is_held = item->letter == 'D' ? is_source_excluded
                                          : path_filter_excludes(filter, destination_of(item)) ||
                                                path_filter_excludes(filter, former);
    choice->keeps_source = item->letter == 'R' && is_source_excluded;
    choice->held_by = choice->is_held        ? destination_of(item)
                      : choice->keeps_source ? item->path
                                             : NULL;
    free(former);
    return 0;
}

/* A directory cannot be deleted while something stays in it. Going backwards reaches what is in a
 * directory before the directory itself. */
static void hold_directories(const struct selector *selector)
{
    for (size_t at = count_links(&selector->sources); at-- > 0;) {
        const struct choice *choice = link_at(&selector->sources, at)->choice;
        struct choice *above =
            choice->held_by ? nearest_above(&selector->sources, choice->difference->path) : NULL;
        if (above && above->difference->letter == 'D' && !above->is_held) {
            above->is_held = true;
            above->held_by = choice->held_by;
        }
    }
}

static void refuse(struct selector *selector, const struct choice *choice)
{
    if (selector->error == 0)
        selector->selection->obstacle = choice->held_by;
    check(selector, -EXDEV);
}

/* A file can be copied from an excluded path, but a directory has only one name. */
static void choose(struct selector *selector, struct choice *choice)
{
    if (choice->is_held || (choice->keeps_source && S_ISDIR(choice->difference->new.mode)))
        refuse(selector, choice);
    if (choice->is_chosen)
        return;
    choice->is_chosen = true;
    selector->selection->chosen_count++;
    check(selector, buffer_append(&selector->queue, &choice, sizeof(struct choice *)));
}

/* Chooses all in an index of deletions and moves that is at the path, or with a slash for `end`
 * directly below it. What lies deeper is the need of its own directory. */
static void vacate(struct selector *selector, const struct buffer *index, const char *path,
                   char end)
{
    size_t length = strlen(path);
    struct choice *choice;
    for (size_t at = seek(index, path, length, end); (choice = match(index, at, path, length, end));
         at++) {
        const struct choice *above =
            end == '/' ? nearest_above(index, choice->difference->path) : NULL;
        if (above && strcmp(above->difference->path, path) != 0)
            continue;
        if (choice->keeps_source)
            refuse(selector, choice);
        choose(selector, choice);
    }
}

static void choose_kin(struct selector *selector, uint64_t ino)
{
    int is_new = set_add(&selector->followed, ino);
    check(selector, is_new);
    const struct link *link;
    for (size_t at = buffer_search(&selector->kin, sizeof *link, ino);
         is_new > 0 && (link = link_at(&selector->kin, at)) && link->ino == ino; at++)
        if (!link->choice->is_held || link->choice->difference->letter != 'D')
            choose(selector, link->choice);
}

/* Whether the file that a deletion takes a name from gets another by some difference. */
static bool lives_on(const struct selector *selector, uint64_t ino)
{
    const struct link *link;
    for (size_t at = buffer_search(&selector->kin, sizeof *link, ino);
         (link = link_at(&selector->kin, at)) && link->ino == ino; at++)
        if (link->choice->difference->old.ino != ino)
            return true;
    return false;
}

static void choose_needs(struct selector *selector, const struct fs_difference *item)
{
    if (item->letter == 'D') {
        if (S_ISDIR(item->old.mode))
            vacate(selector, &selector->sources, item->path, '/');
        else if (!set_has(&selector->followed, item->old.ino) && lives_on(selector, item->old.ino))
            choose_kin(selector, item->old.ino);
        return;
    }
    struct choice *above = nearest_above(&selector->arrivals, destination_of(item));
    if (above)
        choose(selector, above);
    if (item->letter != 'M')
        vacate(selector, &selector->vacated, destination_of(item), '\0');
    if (item->new.ino != 0)
        choose_kin(selector, item->new.ino);
}

static void choose_all(struct selector *selector, const struct fs_moves *moves,
                       const struct path_filter *filter)
{
    struct selection *selection = selector->selection;
    struct choice *all = selection->choices.data;
    size_t count = selection->choices.length / sizeof *all;
    for (size_t i = 0; i < count && selector->error == 0; i++) {
        int is_wanted =
            all[i].is_held ? 0 : fs_difference_is_chosen(all[i].difference, moves, filter);
        check(selector, is_wanted);
        if (is_wanted > 0)
            choose(selector, &all[i]);
    }
    for (size_t i = 0; i < selector->queue.length / sizeof(struct choice *) && selector->error == 0;
         i++)
        choose_needs(selector, ((struct choice **)selector->queue.data)[i]->difference);
    for (size_t i = 0; i < count; i++)
        if ((!all[i].is_chosen || all[i].keeps_source) && all[i].difference->old.ino != 0)
            check(selector, set_add(&selection->left_behind, all[i].difference->old.ino));
}

int selection_make(const struct buffer *differences, const struct path_filter *filter,
                   struct selection *selection)
{
    *selection = (struct selection){0};
    struct selector selector = {.selection = selection};
    struct fs_moves moves;
    const struct fs_difference *all = differences->data;
    check(&selector, fs_moves_find(differences, &moves));
    for (size_t i = 0; i < differences->length / sizeof *all && selector.error == 0; i++) {
        struct choice *choice = buffer_extend(&selection->choices, sizeof *choice);
        if (choice)
            *choice = (struct choice){.difference = &all[i]};
        check(&selector, choice ? describe(choice, &moves, filter) : -ENOMEM);
    }
    if (selector.error == 0)
        build_indexes(&selector);
    if (selector.error == 0) {
        hold_directories(&selector);
        choose_all(&selector, &moves, filter);
    }
    struct buffer *lists[] = {&selector.arrivals, &selector.sources, &selector.vacated,
                              &selector.kin, &selector.queue};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        buffer_free(lists[i]);
    set_free(&selector.followed);
    fs_moves_free(&moves);
    return selector.error;
}

void selection_free(struct selection *selection)
{
    struct choice *all = selection->choices.data;
    for (size_t i = 0; i < selection->choices.length / sizeof *all; i++)
        free(all[i].vacated);
    buffer_free(&selection->choices);
    set_free(&selection->left_behind);
}
