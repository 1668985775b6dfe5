#include "fs/purge/lineage.h"
#include "fs/layout/dirent.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"

#include <errno.h>
#include <sys/stat.h>

struct replacement {
    uint64_t ino, other;
};

struct lineage {
    const struct purge_search *search;
    const struct view *view, *before; /* the two that are being compared */
    struct buffer replacements;       /* struct replacement, each in both directions */
};

static bool has_name_for(const struct view *view, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    return store_blocks(view, &key) != 0 && !is_orphan(view, ino);
}

/* Most names have nothing to do with the purge, so a damaged one does not stop it. */
static int note_if_replaced(void *context, const struct store_key *key)
{
    struct lineage *lineage = context;
    if (!key_is(key, MEMBER_DIRENT) || store_blocks(lineage->before, key) == 0 ||
        store_blocks(lineage->view, key) == 0)
        return 0;
    struct directory_entry old, new;
    int result = dirent_load(lineage->before, key, &old);
    if (result == 0)
        result = dirent_load(lineage->view, key, &new);
    if (result != 0)
        return result == -EBADMSG ? 0 : result;
    if (old.ino == new.ino || old.type != new.type || old.type == S_IFDIR ||
        has_name_for(lineage->view, old.ino) || has_name_for(lineage->before, new.ino) ||
        purge_search_spares(lineage->search, lineage->before, old.ino) ||
        purge_search_spares(lineage->search, lineage->view, new.ino))
        return 0;
    const struct replacement both[] = {{old.ino, new.ino}, {new.ino, old.ino}};
    return buffer_append(&lineage->replacements, both, sizeof both);
}

/* A transaction's only neighbour is its base, which comes just before it. */
static int list_replacements(struct lineage *lineage)
{
    int result = 0;
    for (size_t i = 0; result == 0 && (lineage->view = purge_search_view(lineage->search, i));
         i++) {
        if (lineage->before)
            result = store_scan_changes(lineage->view, lineage->before, note_if_replaced, lineage);
        if (!store_base(lineage->view))
            lineage->before = lineage->view;
    }
    buffer_sort(&lineage->replacements, sizeof(struct replacement));
    return result;
}

/* Adds all that replacements lead to from the inodes in `reached`, but not by way of `barred`. */
static int spread(const struct buffer *replacements, struct set *reached, const struct set *barred)
{
    const struct replacement *all = replacements->data;
    size_t count = replacements->length / sizeof *all;
    struct buffer queue = {0};
    int result = 0;
    for (size_t i = 0; i < reached->slot_count && result == 0; i++)
        if (reached->slots[i] != 0)
            result = buffer_append(&queue, &reached->slots[i], sizeof(uint64_t));
    for (size_t next = 0; next < queue.length / sizeof(uint64_t) && result == 0; next++) {
        uint64_t ino = ((const uint64_t *)queue.data)[next];
        for (size_t i = buffer_search(replacements, sizeof *all, ino);
             i < count && all[i].ino == ino && result == 0; i++)
            if (!set_has(barred, all[i].other) && (result = set_add(reached, all[i].other)) == 1)
                result = buffer_append(&queue, &all[i].other, sizeof(uint64_t));
    }
    buffer_free(&queue);
    return result;
}

int purge_follow_replacements(struct purge_search *search)
{
    struct lineage lineage = {.search = search};
    struct set kept = {0};
    const struct view *live = store_view(search->fs->container, LIVE_VIEW);
    int result = list_replacements(&lineage);
    const struct replacement *all = lineage.replacements.data;
    for (size_t i = 0; i < lineage.replacements.length / sizeof *all && result >= 0; i++)
        if (!set_has(&search->found, all[i].ino) && has_name_for(live, all[i].ino))
            result = set_add(&kept, all[i].ino);
    if (result >= 0)
        result = spread(&lineage.replacements, &kept, &search->found);
    if (result == 0)
        result = spread(&lineage.replacements, &search->found, &kept);
    set_free(&kept);
    buffer_free(&lineage.replacements);
    return result;
}
