/* Choosing differences by their paths. */
#include "fs/diff.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct move {
    const char *from, *to;
};

static int compare_moves(const void *a, const void *b)
{
    return strcmp(((const struct move *)a)->from, ((const struct move *)b)->from);
}

int fs_moves_find(const struct buffer *array, struct fs_moves *moves)
{
    const struct fs_difference *all = array->data;
    *moves = (struct fs_moves){0};
    for (size_t i = 0; i < array->length / sizeof *all; i++)
        if (all[i].new_path && S_ISDIR(all[i].new.mode) &&
            (buffer_append(&moves->by_old_path, &(struct move){all[i].path, all[i].new_path},
                           sizeof(struct move)) < 0 ||
             buffer_append(&moves->by_new_path, &(struct move){all[i].new_path, all[i].path},
                           sizeof(struct move)) < 0))
            return -ENOMEM;
    size_t count = moves->by_old_path.length / sizeof(struct move);
    if (count > 1) {
        qsort(moves->by_old_path.data, count, sizeof(struct move), compare_moves);
        qsort(moves->by_new_path.data, count, sizeof(struct move), compare_moves);
    }
    return 0;
}

void fs_moves_free(struct fs_moves *moves)
{
    buffer_free(&moves->by_old_path);
    buffer_free(&moves->by_new_path);
}

char *fs_moves_follow(const struct fs_moves *moves, const char *path, bool goes_back)
{
    const struct buffer *list = goes_back ? &moves->by_new_path : &moves->by_old_path;
    const struct move *move = NULL;
    char *part = strdup(path);
    for (char *slash; part && list->length > 0 && !move && (slash = strrchr(part, '/'));) {
        *slash = '\0';
        move = bsearch(&(struct move){.from = part}, list->data, list->length / sizeof *move,
                       sizeof *move, compare_moves);
    }
    if (part && move) {
        free(part);
        return asprintf(&part, "%s%s", move->to, path + strlen(move->from)) < 0 ? NULL : part;
    }
    return part ? memcpy(part, path, strlen(path) + 1) : NULL;
}

int fs_difference_is_chosen(const struct fs_difference *difference, const struct fs_moves *moves,
                            const struct path_filter *filter)
{
    bool is_deleted = difference->letter == 'D';
    const char *path = difference->new_path ? difference->new_path : difference->path;
    char *alias = fs_moves_follow(moves, path, !is_deleted);
    char *origin = difference->new_path ? fs_moves_follow(moves, difference->path, false) : NULL;
    int result = !alias || (difference->new_path && !origin) ? -ENOMEM : 0;
    if (result == 0 && !path_filter_excludes(filter, path) && !path_filter_excludes(filter, alias))
        result = path_filter_includes(filter, path) || path_filter_includes(filter, alias) ||
                 (origin && (path_filter_includes(filter, difference->path) ||
                             path_filter_includes(filter, origin) ||
                             path_filter_reaches_into(filter, difference->path) ||
                             path_filter_reaches_into(filter, path)));
    free(alias);
    free(origin);
    return result;
}

int fs_differences_filter(struct buffer *array, const struct path_filter *filter)
{
    if (path_filter_is_empty(filter))
        return 0;
    struct fs_moves moves;
    struct fs_difference *all = array->data;
    size_t kept = 0;
    int result = fs_moves_find(array, &moves);
    for (size_t i = 0; i < array->length / sizeof *all && result >= 0; i++)
        if ((result = fs_difference_is_chosen(&all[i], &moves, filter)) > 0)
            all[kept++] = all[i];
    array->length = kept * sizeof *all;
    fs_moves_free(&moves);
    return result < 0 ? result : 0;
}
