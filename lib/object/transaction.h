/* Which views a read is served from, at each level of isolation. Private to this layer. The caller
 * holds the store's lock. */
#ifndef VOFS_OBJECT_TRANSACTION_H
#define VOFS_OBJECT_TRANSACTION_H

#include "object/object.h"
#include "store/store.h"

/* Visits each view that may serve a read in `view`: the view itself, then all open transactions for
 * READ_UNCOMMITTED, then the live view for that level and READ_COMMITTED. Stops at the first
 * nonzero result and returns it, or else returns 0. */
int read_views_visit(const struct objects *objects, const struct view *view,
                     int (*visit)(void *context, const struct view *read_view), void *context);

/* Returns the view that serves a read of this key in `view`. That is `view` itself from
 * REPEATABLE_READ upward, or if it has written the key. Otherwise it is the open transaction that
 * wrote the key last, for READ_UNCOMMITTED, or else the live view. */
const struct view *read_view_for(const struct objects *objects, const struct view *view,
                                 const struct store_key *head);

#endif
