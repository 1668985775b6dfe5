/* The end of a snapshot or a transaction, as the kernel learns of it.
 *
 * The kernel may have cached a million files of the view, so the command tells it only of those
 * that a program can still reach: the open files, and the directories, as a working directory is
 * held without being open. Every path to another file leads through one of these, or through the
 * view's name, which expires. A sweep in the background then has the kernel drop the rest. */
#ifndef VOFS_FUSE_CACHE_EVICTION_H
#define VOFS_FUSE_CACHE_EVICTION_H

#include "fuse/daemon.h"

/* For after the view has gone from the store, or been shelved. Each node counts as progress of the
 * job. */
void ending_tell(struct job *job, const struct view_info *ended);

/* Giving a name to a view goes between these two. The first fails with -EEXIST if the name is
 * taken, and the second is then not due.
 *
 * A name is free in the store before the kernel has been told that its last view has ended. So the
 * first call has the kernel forget the name. And no late notice about the old view takes the name
 * from under the programs that work in the new one. */
int ending_claim_name(struct daemon *daemon, enum view_kind kind, const char *name);
void ending_release_name(struct daemon *daemon, const char *name);

/* For after shelved work has been reopened, and so has left .vofs/versions. */
void ending_tell_reopened(struct daemon *daemon, const struct view_info *shelved);

#endif
