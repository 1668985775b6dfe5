/* Reading a replica's records for the active side: to heal a damaged read, or for a refill. */
#include "mirror/replica/replica.h"
#include "store/format/value.h"

#include <errno.h>

int replica_fetch(struct replica *replica, lsn_t origin, uint32_t blocks, struct log_record *record)
{
    struct opaque_record *stored = NULL;
    do
        stored = record_index_by_origin(&replica->index, origin, stored);
    while (stored && (!opaque_record_has_data(stored) || (blocks & ~stored->live) != 0));
    int result =
        stored ? opaque_record_read(stored, replica->log, replica->scratch, record) : -ENOENT;
    return result < 0 ||
                   value_pick(record, blocks, replica->scratch + log_payload_max(replica->log))
               ? result
               : -EBADMSG;
}

int replica_refill_inventory(const struct replica *replica, struct buffer *listed_records)
{
    int result = 0;
    for (size_t i = 0; i < record_index_count(&replica->index) && result == 0; i++) {
        const struct opaque_record *stored = record_index_at(&replica->index, i);
        struct listed_record listed = {.lsn = stored->origin, .mask = stored->live};
        if (stored->live != 0)
            result = stored->origin == 0 ? -ENODATA
                                         : buffer_append(listed_records, &listed, sizeof listed);
    }
    buffer_sort(listed_records, sizeof(struct listed_record));
    return result;
}

/* Reads the record's header and name into the second half of the scratch buffer. If they are
 * damaged, takes them from the segment's checkpoint. */
static int read_header(struct replica *replica, const struct opaque_record *stored,
                       struct log_record *record)
{
    uint8_t *header = replica->scratch + log_payload_max(replica->log);
    *record = (struct log_record){.name = header + RECORD_HEADER_BYTES};
    int result = log_read(replica->log, stored->address, 0, header,
                          record_payload_offset(stored->name_length));
    if (result == -EBADMSG)
        return log_look_up(replica->log, stored->address, record, header);
    if (result == 0 &&
        (!record_decode(header, record) || record->name_length != stored->name_length))
        return -EBADMSG;
    return result;
}

int replica_refill_fetch(struct replica *replica, lsn_t origin, uint32_t blocks,
                         struct log_record *record)
{
    struct opaque_record *stored = NULL;
    do
        stored = record_index_by_origin(&replica->index, origin, stored);
    while (stored && (blocks & stored->live) == 0);
    int result = stored ? read_header(replica, stored, record) : -ENOENT;
    if (result < 0)
        return result;
    record->lsn = origin;
    result = opaque_record_read(stored, replica->log, replica->scratch, record);
    if (result == -EBADMSG)
        result = opaque_record_salvage(stored, replica->log, replica->scratch,
                                       blocks & stored->live, record);
    if (record->mask == 0 || !opaque_record_has_data(stored))
        *record = value_lost(record, blocks & stored->live);
    return result;
}
