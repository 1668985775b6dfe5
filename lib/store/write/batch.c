/* Building a batch in memory. */
#include "base/arith.h"
#include "base/buffer.h"
#include "store/format/value.h"
#include "store/parts.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/write/change.h"

#include <assert.h>
#include <errno.h>

static void add(struct batch *batch, struct change change, const struct store_key *key,
                const void *value)
{
    assert(key->name_length <= STORE_KEY_MAX && change.mask != 0);
    enum view_kind kind = change.view->info.kind;
    if (batch->error == 0 && kind != VIEW_LIVE && kind != VIEW_TRANSACTION)
        batch->error = -EROFS;
    if (batch->error == 0 && change.length > count_bits(change.mask) * STORE_BLOCK_BYTES)
        batch->error = -E2BIG;
    change.owner = key->owner;
    change.name_at = batch->bytes.length;
    change.name_length = key->name_length;
    if (batch->error == 0)
        batch->error = buffer_append(&batch->bytes, key->name, key->name_length);
    if (batch->error == 0 && !change.borrowed)
        batch->error = buffer_append(&batch->bytes, value, change.length);
    if (batch->error == 0)
        batch->error = buffer_append(&batch->changes, &change, sizeof change);
}

void batch_put_blocks(struct batch *batch, struct view *view, const struct store_key *key,
                      uint32_t mask, const void *blocks, uint32_t length, bool borrow)
{
    struct change change = {.view = view,
                            .kind = KIND_VALUE,
                            .mask = mask,
                            .length = length,
                            .borrowed = borrow ? blocks : NULL};
    add(batch, change, key, blocks);
}

void batch_put(struct batch *batch, struct view *view, const struct store_key *key,
               const void *value, uint32_t length)
{
    batch_put_blocks(batch, view, key, view->container->store->all_blocks, value, length, false);
}

void batch_copy(struct batch *batch, struct view *view, const struct store_key *key, uint32_t mask,
                const struct view *from, uint64_t from_owner)
{
    struct change change = {
        .view = view, .kind = KIND_VALUE, .mask = mask, .from = from, .from_owner = from_owner};
    if (batch->error == 0 && from->is_history && from->pins == 0) /* making room could drop it */
        batch->error = -EINVAL;
    add(batch, change, key, NULL);
}

void batch_delete_blocks(struct batch *batch, struct view *view, const struct store_key *key,
                         uint32_t mask)
{
    add(batch, (struct change){.view = view, .kind = KIND_TOMBSTONE, .mask = mask}, key, NULL);
}

void batch_delete(struct batch *batch, struct view *view, const struct store_key *key)
{
    batch_delete_blocks(batch, view, key, view->container->store->all_blocks);
}

void batch_free(struct batch *batch)
{
    buffer_free(&batch->changes);
    buffer_free(&batch->bytes);
    batch->error = 0;
}
