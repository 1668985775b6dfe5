/* Reading one object through a view. */
#include "store/read/read.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "log/log.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/read.h"
#include "store/versions/versions.h"

#include <errno.h>
#include <string.h>

static const struct chain_entry *newest_value(const struct view *view, const struct store_key *key)
{
    const struct chain_entry *entry = chain_newest(view_find_object(view, key), view->version);
    return entry && chain_entry_kind(entry) != KIND_TOMBSTONE ? entry : NULL;
}

/* The offset in the object at which the entry's value ends. */
static uint32_t end_of(const struct chain_entry *entry)
{
    uint32_t rest = entry->mask;
    uint32_t length = entry->value_length;
    for (; length > STORE_BLOCK_BYTES; length -= STORE_BLOCK_BYTES)
        rest &= rest - 1;
    return length > 0 ? lowest_bit(rest) * STORE_BLOCK_BYTES + length : 0;
}

/* Finds the length of a value that is spread over several entries of one version. The groomer
 * splits a value when a part of it is damaged, and the mirror may since have supplied that part.
 * Returns -EBADMSG if a part is missing. */
static int measure_parts(const struct chain_entry *newest, uint32_t *length)
{
    uint32_t missing = newest->version->container->store->all_blocks;
    *length = 0;
    for (const struct chain_entry *entry = newest; entry && missing != 0; entry = entry->older) {
        if (entry->version != newest->version)
            continue;
        if (chain_entry_kind(entry) != KIND_VALUE)
            break;
        missing &= ~entry->live;
        *length = max_u32(*length, end_of(entry));
    }
    return missing != 0 ? -EBADMSG : 0;
}

int store_get(const struct view *view, const struct store_key *key, void *value, uint32_t capacity,
              uint32_t *length)
{
    const struct chain_entry *entry = newest_value(view, key);
    if (!entry)
        return -ENOENT;
    bool is_whole = entry->live == view->container->store->all_blocks;
    *length = entry->value_length;
    if (!is_whole && measure_parts(entry, length) < 0)
        return -EBADMSG;
    if (*length > capacity)
        return -ERANGE;
    return is_whole ? chain_entry_read(entry, 0, value, *length)
                    : store_read(view, key, 0, value, *length);
}

int store_get_all(const struct view *view, const struct store_key *key, struct buffer *value)
{
    uint32_t length;
    int result = store_get(view, key, NULL, 0, &length);
    if (result != -ERANGE)
        return result;
    void *bytes = buffer_extend(value, length);
    return bytes ? store_get(view, key, bytes, length, &length) : -ENOMEM;
}

/* Reads the blocks of `mask`, as far as they lie in the range, one run of adjacent blocks at a
 * time. Without an entry it fills them with zeros. */
static int read_blocks(const struct chain_entry *entry, uint32_t mask, uint32_t offset,
                       uint8_t *bytes, uint32_t length)
{
    while (mask != 0) {
        uint32_t first = lowest_bit(mask);
        uint32_t count = (uint32_t)__builtin_ctzll(~((uint64_t)mask >> first));
        mask &= ~bit_run(first, count);
        uint32_t start = max_u32(first * STORE_BLOCK_BYTES, offset);
        uint32_t end = min_u32((first + count) * STORE_BLOCK_BYTES, offset + length);
        if (!entry) {
            memset(bytes + (start - offset), 0, end - start);
            continue;
        }
        uint32_t absent_before = first - count_bits(entry->mask & bit_run(0, first));
        int result = chain_entry_read(entry, start - absent_before * STORE_BLOCK_BYTES,
                                      bytes + (start - offset), end - start);
        if (result < 0)
            return result;
    }
    return 0;
}

int store_read(const struct view *view, const struct store_key *key, uint32_t offset, void *bytes,
               uint32_t length)
{
    uint32_t first = offset / STORE_BLOCK_BYTES;
    uint32_t wanted = bit_run(first, div_up_u32(offset + length, STORE_BLOCK_BYTES) - first);
    const struct object *object = view_find_object(view, key);
    for (const struct chain_entry *entry = object ? object->chain : NULL;
         wanted != 0 && (entry = chain_search(entry, view->version, wanted));) {
        int result = read_blocks(entry, entry->live & wanted, offset, bytes, length);
        if (result < 0)
            return result;
        wanted &= ~entry->live;
    }
    return read_blocks(NULL, wanted, offset, bytes, length);
}

