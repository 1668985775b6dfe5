/* Figures about space and versions. store/store.h has the rules for locking. The figures of space
 * are exact only while the collector has no work left: see store_collect(). */
#ifndef VOFS_STORE_PUBLIC_STATUS_H
#define VOFS_STORE_PUBLIC_STATUS_H

#include "log/log.h"
#include "store/public/types.h"

struct store_status {
    uint64_t capacity_bytes;
    uint64_t used_bytes;
    uint64_t tombstone_bytes;     /* the part of used_bytes that tombstones take */
    uint64_t history_bytes;       /* held only by restore points and shelved work; not "used" */
    uint64_t flash_bytes_written; /* since the store was opened */
    uint64_t objects;
    uint64_t dead_versions; /* not yet collected, or aborted and not yet erased */
    uint64_t rollbacks;     /* rollbacks whose fact is still needed */
    bool found_bad_superblock;
    bool ages; /* the emulator makes this flash wear out */
    struct log_usage log;
};
/* The figures of the whole store. `in_full` adds those that take a look at every segment: see
 * log_usage(). */
struct store_status store_status(const struct store *store, bool in_full);
/* Like store_status(). But if the store manages its space, `capacity_bytes` estimates what it can
 * hold with the room that the host has now, which takes two system calls. */
struct store_status store_status_on_host(const struct store *store, bool in_full);

/* Tells what would let new data in again on a full host, as log_measure_shortage() does, but counts
 * what only history holds as free. Returns false if nothing is lacking. Takes the lock itself. */
bool store_measure_shortage(struct store *store, struct log_shortage *shortage);

/* Estimates the bytes that deleting a snapshot or aborting a transaction would free. The cost grows
 * with what has changed since the view was made. */
uint64_t store_view_bytes(const struct view *view);

/* The bytes in use that the live view does not see, by what holds them. */
struct store_holdings {
    uint64_t snapshot_bytes;
    uint64_t transaction_bytes; /* their own writes, and what only their bases hold */
};
/* Estimates the holdings of a container. The cost grows with what has changed since its oldest view
 * was made. Returns 0 or -ENOMEM. */
int store_holdings(const struct container *container, struct store_holdings *holdings);

/* The part of history_bytes that cannot be freed for as long as this view exists. */
uint64_t store_history_seen_by(const struct view *view);
/* Estimates the bytes that a copy of the object would take, after compression. */
uint64_t store_object_bytes(const struct view *view, const struct store_key *key);

struct store_versions {
    version_t current;    /* the version that the live view writes */
    version_t next;       /* the lowest number that has not been given out */
    version_t min_active; /* the oldest version that any view or base stands on */
};
/* The container's version numbers. Takes constant time, plus a step for each transaction that
 * was updated. */
struct store_versions store_versions(const struct container *container);

#endif
