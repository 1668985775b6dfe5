/* Renewals: rewriting an inode only to give it the present time.
 *
 * Builds go by mtimes and backups by ctimes, so a commit, a rollback or a restore renews the files
 * that it changes. A renewal in the live tree must not make an open transaction conflict, though.
 * `fs->renewals` therefore remembers the recent ones, in memory, under the store's lock. Forgetting
 * a renewal can cause a needless conflict, but never hides a real one. */
#ifndef VOFS_FS_TIMES_RENEWAL_H
#define VOFS_FS_TIMES_RENEWAL_H

#include "fs/core/op.h"
#include "fs/types.h"

/* Allocates an empty table for `fs->renewals`, or returns NULL. */
struct renewals *renewals_new(void);
/* Frees the table, which may be NULL. */
void renewals_free(struct renewals *renewals);
/* Starts a series of renewals in the live tree, and forgets the old ones if there are too many.
 * Returns a value for renewals_end(). The caller holds the write lock until then. */
size_t renewals_begin(struct renewals *renewals);
/* Ends the series, and sorts the table. is_untouched() must not be called during a series. */
void renewals_end(struct renewals *renewals, size_t begun);

/* Whether the live tree has the inode as the base has it, apart from renewals. The caller holds the
 * store's lock. */
bool is_untouched(const struct fs *fs, const struct view *base, const struct view *live,
                  uint64_t ino);
/* Takes an op on a transaction. Returns whether its base has the file from the second copy of a
 * part, and `live` has it alike but for the mtime, which the part's commit may have renewed. */
bool is_as_committed(const struct op *op, const struct view *live, uint64_t ino);

/* --- New mtimes. Files keep their order by mtime, in steps of one nanosecond. --- */

/* An item in a list of files to renew. */
struct dated_file {
    uint64_t order; /* the old mtime, as an unsigned number that sorts the same way */
    uint64_t ino;
};
/* Appends a file to a list of struct dated_file. Returns 0 or -ENOMEM. */
int mtimes_add(struct buffer *list, const struct fs_attr *attr);
/* Sorts the list. Returns the mtime that its newest file needs so that all of them are later than
 * `after_ns`; for an empty list, `after_ns` itself. */
int64_t mtimes_plan(struct buffer *list, int64_t after_ns);
/* Writes the planned mtimes in the op's view, under the write lock. It applies the op's batch after
 * every few files. The newest go first, so the files are still in order if it is cut short. */
int mtimes_apply(struct op *op, const struct buffer *list, int64_t newest_ns);
/* Gives inodes of a transaction, listed as uint64_t, the present mtime, and keeps their order. It
 * takes the store's lock itself. */
int renew_mtimes(struct fs *fs, struct view_id transaction, const struct buffer *inos);

/* --- New ctimes --- */

/* Gives inodes of the live tree, given as uint64_t, the present ctime. It skips orphans and missing
 * inodes, and works in steps under the caller's write lock. It stops at an unreadable inode, and
 * fails with -ENOSPC rather than have a restore point dropped. */
int renew_ctimes(struct fs *fs, const struct buffer *inos);

#endif
