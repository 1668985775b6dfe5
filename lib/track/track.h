/* The tracking layer: makes the live tree of a store follow an ordinary directory.
 *
 * A *scan* brings the directory's changes into the live tree. An *apply* brings a change of the
 * live tree out to the directory. These rules hold whatever other programs do, and across any
 * crash:
 *
 * T1. The directory is the truth. A scan never changes it, and nothing in it depends on the store.
 * T2. An edit by another program is never lost. If it collides with an apply, it stays in the
 *     directory, and the other side's version stays in a snapshot. A call that the host refuses
 *     for lack of permission counts as a collision too.
 * T3. An apply is all or nothing in the end. If it is cut short, the next call finishes it.
 * T4. An apply refuses to replace, move or delete a file that is locked or open for writing.
 * T5. A scan notices any change, also one that keeps size and mtime, or that falls in the same tick
 *     of the clock as the last scan.
 *
 * Excluded paths, other mounts and what the user cannot read are *outside* the tree. The live tree
 * has an empty *placeholder* for each, which keeps the name taken, and which no apply ever writes.
 *
 * One thread at a time uses a tracker, and holds no lock of the store. Failures are negative errno
 * values. Each folder calls only those that come before it here:
 *
 *   host/      the real host, behind track/host.h
 *   files/     comparing and copying one file between the host and the store
 *   index/     what the host had when each inode was last seen
 *   scan/      finds what has changed, and records it in the live tree
 *   apply/     plans, stages, journals and carries out a change of the directory
 *   tracker/   implements this header */
#ifndef VOFS_TRACK_TRACK_H
#define VOFS_TRACK_TRACK_H

#include "base/path_filter.h"
#include "fs/fs.h"
#include "track/host.h"

/* The container that has the index and the journal, as keys and values. */
#define TRACK_CONTAINER "tracking"
/* The xattr that marks a placeholder. */
#define TRACK_OUTSIDE_XATTR "trusted.vofs.outside"

enum {
    TRACK_SNAPSHOT_BYTES = 32 /* for the name of a collision's snapshot */
};

struct tracker;

/* A change of the store that may change the live tree. */
struct track_change {
    enum {
        TRACK_MERGE, /* a commit or an update */
        TRACK_ROLLBACK,
    } kind;
    struct fs_merge merge;
    struct view_id target; /* of a rollback */
};

struct track_options {
    const struct path_filter *excluded; /* its patterns to exclude; or NULL. It must stay valid */
    uint64_t boot_id;                   /* see host_boot_id() */

    /* Makes a change in the store, whole or not at all, and sees to its orphans. A merge is renewed
     * with fs_renew_for_commit() first. It may be NULL if nobody caches the tree. */
    int (*make)(void *context, const struct track_change *change);
    /* Is told of the files and bytes that a scan has copied since the last call. It may be NULL. */
    void (*on_progress)(void *context, uint64_t files, uint64_t bytes);
    void *context;
};

/* What a call has to tell the user. Start from zeros. */
struct track_report {
    /* After a failure, the path that it concerns, with a NUL; or nothing. "" is the top. */
    struct buffer culprit;
    /* After -ETXTBSY: the host's number for that file, and its HOST_WRITTEN and HOST_LOCKED bits.
     */
    uint64_t used_ino;
    int use;
    /* After a failure: the live tree has changed, and the next call will finish the apply. */
    bool is_unfinished;
    /* The paths at which another program's edit has stayed in place of the applied change, each
     * with a NUL. If there is one, `snapshot` names a new snapshot that has the change whole. */
    struct buffer collisions;
    char snapshot[TRACK_SNAPSHOT_BYTES];
};
/* Frees the lists, and leaves the report zeroed. */
void track_report_free(struct track_report *report);

/* Starts tracking in a writable tree. From then on only this layer can change
 * the live tree, and other writes to it fail with -EROFS. Except for the very first scan, call
 * fs_keep_history() too. Open it before the store's worker starts, since an
 * unfinished apply needs a restore point that must not expire. */
int tracker_open(struct store *store, struct fs *fs, const struct track_options *options,
                 struct tracker **tracker);
/* Frees the tracker, or does nothing with NULL. It writes nothing. */
void tracker_close(struct tracker *tracker);

/* Finishes an apply that was cut short, and then makes the live tree equal to the directory, in one
 * atomic step of edits. If nothing has changed, it changes no view. It need not sync. */
int tracker_scan(struct tracker *tracker, struct host *host, struct track_report *report);
/* Appends the path of each placeholder as of the last scan, each with a NUL. */
int tracker_list_outside(struct tracker *tracker, struct buffer *paths);

/* How the host shows an inode of the live tree. */
struct track_likeness {
    uint64_t ino;
    uint64_t host_ino;
    int64_t host_changed_ns; /* its ctime on the host, for as long as it has `changed_ns` in the
                                store */
    int64_t changed_ns;
};
/* Appends the likeness of each inode as of the last scan, sorted. Returns 1, or an error; or 0 and
 * appends nothing if they are as at the last call. */
int tracker_list_likenesses(struct tracker *tracker, struct buffer *likenesses);

enum {
    TRACK_FORCE = 1,       /* files in use do not refuse the change */
    TRACK_ONLY_CHECKS = 2, /* change nothing, and give -ECANCELED unless there is a refusal */
};
/* Makes the change in the store and in the directory, durably. Scan first. If a file that it would
 * change has been edited since, it scans again by itself.
 *
 * Unless the report says that it is unfinished, a failure leaves the directory's content as it was,
 * and the transaction open. That may have been updated, though. Besides the errors of the change
 * and of the host, it gives -ETXTBSY for a file in use, -EXDEV for a change to a path that is
 * outside the tree, -ENXIO if the host is another directory than the one that was scanned, and
 * -ERESTART if a merge with a plan has to be planned anew. */
int tracker_change(struct tracker *tracker, struct host *host, const struct track_change *change,
                   unsigned flags, struct track_report *report);

#endif
