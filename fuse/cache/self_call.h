/* The daemon's calls on its own mount. It reaches files by number, in a directory that is empty to
 * everyone else. Unlike their real ones, that is never locked by a request that a window holds. */
#ifndef VOFS_FUSE_CACHE_SELF_CALL_H
#define VOFS_FUSE_CACHE_SELF_CALL_H

#include "fuse/daemon.h"

struct private_name {
    char text[FS_NAME_MAX + 2];
};
/* A file's name in that directory, and the other way round. */
struct private_name private_name_of(struct fs_ref file);
struct fs_ref private_file_named(const char *name);

/* Sets the path of that directory, to be freed. The kernel then has it cached. -ENOLCK if the mount
 * is out of the daemon's reach, or -ENOMEM. Call it in a job, before requests are held. */
int private_find_directory(struct daemon *daemon, char **directory);
/* Has the kernel lock the file and send a setattr, and returns whether it did. The thread loses the
 * daemon's descriptors. */
bool private_touch(struct daemon *daemon, const char *directory, struct fs_ref file);
/* Drops the name that a touch has left, as it would keep a deleted file from being freed. */
void private_forget(struct daemon *daemon, struct fs_ref file);
/* All three, for a job that keeps its descriptors. Returns false if it could not. */
bool private_tell_size(struct daemon *daemon, struct fs_ref file);

/* If the daemon is killed, a call on the mount ends only when the connection does, so its thread
 * must not keep that open. This gives the thread a table of descriptors of its own, and empties
 * that. ThreadSanitizer knows of only one table, so the thread may then use descriptors only
 * through syscall(2). */
bool private_shed_descriptors(void);
/* After that: opens the file for reading, without waiting for a window. Returns a descriptor, or
 * -1. private_forget() is due as for a touch. */
int private_open(struct daemon *daemon, const char *directory, struct fs_ref file);

/* Whether a request comes from one of these calls. It must then change nothing. */
bool private_is_caller(fuse_req_t req);
/* Serves the lookup and returns true if it is of that directory or in it. */
bool private_serve_lookup(fuse_req_t req, const struct node *parent, const char *name);

#endif
