/* Estimating the space that a restore needs, by walking the source's tree. */
#include "fs/restore/room.h"
#include "base/set.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/restore/items.h"
#include "fs/tree/path.h"
#include "fs/types.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

/* An inode of the source, and the inode at the same path in the live tree, or 0 if there is
 * none. */
struct pair {
    uint64_t source;
    uint64_t live;
};

struct estimate {
    const struct op *source, *live;
    struct pair pair;    /* the pair being looked at */
    struct buffer stack; /* struct pair: those still to be looked at */
    struct set seen;     /* source inodes; hard links and damage can lead to one twice */
    uint64_t bytes;
};

/* Counts an object, unless the live tree has one at the same position, which may hold the same
 * bytes. */
static int add_object(void *context, const struct store_key *key)
{
    struct estimate *estimate = context;
    struct store_key live_key = {estimate->pair.live, key->name, key->name_length};
    if (live_key.owner == 0 || store_blocks(estimate->live->view, &live_key) == 0)
        estimate->bytes += store_object_bytes(estimate->source->view, key);
    return 0;
}

static int push_dirent(void *context, const struct store_key *key)
{
    struct estimate *estimate = context;
    struct store_key live_key = {estimate->pair.live, key->name, key->name_length};
    struct directory_entry source;
    struct directory_entry live = {0};
    if (dirent_load(estimate->source->view, key, &source) < 0 ||
        (live_key.owner != 0 && dirent_find(estimate->live->view, &live_key, &live) < 0))
        return 0;
    return buffer_append(&estimate->stack, &(struct pair){source.ino, live.ino},
                         sizeof(struct pair));
}

/* Counts the current pair's file, or pushes the children of its directory. A file with several
 * names is not counted if the live tree still has its inode, since a new link may be enough. */
static int add_inode(struct estimate *estimate)
{
    struct pair pair = estimate->pair;
    struct inode source;
    struct inode live;
    int result = set_add(&estimate->seen, pair.source);
    if (result <= 0 || inode_load(estimate->source->view, pair.source, &source) < 0)
        return result < 0 ? result : 0;
    if (S_ISDIR(source.attr.mode))
        return scan_members(estimate->source->view, pair.source, MEMBER_DIRENT, 0, push_dirent,
                            estimate);
    if (pair.live != pair.source && source.attr.links > 1 &&
        inode_load(estimate->live->view, pair.source, &live) == 0)
        return 0;
    struct store_key key = inode_key(pair.source);
    (void)add_object(estimate, &key);
    return scan_members(estimate->source->view, pair.source, MEMBER_CHUNK, 0, add_object, estimate);
}

/* What only the source holds cannot yield while it is being copied. */
static int check_bytes(const struct op *source, const struct store_status *status, uint64_t bytes)
{
    uint64_t room = status->capacity_bytes - status->used_bytes;
    if (bytes == 0 || bytes + status->history_bytes <= room)
        return 0;
    return bytes + store_history_seen_by(source->view) > room + status->tombstone_bytes ? -ENOSPC
                                                                                        : 0;
}

/* Adds what the path needs, and stops early once that is more than `room`. */
static int add_path(struct estimate *estimate, const char *path, uint64_t room)
{
    struct fs_attr from;
    struct fs_attr to = {0};
    if (path_resolve(estimate->source, path, &from) < 0)
        return 0;
    (void)path_resolve(estimate->live, path, &to);
    estimate->pair = (struct pair){from.ino, to.ino};
    int result = add_inode(estimate);
    while (result == 0 && estimate->stack.length > 0 && estimate->bytes <= room) {
        estimate->stack.length -= sizeof(struct pair);
        memcpy(&estimate->pair, (char *)estimate->stack.data + estimate->stack.length,
               sizeof(struct pair));
        result = add_inode(estimate);
    }
    return result;
}

/* Of several sources, only the history that the last one keeps is counted. */
static int check_room(const struct op *live, const struct fs_restore *restore)
{
    struct store_status status = store_status_on_host(live->fs->store, false);
    uint64_t room = status.capacity_bytes - status.used_bytes;
    if (status.used_bytes + 2 * status.history_bytes <= room)
        return 0; /* even a copy of everything would fit */
    struct op source = {0};
    struct estimate estimate = {.source = &source, .live = live};
    const struct fs_restore_item *item;
    int result = 0;
    for (size_t i = 0; result == 0 && estimate.bytes <= room && (item = item_at(restore, i)); i++)
        if ((result = op_join(&source, live->fs, item->source)) == 0)
            result = add_path(&estimate, item->path, room);
    buffer_free(&estimate.stack);
    set_free(&estimate.seen);
    return result < 0 ? result : check_bytes(&source, &status, estimate.bytes);
}

int restore_check_room(struct fs *fs, const struct fs_restore *restore)
{
    struct op live;
    int result = op_begin_read(&live, fs, LIVE_VIEW);
    return op_end_read(&live, result < 0 ? result : check_room(&live, restore));
}

/* Counts a chunk unless the base, which stands in `estimate->live`, has the very same. */
static int add_unshared_chunk(void *context, const struct store_key *key)
{
    struct estimate *estimate = context;
    if (!store_is_same(estimate->source->view, estimate->live->view, key))
        estimate->bytes += store_object_bytes(estimate->source->view, key);
    return 0;
}

/* A file that the base has under some name is edited in place, and any other is copied whole. */
static int add_file(struct estimate *estimate, uint64_t ino)
{
    struct inode in_base;
    struct store_key key = inode_key(ino);
    int result = set_add(&estimate->seen, ino);
    if (result <= 0)
        return result;
    bool is_kept = inode_load(estimate->live->view, ino, &in_base) == 0 && in_base.attr.links > 0;
    if (!is_kept)
        (void)add_object(estimate, &key);
    return scan_members(estimate->source->view, ino, MEMBER_CHUNK, 0,
                        is_kept ? add_unshared_chunk : add_object, estimate);
}

int restore_check_room_for_files(struct fs *fs, struct view_id source, struct view_id base,
                                 const struct buffer *inos, bool spares_history)
{
    struct op op;
    struct op in_base;
    int result = op_begin_read(&op, fs, source);
    if (result == 0)
        result = op_join(&in_base, fs, base);
    struct estimate estimate = {.source = &op, .live = &in_base};
    const uint64_t *all = inos->data;
    for (size_t i = 0; i < inos->length / sizeof *all && result == 0; i++)
        result = add_file(&estimate, all[i]);
    set_free(&estimate.seen);
    struct store_status status = store_status_on_host(fs->store, false);
    if (result == 0)
        result = check_bytes(&op, &status, estimate.bytes);
    if (result == 0 && spares_history && estimate.bytes > 0 &&
        estimate.bytes + status.history_bytes > status.capacity_bytes - status.used_bytes)
        result = -EDQUOT;
    return op_end_read(&op, result);
}
