/* The state that space/ keeps in struct store. */
#ifndef VOFS_STORE_SPACE_PARTS_H
#define VOFS_STORE_SPACE_PARTS_H

#include <stdbool.h>
#include <stdint.h>

struct managed_space {
    bool is_on;                 /* store_manage_space() was called */
    uint64_t image_bytes_max;   /* the format's limit, or less once the host has refused a size */
    uint64_t history_bytes_min; /* history that is over a day old may always hold this much */
};

#endif
