/* Reading and listing objects through a view. */
#include "base/arith.h"
#include "store/internal.h"

#include <errno.h>
#include <lz4.h>
#include <stdlib.h>
#include <string.h>

static struct object *find(const struct view *view, const struct store_key *key)
{
    return table_find(&view->container->store->table, view->container->id, key);
}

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

int entry_read_stored(const struct chain_entry *entry, uint32_t offset, void *bytes,
                      uint32_t length)
{
    if (entry_kind(entry) == KIND_LOST)
        return -EBADMSG;
    uint32_t stored = min_u32(length, (uint32_t)excess_u64(entry->value_length, offset));
    if (stored < length)
        memset((uint8_t *)bytes + stored, 0, length - stored);
    if (stored == 0)
        return 0;
    return entry->flags & FLAG_COMPRESSED ? read_compressed(entry, offset, bytes, stored)
                                          : read_payload(entry, offset, bytes, stored);
}

static int fetch(const struct store_tap *tap, const struct chain_entry *entry, uint32_t offset,
                 void *bytes, uint32_t length)
{
    uint32_t first = offset / STORE_BLOCK_BYTES;
    uint32_t count = div_up_u32(offset + length, STORE_BLOCK_BYTES) - first;
    uint32_t blocks = 0;
    for (uint32_t rest = entry->mask, nth = 0; rest != 0; rest &= rest - 1, nth++)
        blocks |= nth >= first && nth < first + count ? bit_run(lowest_bit(rest), 1) : 0;
    uint8_t *fetched = calloc(1, store_value_max(entry->version->container->store));
    int result = fetched ? tap->fetch(tap->context, entry->lsn, blocks, fetched) : -ENOMEM;
    if (result >= 0)
        memcpy(bytes, fetched + offset % STORE_BLOCK_BYTES, length);
    free(fetched);
    return result < 0 ? result : 0;
}

int entry_read(const struct chain_entry *entry, uint32_t offset, void *bytes, uint32_t length)
{
    const struct store_tap *tap = entry->version->container->store->tap;
    int result = entry_read_stored(entry, offset, bytes, length);
    if (!tap || length == 0 || (result != -EBADMSG && result != -EIO))
        return result;
    int fetched = fetch(tap, entry, offset, bytes, length);
    return fetched == 0 || fetched == -ENOMEM ? fetched : result;
}

static const struct chain_entry *newest_value(const struct view *view, const struct store_key *key)
{
    const struct chain_entry *entry = chain_newest(find(view, key), view->version);
    return entry && entry_kind(entry) != KIND_TOMBSTONE ? entry : NULL;
}

/* Where its last byte lies in the object. */
static uint32_t end_of(const struct chain_entry *entry)
{
    uint32_t rest = entry->mask;
    uint32_t length = entry->value_length;
    for (; length > STORE_BLOCK_BYTES; length -= STORE_BLOCK_BYTES)
        rest &= rest - 1;
    return length > 0 ? lowest_bit(rest) * STORE_BLOCK_BYTES + length : 0;
}

