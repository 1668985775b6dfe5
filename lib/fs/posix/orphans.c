/* Orphans: inodes with no name that someone may still have open. Each has a mark, so that a mount
 * finds those that a crash left behind. */
#include "base/arith.h"
#include "fs/internal.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    CHUNKS_PER_GROUP = 1024,
    MARKS_PER_SCAN = 4096,
};

void orphan_mark(struct op *op, uint64_t ino)
{
    struct member member;
    batch_put(&op->batch, op->view, numbered_key(&member, ORPHANAGE, MEMBER_ORPHAN, ino), NULL, 0);
}

bool is_orphan(const struct view *view, uint64_t ino)
{
    struct member mark;
    return store_blocks(view, numbered_key(&mark, ORPHANAGE, MEMBER_ORPHAN, ino)) != 0;
}

bool fs_is_orphan(struct fs *fs, struct fs_ref ref)
{
    struct op op;
    return op_end_read(&op, op_begin_read(&op, fs, ref.view) == 0 && is_orphan(op.view, ref.ino));
}

static int delete_member(void *context, const struct store_key *key)
{
    struct op *op = context;
    batch_delete(&op->batch, op->view, key);
    return op->batch.error;
}

static void delete_head(struct op *op, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    if (store_blocks(op->view, &key) != 0)
        batch_delete(&op->batch, op->view, &key);
    struct member mark;
    if (store_blocks(op->view, numbered_key(&mark, ORPHANAGE, MEMBER_ORPHAN, ino)) != 0)
        batch_delete(&op->batch, op->view, &mark.key);
}

void inode_delete(struct op *op, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    store_scan(op->view, &key, delete_member, op);
    delete_head(op, ino);
}

/* A large orphan goes in several groups, so that no lock is held for long, and so that on a full
 * host the first ones make room for the rest. */
struct reaping {
    struct op *op;
    uint64_t next_chunk;
    uint32_t chunks; /* in this group */
    uint64_t blocks;
};

static int delete_chunk(void *context, const struct store_key *key)
{
    struct reaping *reaping = context;
    if (parse_numbered(key, MEMBER_CHUNK, &reaping->next_chunk) &&
        reaping->chunks++ == CHUNKS_PER_GROUP)
        return 1;
    reaping->blocks += count_bits(store_blocks(reaping->op->view, key));
    return delete_member(reaping->op, key);
}

/* Sets `*more` if this group leaves some of it. */
static int reap_some(struct op *op, uint64_t ino, uint64_t *next_chunk, bool *more)
{
    struct member mark;
    if (store_blocks(op->view, numbered_key(&mark, ORPHANAGE, MEMBER_ORPHAN, ino)) == 0)
        return 0;
    /* A transaction cannot free what its base holds, and the file may be open in the live tree.
     * So it stays an orphan until the commit hands it over. */
    struct store_key key = inode_key(ino);
    if (store_base(op->view) && store_blocks(store_base(op->view), &key) != 0)
        return 0;
    struct inode inode;
    int result = inode_load(op->view, ino, &inode);
    if (result == 0 && inode.attr.links > 0) {
        batch_delete(&op->batch, op->view, &mark.key); /* left by damage */
        return 0;
    }
    if (result < 0 && result != -ESTALE && result != -EBADMSG)
        return result;
    /* A scan of all its members would pass every name that it has had, which may be millions. */
    if (result == 0 && S_ISDIR(inode.attr.mode) && inode.attr.size == 0) {
        scan_members(op->view, ino, MEMBER_XATTR, 0, delete_member, op);
        delete_head(op, ino);
        return 0;
    }
    struct reaping reaping = {.op = op};
    *more = result == 0 &&
            scan_members(op->view, ino, MEMBER_CHUNK, *next_chunk, delete_chunk, &reaping) == 1;
    if (*more) {
        *next_chunk = reaping.next_chunk;
        inode.attr.blocks = excess_u64(inode.attr.blocks, reaping.blocks);
        inode_put(op, &inode);
    } else {
        batch_free(&op->batch);
        inode_delete(op, ino);
    }
    return 0;
}

static int reap(struct fs *fs, struct fs_ref ref, bool can_wait)
{
    uint64_t next_chunk = 0;
    bool more;
    int result;
    do {
        struct op op;
        more = false;
        result = op_begin_write(&op, fs, ref.view);
        if (result == 0)
            result = reap_some(&op, ref.ino, &next_chunk, &more);
        op.batch.can_wait = can_wait;
        op.batch.is_unseen = true;
        result = op_end_write(&op, result, CLAIM_DELETE);
    } while (result == 0 && more);
    return result;
}

int fs_reap(struct fs *fs, struct fs_ref ref)
{
    return reap(fs, ref, false);
}

struct mark_list {
    struct buffer *inos;
    uint64_t next;
    uint32_t marks; /* in this scan */
};

static int list_mark(void *context, const struct store_key *key)
{
    struct mark_list *list = context;
    if (!parse_numbered(key, MEMBER_ORPHAN, &list->next) || list->next <= FS_ROOT)
        return 0;
    if (list->marks++ == MARKS_PER_SCAN)
        return 1;
    return buffer_append(list->inos, &list->next, sizeof list->next);
}

/* A commit can bring millions, so writers get a turn between two scans. */
int fs_list_orphans(struct fs *fs, struct view_id view, struct buffer *inos)
{
    struct mark_list list = {.inos = inos};
    int result;
    do {
        struct op op;
        list.marks = 0;
        result = op_begin_read(&op, fs, view);
        if (result == 0)
            result = scan_members(op.view, ORPHANAGE, MEMBER_ORPHAN, list.next, list_mark, &list);
        result = op_end_read(&op, result);
    } while (result == 1);
    return result;
}

/* Whoever mounts a full store may have come to roll it back. */
static int reap_view(struct fs *fs, struct view_id view)
{
    struct buffer list = {0};
    int result = fs_list_orphans(fs, view, &list);
    const uint64_t *inos = list.data;
    for (size_t i = 0; i < list.length / sizeof *inos && result == 0; i++)
        result = reap(fs, (struct fs_ref){view, inos[i]}, true);
    buffer_free(&list);
    return result == -ENOSPC ? 0 : result; /* they do no harm, and the next mount tries again */
}

int orphans_reap_all(struct fs *fs)
{
    int result = reap_view(fs, LIVE_VIEW);
    struct view_info info = {.id = LIVE_VIEW};
    while (result == 0 && fs_next_view(fs, info.id, &info) == 0)
        if (info.kind == VIEW_TRANSACTION)
            result = reap_view(fs, info.id);
    return result;
}
