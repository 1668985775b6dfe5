/* Counting the records on flash, dead or live. The counts tell when a tombstone, or the fact of a
 * commit or an abort, is no longer needed. */
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/replication/replication.h"
#include "store/versions/versions.h"

void record_count_written(struct stamp *stamp, struct object *object,
                          const struct log_record *record)
{
    stamp_count_written(stamp, record);
    object->values_on_flash += (record->flags & KIND_MASK) != KIND_TOMBSTONE;
}

void record_count_erased(void *context, const struct log_record *record)
{
    struct store *store = context;
    if (!record_is_sound(record, store->all_blocks) || record_is_void(store, record) ||
        !store->containers[record->container])
        return; /* the record was not counted when it was loaded */

    struct store_key key = record_key(record);
    struct object *object = table_find(&store->index.table, record->container, &key);
    if (object) {
        if ((record->flags & KIND_MASK) != KIND_TOMBSTONE && object->values_on_flash > 0)
            object->values_on_flash--;
        object_prune(store, object);
    }
    stamp_count_erased(store->containers[record->container], record->stamp);
}
