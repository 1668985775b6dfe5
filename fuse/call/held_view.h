/* A view that is held still for an open .vofs/query, which reads it with the requests of
 * api/read_request.h. 'vofs export' copies a mounted image in this way.
 *
 * The live tree is held by a temporary snapshot. That is dropped when the file is closed, which the
 * kernel does even for a process that is killed. If the daemon dies, the next mount drops it. */
#ifndef VOFS_FUSE_CALL_HELD_VIEW_H
#define VOFS_FUSE_CALL_HELD_VIEW_H

#include "fuse/call/call.h"

/* "hold CONTAINER [POINT]" holds the live tree, or any view that fs_find_any_view() finds. An empty
 * CONTAINER is the one that is mounted. Gives -ENOENT or -EMEDIUMTYPE for the container as
 * fs_open() does, -ESRCH for the point, and -EBUSY if the file holds a view already. */
command_function held_view_begin;
/* "read NUMBERS NAME" answers a request. Gives -ESTALE if the view has been deleted, -ERESTART if
 * it is a transaction that has changed, and -ECANCELED after a purge. */
command_function held_view_read;

/* Lets go of the view and frees `held`, which may be NULL. */
void held_view_end(struct daemon *daemon, struct held_view *held);

#endif
