/* The state of a build, and the parts of its work.
 *
 * The edits say only which names exist. The build derives every count and every pointer from them,
 * so these hold whatever the edits are:
 *
 * 1. A file's inode counts its names, and leads back to each.
 * 2. A directory whose entries or place have changed has a handle, and so have all above it. The
 *    handles have the counts and the parents, which go to the inodes at the end.
 * 3. No inode is selected twice, and its content is written in order. So the work grows no faster
 *    than the list of edits and the base. */
#ifndef VOFS_FS_DELTA_BUILDER_H
#define VOFS_FS_DELTA_BUILDER_H

#include "base/set.h"
#include "fs/core/op.h"
#include "fs/delta.h"
#include "fs/layout/inode.h"

#define NO_PARENT UINT64_MAX

/* A directory with a handle. */
struct build_directory {
    uint64_t ino;
    uint64_t parent; /* a handle, or NO_PARENT while it has no name */
    uint64_t name_hash;
    uint64_t entries;
    uint32_t subdirectories;
    bool is_new;
    bool was_selected;
    bool is_stale;     /* its inode lacks some of the above */
    bool reaches_root; /* the check at the end has found so */
};

struct fs_build {
    struct fs *fs;
    struct snapshot_label label;
    struct view_id transaction;
    struct error *error; /* of the call that is under way */

    /* These are valid during a call, which holds the write lock. */
    struct op op;
    struct op base;

    struct buffer directories; /* struct build_directory, by handle */
    struct set known;          /* the inodes of the base that have a handle or were selected */
    struct buffer unlinked;    /* the files that have at some time had no name, as uint64_t */
    bool has_added;            /* an edit other than EDIT_FIND and EDIT_REMOVE has come */

    /* The selected inode is written when the next is selected. Its mode is 0 if there is none. */
    struct inode inode;
    uint64_t handle;    /* if it is a directory */
    uint64_t written;   /* the offset up to which its content has been edited */
    uint64_t next_data; /* an offset before which nothing is left to punch */
};

/* --- build_names.c. Each call returns 0 or an error. --- */

/* Sets the cause for edits that break a rule, and returns -EPROTO. */
int build_refuse(struct fs_build *build, const char *rule);
/* Applies the op's batch, unless `result` is an error. */
int build_flush(struct fs_build *build, int result);
/* The directory with this handle, or NULL. It is valid until the next handle is given out. */
struct build_directory *build_directory(const struct fs_build *build, uint64_t handle);
/* Gives the next handle to a directory of the base. */
int build_add_old_directory(struct fs_build *build, const struct inode *inode, uint64_t parent);
/* Loads what the edit's name leads to in the base. */
int build_load_old(struct fs_build *build, const struct fs_edit *edit, struct inode *inode);
/* Carries out an EDIT_FIND, an EDIT_MAKE, an EDIT_REMOVE or an EDIT_LINK. */
int build_edit_name(struct fs_build *build, const struct fs_edit *edit);
/* Copies a directory's counts and place to its inode in memory. */
void build_fill_directory(const struct fs_build *build, struct build_directory *directory,
                          struct inode *inode);
/* Checks that the directories form a tree, writes their inodes, and deletes the empty ones that
 * have no name. */
int build_finish_directories(struct fs_build *build);

/* --- build_files.c --- */

/* Carries out any other edit. */
int build_edit_inode(struct fs_build *build, const struct fs_edit *edit);
/* Writes the selected inode, if there is one, and selects none. */
int build_deselect(struct fs_build *build);
/* Deletes the files that have no name. */
int build_finish_files(struct fs_build *build);

/* --- admission.c --- */

/* Makes the checks of fs_build_begin(), and sets `*base`, to NULL if there is none. */
int build_admit(struct fs *fs, const struct fs_delta_header *header, struct view **base,
                struct error *error);
/* Undoes in the transaction the differences that build_admit() lets pass. */
int build_reset(struct fs_build *build, const struct view *base);

#endif
