#include "fs/restore/items.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int fs_restore_add(struct fs_restore *restore, const char *path, struct view_id source)
{
    struct fs_restore_item item = {strdup(path), source, source};
    int result = item.path ? buffer_append(&restore->items, &item, sizeof item) : -ENOMEM;
    if (result < 0)
        free(item.path);
    return result;
}

void fs_restore_clear(struct fs_restore *restore)
{
    for (size_t i = 0; item_at(restore, i); i++)
        free(item_at(restore, i)->path);
    buffer_free(&restore->items);
}

/* A slash sorts before every other character. */
static int rank_of(char character)
{
    return character == '\0' ? 0 : character == '/' ? 1 : (unsigned char)character + 1;
}

static int compare_items(const void *a, const void *b)
{
    const char *one = ((const struct fs_restore_item *)a)->path;
    const char *other = ((const struct fs_restore_item *)b)->path;
    for (; *one != '\0' && *one == *other; one++)
        other++;
    return rank_of(*one) - rank_of(*other);
}

void items_sort(struct fs_restore *restore)
{
    if (restore->items.length > 0)
        qsort(restore->items.data, restore->items.length / sizeof(struct fs_restore_item),
              sizeof(struct fs_restore_item), compare_items);
}

static bool covers(const char *top, const char *path)
{
    size_t length = strlen(top);
    return length == 0 ||
           (strncmp(top, path, length) == 0 && (path[length] == '\0' || path[length] == '/'));
}

void items_keep_topmost(struct fs_restore *restore)
{
    struct fs_restore_item *all = restore->items.data;
    size_t kept = 0;
    for (size_t i = 0; i < restore->items.length / sizeof *all; i++) {
        if (kept > 0 && covers(all[kept - 1].path, all[i].path))
            free(all[i].path);
        else
            all[kept++] = all[i];
    }
    restore->items.length = kept * sizeof *all;
}

int items_blame(struct fs_restore *restore, const char *path, int result)
{
    if (result < 0)
        snprintf(restore->culprit, sizeof restore->culprit, "%s", path);
    return result;
}
