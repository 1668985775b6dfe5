/* Evicts a snapshot or a transaction from the kernel's caches when it ends.
 *
 * The kernel may have cached a million files of the view, so the command evicts only those that a
 * program can still reach. These are the open files, and all directories, since a working directory
 * is held without being open. Every path to another file leads through one of them, or through the
 * view's name, which is expired. A job in the background then evicts the rest. */
#ifndef VOFS_FUSE_CACHE_EVICTION_H
#define VOFS_FUSE_CACHE_EVICTION_H

#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"

enum {
    EVICTED_VERSIONS = 3 /* as many as the planner of a merge enters */
};

/* Evicts a view that has gone from the store, or has been shelved. Each node counts as progress of
 * the job. Does nothing for a view without a name. */
void evict_view(struct job *job, const struct view_info *ended);
/* Has the kernel drop the name that shelved work had in .vofs/versions, after it has been
 * reopened. */
void evict_reopened_name(struct daemon *daemon, const struct view_info *shelved);
/* Has the kernel drop these views from .vofs/versions, with all that it has cached of them, unless
 * they still exist. Any thread may call it, since a job does the work. Without a thread, the kernel
 * keeps them until it needs the memory. */
void evict_versions(struct daemon *daemon, const struct view_id ids[EVICTED_VERSIONS]);

/* Call it before giving a name to a view. Returns 0, and view_name_unlock() must follow, or
 * -EEXIST if the name is taken.
 *
 * A name is free in the store before the kernel has learnt that its last view has ended, so this
 * has the kernel forget the name. It also locks the name, so that a late eviction of the old view
 * cannot take it from under the programs that work in the new one. */
int view_name_lock(struct daemon *daemon, enum view_kind kind, const char *name);
/* Unlocks the name, whether or not a view has got it. */
void view_name_unlock(struct daemon *daemon, const char *name);

#endif
