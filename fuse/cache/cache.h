/* Cache coherence: keeps the kernel's caches right when a view changes behind the kernel's back.
 *
 * The kernel caches names, attributes and pages without a time limit. A *switch* is a change that
 * does not come through the kernel: a commit, an update, a rollback, a restore or a write of many
 * extents. It goes in three steps:
 *
 * 1. window.h opens a window: the kernel drops what will change, and cannot cache it again.
 * 2. The switch takes the gate exclusively, and changes the store.
 * 3. The window closes, and invalidation.h has the kernel drop what the window could not rule out.
 *
 * Requests use entries.h to describe an inode, io.h to read and write, and hold.h to ask whether
 * they must wait for a window.
 *
 * The *gate* orders requests against a switch. A request shares it from reading an inode until the
 * inode's node is in the table, so that a switch finds all that was read before it. A request that
 * changes a file shares it, so that a switch can tell what it is about to change. And a request
 * that must not act on stale caches shares it from the check to the act. */
#ifndef VOFS_FUSE_CACHE_CACHE_H
#define VOFS_FUSE_CACHE_CACHE_H

#include "fuse/daemon.h"

/* Returns the state for `daemon->cache`, or NULL without memory. */
struct cache *cache_new(void);
/* Frees the state, or does nothing with NULL. No window may be open. */
void cache_free(struct cache *cache);

/* Shares the gate. A waiting switch goes first, so a thread must not take the gate twice. */
void gate_lock_shared(struct daemon *daemon);
/* Takes the gate alone, for a switch. */
void gate_lock_exclusive(struct daemon *daemon);
/* Releases the gate, however it was taken. */
void gate_unlock(struct daemon *daemon);

#endif
