/* Giving inodes the present time, and remembering that nothing else about them changed. */
#include "fs/times/renewal.h"
#include "base/timespec.h"
#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/compare.h"
#include "fs/types.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>

enum {
    /* A batch needs room for old and new copies of its inodes, even on a full store. */
    INODES_PER_STEP = 16,
    RENEWALS_MAX = 1 << 18,
};

/* Says that the version of an inode with a given ctime is only a renewal of an earlier version.
 * is_untouched() follows these links back from the live tree's ctime to the base's. */
struct renewal {
    uint64_t key;       /* a hash of the inode number and the new ctime */
    int64_t earlier_ns; /* the ctime before the renewal */
};

struct renewals {
    struct buffer list; /* struct renewal, sorted by key except during a series */
};

struct renewals *renewals_new(void)
{
    return calloc(1, sizeof(struct renewals));
}

void renewals_free(struct renewals *renewals)
{
    if (renewals)
        buffer_free(&renewals->list);
    free(renewals);
}

size_t renewals_begin(struct renewals *renewals)
{
    if (renewals->list.length > RENEWALS_MAX / 2 * sizeof(struct renewal))
        buffer_free(&renewals->list);
    return renewals->list.length;
}

void renewals_end(struct renewals *renewals, size_t begun)
{
    if (renewals->list.length != begun)
        buffer_sort(&renewals->list, sizeof(struct renewal));
}

static uint64_t renewal_key(const struct fs *fs, uint64_t ino, int64_t changed_ns)
{
    const uint64_t words[] = {ino, (uint64_t)changed_ns};
    uint64_t key;
    crypto_shorthash((uint8_t *)&key, (const uint8_t *)words, sizeof words,
                     store_secret(fs->store));
    return key;
}

/* Writes the inode with the present ctime, and remembers the renewal if it is in the live tree. A
 * renewal is identified by its ctime, so it can be remembered only if the ctime rises. */
static void renew(struct op *op, struct inode *inode)
{
    struct fs *fs = op->fs;
    int64_t earlier_ns = ns_of(inode->unfloored_ctime);
    if (ns_of(op->now) > ns_of(inode->attr.changed)) {
        inode->attr.changed = op->now;
        struct renewal renewal = {renewal_key(fs, inode->attr.ino, ns_of(op->now)), earlier_ns};
        if (!store_base(op->view) && fs->renewals->list.length < RENEWALS_MAX * sizeof renewal)
            (void)buffer_append(&fs->renewals->list, &renewal, sizeof renewal);
    }
    inode_put(op, inode);
}

bool is_untouched(const struct fs *fs, const struct view *base, const struct view *live,
                  uint64_t ino)
{
    struct store_key key = inode_key(ino);
    struct inode was;
    struct inode is;
    if (store_is_same(base, live, &key))
        return true;
    if (fs->renewals->list.length == 0 || inode_load(base, ino, &was) < 0 ||
        inode_load(live, ino, &is) < 0)
        return false;
    /* A ctime floor gives different versions of a file the same ctime, so it must be left out. */
    int64_t base_ns = ns_of(was.unfloored_ctime);
    for (int64_t changed_ns = ns_of(is.unfloored_ctime); changed_ns > base_ns;) {
        const struct renewal *renewal =
            buffer_find(&fs->renewals->list, sizeof *renewal, renewal_key(fs, ino, changed_ns));
        if (!renewal)
            return false;
        changed_ns = renewal->earlier_ns;
        if (changed_ns == base_ns)
            return true;
    }
    return false;
}

bool is_as_committed(const struct op *op, const struct view *live, uint64_t ino)
{
    const struct view_info *info = store_view_info(op->view);
    struct store_key key = inode_key(ino);
    struct op ops[2];
    struct loaded_file was = {.op = &ops[0]};
    struct loaded_file is = {.op = &ops[1]};
    if (!(info->flags & VIEW_AFTER_PART) ||
        store_descends_from_write(live, store_base(op->view), &key) ||
        op_join(&ops[0], op->fs, info->base) < 0 ||
        op_join(&ops[1], op->fs, store_view_info(live)->id) < 0 ||
        inode_load(ops[0].view, ino, &was.inode) < 0 || inode_load(live, ino, &is.inode) < 0 ||
        was.inode.attr.links == 0 || is.inode.attr.links == 0)
        return false;
    is.inode.attr.modified = was.inode.attr.modified;
    return files_differ(&was, &is) == 0;
}

int mtimes_add(struct buffer *list, const struct fs_attr *attr)
{
    struct dated_file file = {(uint64_t)ns_of(attr->modified) ^ (UINT64_C(1) << 63), attr->ino};
    return buffer_append(list, &file, sizeof file);
}

int64_t mtimes_plan(struct buffer *list, int64_t after_ns)
{
    buffer_sort(list, sizeof(struct dated_file));
    const struct dated_file *all = list->data;
    for (size_t i = 0; i < list->length / sizeof *all; i++)
        after_ns += i == 0 || all[i].order != all[i - 1].order;
    return after_ns;
}

int mtimes_apply(struct op *op, const struct buffer *list, int64_t newest_ns)
{
    const struct dated_file *all = list->data;
    size_t count = list->length / sizeof *all;
    int64_t modified_ns = newest_ns;
    int result = 0;
    for (size_t i = count; i-- > 0 && result == 0;) {
        struct inode inode;
        result = inode_load(op->view, all[i].ino, &inode);
        if (result == 0 && ns_of(inode.attr.modified) != modified_ns) {
            inode.attr.modified = time_of(modified_ns);
            renew(op, &inode);
        }
        modified_ns -= i > 0 && all[i].order != all[i - 1].order;
        if (result == 0 && i % INODES_PER_STEP == 0)
            result = store_apply(op->fs->store, &op->batch, CLAIM_ADJUST);
    }
    batch_free(&op->batch);
    return result;
}

int renew_mtimes(struct fs *fs, struct view_id transaction, const struct buffer *inos)
{
    struct op op;
    struct buffer list = {0};
    const uint64_t *all = inos->data;
    int result = op_begin_write(&op, fs, transaction);
    for (size_t i = 0; i < inos->length / sizeof *all && result == 0; i++) {
        struct inode inode;
        result = inode_load(op.view, all[i], &inode);
        if (result == 0)
            result = mtimes_add(&list, &inode.attr);
    }
    if (result == 0)
        result = mtimes_apply(&op, &list, mtimes_plan(&list, ns_of(op.now)));
    buffer_free(&list);
    return op_end_write(&op, result, CLAIM_ADJUST);
}

int renew_ctimes(struct fs *fs, const struct buffer *inos)
{
    const uint64_t *all = inos->data;
    size_t count = inos->length / sizeof *all;
    struct op op;
    int result = op_join(&op, fs, LIVE_VIEW);
    op.now = fs_now(fs);
    size_t begun = renewals_begin(fs->renewals);
    for (size_t i = 0; i < count && result == 0; i++) {
        struct inode inode;
        int loaded = inode_load(op.view, all[i], &inode);
        if (loaded == 0 && inode.attr.links > 0 && ns_of(inode.attr.changed) < ns_of(op.now))
            renew(&op, &inode);
        else if (loaded < 0 && loaded != -ESTALE)
            result = loaded;
        if (result == 0 && (i % INODES_PER_STEP == INODES_PER_STEP - 1 || i == count - 1))
            result = store_apply(fs->store, &op.batch, CLAIM_SPARE);
    }
    renewals_end(fs->renewals, begun);
    batch_free(&op.batch);
    return result;
}
