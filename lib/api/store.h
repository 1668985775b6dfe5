/* What a container's handle is. */
#ifndef VOFS_API_STORE_H
#define VOFS_API_STORE_H

#include "api/vofs.h"
#include "object/object.h"

struct vofs_container {
    struct objects objects;
    struct vofs_container *next;
    bool is_read_only; /* by its store's flag */
};

#endif
