/* How keys and values are laid out as objects of the store. Private to this layer. The caller holds
 * the store's lock: the write lock for the calls that take a batch.
 *
 * Each key has one object, its head. A value that is too long for the head continues in numbered
 * pieces, and the head counts as piece 0. Whatever writes a key writes its head and all its pieces,
 * so a reader always gets them from one view. */
#ifndef VOFS_OBJECT_VALUE_H
#define VOFS_OBJECT_VALUE_H

#include "base/buffer.h"
#include "object/object.h"
#include "store/store.h"

enum {
    OWNER_HEADS = 1,
    OWNER_PIECES = 2,
    OWNER_LISTING = 3, /* has no objects; in a read set, it means that the transaction iterated */
};

/* A store key together with the memory for its name. `key` points into `name`, so do not copy
 * it. */
struct head_key {
    struct store_key key;
    uint8_t name[STORE_KEY_MAX];
};

/* Builds the store key of the head of `key` in `head`, and returns it. */
const struct store_key *head_key(struct head_key *head, struct bytes key);

/* Builds and returns the store key at which to start a scan for `key` and all higher keys. For a
 * long key it leaves out the hash, so the scan may also meet lower keys with the same prefix. */
const struct store_key *head_key_before(struct head_key *head, struct bytes key);

/* Appends the value under this head to `value`, and the user's whole key to `key` unless that is
 * NULL. Returns 0, -ENOENT, -EBADMSG for damage or a missing piece, or another error. After a
 * failure the buffers may hold partial bytes. */
int value_load(const struct view *view, const struct store_key *head, struct buffer *key,
               struct buffer *value);

/* Adds the change to the batch: writes the value in pieces of at most `piece_bytes`, or deletes the
 * head, and deletes the old value's leftover pieces. A failure is left in `batch->error`. */
void value_put(struct batch *batch, struct view *view, uint32_t piece_bytes,
               const struct object_change *change);

/* Adds to the batch a deletion in `view` of each piece, from number `kept` on, that `other` has. */
void pieces_trim(struct batch *batch, struct view *view, const struct view *other,
                 const struct store_key *head, uint32_t kept);

/* Returns how many pieces the key has in the view, counting the head, or 0 if it does not exist. */
uint32_t pieces_count(const struct view *view, const struct store_key *head);

#endif
