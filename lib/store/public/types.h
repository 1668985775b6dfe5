/* The limits and the basic types of the store's interface. */
#ifndef VOFS_STORE_PUBLIC_TYPES_H
#define VOFS_STORE_PUBLIC_TYPES_H

#include "log/record.h"

#include <stdbool.h>
#include <stdint.h>

enum {
    STORE_BLOCK_BYTES = 4096,
    STORE_KEY_MAX = RECORD_NAME_MAX, /* bytes in the name of a key */
    STORE_NAME_MAX = 255,            /* bytes in the name of a container or a view */
    STORE_NOTE_MAX = 215,            /* bytes in the user's note on a view */
    STORE_VIEWS_MAX = 65536,         /* snapshots and transactions in one container */
    STORE_CONTAINERS_MAX = 1024,
};

struct store;
struct container;
struct view;
struct batch;

typedef uint64_t version_t;

/* Identifies a view within its container. A number is never given out twice. */
struct view_id {
    version_t number;
};
#define LIVE_VIEW ((struct view_id){0})
/* A base's id plus this is a second id for it, which finds no snapshot or restore point. */
#define BASE_ALIAS (UINT64_C(1) << 62)

/* The objects that have one owner are a family, and can be listed in the order of their names. The
 * object with an empty name is the family's head, and the others are its members. */
struct store_key {
    uint64_t owner;
    const uint8_t *name;
    uint16_t name_length;
};

/* Is called for each key of a scan. A nonzero result stops the scan and becomes the scan's result.
 * A visitor may read from the store, but must not apply a batch. */
typedef int store_visitor(void *context, const struct store_key *key);

#endif
