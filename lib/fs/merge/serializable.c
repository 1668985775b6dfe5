/* Serializable transactions: what counts as read, and as a change to that.
 *
 * Finding a name reads the name, and the inode that it leads to, as the kernel then keeps its
 * attributes. Of a directory only the mode and the owners count, or no two transactions could pass
 * through one that either adds to. No name leads to the root, but every path passes through it, so
 * it always counts as read. A listing is noted under the bare kind of its members. */
#include "fs/merge/merge.h"

#include <errno.h>
#include <stdatomic.h>
#include <sys/stat.h>

static struct store_key listing_key(uint64_t ino, const uint8_t *kind)
{
    return (struct store_key){ino, kind, 1};
}

void note_listing(const struct op *op, uint64_t ino, enum member_kind kind)
{
    uint8_t name = (uint8_t)kind;
    struct store_key key = listing_key(ino, &name);
    store_note_read(op->view, &key);
}

void note_inode(const struct op *op, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    store_note_read(op->view, &key);
}

/* A transaction remembers an opened file under these names, which no listing has. */
static const uint8_t used = MEMBER_CHUNK, used_unchanged = MEMBER_ALIAS;

void fs_note_use(struct fs *fs, struct fs_ref file)
{
    if (file.view.number == LIVE_VIEW.number) {
        atomic_store_explicit(&fs->live_uses->ns[file.ino % LIVE_USE_SLOTS], ns_of(fs_now(fs)),
                              memory_order_relaxed);
        return;
    }
    struct op op;
    if (op_begin_read(&op, fs, file.view) == 0 && store_base(op.view)) {
        struct store_key key = listing_key(file.ino, &used);
        store_note_use(op.view, &key);
        key = inode_key(file.ino);
        if (store_own_write(op.view, &key) == 0) {
            key = listing_key(file.ino, &used_unchanged);
            store_note_use(op.view, &key);
        }
    }
    (void)op_end_read(&op, 0);
}

bool was_used(const struct view *transaction, uint64_t ino)
{
    struct store_key key = listing_key(ino, &used);
    return store_has_read(transaction, &key);
}

bool was_used_unchanged(const struct view *transaction, uint64_t ino)
{
    struct store_key key = listing_key(ino, &used_unchanged);
    return store_has_read(transaction, &key);
}

bool was_used_live(const struct fs *fs, uint64_t ino, int64_t since_ns)
{
    return fs->live_uses->ns[ino % LIVE_USE_SLOTS] >= since_ns;
}

static int inode_has_changed(const struct review *review, uint64_t ino)
{
    struct inode base;
    struct inode live;
    int result = inode_load(review->base, ino, &base);
    if (result == -ESTALE)
        return 0;
    if (result == 0 && S_ISDIR(base.attr.mode))
        result = inode_load(review->live, ino, &live);
    if (result != 0 || !S_ISDIR(base.attr.mode))
        return result == 0 || result == -ESTALE ? 1 : result;
    return base.attr.mode != live.attr.mode || base.attr.uid != live.attr.uid ||
           base.attr.gid != live.attr.gid;
}

static int review_change(void *context, const struct store_key *key)
{
    const struct review *review = context;
    const struct view *transaction = review->op->view;
    struct store_key listing = listing_key(key->owner, key->name);
    int result = 0;
    if (key->name_length == 0) {
        if ((key->owner == FS_ROOT || store_has_read(transaction, key)) &&
            !is_untouched(review->op->fs, review->base, review->live, key->owner))
            result = inode_has_changed(review, key->owner);
    } else if ((key_is(key, MEMBER_ENTRY) || key_is(key, MEMBER_XATTR)) &&
               (store_has_read(transaction, key) || store_has_read(transaction, &listing))) {
        result = values_differ(review->base, key, review->live, key);
    }
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    return result <= 0
               ? result
               : review_conflict(review, key->owner, parse_entry(key, &hash, name) ? name : NULL);
}

int review_reads(struct review *review)
{
    return op_is_serializable(review->op)
               ? store_scan_changes(review->live, review->base, review_change, review)
               : 0;
}
