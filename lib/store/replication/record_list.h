/* The record list names the records that count on a mirror. Any other record on its flash is void:
 * either it has died, or the catch-up that brought it has not finished.
 *
 * Each `list` here is a buffer of struct listed_record. */
#ifndef VOFS_STORE_REPLICATION_RECORD_LIST_H
#define VOFS_STORE_REPLICATION_RECORD_LIST_H

#include "base/buffer.h"
#include "log/record.h"

struct listed_record {
    lsn_t lsn;
    lsn_t origin;  /* the record's LSN on the active side, or 0 if it has none */
    uint32_t mask; /* the record's live blocks; 0 takes the record off the list */
};

/* Encodes as many items as fit in `room`, from index `*next` on, and moves `*next` past them.
 * Returns the length. */
size_t record_list_pack(const struct buffer *list, size_t *next, uint8_t *bytes, size_t room);
/* Decodes what record_list_pack() wrote, and appends it to the list. Returns 0, -ENOMEM or
 * -EBADMSG. */
int record_list_unpack(const uint8_t *bytes, size_t length, struct buffer *list);
/* Sorts by LSN, keeps only the last item for each LSN, and drops that too if its mask is 0. Returns
 * 0 or -ENOMEM. */
int record_list_keep_latest(struct buffer *list);
/* Sorts by LSN, joins the masks of the items that have the same LSN, and sets all origins to 0. */
void record_list_merge(struct buffer *list);

#endif
