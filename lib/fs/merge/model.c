#include "fs/merge/model.h"
#include "base/arith.h"
#include "base/timespec.h"
#include "fs/layout/key.h"
#include "fs/times/renewal.h"
#include "fs/tree/compare.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <inttypes.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* An item of `nodes_by_ino`. A directory may have several. */
struct numbered_node {
    uint64_t ino;
    struct node *node;
};

bool merge_check(struct merge *merge, int result)
{
    if (merge->error == 0 && result < 0)
        merge->error = result;
    return merge->error == 0;
}

bool side_load(struct merge *merge, enum fs_side side, uint64_t ino, struct inode *inode)
{
    int result =
        merge->views[side] && ino != 0 ? inode_load(merge->views[side], ino, inode) : -ESTALE;
    return result != -ESTALE && merge_check(merge, result);
}

bool side_links(struct merge *merge, enum fs_side side, uint64_t ino)
{
    struct inode inode;
    return side_load(merge, side, ino, &inode) && inode.attr.links > 0;
}

bool side_differs(struct merge *merge, const struct inode *in_base, enum fs_side side,
                  const struct inode *inode)
{
    struct fs *fs = merge->op->fs;
    struct op ops[2];
    int result = op_join(&ops[0], fs, store_view_info(merge->views[SIDE_BASE])->id);
    if (result == 0)
        result = op_join(&ops[1], fs, store_view_info(merge->views[side])->id);
    if (result == 0)
        result = files_differ(&(struct loaded_file){&ops[0], *in_base},
                              &(struct loaded_file){&ops[1], *inode});
    return merge_check(merge, result) && result > 0;
}

bool side_differs_beyond_times(struct merge *merge, const struct inode *in_base, enum fs_side side,
                               const struct inode *inode)
{
    struct inode retimed = *inode;
    retimed.attr.modified = in_base->attr.modified;
    return side_differs(merge, in_base, side, &retimed);
}

struct directory_entry side_dirent(struct merge *merge, enum fs_side side, uint64_t directory,
                                   const char *name)
{
    struct member_key member;
    struct directory_entry dirent = {0};
    if (directory != 0 &&
        !merge_check(merge,
                     dirent_find(merge->views[side],
                                 dirent_key(&member, merge->op->fs, directory, name), &dirent)))
        return (struct directory_entry){0};
    return dirent;
}

enum fs_side overlay_side(const struct merge *merge, const struct store_key *key)
{
    return store_own_blocks(merge->op->view, key) != 0 ? SIDE_TRANSACTION : SIDE_LIVE;
}

static int compare_numbers(const void *a, const void *b)
{
    return compare_u64(((const struct numbered_node *)a)->ino,
                       ((const struct numbered_node *)b)->ino);
}

struct node *node_find(const struct merge *merge, uint64_t ino)
{
    struct numbered_node **found =
        tfind(&(struct numbered_node){.ino = ino}, &merge->nodes_by_ino, compare_numbers);
    return found ? (*found)->node : NULL;
}

static void add_number(struct merge *merge, struct node *node, uint64_t ino)
{
    if (ino == 0 || node_find(merge, ino))
        return;
    struct numbered_node *item = malloc(sizeof *item);
    if (item)
        *item = (struct numbered_node){ino, node};
    if (!item || !tsearch(item, &merge->nodes_by_ino, compare_numbers)) {
        free(item);
        merge_check(merge, -ENOMEM);
    }
}

static struct node *node_add(struct merge *merge, const struct node *loaded)
{
    struct node *node = merge->error == 0 ? malloc(sizeof *node) : NULL;
    if (!node || !list_add(merge, &merge->nodes, node)) {
        free(node);
        merge_check(merge, -ENOMEM);
        return NULL;
    }
    *node = *loaded;
    add_number(merge, node, node->ino);
    for (int side = 0; side < TREES; side++)
        add_number(merge, node, node->inos[side]);
    return merge->error == 0 ? node : NULL;
}

/* A file that was only linked, moved or renewed is not edited. For an undo, neither is one that has
 * only another mtime in the live tree, which is how an earlier undo leaves it. */
