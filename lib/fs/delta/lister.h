/* The state of a listing of edits, and the parts of its work.
 *
 * A step holds the read lock, and does small pieces of work until it has done enough. Between two
 * steps only numbers and keys are kept, so the store is free to change. Snapshots do not. */
#ifndef VOFS_FS_DELTA_LISTER_H
#define VOFS_FS_DELTA_LISTER_H

#include "base/set.h"
#include "fs/core/op.h"
#include "fs/delta.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"

/* A place among the members of one family. An owner of 0 means that there is none. */
struct cursor {
    uint64_t owner;
    uint16_t name_length;
    uint8_t name[STORE_KEY_MAX + 1];
};

/* Owned by walk.c. */
struct walk {
    bool has_begun;
    struct buffer pending; /* the directories that are still to be listed */
    struct cursor entries; /* in the directory that is being listed */
    uint64_t entries_left; /* by that directory's own count */
    struct set linked;     /* the files with several names that have been listed */
};

/* Owned by changes.c. */
struct changes {
    struct buffer list; /* struct change */
    struct buffer names;
    size_t next;
    bool needs_sort;  /* before the next piece */
    bool has_removed; /* the first pass is over */
};

struct fs_delta {
    struct fs *fs;
    struct view_id snapshot_id;
    struct view_id base_id; /* LIVE_VIEW if there is no base */
    uint64_t purge_count;   /* the store's, at the start */

    /* These are valid during a step. Without a base, `base.view` is NULL. */
    struct op op, base;
    fs_edit_visitor *visit;
    void *context;
    uint64_t work; /* in bytes, or what takes as long */

    /* What is being read, for the message if that fails: an inode, or a name in a directory. */
    uint64_t place;
    char place_name[FS_NAME_MAX + 1];

    void *handles; /* handles.c: a tsearch() tree */
    uint64_t last_handle;

    /* describe.c */
    struct inode inode;    /* the selected one */
    struct inode old;      /* the same in the base; its mode is 0 if it is new */
    struct cursor members; /* the chunks and xattrs of a new inode that are still to be listed */
    uint8_t *bytes;        /* room for two chunks */

    struct walk walk;
    struct changes changes;
};

/* --- describe.c --- */

/* Hands an edit to the visitor, and counts it as work. */
int delta_emit(struct fs_delta *delta, const struct fs_edit *edit);
/* Notes what is about to be read. `name` is "" for the inode itself. */
void delta_set_place(struct fs_delta *delta, uint64_t ino, const char *name);
/* Loads an inode from the op's view, which may be NULL. If the view has no such inode, or only as
 * an orphan, the mode is 0. */
int delta_load(const struct op *op, uint64_t ino, struct inode *inode);
/* Sets the cursor to before the family's members of this kind. */
void cursor_start(struct cursor *cursor, uint64_t owner, enum member_kind kind);
/* Moves on to the next member of any kind, and points `key` into the cursor. Returns false at the
 * end of the family. */
bool cursor_next(struct cursor *cursor, const struct view *view, struct store_key *key);

/* Lists the edit that selects `delta->inode`, and any inline bytes that differ from `delta->old`.
 * For a new inode it starts `delta->members`. */
int describe_inode(struct fs_delta *delta);
/* Lists a name of the selected inode. It is a name_visitor for a struct fs_delta. */
int describe_link(void *context, uint64_t directory, const char *name);
/* Lists the blocks of one chunk of the selected inode that differ from the base. */
int describe_chunk(struct fs_delta *delta, uint64_t index);
/* Lists an xattr of the selected inode, or its removal. */
int describe_xattr(struct fs_delta *delta, const char *name);
/* Lists the next of `delta->members`, or ends that cursor. */
int describe_next_member(struct fs_delta *delta);

/* --- handles.c --- */

/* Finds the handle of a directory of either tree. If it has none yet, this lists the EDIT_FIND or
 * EDIT_MAKE for it, and for those above it. */
int delta_handle_of(struct fs_delta *delta, uint64_t ino, uint64_t *handle);
/* Finds one name of an inode in the op's view. Fails with -EBADMSG if it has none. */
int delta_first_name(const struct op *op, const struct inode *inode, uint64_t *directory,
                     char name[FS_NAME_MAX + 1]);
/* Frees all handles. */
void delta_free_handles(struct fs_delta *delta);

/* --- The two ways to go through a snapshot. A piece returns 1, 0 at the end, or an error. --- */

/* walk.c: does the next piece of a listing that has no base. */
int delta_next_of_walk(struct fs_delta *delta);
/* changes.c: collects the keys in which the two snapshots differ. It reads nothing from flash. */
int delta_collect_changes(struct fs_delta *delta);
/* changes.c: sorts them, which takes long enough that it is done without the lock. */
void delta_sort_changes(struct changes *changes);
/* changes.c: does the next piece of a listing from a base. */
int delta_next_change(struct fs_delta *delta);

#endif