/* The groomer splits a value of which a part is damaged, and the mirror may have mended that. */
static int measure_parts(const struct chain_entry *newest, uint32_t *length)
{
    uint32_t missing = newest->version->container->store->all_blocks;
    *length = 0;
    for (const struct chain_entry *entry = newest; entry && missing != 0; entry = entry->older) {
        if (entry->version != newest->version)
            continue;
        if (entry_kind(entry) != KIND_VALUE)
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
    return is_whole ? entry_read(entry, 0, value, *length)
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

/* Fills the blocks of `mask`, as far as they lie in the range, one run of neighbours at a time. */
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
        int result = entry_read(entry, start - absent_before * STORE_BLOCK_BYTES,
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
    const struct object *object = find(view, key);
    for (const struct chain_entry *entry = object ? object->chain : NULL;
         wanted != 0 && (entry = chain_search(entry, view->version, wanted));) {
        int result = read_blocks(entry, entry->live & wanted, offset, bytes, length);
        if (result < 0)
            return result;
        wanted &= ~entry->live;
    }
    return read_blocks(NULL, wanted, offset, bytes, length);
}

uint32_t store_blocks(const struct view *view, const struct store_key *key)
{
    return chain_blocks(find(view, key), view->version);
}

/* The collector merges versions in memory, so only the record still knows its own. */
static int read_stamp(const struct view *view, const struct chain_entry *entry, version_t *number)
{
    uint8_t header[RECORD_HEADER_BYTES];
    struct log_record record;
    int result = log_read(view->container->store->log, entry->address, 0, header, sizeof header);
    if (result < 0)
        return result;
    if (!record_decode(header, &record))
        return -EBADMSG;
    *number = record.stamp;
    return 0;
}

int store_last_change(const struct view *view, const struct store_key *key, version_t *version)
{
    const struct chain_entry *entry = newest_value(view, key);
    int result = entry ? read_stamp(view, entry, version) : -ENOENT;
    const struct stamp *stamp = result == 0 ? stamp_find(view->container, *version) : NULL;
    if (stamp && stamp->fate == FATE_COMMITTED)
        *version = stamp->committed_as;
    return result;
}

int64_t store_commit_time(const struct view *view, const struct store_key *key)
{
    const struct chain_entry *entry = newest_value(view, key);
    version_t number;
    if (!entry || !(entry->flags & FLAG_PRIVATE) || entry->version->in_transaction ||
        read_stamp(view, entry, &number) < 0)
        return 0;
    const struct stamp *stamp = stamp_find(view->container, number);
    return stamp ? stamp->committed_ns : 0;
}

lsn_t store_own_write(const struct view *transaction, const struct store_key *key)
{
    const struct chain_entry *entry = chain_newest(find(transaction, key), transaction->version);
    return entry && entry->version == transaction->version ? entry->lsn : 0;
}

bool store_is_same(const struct view *a, const struct view *b, const struct store_key *key)
{
    const struct object *object = find(a, key);
    uint32_t open_in_a = a->container->store->all_blocks;
    uint32_t open_in_b = open_in_a;
    for (const struct chain_entry *entry = object ? object->chain : NULL;
         entry && (open_in_a | open_in_b) != 0; entry = entry->older) {
        uint32_t in_a = version_sees(a->version, entry->version) ? entry->live & open_in_a : 0;
        uint32_t in_b = version_sees(b->version, entry->version) ? entry->live & open_in_b : 0;
        if (in_a != in_b && entry_kind(entry) != KIND_TOMBSTONE)
            return false;
        open_in_a &= ~in_a;
        open_in_b &= ~in_b;
    }
    return true;
}

struct scan {
    const struct view *view;
    store_visitor *visit;
    void *context;
};

static int exists(void *context, struct object *object)
{
    const struct scan *scan = context;
    return chain_blocks(object, scan->view->version) != 0;
}

static int visit_member(void *context, struct object *object)
{
    const struct scan *scan = context;
    struct store_key key = object_key(object);
    return exists(context, object) ? scan->visit(scan->context, &key) : 0;
}

int store_scan(const struct view *view, const struct store_key *from, store_visitor *visit,
               void *context)
{
    struct object *head = find(view, &(struct store_key){.owner = from->owner});
    struct scan scan = {view, visit, context};
    return head ? family_walk(&view->container->store->table, head, from, visit_member, &scan) : 0;
}

static int is_any(void *context, struct object *object)
{
    return 1;
}

bool store_may_have_members(const struct view *view, const struct store_key *from)
{
    struct object *head = find(view, &(struct store_key){.owner = from->owner});
    return head && family_walk(&view->container->store->table, head, from, is_any, NULL) != 0;
}

static int visit_family(void *context, struct object *object)
{
    const struct scan *scan = context;
    if (object->container != scan->view->container->id || object->name_length > 0)
        return 0;
    struct store_key key = object_key(object);
    if (!exists(context, object) &&
        !family_walk(&scan->view->container->store->table, object, &key, exists, context))
        return 0;
    return scan->visit(scan->context, &key);
}

int store_scan_families(const struct view *view, store_visitor *visit, void *context)
{
    struct scan scan = {view, visit, context};
    return table_walk(&view->container->store->table, visit_family, &scan);
}

static int scan_side(const struct version *side, const struct version *other, store_visitor *visit,
                     void *context)
{
    for (const struct version *version = side; !version_sees(other, version);
         version = version->parent) {
        for (const struct chain_entry *entry = entry_first(version); entry;
             entry = entry_next(entry)) {
            struct store_key key = object_key(entry_object(entry));
            int result =
                chain_newest(entry_object(entry), side) == entry ? visit(context, &key) : 0;
            if (result != 0)
                return result;
        }
    }
    return 0;
}

int store_scan_changes(const struct view *a, const struct view *b, store_visitor *visit,
                       void *context)
{
    int result = scan_side(a->version, b->version, visit, context);
    return result != 0 ? result : scan_side(b->version, a->version, visit, context);
}

static int is_a_change(void *context, const struct store_key *key)
{
    return 1;
}

bool store_is_unopposed(const struct view *transaction)
{
    const struct container *container = transaction->container;
    return transaction->seen_changes == container->seen_changes ||
           store_scan_changes(&container->live, transaction->base, is_a_change, NULL) == 0;
}