static bool is_edited(struct merge *merge, const struct node *file, enum fs_side side,
                      const struct inode inodes[SIDES])
{
    struct fs *fs = merge->op->fs;
    if (file->inos[side] == 0 || file->inos[SIDE_BASE] == 0 || side == SIDE_SCRATCH)
        return file->inos[side] != 0;
    if (side == SIDE_LIVE &&
        (is_untouched(fs, merge->views[SIDE_BASE], merge->views[SIDE_LIVE], file->ino) ||
         is_as_committed(merge->op, merge->views[SIDE_LIVE], file->ino)))
        return false;
    if (side == SIDE_LIVE && op_is_undo(merge->op))
        return side_differs_beyond_times(merge, &inodes[SIDE_BASE], side, &inodes[side]);
    return side_differs(merge, &inodes[SIDE_BASE], side, &inodes[side]);
}

static bool is_elsewhere(const struct inode *a, const struct inode *b)
{
    return a->attr.parent != b->attr.parent || a->name_hash != b->name_hash;
}

static void place(struct node *directory, const struct inode inodes[SIDES])
{
    for (int side = 0; side < TREES; side++)
        if (directory->inos[side] == 0)
            return;
    bool has_moved = is_elsewhere(&inodes[SIDE_BASE], &inodes[SIDE_TRANSACTION]);
    if (has_moved && is_elsewhere(&inodes[SIDE_BASE], &inodes[SIDE_LIVE]))
        return;
    const struct inode *placed = &inodes[has_moved ? SIDE_TRANSACTION : SIDE_LIVE];
    directory->parent = placed->attr.parent;
    directory->name_hash = placed->name_hash;
    directory->is_moved_by_transaction = has_moved;
}

/* One side's damage to a file must not keep the other side's version from winning. */
static void load_view(struct merge *merge, struct node *node, enum fs_side side,
                      struct inode *inode)
{
    int result = merge->views[side] ? inode_load(merge->views[side], node->ino, inode) : -ESTALE;
    if (result == -EBADMSG && node->inos[SIDE_BASE] != 0 && !node->is_directory) {
        node->is_damaged[side] = true;
        node->inos[side] = node->ino;
    } else if (result != -ESTALE && merge_check(merge, result)) {
        node->is_directory = S_ISDIR(inode->attr.mode);
        node->inos[side] = inode->attr.links > 0 ? node->ino : 0;
    }
}

struct node *node_get(struct merge *merge, uint64_t ino)
{
    struct node *found = node_find(merge, ino);
    if (found)
        return merge->error == 0 ? found : NULL;
    struct node node = {.ino = ino};
    struct inode inodes[SIDES] = {0};
    for (enum fs_side side = SIDE_BASE; side < SIDES; side++)
        load_view(merge, &node, side, &inodes[side]);
    if (node.is_directory)
        place(&node, inodes);
    for (enum fs_side side = SIDE_TRANSACTION; side < SIDES && !node.is_directory; side++)
        node.is_edited[side] = node.is_damaged[side] || is_edited(merge, &node, side, inodes);
    node.is_alike_after_part = is_after_part(merge) && node.inos[SIDE_TRANSACTION] != 0 &&
                               node.inos[SIDE_LIVE] != 0 && !node.is_edited[SIDE_TRANSACTION] &&
                               !node.is_edited[SIDE_LIVE];
    return node_add(merge, &node);
}

/* The result gets the number of a directory that was made anew, since the old one may have been
 * freed. If both sides have made one, the live tree's stays, for the sake of the programs that are
 * in it. */
struct node *node_pair(struct merge *merge, const uint64_t inos[TREES])
{
    bool is_new_in_live = inos[SIDE_LIVE] != 0 && inos[SIDE_LIVE] != inos[SIDE_BASE];
    struct node node = {.ino = inos[is_new_in_live ? SIDE_LIVE : SIDE_TRANSACTION],
                        .is_directory = true};
    memcpy(node.inos, inos, TREES * sizeof *inos);
    return node_add(merge, &node);
}

