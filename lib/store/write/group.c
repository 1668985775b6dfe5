/* Batches: each becomes one atomic group in the log.
 *
 * While the group is being appended its entries wait in an in-flight index that readers do not
 * see. Everything that can fail happens before they are published. */
#include "base/arith.h"
#include "store/internal.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

struct change {
    struct view *view;
    uint64_t owner;
    size_t name_at; /* in batch.bytes; a value that is not borrowed follows the name */
    const void *borrowed;
    uint32_t mask;
    uint32_t length;
    uint16_t name_length;
    uint8_t kind;

    /* The in-flight index. */
    struct object *object;
    struct stamp *stamp;
    struct chain_entry *entry;
};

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

static struct log_record record_of(const struct batch *batch, const struct change *change)
{
    const struct view *view = change->view;
    bool is_private = view->info.kind == VIEW_TRANSACTION;
    const uint8_t *name = (const uint8_t *)batch->bytes.data + change->name_at;
    return (struct log_record){
        .flags = (uint8_t)(change->kind | (is_private ? FLAG_PRIVATE : 0)),
        .container = view->container->id,
        .owner = change->owner,
        .name = name,
        .name_length = change->name_length,
        .stamp = is_private ? view->info.id.number : view->container->state.container.current,
        .mask = change->mask,
        .value_length = change->length,
        .payload_length = change->length,
        .payload = change->borrowed ? change->borrowed : name + change->name_length};
}

/* `packed` gets the bytes. */
static int compress(struct log_record *records, size_t count, struct buffer *packed)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        if (records[i].value_length >= COMPRESS_FROM_BYTES)
            total += records[i].value_length;
    if (total == 0)
        return 0;
    uint8_t *out = buffer_extend(packed, total);
    if (!out)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        out += value_compress(&records[i], out);
    return 0;
}

static int prepare(struct store *store, struct change *changes, const struct log_record *records,
                   size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct store_key key = record_key(&records[i]);
        changes[i].object = table_get(&store->table, records[i].container, &key);
        changes[i].stamp = stamp_get(changes[i].view->container, records[i].stamp);
        changes[i].entry = entry_new(store);
        if (!changes[i].object || !changes[i].stamp || !changes[i].entry)
            return -ENOMEM;
    }
    return 0;
}

static void withdraw(struct store *store, struct change *changes, const struct log_record *records,
                     size_t count)
{
    for (size_t i = 0; i < count; i++) {
        entry_free(store, changes[i].entry);
        /* Look it up anew: two changes can share an object. */
        struct store_key key = record_key(&records[i]);
        struct object *object = table_find(&store->table, records[i].container, &key);
        if (object)
            table_prune(&store->table, object);
    }
}

static void publish(const struct batch *batch, const struct log_record *records, size_t count)
{
    const struct change *changes = batch->changes.data;
    for (size_t i = 0; i < count; i++) {
        struct object *object = changes[i].object;
        struct version *version = changes[i].view->version;
        chain_cover(object, version, records[i].mask);
        entry_insert(changes[i].entry, &object->chain, object, version, &records[i],
                     records[i].mask);
        entry_hide_older(changes[i].entry);
        count_written(changes[i].stamp, object, &records[i]);
    }
    struct view *view = changes[0].view;
    view->info.writes++;
    if (view->info.kind == VIEW_LIVE && view->container->id != FACTS_CONTAINER)
        history_note_change(view->container, !batch->is_unseen);
}

static int write_group(struct store *store, struct batch *batch, struct log_record *records,
                       size_t count)
{
    struct change *changes = batch->changes.data;
    int result = prepare(store, changes, records, count);
    if (result == 0)
        result = log_append_group(store->log, records, count);
    if (result == 0 && store->tap)
        store->tap->group(store->tap->context, records, count);
    if (result == 0)
        publish(batch, records, count);
    else
        withdraw(store, changes, records, count);
    return result;
}

static int apply(struct store *store, struct batch *batch, enum store_claim claim)
{
    struct change *changes = batch->changes.data;
    size_t count = batch->changes.length / sizeof *changes;
    if (count == 0)
        return 0;
    struct log_record *records = malloc(count * sizeof *records);
    if (!records)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        records[i] = record_of(batch, &changes[i]);

    struct buffer packed = {0};
    int result = 0;
    if (store_compresses(store))
        result = compress(records, count, &packed);
    if (result == 0)
        result = space_admit(store, records, count, claim, batch->can_wait);
    if (result == 0)
        result = write_group(store, batch, records, count);
    buffer_free(&packed);
    free(records);
    return result;
}

static const struct container *only_deletes_from(const struct batch *batch)
{
    const struct change *changes = batch->changes.data;
    size_t count = batch->changes.length / sizeof *changes;
    for (size_t i = 0; i < count; i++)
        if (changes[i].kind != KIND_TOMBSTONE || changes[i].view->container->id == FACTS_CONTAINER)
            return NULL;
    return count > 0 ? changes[0].view->container : NULL;
}

int store_apply(struct store *store, struct batch *batch, enum store_claim claim)
{
    const struct container *container = batch->is_unseen ? NULL : only_deletes_from(batch);
    if (container)
        batch_leave_trace(batch, container);
    int result = batch->error < 0 ? batch->error : apply(store, batch, claim);
    batch_free(batch);
    return result;
}
