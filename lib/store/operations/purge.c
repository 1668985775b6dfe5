/* store_purge(): replacing the records of past versions.
 *
 * Within a stamp, the record with the highest LSN has each block. So a new record with an old stamp
 * takes the place of the original for every view, also at a mount and on a mirror. Each gets just
 * the blocks that are live in the original, and so hides exactly what that has hidden. */
#include "store/public/purge.h"
#include "log/log.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/read/read.h"
#include "store/space/space.h"
#include "store/versions/versions.h"

#include <errno.h>
#include <string.h>

/* What a new record replaces. Making room can move and split the original's chain entry, so that is
 * looked for only afterwards. */
struct original {
    struct object *object;
    lsn_t lsn;
    struct chain_entry *entry; /* for the new record */
};

struct purger {
    struct container *container;
    const struct store_purge *purge;
    struct buffer records;   /* struct log_record, in the order of each chain */
    struct buffer originals; /* struct original, one for each record */
    struct buffer values;    /* the payloads, side by side */
};

/* Makes `record` the edited value of a head. A value that cannot be read counts as lost from now
 * on, since a part of it may still be on flash. Returns 1, 0 if the edit changes nothing, or an
 * error. */
static int edit_head(struct purger *purger, const struct chain_entry *entry,
                     struct log_record *record)
{
    uint8_t old[STORE_BLOCK_BYTES];
    uint8_t value[STORE_BLOCK_BYTES];
    uint32_t length = chain_entry_live_length(entry);
    int result = length > sizeof old ? -EBADMSG : chain_entry_read(entry, 0, old, length);
    if (result == -EBADMSG)
        *record = value_lost(record, record->mask);
    if (result < 0 || length == 0)
        return result == -EBADMSG ? 1 : result;
    record->value_length = purger->purge->edit(memcpy(value, old, length), length);
    record->payload_length = record->value_length;
    if (record->value_length == length && memcmp(value, old, length) == 0)
        return 0;
    return buffer_append(&purger->values, value, record->value_length) < 0 ? -ENOMEM : 1;
}

static int add_replacement(struct purger *purger, struct object *object,
                           const struct chain_entry *entry)
{
    bool is_head = object->name_length == 0;
    struct log_record record = {
        .flags = (uint8_t)((entry->flags & FLAG_PRIVATE) | (is_head ? KIND_VALUE : KIND_TOMBSTONE)),
        .container = purger->container->id,
        .owner = object->owner,
        .name = object->name,
        .name_length = object->name_length,
        .mask = entry->live};
    int result = is_head ? edit_head(purger, entry, &record) : 1;
    if (result <= 0 || (result = chain_entry_stamp(entry, &record.stamp)) < 0)
        return result;
    if (!stamp_find(purger->container, record.stamp))
        return -EBADMSG;
    struct original original = {object, entry->lsn, chain_entry_new(purger->container->store)};
    if (original.entry && buffer_append(&purger->originals, &original, sizeof original) == 0)
        return buffer_append(&purger->records, &record, sizeof record);
    chain_entry_free(purger->container->store, original.entry);
    return -ENOMEM;
}

static int add_object(void *context, struct object *object)
{
    struct purger *purger = context;
    struct store_key key = object_key(object);
    if (key.name_length > 0 && !purger->purge->removes(&key))
        return 0;
    int result = 0;
    for (const struct chain_entry *entry = object->chain; entry && result == 0;
         entry = entry->older)
        if (chain_entry_kind(entry) != KIND_TOMBSTONE)
            result = add_replacement(purger, object, entry);
    return result;
}

static int add_families(struct purger *purger)
{
    const struct table *table = &purger->container->store->index.table;
    const uint64_t *owners = purger->purge->owners->data;
    int result = 0;
    for (size_t i = 0; i < purger->purge->owners->length / sizeof *owners && result == 0; i++) {
        struct store_key key = {.owner = owners[i]};
        struct object *head = table_find(table, purger->container->id, &key);
        if (head && (result = add_object(purger, head)) == 0)
            result = family_walk(table, head, &key, add_object, purger);
    }
    struct log_record *records = purger->records.data;
    for (size_t i = 0, at = 0; i < purger->records.length / sizeof *records && result == 0; i++) {
        records[i].payload =
            records[i].payload_length > 0 ? (uint8_t *)purger->values.data + at : NULL;
        at += records[i].payload_length;
    }
    return result;
}

/* Puts the record in the place of its original, which is at `link` or after it. Returns the link
 * that follows the new entry. */
static struct chain_entry **replace(struct chain_entry **link, const struct original *original,
                                    const struct log_record *record)
{
    while ((*link)->lsn != original->lsn || !((*link)->live & record->mask))
        link = &(*link)->older;
    struct version *version = (*link)->version;
    chain_entry_insert(original->entry, link, original->object, version, record, record->mask);
    record_count_written(stamp_find(version->container, record->stamp), original->object, record);
    link = &original->entry->older;
    for (uint32_t left = record->mask; left != 0;) {
        uint32_t blocks = (*link)->lsn == original->lsn ? (*link)->live & left : 0;
        left &= ~blocks;
        if (!chain_entry_kill_blocks(link, blocks))
            link = &(*link)->older;
    }
    if (version->in_transaction)
        LIST_FIRST(&version->views)->info.writes++;
    return &original->entry->older;
}

static void publish(struct purger *purger, size_t count)
{
    const struct log_record *records = purger->records.data;
    const struct original *originals = purger->originals.data;
    for (size_t i = 0; i < count;) {
        struct object *object = originals[i].object;
        for (struct chain_entry **link = &object->chain; i < count && originals[i].object == object;
             i++)
            link = replace(link, &originals[i], &records[i]);
        accounting_update_object(object);
    }
    purger->originals.length = 0;
}

/* The delete reserve of each original is enough for its replacement. */
static int write_group(struct purger *purger)
{
    struct store *store = purger->container->store;
    const struct store_change_feed *feed = store->replication.feed;
    struct log_record *records = purger->records.data;
    size_t count = purger->records.length / sizeof *records;
    int result = count > 0 ? log_make_room(store->log, records, count, NEED_DELETE) : 0;
    if (result == 0)
        result = log_require_wipe(store->log);
    if (result < 0 || count == 0 || (result = log_append_group(store->log, records, count)) < 0)
        return result;
    if (feed)
        feed->group(feed->context, records, count);
    publish(purger, count);
    return 0;
}

int store_purge(struct container *container, const struct store_purge *purge)
{
    struct store *store = container->store;
    struct purger purger = {.container = container, .purge = purge};
    int result = log_is_writable(store->log) ? wipe_mark_for_mirror(store) : -EROFS;
    if (result < 0)
        return result;
    collect_everything(store);
    result = add_families(&purger);
    if (result == 0)
        result = write_group(&purger);
    if (result == 0) {
        store->purge_count += purger.records.length > 0;
        wipe_start(store);
    }
    const struct original *unused = purger.originals.data;
    for (size_t i = 0; i < purger.originals.length / sizeof *unused; i++)
        chain_entry_free(store, unused[i].entry);
    buffer_free(&purger.originals);
    buffer_free(&purger.records);
    buffer_free(&purger.values);
    return result;
}

uint64_t store_purge_count(const struct store *store)
{
    return store->purge_count;
}

bool store_has_trace(const struct view *view, const struct store_key *key)
{
    return view_find_object(view, key) != NULL;
}