void node_pair_files(struct merge *merge, const struct inode *in_base, uint64_t remade)
{
    uint64_t former = in_base->attr.ino;
    struct node file = {.ino = remade, .inos = {[SIDE_BASE] = former, [SIDE_LIVE] = remade}};
    struct inode own;
    if (side_load(merge, SIDE_TRANSACTION, former, &own) && own.attr.links > 0) {
        file.inos[SIDE_TRANSACTION] = former;
        file.is_edited[SIDE_TRANSACTION] =
            side_differs_beyond_times(merge, in_base, SIDE_TRANSACTION, &own);
        file.is_touched = !file.is_edited[SIDE_TRANSACTION] &&
                          !same_time(in_base->attr.modified, own.attr.modified);
    }
    file.is_edited[SIDE_SCRATCH] = side_links(merge, SIDE_SCRATCH, remade);
    file.inos[SIDE_SCRATCH] = file.is_edited[SIDE_SCRATCH] ? remade : 0;
    (void)node_add(merge, &file);
}

struct loader {
    struct merge *merge;
    struct node *node;
    enum fs_side side;
    uint32_t count;
};

static int add_name(void *context, uint64_t directory, const char *name)
{
    struct loader *loader = context;
    struct node *node = loader->node;
    struct slot *slot = slot_get(loader->merge, node_get(loader->merge, directory), name);
    if (!slot)
        return loader->merge->error;
    loader->count++;
    if (!node->location[loader->side] || slot_is_changed(slot, loader->side))
        node->location[loader->side] = slot;
    for (int side = 0; side < TREES; side++)
        if (slot->inos[side] == node->ino && slot->is_listed[side])
            return 0;
    slot->is_listed[loader->side] = true;
    list_add(loader->merge, &node->slots, slot);
    return loader->merge->error;
}

static int add_if_name(void *context, const struct store_key *key)
{
    const struct loader *loader = context;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    return parse_dirent(key, &hash, name) &&
                   side_dirent(loader->merge, loader->side, key->owner, name).ino ==
                       loader->node->ino
               ? add_name(context, key->owner, name)
               : loader->merge->error;
}

/* Loads the names that one view has for the node, and returns how many damage has hidden. Without
 * the inode, the names that the base lacks are sought among all that the side has written. */
static uint32_t load_names(struct merge *merge, struct node *node, enum fs_side side)
{
    struct inode inode;
    struct loader loader = {merge, node, side, 0};
    const struct view *view = merge->views[side];
    if (node->is_damaged[side])
        merge_check(merge, store_scan_changes(view, merge->views[SIDE_BASE], add_if_name, &loader));
    if (node->is_damaged[side] || !side_load(merge, side, node->inos[side], &inode))
        return 0;
    merge_check(merge, scan_names(merge->op->fs, view, &inode, add_name, &loader));
    return (node->is_directory ? 1 : inode.attr.links) - loader.count;
}

/* Takes a file whose name damage has hidden in the base, and returns whether it can be merged. It
 * can if a repair has given it another name in the live tree. No conflict can be reported at the
 * hidden name, so two edits need a side that is preferred everywhere. */
static bool accept_repaired(const struct merge *merge, struct node *file)
{
    enum fs_prefer prefer = merge->request->prefer;
    file->is_disputed = file->is_edited[SIDE_TRANSACTION] && file->is_edited[SIDE_LIVE];
    if (file->is_disputed && prefer != PREFER_NEITHER)
        file->winner = prefer == PREFER_LIVE ? SIDE_LIVE : SIDE_TRANSACTION;
    return !file->is_directory && file->inos[SIDE_LIVE] != 0 &&
           (!file->is_disputed || file->winner != NO_SIDE);
}

/* Any other hidden name fails the merge, which would otherwise miscount the links. */
void node_load_slots(struct merge *merge, struct node *node)
{
    uint32_t hidden[TREES] = {0};
    for (int side = 0; side < TREES && !node->has_slots && node->ino != FS_ROOT; side++)
        hidden[side] = load_names(merge, node, (enum fs_side)side);
    node->has_slots = true;
    if (hidden[SIDE_LIVE] != 0 || hidden[SIDE_TRANSACTION] != hidden[SIDE_BASE] ||
        (hidden[SIDE_BASE] != 0 && !accept_repaired(merge, node)))
        merge_check(merge, -EBADMSG);
}

static int add_child(void *context, const struct store_key *key)
{
    const struct loader *loader = context;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (parse_dirent(key, &hash, name))
        (void)slot_get(loader->merge, loader->node, name);
    return loader->merge->error;
}

