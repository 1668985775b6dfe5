/* Bringing two views together: commit, update and rollback. fs/fs.h has the rules for all calls. */
#ifndef VOFS_FS_MERGE_H
#define VOFS_FS_MERGE_H

#include "fs/plan.h"
#include "fs/types.h"

/* --- The list of changes --- */

/* What a merge or a rollback changes in a view, for callers that cache the tree. Start with a
 * zeroed struct. An item may be listed more than once. */
struct fs_changes {
    struct buffer inos;    /* uint64_t: the inodes that change */
    struct buffer names;   /* the names that change; read with fs_changes_next_name() */
    struct buffer orphans; /* uint64_t: the inodes that may have become orphans */
    struct buffer sizes;   /* struct fs_file_size, sorted: the inodes that a merge writes itself */

    /* Only a merge fills the rest, and sorts each list. */
    struct buffer kept;       /* uint64_t: listed files that keep their content and names */
    struct buffer overridden; /* uint64_t: the files whose edits in this view lose to the other's */
    struct buffer renumbered; /* struct fs_renumbering; their names are listed under `ino` */
};
/* A directory of a transaction that an update has joined with one of the live tree. */
struct fs_renumbering {
    uint64_t ino;
    uint64_t former; /* the number that it had in the transaction */
};
struct fs_file_size {
    uint64_t ino;
    uint64_t size;
};
/* Empties the lists, and keeps their memory for reuse. */
void fs_changes_clear(struct fs_changes *changes);
/* Frees the memory of the lists, but not the struct. */
void fs_changes_free(struct fs_changes *changes);
/* Reads the next item from a list of names, or returns false at its end. Start with `*cursor` at 0.
 * An item is a directory's number, as an unaligned uint64_t, followed by a C string. */
bool fs_changes_next_name(const struct buffer *names, size_t *cursor, uint64_t *directory,
                          const char **name);
/* Hashes a directory and a name in it, for use in a struct set. The result is never 0. */
uint64_t fs_name_hash(uint64_t directory, const char *name);

/* --- Commit and update --- */

/* The side that wins when both have changed the same file. */
enum fs_prefer {
    PREFER_NEITHER,
    PREFER_TRANSACTION,
    PREFER_LIVE,
};

/* Steps that settle conflicts, and the state that they were drawn up for. */
struct fs_plan {
    struct view_id scratch; /* a temporary transaction, which the planner drops in the end */
    struct view_id live;    /* the base of the scratch view */
    struct view_id base;    /* of the transaction that is to be merged */
    lsn_t begun; /* what that transaction writes from here on, the planner may not have seen */
    struct buffer steps; /* see fs/plan.h */
};
/* Begins a plan without steps, with a scratch view of the live tree as it is now. */
int fs_begin_plan(struct fs *fs, struct view_id transaction, struct fs_plan *plan);
/* Appends the path of each directory in which the transaction has changed names, and of all above
 * those, each with a NUL and in no order. */
int fs_list_changed_directories(struct fs *fs, struct view_id transaction, struct buffer *paths);

/* A merge of a transaction and the live tree. */
struct fs_merge {
    struct view_id transaction;
    /* The result stays in the transaction, whose base becomes the live tree as it is now. Otherwise
     * the merge is a commit: the result goes to the live tree, and the transaction ends. */
    bool updates;
    bool precedes_commit; /* the update is a part of a commit, and so is open to a sealed
                             transaction */
    enum fs_prefer prefer;
    const struct fs_plan *plan; /* or NULL */
    bool must_be_unopposed;     /* see fs_preview_merge() */
    /* For an update: the files that are open in the transaction, as sorted uint64_t; or NULL. Those
     * that the live tree has freed are copied, and stay as orphans. */
    const struct buffer *open_inos;
};

/* Makes the merge. If there is a conflict that neither the plan nor the preference settles, it
 * fails with -EBUSY and changes nothing. Appends to `changes`, which may be NULL. An update fails
 * with -EPROTONOSUPPORT if the store's mirror is too old for it.
 *
 * The commit of a part's draft (fs/draft.h) also gives the part to the base of its transaction. It
 * fails with -EIDRM if that transaction has ended or got another base since the draft was made. If
 * the live tree differs from the old base, the new base needs a second copy of the part, and
 * without one the commit fails with -ENOLINK.
 *
 * It does not check the plan's guards, since fs_renew_for_commit() would break them. So preview the
 * merge first, and let no other change come in between. */
int fs_merge(struct fs *fs, const struct fs_merge *request, struct fs_changes *changes);
/* Returns the finished second copy of a part's draft, or LIVE_VIEW if it has none. */
struct view_id fs_copy_of_draft(struct fs *fs, struct view_id draft);
/* Works as fs_merge() does for a commit without a plan. */
int fs_commit(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
              struct fs_changes *changes);
/* Previews fs_merge(): appends what it would change now, or fails as it would. It also fails with
 * -ERESTART if a guard of the plan does not hold, or if the merge must be unopposed and the live
 * tree has changed since the base. If the guards fail only because the live tree has new names,
 * which may go again, it fails with -EINPROGRESS. */
int fs_preview_merge(struct fs *fs, const struct fs_merge *request, struct fs_changes *changes);
/* Appends the conflicts that would make fs_merge() fail now, for fs_conflict_next() to read. With a
 * plan, it takes the live tree as it was when that was begun. Settling the conflicts may bring a
 * cycle of directories to light. */
int fs_conflicts(struct fs *fs, const struct fs_merge *request, struct buffer *conflicts);
/* Appends the transaction's path of each file or directory whose content a preference for the live
 * tree would drop, each with a NUL. It takes the live tree as fs_conflicts() does, and fails with
 * -EBUSY if a conflict is left. */
int fs_list_overruled(struct fs *fs, const struct fs_merge *request, struct buffer *paths);

/* Records that a program has opened a file for reading, in the live tree or in a transaction.
 * fs_renew_for_commit() uses such records to tell a build's sources from its products. */
void fs_record_open(struct fs *fs, struct fs_ref file);
/* Adjusts mtimes so that a build after the commit misses no edit. Call it just before fs_merge(),
 * and let no other change come in between.
 *
 * It does nothing if the live tree is unchanged since the begin. Otherwise the files that the
 * transaction wrote get the present mtime, and so do those that it read and the live tree edited;
 * fs/times/commit_times.c explains their order. It works in steps, and appends the struct fs_ref of
 * each such file to `renewed` even if it fails. */
int fs_renew_for_commit(struct fs *fs, struct view_id transaction, struct buffer *renewed);

/* --- Rollback --- */

/* Makes the live tree equal to `target`, which must not be a transaction (-EINVAL), and appends to
 * `changes`. It makes a restore point first, and works on a full store.
 *
 * With `renews_ctimes`, every inode that changes gets the present ctime, so that backups notice. If
 * a crash, a full store or an unreadable inode keeps them from being rewritten, then every inode of
 * the tree has that ctime instead, though a caller's cache may keep an unchanged one's older time.
 */
int fs_rollback(struct fs *fs, struct view_id target, bool renews_ctimes,
                struct fs_changes *changes);
/* Previews fs_rollback(): appends what it would change now. */
int fs_preview_rollback(struct fs *fs, struct view_id target, struct fs_changes *changes);

#endif
