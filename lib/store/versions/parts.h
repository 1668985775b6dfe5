/* Versions, views and stamps, and the state that versions/ keeps in a container and in the store.
 * versions.h has their invariants. */
#ifndef VOFS_STORE_VERSIONS_PARTS_H
#define VOFS_STORE_VERSIONS_PARTS_H

#include "base/buffer.h"
#include "base/pool.h"
#include "store/public/views.h"

#include <sys/queue.h>

/* A node in the tree of versions. It stands for one or more version numbers that no view tells
 * apart. */
struct version {
    struct container *container;
    struct version *parent;
    LIST_HEAD(, version) children;
    LIST_ENTRY(version) sibling;
    LIST_HEAD(, view) views; /* the views that stand on this version */
    LIST_ENTRY(version) in_dead_list;
    uint64_t enter, leave;    /* the `enter` of every descendant lies between these */
    uint32_t leaves_numbered; /* how many of the numbers after `enter` have gone to transactions */
    uint64_t span;            /* see spans.c */
    uint64_t span_tree;       /* likewise */
    uint32_t tips;            /* likewise */
    uint64_t run; /* versions that share a run other than 0 have no view or fork between them */
    struct version *merge_target; /* valid only after versions_find_merge_targets() */

    /* index/ keeps the list of the version's chain entries, and their totals. */
    pool_ref entries; /* the first chain entry, or 0 */
    uint32_t entry_count;
    uint32_t tombstone_count; /* the part of `entry_count` that are tombstones */
    pool_ref last_tombstone;  /* the tombstones come first in the list, up to this one; or 0 */
    uint64_t bytes;           /* what the entries hold and reserve */
    uint64_t history_bytes;   /* the part of `bytes` that only history sees */
    pool_ref unaccounted;     /* the entries from here on await accounting for a new span; or 0 */

    /* The next three members are used only while the store is opened. */
    uint32_t covered;                /* the blocks of `covered_in` that it has so far */
    const struct object *covered_in; /* the last object of which it was given an entry */
    version_t rank;                  /* chains are sorted by this number, the highest first */

    bool in_transaction; /* it holds the writes of an open or shelved transaction */
    bool listed_dead;
    bool heads_span; /* it is the oldest version of its span */
};

struct view {
    struct view_info info;
    struct container *container;
    struct version *version;
    LIST_ENTRY(view) in_version;
    struct view *base;         /* of a transaction, open or shelved; else NULL */
    struct read_set *read_set; /* likewise */
    char *point_name;          /* see struct view_request */
    bool is_history; /* a point, shelved work or its base; what only these see counts as free */

    /* history/ keeps the next five members. */
    int64_t since_steady_ns; /* info.since_ns by the steady clock, or when the view was loaded */
    int64_t born_ns;         /* when the view was made or shelved, by the steady clock */
    bool has_doubtful_age;   /* only the wall clock at the open vouches for born_ns */
    uint32_t pins;
    _Atomic uint32_t readers; /* see store_count_reader() */

    /* operations/ sets this to the count of the live view's changes that the view includes. It is 0
     * if that is not known, as for a view that was loaded. */
    uint64_t seen_changes;
};

enum stamp_state {
    STAMP_LIVE, /* its records were written straight to the live view */
    STAMP_OPEN, /* its transaction is open or shelved */
    STAMP_COMMITTED,
    STAMP_ABORTED,
};

/* A version number as records on flash carry it, and what became of those records. */
struct stamp {
    version_t number;
    version_t committed_as;
    int64_t committed_ns; /* 0 if the time is not known */
    enum stamp_state state;
    uint64_t records_on_flash;
    lsn_t first_lsn;
    struct version *loading; /* the version for its records, only while the store is opened */
    struct container *container;
    LIST_ENTRY(stamp) in_obsolete;
};

/* An item in a sorted list of views. */
struct listed_view {
    uint64_t key;
    struct view *view;
};

/* The effect of a rollback: from `start` on, live versions descend from `parent`. */
struct branch {
    version_t start;
    version_t parent;
};

/* --- Parts of struct container --- */

struct version_tree {
    struct version *root;
    bool has_stale_spans;
};

/* Each buffer is a sorted array of struct listed_view. The live view is in none of them. */
struct view_lists {
    struct buffer by_id;   /* every view but the bases */
    struct buffer bases;   /* the base of each transaction, by id; ids may repeat */
    struct buffer points;  /* the restore points, by id */
    struct buffer shelved; /* the shelved transactions, by the time of their shelving */
    void *by_name;         /* tsearch() tree of the named snapshots and open transactions */
};

struct stamp_set {
    void *by_number;    /* tsearch() tree */
    struct stamp *last; /* the last result of stamp_get(), or NULL */
};

struct lineage {
    struct buffer branches; /* struct branch, by start */
    bool needs_review;      /* some rollback facts may have become obsolete */
    int64_t reviewed_ns;
};

/* --- Part of struct store --- */

/* The work that changes to versions have left for the background, in all containers. */
struct version_backlog {
    LIST_HEAD(, version) dead_list; /* versions that no view stands on, for the collector */
    uint64_t dead_count;
    LIST_HEAD(, stamp) obsolete_stamps; /* committed or aborted, with no record left on flash */
    uint64_t aborted_stamps;
    bool needs_accounting;        /* some container has stale spans or unaccounted entries */
    uint64_t last_span, last_run; /* the numbers that were given out last */
};

#endif
