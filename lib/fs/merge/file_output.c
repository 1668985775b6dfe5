#include "fs/merge/file_output.h"
#include "base/timespec.h"
#include "fs/layout/key.h"
#include "fs/merge/output.h"

#include <errno.h>
#include <string.h>

/* One version of a file, with the inode that it gets in the result. */
struct file_version {
    struct merge *merge;
    struct node *file;
    enum fs_side source;
    uint64_t ino;
    bool has_written; /* one of its members */
};

static enum fs_side version_at(const struct node *file, const struct slot *slot)
{
    if (slot->version != NO_SIDE)
        return slot->version;
    /* A rollback can give the live tree a file that only the transaction had. */
    if (file->inos[SIDE_BASE] == 0)
        return slot->inos[SIDE_TRANSACTION] == file->ino ? SIDE_TRANSACTION : SIDE_LIVE;
    if (file->is_disputed && file->winner != NO_SIDE && file->inos[file->winner] != 0)
        return file->winner;
    /* The overlay has the transaction's blocks of a committed part, so those need no copy. */
    if (file->is_alike_after_part)
        return SIDE_TRANSACTION;
    return file->is_edited[SIDE_TRANSACTION] || file->inos[SIDE_LIVE] == 0 ? SIDE_TRANSACTION
                                                                           : SIDE_LIVE;
}

static bool are_alike(const struct node *file, enum fs_side a, enum fs_side b)
{
    return a == b || (!file->is_edited[a] && !file->is_edited[b]);
}

static int delete_stale_alias(void *context, const struct store_key *key)
{
    struct file_version *version = context;
    struct merge *merge = version->merge;
    uint64_t directory;
    char name[FS_NAME_MAX + 1];
    if (!parse_alias(key, &directory, name))
        return 0;
    struct node *parent = node_find(merge, directory);
    const struct slot *slot =
        parent && parent->ino == directory ? slot_get(merge, parent, name) : NULL;
    if (!slot || slot->result.ino != version->ino)
        version->has_written |= output_value(merge, key, NULL, NULL);
    return merge->error;
}

static bool is_primary(const struct merge *merge, const struct inode *inode,
                       const struct slot *slot)
{
    return inode->attr.parent == slot->directory->ino &&
           inode->name_hash == name_hash(merge->op->fs, slot->name);
}

/* Counts the links, and makes the inode lead back to each name. The first name without an alias
 * becomes the primary one, and any further gets an alias. */
static void link_names(struct file_version *version, struct inode *inode)
{
    struct merge *merge = version->merge;
    bool has_primary = false;
    const struct slot *slot;
    inode->attr.links = 0;
    for (size_t i = 0; (slot = list_at(merge, &version->file->slots, i)); i++) {
        struct member_key alias;
        if (slot->result.ino != version->ino)
            continue;
        inode->attr.links++;
        if (overlay_has(merge, alias_key(&alias, version->ino, slot->directory->ino, slot->name)))
            continue;
        if (has_primary) {
            alias_put(merge->op, version->ino, slot->directory->ino, slot->name);
            version->has_written = true;
        } else if (!is_primary(merge, inode, slot)) {
            inode->attr.parent = slot->directory->ino;
            inode->name_hash = name_hash(merge->op->fs, slot->name);
        }
        has_primary = true;
    }
}

static void delete_stale_aliases(struct file_version *version)
{
    for (int side = SIDE_TRANSACTION; side < TREES; side++)
        scan_members(version->merge->views[side], version->ino, MEMBER_ALIAS, 0, delete_stale_alias,
                     version);
}

/* Whether the live tree has made the file anew, as remade.h tells. */
static bool is_remade(const struct node *file)
{
    return file->inos[SIDE_BASE] != 0 && file->inos[SIDE_BASE] != file->ino;
}

static uint64_t source_ino_of(const struct file_version *version)
{
    const struct node *file = version->file;
    if (version->source == SIDE_TRANSACTION)
        return is_remade(file) ? file->inos[SIDE_BASE] : file->ino;
    return file->donor != 0 ? file->donor : file->ino;
}

