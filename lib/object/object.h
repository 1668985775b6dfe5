/* A key-value store in one container of a store, with keys and values of any length and four levels
 * of isolation. libvofs exposes it.
 *
 * Each call takes the store's lock itself, so the caller must not hold it. No change is durable
 * before store_sync(). A call on a view that no longer exists returns -ESTALE. */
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

/* The state of one container that is in use. The owner sets the first two members, zeroes the
 * third, and frees that buffer in the end. */
struct objects {
    struct store *store;
    struct container *container;
    struct buffer transactions; /* the open ones and their levels; under the store's lock */
};

/* Appends the key's value, as the view's level of isolation sees it. Returns 0, -ENOENT, -EBADMSG
 * if the value is damaged, or another error. The caller frees the buffer in any case. */
int objects_get(struct objects *objects, struct view_id view, struct bytes key,
                struct buffer *value);

struct object_change {
    struct bytes key;
    struct bytes value;
    bool deletes;
    size_t sequence; /* of two changes to one key, the higher number wins */
};

/* Applies all the changes or none, and sorts the array on the way. Deleting a key that does not
 * exist is no error. Returns 0, -EROFS if the view cannot be written, or another error of
 * store_apply(). */
int objects_apply(struct objects *objects, struct view_id view, struct object_change *changes,
                  size_t count);

/* Adds a change of the live view to a batch that the caller applies. Unlike the other calls, it
 * needs the store's write lock to be held. */
void objects_add_to_batch(const struct objects *objects, const struct object_change *change,
                          struct batch *batch);

/* Gets one key and its value, which are valid only during the call. It runs under no lock, so it
 * may call this layer. A nonzero result stops the iteration. */
typedef int object_reader(void *context, struct bytes key, struct bytes value);

/* Visits the keys from `first` on, in the order of their first 448 bytes. Each key is read
 * separately, so changes made meanwhile may be seen. Returns 0 at the end, the nonzero result of
 * `visit`, or an error of reading. */
int objects_iterate(struct objects *objects, struct view_id view, struct bytes first,
                    object_reader *visit, void *context);

/* Begins a transaction on the live view, and sets `*id` to its view. Returns 0, -EMLINK if there
 * are too many views, or another error. */
int objects_begin(struct objects *objects, enum isolation isolation, struct view_id *id);

/* Commits a transaction and ends it. From REPEATABLE_READ upward, it returns -EBUSY if a key that
 * the transaction wrote has changed in the live view. For SERIALIZABLE, so does a change to a key
 * that it read, or to any key if it iterated. After any failure the transaction stays open. */
int objects_commit(struct objects *objects, struct view_id id);

/* Discards a transaction and its changes. Returns 0, -ESTALE if `id` is no open transaction, or an
 * error of the store. */
int objects_abort(struct objects *objects, struct view_id id);

/* Reads every value in every view of the container, and sets `*damaged` to how many are damaged. A
 * value that is the same in consecutive views counts once. Returns 0, or an error other than
 * damage. */
int objects_check(struct store *store, const struct container *container, uint64_t *damaged);

#endif
