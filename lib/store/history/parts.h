/* The state that history/ keeps in a container and in the store. */
#ifndef VOFS_STORE_HISTORY_PARTS_H
#define VOFS_STORE_HISTORY_PARTS_H

#include "store/format/fact.h"

/* The latest command of each of these kinds has an undo point. */
enum undo_kind {
    UNDO_COMMIT,
    UNDO_ROLLBACK,
    UNDO_RESTORE,
    UNDO_KINDS,
};

/* Part of struct container. */
struct history {
    struct fact expired[UNDO_KINDS]; /* the fact of each kind's expired point; type 0 for none */
    int64_t age_review_due_ns;       /* until this steady time, no view need be aged out */
    bool needs_thinning;
};

/* Part of struct container. An offset is the wall clock less the steady clock. */
struct timeline {
    int64_t loaded_ns;         /* when the container was loaded, by the steady clock */
    int64_t changed_ns;        /* the last change to the live view, by the wall clock */
    int64_t changed_steady_ns; /* the same change by the steady clock */
    double changed_offset_ns;  /* the offset at that change */
    double kept_offset_ns;     /* the offset at the last change that a snapshot or a point keeps */
};

/* Part of struct store. It measures how much extra copying history causes the groomer. */
struct pressure {
    uint64_t written_bytes; /* by users, since the last review */
    uint64_t moved_bytes;   /* by the groomer, in the same time */
    bool is_found;          /* a review has found that history should shrink */
};

#endif
