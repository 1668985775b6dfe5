/* Keys and values of any length, as objects in one container of a store.
 *
 * Calls take their own locks, and none is durable before store_sync(). A view that is gone gives
 * -ESTALE. */
#ifndef VOFS_OBJECT_OBJECT_H
#define VOFS_OBJECT_OBJECT_H

#include "store/store.h"

struct bytes {
    const uint8_t *data;
    size_t length;
};

enum isolation {
    READ_UNCOMMITTED,
    READ_COMMITTED,
    REPEATABLE_READ,
    SERIALIZABLE,
};

/* One for each container that is in use. Start with the first two set. */
struct objects {
    struct store *store;
    struct container *container;
    struct buffer transactions; /* that are open, with their levels; under the store's lock */
};

/* Appends the value. */
int objects_get(struct objects *objects, struct view_id view, struct bytes key,
                struct buffer *value);

struct object_change {
    struct bytes key;
    struct bytes value;
    bool deletes;
    size_t order; /* of two with one key, the higher counts */
};
/* Reorders the array. */
int objects_apply(struct objects *objects, struct view_id view, struct object_change *changes,
                  size_t count);

/* Nonzero stops. It runs under no lock. */
typedef int object_reader(void *context, struct bytes key, struct bytes value);
int objects_iterate(struct objects *objects, struct view_id view, struct bytes first,
                    object_reader *visit, void *context);

int objects_begin(struct objects *objects, enum isolation isolation, struct view_id *id);
/* -EBUSY keeps it open. */
int objects_commit(struct objects *objects, struct view_id id);
int objects_abort(struct objects *objects, struct view_id id);

/* Reads every value in every view, and counts those that are damaged. */
int objects_check(struct store *store, const struct container *container, uint64_t *damaged);

#endif
