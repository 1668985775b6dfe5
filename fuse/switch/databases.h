/* Databases that guard a file otherwise than by a lock on that file. SQLite, LMDB and LevelDB lock
 * a file beside it. PostgreSQL locks nothing, and only keeps postmaster.pid in its directory. */
#ifndef VOFS_FUSE_SWITCH_DATABASES_H
#define VOFS_FUSE_SWITCH_DATABASES_H

#include "fs/fs.h"

#include <pthread.h>

/* Why a file of the live tree must not be changed. */
struct file_use {
    uint64_t changed;  /* that file, or the directory of a server */
    uint64_t locked;   /* the file that has the lock, which may be the same; or 0 for a server */
    pid_t server;      /* 0 if there is none, or if it is in a pid namespace that we cannot see */
    bool is_only_open; /* but that is enough: see databases_is_sqlite() */
};

/* An idle SQLite connection holds no lock. It trusts its cache while a counter in the file has the
 * value that it last saw. If a switch drops writes, the counter can reach that value again with
 * other content, and the connection then corrupts the file. */
bool databases_is_sqlite(struct fs *fs, uint64_t ino);

/* Visits each file whose lock would guard the file `ino` of the live tree, besides that itself. */
int databases_visit_lock_files(struct fs *fs, uint64_t ino,
                               int (*visit)(void *context, struct file_use use), void *context);

/* The PostgreSQL servers that have started in the live tree since it was mounted. */
struct servers {
    pthread_mutex_t mutex;
    struct buffer list;
};

/* Call it for each file that is made. Returns 0 or -ENOMEM. */
int databases_note_file(struct servers *servers, struct fs_ref directory, const char *name,
                        pid_t maker);
/* -ETXTBSY, with `*use` set, if one of the inodes is in the directory of a server that still runs.
 */
int databases_check_servers(struct servers *servers, struct fs *fs, const struct buffer *inos,
                            struct file_use *use);

#endif
