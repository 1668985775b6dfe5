/* Turning a batch into one atomic group in the log, and publishing that group in the index. */
#include "base/buffer.h"
#include "log/log.h"
#include "store/format/fact.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/lifecycle.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/space/space.h"
#include "store/versions/versions.h"
#include "store/write/change.h"
#include "store/write/write.h"

#include <errno.h>
#include <stdlib.h>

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

/* Compresses the payloads that gain from it into `packed`. */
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

/* The container of a batch that does nothing but delete a user's objects; or else NULL. */
static const struct container *only_deletes_from(const struct batch *batch)
{
    const struct change *changes = batch->changes.data;
    size_t count = batch->changes.length / sizeof *changes;
    for (size_t i = 0; i < count; i++)
        if (changes[i].kind != KIND_TOMBSTONE || changes[i].view->container->id == FACTS_CONTAINER)
            return NULL;
    return count > 0 ? changes[0].view->container : NULL;
}

int group_encode(struct store *store, struct batch *batch, struct pending_group *group)
{
    *group = (struct pending_group){0};
    const struct container *container = batch->is_unseen ? NULL : only_deletes_from(batch);
    if (container)
        batch_mark_change(batch, container);
    const struct change *changes = batch->changes.data;
    size_t count = batch->changes.length / sizeof *changes;
    if (batch->error < 0 || count == 0)
        return batch->error;
    group->records = malloc(count * sizeof *group->records);
    if (!group->records)
        return -ENOMEM;
    group->count = count;
    group->view = changes[0].view;
    for (size_t i = 0; i < count; i++)
        group->records[i] = record_of(batch, &changes[i]);
    int result = store_compresses(store) ? compress(group->records, count, &group->compressed) : 0;
    return result < 0 ? result : copies_encode(store, batch, group);
}

void group_free(struct pending_group *group)
{
    buffer_free(&group->compressed);
    free(group->copied);
    free(group->scratch);
    free(group->records);
}

/* Allocates all that publishing the group will need. */
static int prepare(struct store *store, struct change *changes, const struct log_record *records,
                   size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct store_key key = record_key(&records[i]);
        changes[i].object = table_get(&store->index.table, records[i].container, &key);
        changes[i].stamp = stamp_get(changes[i].view->container, records[i].stamp);
        changes[i].entry = chain_entry_new(store);
        if (!changes[i].object || !changes[i].stamp || !changes[i].entry)
            return -ENOMEM;
    }
    return 0;
}

/* Frees what prepare() allocated. */
static void withdraw(struct store *store, struct change *changes, const struct log_record *records,
                     size_t count)
{
    for (size_t i = 0; i < count; i++) {
        chain_entry_free(store, changes[i].entry);
        /* Two changes can share an object, which the first may have freed, so look it up again. */
        struct store_key key = record_key(&records[i]);
        struct object *object = table_find(&store->index.table, records[i].container, &key);
        if (object)
            table_prune(&store->index.table, object);
    }
}

static void publish(const struct batch *batch, const struct log_record *records, size_t count)
{
    const struct change *changes = batch->changes.data;
    for (size_t i = 0; i < count; i++) {
        struct object *object = changes[i].object;
        struct version *version = changes[i].view->version;
        chain_overwrite(object, version, records[i].mask);
        chain_entry_insert(changes[i].entry, &object->chain, object, version, &records[i],
                           records[i].mask);
        accounting_on_write(changes[i].entry);
        record_count_written(changes[i].stamp, object, &records[i]);
    }
    changes[0].view->info.writes++;
}

static int append_whole(struct store *store, struct log_record *records, size_t count)
{
    int result = log_append_group(store->log, records, count);
    if (result == 0 && store->replication.feed)
        store->replication.feed->group(store->replication.feed->context, records, count);
    return result;
}

int group_write(struct store *store, struct batch *batch, struct pending_group *group)
{
    struct log_record *records = group->records;
    size_t count = group->count;
    struct change *changes = batch->changes.data;
    int result = prepare(store, changes, records, count);
    if (result == 0)
        result = group->is_in_parts ? copies_append(store, batch, group)
                                    : append_whole(store, records, count);
    if (result == 0)
        publish(batch, records, count);
    else
        withdraw(store, changes, records, count);
    return result;
}

int batch_apply_control(struct store *store, struct batch *batch)
{
    struct pending_group group;
    int result = group_encode(store, batch, &group);
    if (result == 0 && group.count > 0) {
        result = store_is_read_only(store)
                     ? -EROFS
                     : log_make_room(store->log, group.records, group.count, NEED_LAST_RESORT);
        if (result == 0)
            result = group_write(store, batch, &group);
    }
    group_free(&group);
    batch_free(batch);
    return result;
}
