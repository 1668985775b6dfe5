/* The three-way merge behind a commit and an update, and its model of the tree.
 *
 * A merge compares three views: the transaction, its base, and the live tree. The store can only
 * lay all that the transaction wrote over the live tree, which gives the *overlay*. The overlay is
 * right wherever just one side has made changes. So the merge loads only the places where the sides
 * meet, decides how those must come out, and adds to the op's batch whatever the overlay has wrong.
 *
 * The model has two parts. A *node* is a file or a directory, and a *slot* is a name in a
 * directory. All decisions are made on slots. Link counts, sizes, aliases and orphans follow from
 * them, so no decision can give an unsound tree.
 *
 * merge.c runs these steps, all under one hold of the store's lock:
 *
 * 1. rules.h         reads what the plan says about whole subtrees.
 * 2. merge.c         finds what both sides have written, and loads it after the next step.
 * 3. pairing.h       finds the directories that are one although their inode numbers differ.
 *    remade.h        does the same for files, in an undo.
 * 4. steps.h         settles the slots that the plan names.
 * 5. conflicts.h     finds the conflicts, and has settle.h settle those that have a preferred side.
 * 6. shape.h         makes sure that the directories form a tree.
 * 7. file_output.h and directory_output.h correct the overlay.
 *
 * A failure is kept in `merge->error`, and makes the remaining steps do nothing. A function that
 * returns a pointer gives NULL only after a failure, unless its contract says otherwise. */
#ifndef VOFS_FS_MERGE_MODEL_H
#define VOFS_FS_MERGE_MODEL_H

#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/merge.h"

enum {
    TREES = SIDE_SCRATCH /* the base, the transaction and the live tree */
};
/* Where a side is expected, the base stands for "neither". */
#define NO_SIDE SIDE_BASE

struct node {
    uint64_t ino; /* its number in the result */
    /* Its number in each view, or 0 if it has no name there. Only those of a directory or of a
     * remade file can differ. */
    uint64_t inos[SIDES];
    struct buffer slots; /* each slot that leads to it in a view, or was settled to do so */
    /* Its name in each view, or NULL; set with `slots`. Of a file's names, it is one that the view
     * has added, if there is any. */
    struct slot *location[TREES];
    enum fs_side winner; /* the side that its conflict was settled for */
    bool is_directory;
    bool has_slots;
    /* settle.c has queued the names that this side changed: all, or those that the base has. */
    bool has_queued_names[TREES], has_queued_origin[TREES];

    /* For a file. */
    bool is_edited[SIDES];    /* the view has other content or attributes for it than the base */
    bool is_damaged[SIDES];   /* a side's inode cannot be read, and counts as edited */
    bool is_alike_after_part; /* both sides have it unedited, though maybe by different writes */
    bool is_disputed;         /* the changes of the two sides conflict */
    bool is_touched;          /* it is remade, and the transaction has changed only its mtime */
    uint64_t donor;           /* if not 0, the inode whose content and attributes it gets */

    /* For a directory. */
    bool is_visited;              /* by the search for cycles */
    bool is_moved_by_transaction; /* set with `parent` */
    bool has_all_children;
    bool is_reported;       /* conflicts.c has looked at what has taken its place */
    struct buffer children; /* the slots in it that are loaded */
    /* If all views have it and at most one side has moved it, where its inode must point; otherwise
     * `parent` is 0. Its slots are then loaded only on demand, which spares reads and copes with
     * damaged names. */
    uint64_t parent, name_hash;
    size_t kept_by;     /* the number of the last VERB_KEEP that covered it, or 0 */
    char *paths[TREES]; /* a cache for node_path() */
};

struct slot {
    struct node *directory;
    struct directory_entry stored[TREES]; /* as each view has it; inode 0 if it is absent */
    uint64_t inos[TREES];                 /* the nodes that those lead to */
    struct directory_entry result;        /* at first what the side that changed it has */
    enum fs_side version;                 /* if set, the view whose file the result must be */
    bool is_settled;                      /* a step or a preference has chosen the result */
    bool is_taken;                        /* VERB_TAKE has */
    bool is_overruled;                    /* a preference for the live tree has */
    bool is_disputed;
    bool is_listed[TREES]; /* it was added to the `slots` of the node that this view has here */
    const char *name;
};

struct merge {
    struct op *op; /* on the transaction; its batch collects the corrections */
    const struct fs_merge *request;
    const struct view *views[SIDES]; /* the scratch view is NULL without a plan */
    bool is_dry_run;                 /* the batch will not be applied */
    struct fs_changes *changes;      /* collects what the merge changes, or is NULL */
    struct buffer *conflicts;        /* collects them; if NULL, the first one is a failure */
    struct buffer *overruled;        /* collects what overruled.h lists, or is NULL */
    bool has_conflicts;
    int error;

    /* model.c */
    struct buffer nodes, slots;         /* in the order in which they were loaded */
    void *nodes_by_ino, *slots_by_name; /* tsearch() trees */
    size_t expanded_nodes, expanded_slots;

    /* rules.c */
    void *rules; /* a tsearch() tree */
};

/* Keeps `result` if it is the merge's first failure. Returns whether the merge has had none. */
bool merge_check(struct merge *merge, int result);

/* --- Lists. The buffers above that hold nodes or slots are arrays of pointers. --- */

