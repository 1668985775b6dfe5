/* The state that lifecycle/ keeps in struct store. */
#ifndef VOFS_STORE_LIFECYCLE_PARTS_H
#define VOFS_STORE_LIFECYCLE_PARTS_H

#include <stdbool.h>
#include <stdint.h>

struct lifecycle {
    uint32_t blocks_loaded; /* the union of the masks of all records that were replayed */
    bool is_closing;        /* the last records of a clean shutdown have been written */
};

#endif
