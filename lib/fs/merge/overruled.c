#include "fs/merge/overruled.h"

/* A move or a deletion that is overruled loses no content. */
static bool loses_content(struct merge *merge, const struct slot *slot)
{
    uint64_t ino = slot->inos[SIDE_TRANSACTION];
    const struct node *node = ino != 0 ? node_find(merge, ino) : NULL;
    if (!node || !node->is_directory)
        return node && slot->is_overruled && node->is_edited[SIDE_TRANSACTION];
    return node->winner == SIDE_LIVE && node->kept_by == 0 && node->inos[SIDE_LIVE] == 0 &&
           slot->result.ino != ino;
}

static bool is_in_lost_directory(struct merge *merge, const struct slot *slot)
{
    struct node *directory = slot->directory;
    if (directory->inos[SIDE_LIVE] != 0)
        return false;
    node_load_slots(merge, directory);
    return directory->location[SIDE_TRANSACTION] &&
           loses_content(merge, directory->location[SIDE_TRANSACTION]);
}

void overruled_collect(struct merge *merge)
{
    struct buffer path = {0};
    const struct slot *slot;
    for (size_t i = 0; (slot = list_at(merge, &merge->slots, i)); i++)
        if (loses_content(merge, slot) && !is_in_lost_directory(merge, slot))
            merge_check(merge, buffer_append_text(merge->overruled,
                                                  slot_path(merge, slot, SIDE_TRANSACTION, &path)));
    buffer_free(&path);
}
