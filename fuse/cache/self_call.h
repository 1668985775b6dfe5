/* Self-calls: system calls that the daemon makes on its own mount.
 *
 * They reach files by number, in the *private directory*, which is empty to everyone else. A file's
 * real directory will not do, because a request that a window holds may keep that locked. */
#ifndef VOFS_FUSE_CACHE_SELF_CALL_H
#define VOFS_FUSE_CACHE_SELF_CALL_H

#include "fs/fs.h"
#include "fuse/daemon.h"

struct private_name {
    char text[FS_NAME_MAX + 2];
};
/* Returns the private directory's name in the top directory. It is too long for any file to
 * have. */
struct private_name private_directory_name(void);
/* Returns a file's name in the private directory. */
struct private_name private_name_of(struct fs_ref file);
/* Returns the file that a name in the private directory stands for. */
struct fs_ref private_file_named(const char *name);

/* Sets `*directory` to the private directory's path, which the caller frees. The kernel then has it
 * cached. Call it in a job, before requests are held. Returns 0, -ENOLCK if the daemon cannot reach
 * its mount, or -ENOMEM. */
int self_find_directory(struct daemon *daemon, char **directory);
/* Makes a setattr that changes nothing, so that the kernel locks the file and takes the size from
 * the answer. Returns whether that worked. The thread loses the daemon's descriptors, and
 * self_forget() must follow. */
bool self_touch(struct daemon *daemon, const char *directory, struct fs_ref file);
/* Opens the file for reading, without waiting for a window. The thread must have called
 * self_unshare_descriptors(), and self_forget() must follow. Returns a descriptor, or -1. */
int self_open(struct daemon *daemon, const char *directory, struct fs_ref file);
/* Has the kernel drop the file's private name, which would keep a deleted file from being freed. */
void self_forget(struct daemon *daemon, struct fs_ref file);
/* Finds the directory, touches the file and forgets it, for a job that must keep its descriptors.
 * Returns whether the kernel got the size. */
bool self_update_size(struct daemon *daemon, struct fs_ref file);

/* Gives the thread an empty table of descriptors of its own, and returns whether that worked. Every
 * thread does so before a self-call. If the daemon is killed, the call ends only when the
 * connection does, so the thread must not keep /dev/fuse open. ThreadSanitizer knows of only one
 * table, so the thread may then use descriptors only through syscall(2). */
bool self_unshare_descriptors(void);
/* Counts self-calls that are made outside this file, for self_is_caller(). Call it with true before
 * them, and with false after. */
void self_mark_calls(struct daemon *daemon, bool are_under_way);
/* Whether a request comes from a self-call. It must then change nothing. */
bool self_is_caller(fuse_req_t req);

#endif
