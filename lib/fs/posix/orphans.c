/* Listing and freeing orphans. */
#include "fs/posix/orphans.h"
#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/types.h"
#include "fs/views.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    CHUNKS_PER_GROUP = 1024,
    MARKS_PER_SCAN = 4096,
};

bool fs_is_orphan(struct fs *fs, struct fs_ref ref)
{
    struct op op;
    return op_end_read(&op, op_begin_read(&op, fs, ref.view) == 0 && is_orphan(op.view, ref.ino));
}

/* A large orphan is deleted in several batches. That keeps each hold of the lock short, and on a
 * full host the first batches make room for the later ones. */
struct reaping {
    struct op *op;
    uint64_t next_chunk;
    uint32_t chunks; /* deleted in this batch */
    uint64_t blocks;
};

static int delete_chunk(void *context, const struct store_key *key)
{
    struct reaping *reaping = context;
    if (parse_numbered(key, MEMBER_CHUNK, &reaping->next_chunk) &&
        reaping->chunks++ == CHUNKS_PER_GROUP)
        return 1;
    reaping->blocks += count_bits(store_blocks(reaping->op->view, key));
    return member_delete(reaping->op, key);
}

/* Adds the next part of an orphan's deletion to the batch. Sets `*more` if another part must
 * follow. */
static int reap_some(struct op *op, uint64_t ino, uint64_t *next_chunk, bool *more)
{
    struct member_key mark;
    if (store_blocks(op->view, numbered_key(&mark, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, ino)) == 0)
        return 0;
    /* A transaction cannot free space that its base still holds, and the file may be open in the
     * live tree. Such a file therefore stays an orphan, and the commit hands it to the live
     * tree. */
    struct store_key key = inode_key(ino);
    if (store_base(op->view) && store_blocks(store_base(op->view), &key) != 0)
        return 0;
    struct inode inode;
    int result = inode_load(op->view, ino, &inode);
    if (result == 0 && inode.attr.links > 0) {
        batch_delete(&op->batch, op->view,
                     &mark.key); /* only damage leaves a mark on a linked inode */
        return 0;
    }
    if (result < 0 && result != -ESTALE && result != -EBADMSG)
        return result;
    /* An empty directory has only xattrs left. A scan of all its members would step over every name
     * that it ever had, and there may be millions. */
    if (result == 0 && S_ISDIR(inode.attr.mode) && inode.attr.size == 0) {
        scan_members(op->view, ino, MEMBER_XATTR, 0, member_delete, op);
        inode_delete_head(op, ino);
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

/* With `can_wait`, it fails with -ENOSPC rather than have a restore point dropped. */
static int reap(struct fs *fs, struct fs_ref ref, bool can_wait)
{
    uint64_t next_chunk = 0;
    bool more;
    int result;
    do {
        struct op op;
        more = false;
        result = (ref.view.number == LIVE_VIEW.number ? op_begin_commit : op_begin_write)(&op, fs,
                                                                                          ref.view);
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
    uint32_t marks; /* listed in this scan */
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

/* A commit can bring in millions of orphans, so the lock is released between scans to let writers
 * in. */
int fs_list_orphans(struct fs *fs, struct view_id view, struct buffer *inos)
{
    struct mark_list list = {.inos = inos};
    int result;
    do {
        struct op op;
        list.marks = 0;
        result = op_begin_read(&op, fs, view);
        if (result == 0)
            result = scan_members(op.view, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, list.next, list_mark,
                                  &list);
        result = op_end_read(&op, result);
    } while (result == 1);
    return result;
}

/* Frees a view's orphans, but never at the cost of a restore point: a user who mounts a full store
 * may be about to roll back to one. */
static int reap_view(struct fs *fs, struct view_id view)
{
    struct buffer list = {0};
    int result = fs_list_orphans(fs, view, &list);
    const uint64_t *inos = list.data;
    for (size_t i = 0; i < list.length / sizeof *inos && result == 0; i++)
        result = reap(fs, (struct fs_ref){view, inos[i]}, true);
    buffer_free(&list);
    return result == -ENOSPC ? 0 : result; /* the next mount tries again */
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
