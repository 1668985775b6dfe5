/* Which files programs have opened for reading. A commit uses this to order mtimes.
 *
 * The records are hints. A transaction keeps its own in its read set, which survives an unmount.
 * After a crash, a serializable transaction counts every file as opened, and any other none. The
 * latest opens in the live tree and in all transactions are also in a table in memory, which needs
 * no lock, and is empty after a mount. */
#ifndef VOFS_FS_TIMES_OPENS_H
#define VOFS_FS_TIMES_OPENS_H

#include "fs/types.h"

/* Allocates an empty table for `fs->recent_opens`, or returns NULL. Release it with free(). */
struct recent_opens *recent_opens_new(int64_t now_ns);
/* Whether the table has been kept since that time, so that was_opened_elsewhere() misses nothing.
 */
bool opens_are_known_since(const struct fs *fs, int64_t since_ns);
/* Whether the live tree or a transaction other than `file.view` may have opened the file after
 * `since_ns`. Files share the table's slots, so the answer can be true for one that was not. */
bool was_opened_elsewhere(const struct fs *fs, struct fs_ref file, int64_t since_ns);

/* Whether the file was opened in the transaction. The caller holds the store's lock. */
bool was_opened(const struct view *transaction, uint64_t ino);
/* Whether the file was opened in the transaction before the transaction first changed it. The
 * caller holds the store's lock. */
bool was_opened_unchanged(const struct view *transaction, uint64_t ino);

/* Records that the live tree has edited a file which the transaction had opened, and that `ino` now
 * has the edit. It counts as opened from then on. The caller holds the store's lock. */
void record_live_edit(const struct view *transaction, uint64_t ino);
/* Visits each file of record_live_edit(). Returns 0, or the result with which the visitor stopped.
 * The caller holds the store's lock. */
int visit_live_edits(const struct view *transaction, int (*visit)(void *context, uint64_t ino),
                     void *context);

#endif