uint32_t store_read_packed(const struct view *view, const struct store_key *key, uint32_t mask,
                           void *bytes, uint32_t length)
{
    const struct store *store = view->container->store;
    const struct object *object = view_find_object(view, key);
    const struct chain_entry *entry =
        object ? chain_search(object->chain, view->version, mask) : NULL;
    if (!store_compresses(store) || !entry || chain_entry_kind(entry) != KIND_VALUE ||
        entry->mask != mask || entry->live != mask || entry->value_length != length ||
        entry->payload_length > length - !!(entry->flags & FLAG_COMPRESSED))
        return 0;
    int result = log_read(store->log, entry->address, record_payload_offset(entry->name_length),
                          bytes, entry->payload_length);
    return result < 0 ? 0 : entry->payload_length;
}

uint32_t store_blocks(const struct view *view, const struct store_key *key)
{
    return chain_blocks(view_find_object(view, key), view->version);
}

int store_last_change(const struct view *view, const struct store_key *key, version_t *version)
{
    const struct chain_entry *entry = newest_value(view, key);
    int result = entry ? chain_entry_stamp(entry, version) : -ENOENT;
    const struct stamp *stamp = result == 0 ? stamp_find(view->container, *version) : NULL;
    if (stamp && stamp->state == STAMP_COMMITTED)
        *version = stamp->committed_as;
    return result;
}

int64_t store_commit_time(const struct view *view, const struct store_key *key)
{
    const struct chain_entry *entry = newest_value(view, key);
    version_t number;
    if (!entry || !(entry->flags & FLAG_PRIVATE) || entry->version->in_transaction ||
        chain_entry_stamp(entry, &number) < 0)
        return 0;
    const struct stamp *stamp = stamp_find(view->container, number);
    return stamp ? stamp->committed_ns : 0;
}

lsn_t store_own_write(const struct view *transaction, const struct store_key *key)
{
    const struct chain_entry *entry =
        chain_newest(view_find_object(transaction, key), transaction->version);
    return entry && entry->version == transaction->version ? entry->lsn : 0;
}

uint32_t store_own_blocks(const struct view *transaction, const struct store_key *key)
{
    const struct object *object = view_find_object(transaction, key);
    uint32_t all = transaction->container->store->all_blocks;
    uint32_t own = 0;
    for (const struct chain_entry *entry = object ? object->chain : NULL;
         own != all && (entry = chain_search(entry, transaction->version, all & ~own)) &&
         entry->version == transaction->version;)
        own |= entry->live;
    return own;
}

bool store_descends_from_write(const struct view *view, const struct view *other,
                               const struct store_key *key)
{
    const struct chain_entry *entry = chain_newest(view_find_object(other, key), other->version);
    return entry && version_sees(view->version, entry->version);
}

uint32_t store_unshared_blocks(const struct view *a, const struct view *b,
                               const struct store_key *key)
{
    const struct object *object = view_find_object(a, key);
    uint32_t open_in_a = a->container->store->all_blocks;
    uint32_t open_in_b = open_in_a;
    uint32_t unshared = 0;
    for (const struct chain_entry *entry = object ? object->chain : NULL;
         entry && ((open_in_a | open_in_b) & ~unshared) != 0; entry = entry->older) {
        uint32_t in_a = version_sees(a->version, entry->version) ? entry->live & open_in_a : 0;
        uint32_t in_b = version_sees(b->version, entry->version) ? entry->live & open_in_b : 0;
        if (chain_entry_kind(entry) != KIND_TOMBSTONE)
            unshared |= in_a ^ in_b;
        open_in_a &= ~in_a;
        open_in_b &= ~in_b;
    }
    return unshared;
}

bool store_is_same(const struct view *a, const struct view *b, const struct store_key *key)
{
    const struct object *object = view_find_object(a, key);
    uint32_t open_in_a = a->container->store->all_blocks;
    uint32_t open_in_b = open_in_a;
    for (const struct chain_entry *entry = object ? object->chain : NULL;
         entry && (open_in_a | open_in_b) != 0; entry = entry->older) {
        uint32_t in_a = version_sees(a->version, entry->version) ? entry->live & open_in_a : 0;
        uint32_t in_b = version_sees(b->version, entry->version) ? entry->live & open_in_b : 0;
        if (in_a != in_b && chain_entry_kind(entry) != KIND_TOMBSTONE)
            return false;
        open_in_a &= ~in_a;
        open_in_b &= ~in_b;
    }
    return true;
}
