/* One change of a batch. This header is private to write/. */
#ifndef VOFS_STORE_WRITE_CHANGE_H
#define VOFS_STORE_WRITE_CHANGE_H

#include "store/public/types.h"

#include <stddef.h>

struct change {
    struct view *view;
    uint64_t owner;
    size_t name_at;          /* the offset in batch.bytes; a copied value follows the name there */
    const void *borrowed;    /* the caller's bytes, or NULL if the value was copied */
    const struct view *from; /* the view that batch_copy() reads; NULL for any other change */
    uint64_t from_owner;
    uint32_t mask;
    uint32_t length;
    uint16_t name_length;
    uint8_t kind;

    /* Allocated before the group is appended. Readers do not see the entry until it is
     * published. */
    struct object *object;
    struct stamp *stamp;
    struct chain_entry *entry;
};

#endif
