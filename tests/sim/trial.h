/* A trial is one random operation. It is applied to the library and to a copy of the model. The
 * copy becomes the model only if the library succeeded. */
#ifndef VOFS_TESTS_TRIAL_H
#define VOFS_TESTS_TRIAL_H

#include "base/arith.h"
#include "tests/sim/sim.h"

enum {
    EXTENTS_MAX = 4,
    WRITE_MAX = 40000,
};

struct trial {
    struct sim *sim;
    struct random *random;
    struct fs *fs;
    int64_t now_ns;
    struct model model;
    struct model_tree *tree; /* the model's tree for the view that is changed */
    struct view_id view;
    /* What that tree will be merged with, and the base of that merge; or NULL. */
    const struct model_tree *rival, *base;
    int expected;
    int result;
    uint64_t bytes;     /* the space that the operation asks for */
    bool needs_no_room; /* the operation must work on a full store */
    bool changes_nothing;
    uint64_t orphan;
    uint8_t data[EXTENTS_MAX][WRITE_MAX];
};

static inline uint32_t below(struct trial *trial, uint32_t limit)
{
    return random_below(trial->random, limit);
}

static inline struct fs_ref ref_to(const struct trial *trial, uint64_t ino)
{
    return (struct fs_ref){trial->view, ino};
}

/* Performs one kind of operation. Returns false if there is nothing to apply it to. */
typedef bool trial_function(struct trial *trial);

/* on_files.c */
trial_function try_create, try_link, try_remove, try_rename, try_write, try_allocate, try_setattr,
    try_xattr, try_orphan;

/* on_merges.c */
trial_function try_commit, try_update;
/* Fails the run if the trial has succeeded, and the list misses a difference between the trees. */
void check_listed(const struct trial *trial, struct fs_changes *changes, struct model_tree *was,
                  struct model_tree *is);

/* on_views.c */
trial_function try_create_view, try_drop, try_shelve_or_reopen, try_rollback;
/* Looks up the library's view of that kind for a slot. Returns whether there is one. */
bool find_slot(const struct trial *trial, enum model_kind kind, uint32_t slot, struct view_id *id);
/* Returns the library's view for a slot that the model uses. Fails the run if it is missing. */
struct view_id id_of(const struct trial *trial, uint32_t slot);
/* Returns a random slot of that kind, or MODEL_VIEWS if there is none. */
uint32_t pick_slot(struct trial *trial, enum model_kind kind);
/* Looks up the undo point of the last rollback. Returns whether there is one. */
bool find_undo(struct fs *fs, struct view_id *id);

#endif
