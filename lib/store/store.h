/* The store: versioned objects on the log, with snapshots, transactions, rollback and collection.
 * This header gives the layers above all of the interface but for mirroring and images.
 *
 * A container is a set of objects with versions of its own. It is read and written through views.
 * An object's value is a sequence of 4 KiB blocks, which is written whole or by a mask of blocks.
 *
 * These rules hold for every call, unless its comment says otherwise:
 *
 * - A call that takes only const pointers needs the read lock. Any other needs the write lock.
 * - A view or a key that was obtained under a lock is valid only until the lock is released.
 * - Errors are negative errno values. Damaged bytes give -EBADMSG.
 * - No change is durable before store_sync().
 *
 * store/parts.h has the map of the layer's subsystems. */
#ifndef VOFS_STORE_STORE_H
#define VOFS_STORE_STORE_H

#include "store/public/census.h"
#include "store/public/history.h"
#include "store/public/lifecycle.h"
#include "store/public/maintenance.h"
#include "store/public/purge.h"
#include "store/public/read.h"
#include "store/public/received.h"
#include "store/public/status.h"
#include "store/public/types.h"
#include "store/public/views.h"
#include "store/public/write.h"

#endif
