#include "fs/merge/part.h"
#include "fs/layout/key.h"
#include "fs/merge.h"

#include <errno.h>

bool part_is_draft(const struct view *view)
{
    const struct view_info *info = store_view_info(view);
    return info->part_of.number != LIVE_VIEW.number && info->name[0] == '\0';
}

static struct view *find_whole(const struct op *op)
{
    return store_view(op->fs->container, store_view_info(op->view)->part_of);
}

/* Returns the second copy of a draft, or NULL. The copy is sealed once it is complete. */
static struct view *find_copy(const struct fs *fs, struct view_id draft)
{
    struct view *view = store_view_after(fs->container, draft);
    while (view && !(part_is_draft(view) && store_view_info(view)->is_sealed &&
                     store_view_info(view)->part_of.number == draft.number))
        view = store_view_after(fs->container, store_view_info(view)->id);
    return view;
}

struct view_id fs_copy_of_draft(struct fs *fs, struct view_id draft)
{
    store_lock_read(fs->store);
    const struct view *copy = find_copy(fs, draft);
    struct view_id id = copy ? store_view_info(copy)->id : LIVE_VIEW;
    store_unlock_read(fs->store);
    return id;
}

int part_check(const struct op *op)
{
    const struct view_info *draft = store_view_info(op->view);
    const struct view *whole = find_whole(op);
    const struct view *copy = find_copy(op->fs, draft->id); /* with one, the draft may be updated */
    if (!whole || store_view_info(whole)->kind != VIEW_TRANSACTION ||
        store_view_info(whole)->base.number != (copy ? store_view_info(copy) : draft)->base.number)
        return -EIDRM;
    bool makes_new_base =
        op->batch.changes.length == 0 &&
        store_count_changes(store_view(op->fs->container, LIVE_VIEW), store_base(op->view)) == 0;
    return makes_new_base || copy ? 0 : -ENOLINK;
}

struct shield {
    struct batch *batch;
    struct view *whole;
    const struct view *part;
};

/* Where the part has written and the whole has not, the new base would show through. The whole
 * therefore writes what it sees there now. */
static int shield_object(void *context, const struct store_key *key)
{
    const struct shield *shield = context;
    uint32_t exposed = store_own_blocks(shield->part, key) & ~store_own_blocks(shield->whole, key);
    uint32_t seen = store_blocks(shield->whole, key) & exposed;
    uint32_t unseen = store_blocks(shield->part, key) & exposed & ~seen;
    if (key_is(key, MEMBER_CHUNK)) {
        if (unseen != 0)
            batch_delete_blocks(shield->batch, shield->whole, key, unseen);
        if (seen != 0)
            batch_copy(shield->batch, shield->whole, key, seen, shield->whole, key->owner);
        return 0;
    }
    if ((seen | unseen) == 0)
        return 0;
    struct buffer value = {0};
    int result = store_get_all(shield->whole, key, &value);
    if (result == -ENOENT)
        batch_delete(shield->batch, shield->whole, key);
    else if (result == 0)
        batch_put(shield->batch, shield->whole, key, value.data, (uint32_t)value.length);
    buffer_free(&value);
    return result == -ENOENT ? 0 : result;
}

int part_commit(struct op *op)
{
    struct view *copy = find_copy(op->fs, store_view_info(op->view)->id);
    struct shield shield = {&op->batch, find_whole(op), copy ? copy : op->view};
    int result = store_scan_changes(shield.part, store_base(shield.part), shield_object, &shield);
    return result < 0 ? result : store_commit_part(op->view, copy, shield.whole, &op->batch);
}
