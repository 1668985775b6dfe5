/* Reading values from the log, for the calls of public/read.h and for those who copy records. This
 * subsystem has no state, and changes nothing. Callers hold either lock.
 *
 * 1. A damaged block reads as an error. It never uncovers an older value. */
#ifndef VOFS_STORE_READ_READ_H
#define VOFS_STORE_READ_READ_H

#include "store/index/index.h"

/* Reads a range of an entry's uncompressed value, in which the blocks of its mask lie side by side.
 * Bytes past the end of the value read as zeros. Returns 0, -EBADMSG, -ENOMEM or the host's
 * error. */
typedef int chain_entry_reader(const struct chain_entry *entry, uint32_t offset, void *bytes,
                               uint32_t length);
/* Reads only from this image. */
chain_entry_reader chain_entry_read_local;
/* Reads from this image, and fetches what is damaged from the mirror, if one is attached. */
chain_entry_reader chain_entry_read;

/* Reads `blocks` of the entry into `payload`, and sets the mask, lengths and flags of `copy` to
 * describe them, uncompressed. A damaged block is no error, but is left out of the mask. */
int chain_entry_gather(const struct chain_entry *entry, uint32_t blocks, chain_entry_reader *read,
                       uint8_t *payload, struct log_record *copy);

/* Reads the stamp from the entry's record, or if that is damaged from its segment's checkpoint. The
 * entry does not know it, since the collector merges versions in memory. */
int chain_entry_stamp(const struct chain_entry *entry, version_t *stamp);

/* The object that has this key in the view's container, whether or not the view sees it; or
 * NULL. */
static inline struct object *view_find_object(const struct view *view, const struct store_key *key)
{
    return table_find(&view->container->store->index.table, view->container->id, key);
}

#endif
