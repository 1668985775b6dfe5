/* The state that index/ keeps in struct store. */
#ifndef VOFS_STORE_INDEX_PARTS_H
#define VOFS_STORE_INDEX_PARTS_H

#include "store/index/table.h"

struct index {
    struct table table;
    struct pool entries; /* struct chain_entry */
    /* Totals over all chain entries. */
    uint64_t delete_reserve_bytes;
    uint64_t tombstone_bytes;
    uint64_t history_bytes;
};

#endif
