/* Knows the databases that protect a file otherwise than by a lock on that file. SQLite, LMDB and
 * LevelDB lock a file beside it. PostgreSQL locks nothing, and only keeps postmaster.pid in its
 * directory. */
#ifndef VOFS_FUSE_SWITCH_DATABASES_H
#define VOFS_FUSE_SWITCH_DATABASES_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/switch/file_use.h"

/* Whether the file is an SQLite database. An idle SQLite connection holds no lock, and trusts its
 * cache while a counter in the file has the value that it last saw. If a switch drops writes, the
 * counter can reach that value again with other content, and the connection then corrupts the
 * file. */
bool databases_is_sqlite(struct fs *fs, struct fs_ref file);
/* Whether the same SQLite database in the view `source` has been changed without a rise of that
 * counter, as it has if that view was rolled back. */
bool databases_goes_back(struct fs *fs, struct fs_ref file, struct view_id source);

/* Visits each other file whose lock would protect `file`. Returns 0, or the first error,
 * which may be the visitor's. */
int databases_visit_lock_files(struct fs *fs, struct fs_ref file,
                               int (*visit)(void *context, struct file_use use), void *context);

/* Call it for each file that is made, in any view, so that a PostgreSQL server's start is noticed.
 * Returns 0 or -ENOMEM. */
int databases_on_create(struct daemon *daemon, struct fs_ref directory, const char *name,
                        pid_t maker);
/* Returns -ETXTBSY, with `*use` set, if one of the view's `inos` is in the directory of a server
 * that still runs, and is not among `kept`. Otherwise 0 or -ENOMEM. Both are sorted lists of
 * uint64_t. */
int databases_check_servers(struct daemon *daemon, struct view_id view, const struct buffer *inos,
                            const struct buffer *kept, struct file_use *use);

#endif
