/* An apply takes the directory from the state of one view to that of another.
 *
 * 1. plan.c     works out the *actions*, which are mostly renames.
 * 2. stage.c    makes all new files in the staging directory, each under the number of its *slot*.
 * 3. journal.c  writes the actions to the store.
 * 4. verify.c   checks that no program has changed or is using what they touch.
 * 5.            The change is made in the store, which marks the journal as committed in the same
 *               atomic step. Until here, the directory has not changed.
 * 6. perform.c  carries out the actions. After a crash it does so again from the start: each tells
 * by the ids of its files whether it has been done. */
#ifndef VOFS_TRACK_APPLY_APPLY_H
#define VOFS_TRACK_APPLY_APPLY_H

#include "track/files/files.h"
#include "track/index/index.h"

/* These numbers are stored. */
enum action_kind {
    ACTION_UNLOCK,    /* makes a read-only directory writable, until its ACTION_ADJUST */
    ACTION_REMOVE,    /* moves a file into its slot */
    ACTION_REPLACE,   /* exchanges a file with the new one in its slot */
    ACTION_PLACE,     /* moves a new file or tree from its slot to a free name */
    ACTION_SET_ASIDE, /* renames what is in the way, until its own action comes */
    ACTION_MOVE,
    ACTION_RMDIR,
    ACTION_ADJUST, /* sets attributes in place */
    ACTION_KINDS,
};

struct action {
    enum action_kind kind;
    char *path; /* as it is when the action's turn comes */
    char *to;   /* of a rename within the tree; else NULL */
    uint64_t slot;
    uint64_t old_ino, new_ino; /* in the two views; 0 if that view has nothing to compare with */
    struct host_stat expected; /* what should be at the path */
    struct host_stat wanted; /* the staged file of a replacement, or the attributes to adjust to */
};

/* A file to make in the staging directory. */
struct item {
    char *path;      /* its slot, and any names below that */
    char *tree_path; /* where it will be */
    uint64_t ino;
    bool is_directory;
    char *linked;           /* if it is a further link to a file, the path of that one; else NULL */
    bool is_linked_in_tree; /* that path is in the tree, and not in the staging directory */
};

/* What must hold before the change is made. */
struct check {
    enum {
        CHECK_FREE,     /* the name is not taken */
        CHECK_WRITABLE, /* the names of the directory can be changed */
        CHECK_SAME,     /* the file is as the index has it */
        CHECK_ONLY_USE,
    } kind;
    int use; /* the HOST_WRITTEN and HOST_LOCKED bits that it must not have */
    char *path;
    uint64_t ino;
};

/* A file that has been staged. */
struct staged {
    uint64_t ino;
    struct host_stat stat;
    bool is_exact; /* the host has taken all of its attributes, and a scan need not look at it */
};

/* The caller sets the members up to `collisions`, and zeroes the rest. */
struct apply {
    const struct copier *copier;
    struct index *index;
    struct view_id old, new;
    int top;                          /* the handle of the tree */
    bool is_forced;                   /* files may be in use */
    bool is_resumed;                  /* an earlier try may have done some of the actions */
    const struct path_filter *spared; /* a change to what it excludes is left out; or NULL */
    struct buffer *culprit;           /* see struct track_report */
    struct buffer *collisions;        /* likewise */

    char snapshot[TRACK_SNAPSHOT_BYTES]; /* the name under which a collision keeps the new state */
    struct host_id planned_top;          /* the directory that the actions are for */
    struct buffer actions;               /* struct action, in order */
    struct buffer items;                 /* struct item, each after its directory */
    struct buffer checks;                /* struct check */
    struct buffer staged;                /* struct staged, sorted */
};

/* Frees the lists. */
void apply_free(struct apply *apply);

/* Fills in the actions, the items and the checks. `changes` lists all that may differ between the
 * views. Fails with -EXDEV for a change to a path outside the tree. */
int apply_plan(struct apply *apply, const struct fs_changes *changes);

/* Makes the items durably in the empty staging directory, and tells the actions their ids. Fails
 * with -EAGAIN if a file to link to has gone. */
int apply_stage(struct apply *apply);
/* Deletes all that is in the staging directory. No committed journal may be left. */
int staging_clear(const struct copier *copier, int top);
/* Takes git's lock on each index that the actions replace. apply_stage() does that last. */
int git_locks_take(const struct apply *apply, int staging);
/* Releases those locks. apply_perform() does that after its renames, and staging_clear() in any
 * case. */
int git_locks_release(struct host *host, int top, int staging);

/* Which file is in use, and how. */
struct use_found {
    uint64_t host_ino;
    int use;
};
/* Runs the checks. Fails with -ETXTBSY and fills `*found` for a file in use. Unless it
 * `tolerates_edits`, it fails with -EAGAIN if the directory has changed since the scan. */
int apply_verify(const struct apply *apply, bool tolerates_edits, struct use_found *found);
/* Adds a check that none of the files that `changes` would change is in use. It serves where there
 * is no plan yet. */
int apply_check_changes(struct apply *apply, const struct fs_changes *changes);
/* Whether the host says of a file what it did before, but for what a rename or a link changes. */
bool looks_like(const struct host_stat *stat, const struct host_stat *expected);

/* Writes the actions, as a journal that is not yet committed. */
int journal_write(struct objects *objects, const struct apply *apply);
/* Adds the mark that commits the journal to a batch. `point` is the view that will have the old
 * state. */
void journal_add_mark(const struct objects *objects, struct view_id point, struct batch *batch);
/* Finds the point of the mark. Fails with -ENOENT if no journal is committed. */
int journal_find_mark(struct objects *objects, struct view_id *point);
/* Reads the actions back. */
int journal_read(struct objects *objects, struct apply *apply);
/* Deletes the journal and its mark, if there are any. */
int journal_delete(struct objects *objects);

/* Carries out the actions that are not yet done, durably, and lists the collisions. After a failure
 * it can be called again. Afterwards the staging directory has nothing that the store lacks. */
int apply_perform(const struct apply *apply);
/* Gives the host's files the mtimes that an update has renewed in the live tree since `apply->old`,
 * as far as it can. */
void apply_renewals(const struct apply *apply);

#endif