static void write_version(struct file_version *version)
{
    struct merge *merge = version->merge;
    const struct view *view = merge->views[version->source];
    struct store_key key = inode_key(version->ino);
    struct inode inode;
    uint64_t source_ino = source_ino_of(version);
    if (!side_load(merge, version->source, source_ino, &inode)) {
        merge_check(merge, -EBADMSG);
        return;
    }
    const struct inode loaded = inode;
    struct inode in_live;
    if (version->file->is_alike_after_part && version->source == SIDE_TRANSACTION &&
        side_load(merge, SIDE_LIVE, version->file->ino, &in_live))
        inode.attr.modified = in_live.attr.modified; /* it must not go back */
    version->has_written = output_members(merge, version->ino, view, source_ino);
    delete_stale_aliases(version);
    link_names(version, &inode);
    bool is_touched = version->file->is_touched && inode.attr.links > 0;
    if (!version->has_written && !is_touched && version->ino == loaded.attr.ino &&
        store_is_same(view, merge->views[overlay_side(merge, &key)], &key) &&
        inode.attr.links == loaded.attr.links && inode.attr.parent == loaded.attr.parent &&
        inode.name_hash == loaded.name_hash &&
        same_time(inode.attr.modified, loaded.attr.modified)) {
        output_orphan_mark(merge, version->ino, inode.attr.links == 0);
        return;
    }
    inode.attr.ino = version->ino;
    inode.attr.changed = merge->op->now;
    /* What the command has merged must be newer than all that either side has built. */
    if (version->source == SIDE_SCRATCH || is_touched)
        inode.attr.modified = merge->op->now;
    output_inode(merge, &inode);
}

/* An orphan keeps the content that the programs which have it open have seen. If nobody can have it
 * open, and it would have to be copied, it goes at once. */
static void write_orphan(struct merge *merge, struct node *file)
{
    struct store_key key = inode_key(file->ino);
    const struct buffer *open = merge->request->open_inos;
    bool is_in_transaction = store_blocks(merge->op->view, &key) != 0;
    bool is_in_live = store_blocks(merge->views[SIDE_LIVE], &key) != 0;
    bool is_held = is_in_transaction && open && buffer_find(open, sizeof file->ino, file->ino);
    struct file_version version = {
        merge, file, is_held || !is_in_live ? SIDE_TRANSACTION : SIDE_LIVE, file->ino, false};
    bool is_at_hand = is_in_live || (is_in_transaction && !is_freed_in_live(merge, file->ino));
    if ((is_held || is_at_hand) && !file->is_damaged[version.source]) {
        write_version(&version);
        return;
    }
    delete_stale_aliases(&version);
    output_deletion(merge, file->ino);
}

/* A dry run cannot give out numbers, so it uses one that no inode has. */
static uint64_t new_ino(struct merge *merge)
{
    uint64_t ino = UINT64_C(1) << FS_INO_BITS;
    if (!merge->is_dry_run && merge_check(merge, store_new_owner(merge->op->fs->container, &ino)) &&
        ino >> FS_INO_BITS != 0)
        merge_check(merge, -ENOSPC);
    return ino;
}

/* Moves the slots that want this version to a new inode, and writes that. */
static void split_off(struct merge *merge, struct node *file, enum fs_side source)
{
    struct file_version version = {merge, file, source, new_ino(merge), false};
    struct slot *slot;
    for (size_t i = 0; (slot = list_at(merge, &file->slots, i)); i++)
        if (slot->result.ino == file->ino && are_alike(file, version_at(file, slot), source))
            slot->result.ino = version.ino;
    write_version(&version);
}

/* The inode stays with the version that comes from the live tree, whose programs may have it
 * open. */
void output_file(struct merge *merge, struct node *file)
{
    enum fs_side source = NO_SIDE;
    const struct slot *slot;
    for (size_t i = 0; (slot = list_at(merge, &file->slots, i)); i++)
        if (slot->result.ino == file->ino && version_at(file, slot) > source)
            source = version_at(file, slot);
    for (size_t i = 0; (slot = list_at(merge, &file->slots, i)); i++)
        if (slot->result.ino == file->ino && !are_alike(file, version_at(file, slot), source))
            split_off(merge, file, version_at(file, slot));
    output_list_outcome(merge, file, source);
    if (is_remade(file))
        write_orphan(merge, &(struct node){.ino = file->inos[SIDE_BASE]});
    if (source == NO_SIDE)
        write_orphan(merge, file);
    else
        write_version(&(struct file_version){merge, file, source, file->ino, false});
}