void node_load_children(struct merge *merge, struct node *directory)
{
    for (int side = 0; side < TREES && !directory->has_all_children; side++)
        if (directory->inos[side] != 0)
            scan_members(merge->views[side], directory->inos[side], MEMBER_DIRENT, 0, add_child,
                         &(struct loader){.merge = merge, .node = directory});
    directory->has_all_children = true;
}

size_t node_count_names(struct merge *merge, struct node *node, struct slot **last)
{
    size_t count = 0;
    struct slot *found = NULL;
    struct slot *slot;
    if (node_is_placed(node))
        count = 1;
    else
        node_load_slots(merge, node);
    for (size_t i = 0; (slot = list_at(merge, &node->slots, i)); i++) {
        count += slot->result.ino == node->ino;
        found = slot->result.ino == node->ino ? slot : found;
    }
    if (last)
        *last = found;
    return count;
}

static void find_path(struct merge *merge, struct node *directory, enum fs_side side)
{
    struct buffer path = {0};
    const struct slot *name = directory->location[side];
    const char *above = name ? name->directory->paths[side] : NULL;
    int result = above
                     ? buffer_append(&path, above, strlen(above))
                     : inode_path(merge->op->fs, merge->views[side], directory->inos[side], &path);
    if (above && result == 0)
        result = path_join(&path, 0, name->name);
    char number[32];
    snprintf(number, sizeof number, "(inode %" PRIu64 ")", directory->ino);
    if (result == 0 || result == -ENOENT)
        result = buffer_append_text(&path, result == 0 ? "" : number);
    if (!merge_check(merge, result))
        buffer_free(&path);
    directory->paths[side] = path.data;
}

/* The loaded directories above it get their paths first, so that a deep tree is read only once. */
const char *node_path(struct merge *merge, struct node *directory, enum fs_side side)
{
    struct buffer chain = {0};
    struct cycle_detector cycle = {0};
    struct node *at = directory;
    while (!at->paths[side] && !cycle_detected(&cycle, at->ino) && list_add(merge, &chain, at) &&
           at->location[side])
        at = at->location[side]->directory;
    for (size_t i = chain.length / sizeof(void *); i-- > 0 && (at = list_at(merge, &chain, i));)
        if (!at->paths[side])
            find_path(merge, at, side);
    buffer_free(&chain);
    return directory->paths[side] ? directory->paths[side] : "";
}

static int compare_slots(const void *left, const void *right)
{
    const struct slot *a = left;
    const struct slot *b = right;
    return a->directory != b->directory ? compare_u64(a->directory->ino, b->directory->ino)
                                        : strcmp(a->name, b->name);
}

static void load_slot(struct merge *merge, struct slot *slot)
{
    for (int side = 0; side < TREES; side++) {
        struct directory_entry stored =
            side_dirent(merge, (enum fs_side)side, slot->directory->inos[side], slot->name);
        const struct node *paired = stored.ino != 0 ? node_find(merge, stored.ino) : NULL;
        slot->stored[side] = stored;
        slot->inos[side] = paired ? paired->ino : stored.ino;
    }
    bool takes_live = !slot_is_changed(slot, SIDE_TRANSACTION) ||
                      (slot_is_changed(slot, SIDE_LIVE) && slot->inos[SIDE_TRANSACTION] == 0);
    slot->result = slot_entry(slot, takes_live ? SIDE_LIVE : SIDE_TRANSACTION);
}

struct slot *slot_find(const struct merge *merge, struct node *directory, const char *name)
{
    struct slot **found = tfind(&(struct slot){.directory = directory, .name = name},
                                &merge->slots_by_name, compare_slots);
    return found ? *found : NULL;
}

struct slot *slot_get(struct merge *merge, struct node *directory, const char *name)
{
    if (!directory || merge->error < 0)
        return NULL;
    struct slot *slot = slot_find(merge, directory, name);
    if (slot)
        return slot;
    size_t size = strlen(name) + 1;
    slot = malloc(sizeof *slot + size);
    if (slot)
        *slot = (struct slot){.directory = directory, .name = memcpy(slot + 1, name, size)};
    if (!slot || !tsearch(slot, &merge->slots_by_name, compare_slots)) {
        free(slot);
        merge_check(merge, -ENOMEM);
        return NULL;
    }
    load_slot(merge, slot);
    return list_add(merge, &merge->slots, slot) && list_add(merge, &directory->children, slot)
               ? slot
               : NULL;
}

