/* Knows the databases that protect a file otherwise than by a lock on that file. SQLite, LMDB and
 * LevelDB lock a file beside it. PostgreSQL locks nothing, and only keeps postmaster.pid in its
 * directory. All inodes here are of the live tree. */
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
bool databases_is_sqlite(struct fs *fs, uint64_t ino);

/* Visits each other file whose lock would protect the file `ino`. Returns 0, or the first error,
 * which may be the visitor's. */
int databases_visit_lock_files(struct fs *fs, uint64_t ino,
                               int (*visit)(void *context, struct file_use use), void *context);

/* Call it for each file that is made, in any view, so that a PostgreSQL server's start is noticed.
 * Returns 0 or -ENOMEM. */
int databases_on_create(struct daemon *daemon, struct fs_ref directory, const char *name,
                        pid_t maker);
/* Returns -ETXTBSY, with `*use` set, if one of the uint64_t inodes is in the directory of a server
 * that still runs. Otherwise 0 or -ENOMEM. */
int databases_check_servers(struct daemon *daemon, const struct buffer *inos, struct file_use *use);

#endif
