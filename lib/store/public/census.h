/* A census tells which views hold each stored byte of a container. It goes through the objects in
 * steps, and the caller releases the read lock between them. Its cost grows with the number of
 * records that are still needed, and hardly with the number of views. */
#ifndef VOFS_STORE_PUBLIC_CENSUS_H
#define VOFS_STORE_PUBLIC_CENSUS_H

#include "base/buffer.h"
#include "store/public/views.h"

/* Bytes count for the first of these kinds that sees them, as they do in the store's status. */
enum holder_kind {
    HELD_BY_LIVE,
    HELD_BY_SNAPSHOT,
    HELD_BY_TRANSACTION, /* an open one, or its base */
    HELD_BY_HISTORY,     /* a restore point, shelved work, or the base of that */
    HOLDER_KINDS,        /* also stands for bytes that no view sees any more */
};

/* A view. A transaction holds only what it has written, and its base holds the rest. */
struct store_holder {
    struct view_id id;   /* for a base, the id of its transaction */
    struct view_id view; /* the id by which to read it */
};

/* Some bytes of an object, and a range of the census's holders that see them. If further ranges do,
 * each is reported too, with 0 bytes. */
struct store_share {
    uint64_t bytes;
    uint32_t first, end;
    enum holder_kind kind;
    bool is_tombstone;
};
/* A nonzero result stops the census, and becomes the step's result. */
typedef int store_share_visitor(void *context, const struct store_key *key,
                                const struct store_share *share);

/* Start from zeros, and free `holders` in the end. */
struct store_census {
    /* struct store_holder. Whenever the views have changed between two steps, all of them are
     * listed again at the end, so earlier ranges stay valid. */
    struct buffer holders;
    uint32_t listed_at; /* the index at which the latest list begins */
    uint32_t cursor;
};

/* Visits the shares of the next objects. Returns 1 if objects remain, 0 if not, or an error. */
int store_census_step(const struct container *container, struct store_census *census,
                      store_share_visitor *visit, void *context);

#endif
