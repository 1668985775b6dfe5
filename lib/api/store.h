/* The handle of a container, which store.c creates and object.c uses. Not exported. */
#ifndef VOFS_API_STORE_H
#define VOFS_API_STORE_H

#include "api/vofs.h"
#include "object/object.h"

struct vofs_container {
    struct objects objects;
    struct vofs_container *next;
    bool is_read_only; /* the store was opened with VOFS_READ_ONLY */
};

#endif
