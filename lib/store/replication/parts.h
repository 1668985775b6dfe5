/* The state that replication/ keeps in struct store. */
#ifndef VOFS_STORE_REPLICATION_PARTS_H
#define VOFS_STORE_REPLICATION_PARTS_H

#include "store/replication/replication_state.h"

/* Tells which records on flash count, and which are void. */
struct record_filter {
    struct buffer list; /* the record list, by LSN */
    lsn_t end;          /* a record below this LSN counts only if it is in the list */
};

struct replication {
    const struct store_change_feed *feed; /* NULL while no mirror is attached */
    struct replication_state state;
    struct record_filter *filter; /* as it was when the store was opened */
    uint64_t voids_loaded;        /* void records that the replay met */
};

#endif
