/* Answers the requests that come from event calls. None of them reaches code that writes.
 *
 * The kernel applies each answer to its caches, so an answer says that a call has succeeded only if
 * the tree is as that call would leave it. An answer that is not true goes only to the calling
 * thread, with no time to live, and while the kernel has the directory locked.
 *
 * Each events_answer function returns true if the request is from an event call and has been
 * answered. Otherwise the request is served as usual. */
#ifndef VOFS_FUSE_EVENTS_ANSWERS_H
#define VOFS_FUSE_EVENTS_ANSWERS_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

/* Whether the request comes from an event call. */
bool is_event_call(fuse_req_t req);
/* Answers a lookup as it would have been before the change, if the call needs that. */
bool events_answer_lookup(fuse_req_t req, fuse_ino_t parent, const char *name);
/* Answers a getattr of a deleted inode or a read-only directory, which the kernel sends to check
 * permissions. */
bool events_answer_getattr(fuse_req_t req, fuse_ino_t id);
/* Answers a setattr with the attributes as they are. */
bool events_answer_setattr(fuse_req_t req, fuse_ino_t id);
/* Answers a mknod, mkdir or symlink: with success if the name already leads to the call's inode. */
bool events_answer_make(fuse_req_t req, fuse_ino_t parent, const char *name);
/* Answers an unlink or rmdir: with success if the name is already gone. */
bool events_answer_remove(fuse_req_t req, fuse_ino_t parent, const char *name);
/* Answers a rename: with success if the inode has already moved. */
bool events_answer_rename(fuse_req_t req, fuse_ino_t from, const char *from_name, fuse_ino_t to,
                          const char *to_name);

#endif
