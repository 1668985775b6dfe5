/* The end of a snapshot or a transaction, as the kernel learns of it.
 *
 * The kernel may have cached a million files of the view, so the command tells it only of those
 * that a program can still reach: the open files, and the directories, as a working directory is
 * held without being open. Every path to another file leads through one of these, or through the
 * view's name, which expires. A sweep in the background then has the kernel drop the rest. */
#ifndef VOFS_FUSE_ENDING_H
#define VOFS_FUSE_ENDING_H

#include "fuse/daemon.h"

/* For after the view has gone from the store. Each node counts as progress of the job. */
void ending_tell(struct job *job, const struct view_info *ended);
/* Hold it while making a view. A sweep drops the name of its view, and must not take that of a new
 * one from under the programs that work in it. */
pthread_mutex_t *ending_name_lock(struct daemon *daemon, const char *name);

#endif