/* Returns the pointer at that index, or NULL past the end and once the merge has failed. */
static inline void *list_at(const struct merge *merge, const struct buffer *list, size_t index)
{
    return merge->error == 0 && index < list->length / sizeof(void *) ? ((void **)list->data)[index]
                                                                      : NULL;
}
/* Appends a pointer, and returns as merge_check() does. */
static inline bool list_add(struct merge *merge, struct buffer *list, void *item)
{
    return merge_check(merge, buffer_append(list, &item, sizeof item));
}

/* --- Sides --- */

/* The live tree for the transaction, and the other way round. */
static inline enum fs_side other_side(enum fs_side side)
{
    return side == SIDE_TRANSACTION ? SIDE_LIVE : SIDE_TRANSACTION;
}
/* Whether a part of the transaction has been committed. Its base then has copies of that part's
 * files and directories, and what its diff does not list must not count as its change. */
static inline bool is_after_part(const struct merge *merge)
{
    return store_view_info(merge->op->view)->flags & VIEW_AFTER_PART;
}
/* Loads an inode of one view. Returns false if the view lacks it, or after a failure. */
bool side_load(struct merge *merge, enum fs_side side, uint64_t ino, struct inode *inode);
/* Whether the view has the inode under some name. */
bool side_links(struct merge *merge, enum fs_side side, uint64_t ino);
/* Whether the side's inode differs from the base's, as files_differ() judges it. */
bool side_differs(struct merge *merge, const struct inode *in_base, enum fs_side side,
                  const struct inode *inode);
/* Works as side_differs() does, but takes no account of the mtimes. */
bool side_differs_beyond_times(struct merge *merge, const struct inode *in_base, enum fs_side side,
                               const struct inode *inode);
/* Reads a directory entry of one view. It has inode 0 if it is absent or `directory` is 0. */
struct directory_entry side_dirent(struct merge *merge, enum fs_side side, uint64_t directory,
                                   const char *name);
/* The side from which the overlay has an object that is written whole, which is any but a chunk. */
enum fs_side overlay_side(const struct merge *merge, const struct store_key *key);

/* --- Nodes --- */

/* Returns the node that has this number in any view, or NULL if it is not loaded. */
struct node *node_find(const struct merge *merge, uint64_t ino);
/* Finds the node, or loads it. */
struct node *node_get(struct merge *merge, uint64_t ino);
/* Makes one node of the directories that the three views have under these numbers, which may be 0.
 * It must come before any slot is loaded. */
struct node *node_pair(struct merge *merge, const uint64_t inos[TREES]);
/* Makes one node of a file of the base and the live tree's file `remade`, which must be alike. The
 * result has the live tree's number. It must come before any slot is loaded. */
void node_pair_files(struct merge *merge, const struct inode *in_base, uint64_t remade);
/* Loads `node->slots`, and its `location`. */
void node_load_slots(struct merge *merge, struct node *node);
/* Whether it is a directory that gets the name which its `parent` and `name_hash` tell. */
static inline bool node_is_placed(const struct node *node)
{
    return node->parent != 0 && !node->has_slots;
}
/* Loads a slot for each name that the directory has in any of the three views. */
void node_load_children(struct merge *merge, struct node *directory);
/* Returns how many slots lead to the node in the result, and sets `*last`, unless it is NULL, to
 * one of them. It is NULL if there is none, or if node_is_placed() holds. */
size_t node_count_names(struct merge *merge, struct node *node, struct slot **last);
/* Returns the directory's path in a view that has it, in memory that the node owns. The root is
 * "". */
const char *node_path(struct merge *merge, struct node *directory, enum fs_side side);

/* --- Slots --- */

/* Returns the slot, or NULL if it is not loaded. */
struct slot *slot_find(const struct merge *merge, struct node *directory, const char *name);
/* Finds the slot, or loads it. `directory` may be NULL after a failure. */
struct slot *slot_get(struct merge *merge, struct node *directory, const char *name);
/* Whether the side has another node at this name than the base. */
static inline bool slot_is_changed(const struct slot *slot, enum fs_side side)
{
    return slot->inos[side] != slot->inos[SIDE_BASE];
}
/* What the side has at this name, with the node's number. */
static inline struct directory_entry slot_entry(const struct slot *slot, enum fs_side side)
{
    return (struct directory_entry){slot->inos[side], slot->stored[side].type};
}
/* Settles the slot: `result` has a node's number or 0, and `version` is as in struct slot. */
void slot_settle(struct merge *merge, struct slot *slot, struct directory_entry result,
                 enum fs_side version);
/* Whether the overlay differs from the result at this name in the directory inode `ino`, which is
 * one of the numbers of the slot's directory. The result has all names under the node's own
 * number. */
bool slot_needs_write(const struct merge *merge, const struct slot *slot, uint64_t ino);
/* Replaces the content of `path` with the slot's path in a view that has its directory, and a NUL.
 * Returns the text, or "" after a failure. */
const char *slot_path(struct merge *merge, const struct slot *slot, enum fs_side side,
                      struct buffer *path);

/* --- The model as a whole --- */

/* Loads all that is needed to judge and to write what is loaded so far: the names of each node, the
 * content of each directory that a side has removed, and each node whose names the overlay has
 * wrong. */
void model_expand(struct merge *merge);
/* Frees the nodes and the slots. */
void model_free(struct merge *merge);

#endif
