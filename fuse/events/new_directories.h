/* Remembers which directory names the kernel has been given while events are pending.
 *
 * The event call for a new or moved directory must first tell the kernel that the name is absent.
 * If the kernel already has the directory under that name, it would then detach whatever is mounted
 * in it, and a program working there would lose its path. So that call is made only if the name has
 * not been handed out. All three functions need the gate. */
#ifndef VOFS_FUSE_EVENTS_NEW_DIRECTORIES_H
#define VOFS_FUSE_EVENTS_NEW_DIRECTORIES_H

#include "fs/fs.h"
#include "fuse/daemon.h"

/* Records that the kernel is about to get this name for the directory `ino`. */
void new_directories_record(struct daemon *daemon, struct fs_ref parent, const char *name,
                            uint64_t ino);
/* Records the target of a rename, if that is a directory. */
void new_directories_record_rename(struct daemon *daemon, struct fs_ref parent, const char *name);
/* Whether the kernel may have got this name for the directory since the switch. */
bool new_directories_has(struct daemon *daemon, struct fs_ref parent, const char *name,
                         uint64_t ino);

#endif