static void load_occupants(struct merge *merge, const struct slot *slot)
{
    for (int side = SIDE_TRANSACTION; side < TREES; side++) {
        struct node *node = slot->inos[side] != 0 ? node_get(merge, slot->inos[side]) : NULL;
        if (node)
            node_load_slots(merge, node);
    }
}

void slot_settle(struct merge *merge, struct slot *slot, struct directory_entry result,
                 enum fs_side version)
{
    bool was_settled = slot->is_settled;
    slot->result = result;
    slot->version = version;
    slot->is_settled = true;
    load_occupants(merge, slot);
    struct node *node = result.ino != 0 ? node_get(merge, result.ino) : NULL;
    if (!node)
        return;
    node_load_slots(merge, node);
    for (int side = 0; side < TREES; side++)
        if (slot->inos[side] == node->ino)
            return;
    const struct slot *listed;
    for (size_t i = 0; was_settled && (listed = list_at(merge, &node->slots, i)); i++)
        if (listed == slot)
            return;
    list_add(merge, &node->slots, slot);
}

bool slot_needs_write(const struct merge *merge, const struct slot *slot, uint64_t ino)
{
    struct member_key member;
    enum fs_side side = overlay_side(merge, dirent_key(&member, merge->op->fs, ino, slot->name));
    /* A directory that a view has no name for is empty there. */
    uint64_t overlaid = slot->directory->inos[side] == ino ? slot->stored[side].ino : 0;
    return overlaid != (ino == slot->directory->ino ? slot->result.ino : 0);
}

const char *slot_path(struct merge *merge, const struct slot *slot, enum fs_side side,
                      struct buffer *path)
{
    const char *directory = node_path(merge, slot->directory, side);
    path->length = 0;
    int result = buffer_append(path, directory, strlen(directory));
    if (result == 0)
        result = path_join(path, 0, slot->name);
    if (result == 0)
        result = buffer_append(path, "", 1);
    return merge_check(merge, result) ? path->data : "";
}

static void expand_node(struct merge *merge, struct node *node)
{
    if (node->parent != 0)
        return;
    node_load_slots(merge, node);
    const uint64_t *inos = node->inos;
    bool is_one_inode =
        inos[SIDE_TRANSACTION] == inos[SIDE_LIVE] && inos[SIDE_LIVE] == inos[SIDE_BASE];
    bool is_new_on_one_side =
        inos[SIDE_BASE] == 0 && (inos[SIDE_TRANSACTION] == 0 || inos[SIDE_LIVE] == 0);
    if (node->is_directory && !is_one_inode && !is_new_on_one_side)
        node_load_children(merge, node);
}

static void expand_slot(struct merge *merge, const struct slot *slot)
{
    if ((slot_is_changed(slot, SIDE_TRANSACTION) && slot_is_changed(slot, SIDE_LIVE)) ||
        slot_needs_write(merge, slot, slot->directory->ino))
        load_occupants(merge, slot);
}

void model_expand(struct merge *merge)
{
    for (;;) {
        struct node *node = list_at(merge, &merge->nodes, merge->expanded_nodes);
        struct slot *slot = list_at(merge, &merge->slots, merge->expanded_slots);
        if (!node && !slot)
            return;
        merge->expanded_nodes += node != NULL;
        merge->expanded_slots += slot != NULL;
        if (node)
            expand_node(merge, node);
        if (slot)
            expand_slot(merge, slot);
    }
}

void model_free(struct merge *merge)
{
    struct node **nodes = merge->nodes.data;
    for (size_t i = 0; i < merge->nodes.length / sizeof(void *); i++) {
        buffer_free(&nodes[i]->slots);
        buffer_free(&nodes[i]->children);
        for (int side = 0; side < TREES; side++)
            free(nodes[i]->paths[side]);
        free(nodes[i]);
    }
    tdestroy(merge->nodes_by_ino, free);
    tdestroy(merge->slots_by_name, free);
    buffer_free(&merge->nodes);
    buffer_free(&merge->slots);
}
