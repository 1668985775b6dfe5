/* Shared by the files of the object layer.
 *
 * A key has a head, and its value goes on in numbered pieces if it is long. Whatever writes a key
 * writes its head and all its pieces, so they always come from one view. */
#ifndef VOFS_OBJECT_INTERNAL_H
#define VOFS_OBJECT_INTERNAL_H

#include "object/object.h"

enum {
    OWNER_HEADS = 1,
    OWNER_PIECES = 2,
    OWNER_LISTING = 3, /* has no objects: its key stands for having iterated */
};

struct head_key {
    struct store_key key;
    uint8_t name[STORE_KEY_MAX];
};

/* value.c */
const struct store_key *head_key(struct head_key *head, struct bytes key);
/* A key that sorts no later than any whose first bytes are these or higher. */
const struct store_key *head_key_before(struct head_key *head, struct bytes key);
/* Appends to both buffers. `key` may be NULL. */
int value_load(const struct view *view, const struct store_key *head, struct buffer *key,
               struct buffer *value);
void value_put(struct batch *batch, struct view *view, uint32_t piece_bytes,
               const struct object_change *change);
/* Deletes in `view` the pieces that `other` has beyond those that the batch leaves there. */
void pieces_trim(struct batch *batch, struct view *view, const struct view *other,
                 const struct store_key *head, uint32_t kept);
uint32_t pieces_count(const struct view *view, const struct store_key *head);

/* transaction.c */
/* Visits the views that a read in this one may be served from, until that gives nonzero. */
int sources_visit(const struct objects *objects, const struct view *view,
                  int (*visit)(void *context, const struct view *source), void *context);
/* The one of them that it is served from. */
const struct view *source_of(const struct objects *objects, const struct view *view,
                             const struct store_key *head);

#endif
