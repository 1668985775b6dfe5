/* An invalidation has the kernel drop what it cached of things that a command has changed. Until it
 * is done, the kernel may act on the old state, and requests that would do harm are refused. */
#ifndef VOFS_FUSE_INVALIDATION_H
#define VOFS_FUSE_INVALIDATION_H

#include "fuse/daemon.h"

struct invalidation {
    /* The command fills these in. */
    struct fs_changes changes;
    struct view_info ended; /* the live view if none did */

    struct daemon *daemon;
    _Atomic size_t progress; /* counts the inodes that are done, and then the names */
    /* These are under the notice mutex. */
    LIST_ENTRY(invalidation) in_daemon;
    struct buffer refused; /* who has been told that which name is stale */
    bool done;
    bool abandoned; /* nobody waits, so it frees itself */
};

/* Made before the change, which cannot be taken back for lack of memory. NULL without any. */
struct invalidation *invalidation_new(struct daemon *daemon);
void invalidation_free(struct invalidation *job);
/* Call it with the gate still held for the change, if that was to the live tree. */
void invalidation_announce(struct invalidation *job);
/* Does the work, and frees it. */
void invalidation_run(struct invalidation *job);

/* These two need the gate. */
/* Whether the caller may have another file in mind than the name now has. It is told only once:
 * given ESTALE, the kernel looks the name up anew and tries again. */
bool name_is_stale(fuse_req_t req, struct fs_ref directory, const char *name);
/* Whether the kernel's pages of the file may be from before the change. */
bool pages_are_stale(struct daemon *daemon, struct fs_ref file);

#endif
