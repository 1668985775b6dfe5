/* Pending changes to a replica, and committing or reverting them. */
#include "base/arith.h"
#include "mirror/replica/accounting.h"
#include "mirror/replica/replica.h"
#include "store/format/fact.h"
#include "store/format/value.h"

#include <errno.h>

enum {
    CHANGES_PER_COMMIT = 16384,
    /* The record list is rewritten whole once its amendments are about as long as the list. */
    PIECES_SLACK = 32,
    RECORDS_PER_PIECE = 32,
};

static void set_blocks(struct replica *replica, struct opaque_record *stored, uint32_t live,
                       uint32_t listed)
{
    replica_refund(replica, stored);
    stored->live = live;
    stored->listed = listed;
    replica_charge(replica, stored);
}

/* Sets the record's live blocks, as a pending change. Returns 0 or -ENOMEM. */
static int set_live(struct replica *replica, struct opaque_record *stored, uint32_t live)
{
    if (live == stored->live)
        return 0;
    if (!stored->has_changed &&
        buffer_append(&replica->changed, &stored->lsn, sizeof stored->lsn) < 0)
        return -ENOMEM;
    stored->has_changed = true;
    replica->dead_bytes +=
        excess_u64(opaque_record_cost(stored, stored->live), opaque_record_cost(stored, live));
    set_blocks(replica, stored, live, stored->listed);
    return 0;
}

int replica_release(struct replica *replica, lsn_t origin, uint32_t blocks)
{
    int result = 0;
    for (struct opaque_record *stored = NULL;
         result == 0 && (stored = record_index_by_origin(&replica->index, origin, stored));)
        result = set_live(replica, stored, stored->live & ~blocks);
    return result;
}

int replica_release_from(struct replica *replica, lsn_t end)
{
    int result = 0;
    for (size_t i = 0; i < record_index_count(&replica->index) && result == 0; i++) {
        struct opaque_record *stored = record_index_at(&replica->index, i);
        if (stored->origin == 0 || stored->origin >= end)
            result = set_live(replica, stored, 0);
    }
    return result;
}

static uint32_t blocks_with_data(const struct replica *replica, lsn_t origin)
{
    uint32_t blocks = 0;
    for (struct opaque_record *stored = NULL;
         (stored = record_index_by_origin(&replica->index, origin, stored));)
        blocks |= opaque_record_has_data(stored) ? stored->live : 0;
    return blocks;
}

/* Whatever the active side accepts fits in a log of its size. The limit here is half a segment
 * higher, to leave room for records that have died since the last commit. */
int replica_put(struct replica *replica, const struct log_record *record)
{
    struct log_usage usage = log_usage(replica->log, false);
    struct log_record own = *record;
    if (!record_is_sound(record, replica_all_blocks(replica)))
        return -EPROTO;
    if ((own.flags & KIND_MASK) == KIND_LOST &&
        (own.mask &= ~blocks_with_data(replica, own.lsn)) == 0)
        return 0;
    if (replica->held_bytes + record_cost(own.name_length, own.payload_length) >
        usage.capacity_bytes + usage.segment_bytes / 2)
        return -ENOSPC;
    int result = log_add_features(replica->log, record_features(record));
    if (result == 0 && is_wipe_mark(record)) {
        replica->has_new_wipe_mark = true;
        result = log_require_wipe(replica->log);
    }
    if (result == 0)
        result = replica_release(replica, record->lsn, own.mask);
    if (result == 0)
        result = record_index_reserve(&replica->index);
    if (result == 0)
        result = log_make_room(replica->log, &own, 1, NEED_GROWTH);
    if (result == 0)
        result = log_append_group(replica->log, &own, 1);
    flash_push(replica->flash);
    if (result < 0)
        return result;
    struct opaque_record stored = {.origin = record->lsn};
    opaque_record_describe(&stored, &own);
    return set_live(replica, record_index_add(&replica->index, &stored), own.mask);
}

/* Ends all pending changes, by keeping them or by undoing them. */
static void resolve_changes(struct replica *replica, bool keeps)
{
    const lsn_t *changed = replica->changed.data;
    for (size_t i = 0; i < replica->changed.length / sizeof *changed; i++) {
        struct opaque_record *stored = record_index_find(&replica->index, changed[i]);
        uint32_t blocks = keeps ? stored->live : stored->listed;
        set_blocks(replica, stored, blocks, blocks);
        stored->has_changed = false;
    }
    replica->changed.length = 0;
    replica->dead_bytes = 0;
}

void replica_revert(struct replica *replica)
{
    resolve_changes(replica, false);
    record_index_prune(&replica->index);
}

bool replica_should_commit(const struct replica *replica)
{
    return replica->changed.length / sizeof(lsn_t) >= CHANGES_PER_COMMIT ||
           replica->dead_bytes >= log_usage(replica->log, false).segment_bytes / 4;
}

static int append_listed_record(struct buffer *listed_records, const struct opaque_record *stored)
{
    struct listed_record listed = {stored->lsn, stored->origin, stored->live};
    return buffer_append(listed_records, &listed, sizeof listed);
}

int replica_commit(struct replica *replica, const struct identity *identity)
{
    const lsn_t *changed = replica->changed.data;
    size_t changes = replica->changed.length / sizeof *changed;
    size_t count = record_index_count(&replica->index);
    size_t held = replica->held_count;
    bool replaces = replica->replication.identity.role < ROLE_MIRROR || changes > count / 2 ||
                    count > 2 * held ||
                    replica->replication.piece_count > PIECES_SLACK + held / RECORDS_PER_PIECE;
    struct buffer listed_records = {0};
    int result = 0;
    for (size_t i = 0; i < (replaces ? count : changes) && result == 0; i++) {
        const struct opaque_record *stored = replaces
                                                 ? record_index_at(&replica->index, i)
                                                 : record_index_find(&replica->index, changed[i]);
        if (stored->live != (replaces ? 0 : stored->listed))
            result = append_listed_record(&listed_records, stored);
    }
    if (result == 0)
        result = replication_state_write(&replica->replication, replica->log, identity,
                                         replaces ? RECORD_LIST_REPLACE : RECORD_LIST_AMEND,
                                         &listed_records);
    buffer_free(&listed_records);
    if (result == 0)
        resolve_changes(replica, true);
    if (result == 0 && replaces)
        record_index_prune(&replica->index);
    return result;
}

/* Drops records that came and died without ever being committed. Otherwise the index would grow
 * with each round of a catch-up. */
static void prune_index(struct replica *replica)
{
    lsn_t *changed = replica->changed.data;
    size_t kept = 0;
    record_index_prune(&replica->index);
    for (size_t i = 0; i < replica->changed.length / sizeof *changed; i++)
        if (record_index_find(&replica->index, changed[i]))
            changed[kept++] = changed[i];
    replica->changed.length = kept * sizeof *changed;
}

int replica_catch_up_inventory(struct replica *replica, struct buffer *listed_records)
{
    int result = 0;
    prune_index(replica);
    for (size_t i = 0; i < record_index_count(&replica->index) && result == 0; i++) {
        struct opaque_record *stored = record_index_at(&replica->index, i);
        struct listed_record listed = {.lsn = stored->origin, .mask = stored->live};
        result = opaque_record_has_data(stored)
                     ? buffer_append(listed_records, &listed, sizeof listed)
                     : set_live(replica, stored, 0);
    }
    buffer_sort(listed_records, sizeof(struct listed_record));
    return result;
}
