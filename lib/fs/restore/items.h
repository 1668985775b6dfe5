/* What the files of this folder share about the items of a restore. */
#ifndef VOFS_FS_RESTORE_ITEMS_H
#define VOFS_FS_RESTORE_ITEMS_H

#include "fs/restore.h"

/* Returns the item at that index, or NULL past the end. */
static inline struct fs_restore_item *item_at(const struct fs_restore *restore, size_t index)
{
    struct fs_restore_item *all = restore->items.data;
    return index < restore->items.length / sizeof *all ? &all[index] : NULL;
}
/* Sorts the items so that those below a directory come directly after it. */
void items_sort(struct fs_restore *restore);
/* Removes from the sorted items each whose path is that of an earlier one, or lies below it. */
void items_keep_topmost(struct fs_restore *restore);
/* Makes the path the restore's culprit if `result` is an error, and returns `result`. */
int items_blame(struct fs_restore *restore, const char *path, int result);

#endif
