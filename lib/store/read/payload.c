/* Reading the value of one chain entry, from the log or from the mirror. */
#include "base/arith.h"
#include "log/log.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/lifecycle.h"
#include "store/read/read.h"

#include <errno.h>
#include <lz4.h>
#include <stdlib.h>
#include <string.h>

static int read_payload(const struct chain_entry *entry, uint32_t offset, void *bytes,
                        uint32_t length)
{
    return log_read(entry->version->container->store->log, entry->address,
                    record_payload_offset(entry->name_length) + offset, bytes, length);
}

static int read_compressed(const struct chain_entry *entry, uint32_t offset, void *bytes,
                           uint32_t length)
{
    uint32_t packed = entry->payload_length;
    int wanted = (int)(offset + length);
    char *scratch = malloc((size_t)packed + (offset > 0 ? offset + length : 0));
    if (!scratch)
        return -ENOMEM;
    char *plain = offset > 0 ? scratch + packed : bytes;
    int result = read_payload(entry, 0, scratch, packed);
    if (result == 0 &&
        LZ4_decompress_safe_partial(scratch, plain, (int)packed, wanted, wanted) != wanted)
        result = -EBADMSG;
    if (result == 0 && offset > 0)
        memcpy(bytes, plain + offset, length);
    free(scratch);
    return result;
}

int chain_entry_read_local(const struct chain_entry *entry, uint32_t offset, void *bytes,
                           uint32_t length)
{
    if (chain_entry_kind(entry) == KIND_LOST)
        return -EBADMSG;
    uint32_t stored = min_u32(length, (uint32_t)excess_u64(entry->value_length, offset));
    if (stored < length)
        memset((uint8_t *)bytes + stored, 0, length - stored);
    if (stored == 0)
        return 0;
    return entry->flags & FLAG_COMPRESSED ? read_compressed(entry, offset, bytes, stored)
                                          : read_payload(entry, offset, bytes, stored);
}

/* Reads a range of the entry's value from the mirror. */
static int fetch(const struct store_change_feed *feed, const struct chain_entry *entry,
                 uint32_t offset, void *bytes, uint32_t length)
{
    uint32_t first = offset / STORE_BLOCK_BYTES;
    uint32_t count = div_up_u32(offset + length, STORE_BLOCK_BYTES) - first;
    uint32_t blocks = 0;
    for (uint32_t rest = entry->mask, nth = 0; rest != 0; rest &= rest - 1, nth++)
        blocks |= nth >= first && nth < first + count ? bit_run(lowest_bit(rest), 1) : 0;
    uint8_t *fetched = calloc(1, store_value_max(entry->version->container->store));
    int result = fetched ? feed->fetch(feed->context, entry->lsn, blocks, fetched) : -ENOMEM;
    if (result >= 0)
        memcpy(bytes, fetched + offset % STORE_BLOCK_BYTES, length);
    free(fetched);
    return result < 0 ? result : 0;
}

int chain_entry_read(const struct chain_entry *entry, uint32_t offset, void *bytes, uint32_t length)
{
    const struct store_change_feed *feed = entry->version->container->store->replication.feed;
    int result = chain_entry_read_local(entry, offset, bytes, length);
    if (!feed || length == 0 || (result != -EBADMSG && result != -EIO))
        return result;
    int fetched = fetch(feed, entry, offset, bytes, length);
    return fetched == 0 || fetched == -ENOMEM ? fetched : result;
}

int chain_entry_gather(const struct chain_entry *entry, uint32_t blocks, chain_entry_reader *read,
                       uint8_t *payload, struct log_record *copy)
{
    copy->flags &= (uint8_t)~FLAG_COMPRESSED;
    copy->mask = 0;
    copy->value_length = 0;
    for (uint32_t rest = blocks; rest != 0; rest &= rest - 1) {
        uint32_t block = lowest_bit(rest);
        uint32_t from = count_bits(entry->mask & bit_run(0, block)) * STORE_BLOCK_BYTES;
        uint32_t to = count_bits(copy->mask) * STORE_BLOCK_BYTES;
        int result = read(entry, from, payload + to, STORE_BLOCK_BYTES);
        if (result == -EBADMSG)
            continue;
        if (result < 0)
            return result;
        copy->mask |= bit_run(block, 1);
        if (from < entry->value_length)
            copy->value_length = to + min_u32(STORE_BLOCK_BYTES, entry->value_length - from);
    }
    copy->payload_length = copy->value_length;
    return 0;
}

int chain_entry_stamp(const struct chain_entry *entry, version_t *stamp)
{
    const struct log *log = entry->version->container->store->log;
    uint8_t bytes[RECORD_NAME_MAX];
    struct log_record record;
    int result = log_read(log, entry->address, 0, bytes, RECORD_HEADER_BYTES);
    if (result == -EBADMSG || (result == 0 && !record_decode(bytes, &record)))
        result = log_look_up(log, entry->address, &record, bytes);
    if (result == 0)
        *stamp = record.stamp;
    return result;
}
