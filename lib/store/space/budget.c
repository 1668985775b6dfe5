/* The budget. From the top of the log's capacity down lie:
 *
 *     a margin that only letting go of versions may use
 *     the delete reserve, enough to delete every object even if snapshots keep them all
 *     a margin for what a delete needs in passing
 *     a margin for small changes and commits
 *     the room for data, which is what df shows
 *
 * While history holds deleted objects, other writes may use a part of the delete reserve: see
 * can_borrow().
 *
 * The ledger lives on the groomer's slack, so that a full store still fits once it is promoted. */
#include "base/arith.h"
#include "store/internal.h"

#include <errno.h>

#define SMALL_CREDIT_BYTES (16 * KIB)

static uint64_t limit_of(const struct log_usage *usage, enum store_claim claim)
{
    uint64_t margins = claim <= CLAIM_GROW ? 3 : claim == CLAIM_ADJUST ? 2 : 1;
    /* Retirements can leave more held than fits, and only deleting mends that. */
    return excess_u64(claim == CLAIM_DELETE ? usage->new_capacity_bytes : usage->capacity_bytes,
                      margins * (usage->segment_bytes / 4));
}

struct demand {
    uint64_t bytes;
    uint64_t reserve_bytes;
    enum store_claim claim;
    bool can_wait;
};

static uint64_t shortfall(const struct store *store, const struct demand *demand)
{
    if (demand->claim == CLAIM_CONTROL)
        return 0;
    struct log_usage usage = log_usage(store->log, false);
    uint64_t total = usage.held_bytes - store->ledger.held_bytes + demand->bytes;
    if (demand->claim != CLAIM_DELETE)
        total += store->delete_reserve_bytes + demand->reserve_bytes;
    /* A mirror fills its log past the budget, and may be promoted so. */
    if (demand->claim == CLAIM_DELETE && store->ledger.identity.epoch > 1)
        total = excess_u64(total, usage.segment_bytes);
    return excess_u64(total, limit_of(&usage, demand->claim));
}

/* Deleting spends the delete reserve on tombstones, but while history holds what was deleted, its
 * reserve still counts. Points need not yield for that: a demand may borrow as much, and a little
 * more so that a transaction can begin. One that may cost no point at all borrows all that history
 * holds. A deletion that needs the reserve back has points yield. */
static bool can_borrow(const struct store *store, const struct demand *demand)
{
    struct log_usage usage = log_usage(store->log, false);
    bool is_spare = demand->claim == CLAIM_SPARE;
    uint64_t credit =
        is_spare ? store->history_bytes
                 : min_u64(store->history_bytes, store->tombstone_bytes + SMALL_CREDIT_BYTES);
    return demand->claim != CLAIM_DELETE && shortfall(store, demand) <= credit &&
           usage.held_bytes - store->ledger.held_bytes + demand->bytes <=
               limit_of(&usage, is_spare ? CLAIM_ADJUST : demand->claim);
}

/* Tombstones take space until the values that they hide have been erased. */
static int erase_hidden_values(struct store *store, const struct demand *demand)
{
    struct log_sweep sweep;
    int result = log_sweep_begin(store->log, UINT64_MAX, &sweep);
    while (result >= 0 && shortfall(store, demand) > 0) {
        result = log_groom_step(store->log, &sweep);
        if (result == 0 && !log_is_settling(store->log))
            break;
        if (result == 0)
            result = log_sync(store->log);
    }
    return result < 0 ? result : 0;
}

/* No point goes for a demand that would not fit without any. Deleting must always work, so for that
 * even the room of the points' own facts counts. */
static bool is_beyond_history(const struct store *store, const struct demand *demand)
{
    uint64_t missing = shortfall(store, demand);
    return demand->claim != CLAIM_DELETE && missing > 0 &&
           missing + retention_bytes_in_use(store) > store->history_bytes;
}

static int yield_point(struct store *store, const struct demand *demand, bool even_guarded)
{
    enum yield_level most = !even_guarded                   ? YIELD_ORDINARY
                            : demand->claim == CLAIM_DELETE ? YIELD_OPEN
                                                            : YIELD_GUARDED;
    return demand->can_wait || is_beyond_history(store, demand) ? 0 : history_yield(store, most);
}

/* Does now whatever the background would have done in time, so that ENOSPC never depends on it. */
static int reclaim(struct store *store, const struct demand *demand)
{
    for (;;) {
        while (shortfall(store, demand) > 0 && collect_step(store))
            continue;
        if (shortfall(store, demand) > 0)
            collect_forks(store);
        uint64_t missing = shortfall(store, demand);
        int result = missing > 0 ? yield_point(store, demand, false) : 0;
        if (result > 0)
            continue;
        uint64_t from_history =
            is_beyond_history(store, demand)
                ? excess_u64(store->history_bytes, retention_bytes_in_use(store))
                : 0;
        if (result == 0 && missing > 0 && missing <= store->tombstone_bytes + from_history)
            result = erase_hidden_values(store, demand);
        if (result < 0 || shortfall(store, demand) == 0)
            return result;
        result = yield_point(store, demand, true);
        if (result <= 0)
            return result < 0 ? result : -ENOSPC;
    }
}

/* Within the budget only the host can lack space, and what is dead in the image relieves it. */
static int make_room(struct store *store, const struct log_record *records, size_t count,
                     const struct demand *demand)
{
    enum store_claim claim = demand->claim;
    enum log_need need = claim == CLAIM_CONTROL  ? NEED_LAST
                         : claim == CLAIM_DELETE ? NEED_RELIEF
                                                 : NEED_GROWTH;
    for (;;) {
        int result = log_make_room(store->log, records, count, need);
        if (result != -ENOSPC || claim == CLAIM_CONTROL || claim == CLAIM_SPARE ||
            store_is_read_only(store))
            return result;
        if (!collect_step(store) && yield_point(store, demand, true) <= 0)
            return result;
        while (collect_step(store))
            continue;
    }
}

int space_admit(struct store *store, const struct log_record *records, size_t count,
                enum store_claim claim, bool can_wait)
{
    if (store_is_read_only(store))
        return -EROFS;
    struct demand demand = {.claim = claim, .can_wait = can_wait};
    for (size_t i = 0; i < count; i++) {
        const struct log_record *record = &records[i];
        demand.bytes += record_cost(record->name_length, record->payload_length);
        demand.reserve_bytes +=
            delete_reserve(record->flags & KIND_MASK, record->name_length, record->value_length);
    }
    if (claim == CLAIM_GROW)
        retention_note_growth(store, demand.bytes);
    int result = shortfall(store, &demand) == 0 || can_borrow(store, &demand) ? 0
                 : claim == CLAIM_SPARE                                       ? -ENOSPC
                                        : reclaim(store, &demand);
    return result < 0 ? result : make_room(store, records, count, &demand);
}

struct store_status store_status(const struct store *store, bool in_full)
{
    struct store_status status = {
        .flash_bytes_written = flash_bytes_written(store->flash),
        .tombstone_bytes = store->tombstone_bytes,
        .history_bytes = store->history_bytes,
        .objects = store->table.objects.items,
        .dead_versions = store->dead_listed + store->aborted_stamps,
        .found_bad_superblock = flash_found_bad_superblock(store->flash),
        .ages = flash_superblock(store->flash)->ageing.endurance > 0,
        .log = log_usage(store->log, in_full),
    };
    status.capacity_bytes = limit_of(&status.log, CLAIM_GROW);
    status.log.held_bytes -= store->ledger.held_bytes;
    status.log.is_worn_out |= store->was_worn_out;
    status.log.losses += store->rejected_facts;
    for (uint32_t id = 0; id < store->container_limit; id++) {
        if (store->containers[id])
            status.rollbacks += store->containers[id]->branches.length / sizeof(struct branch);
    }
    status.used_bytes =
        min_u64(status.log.held_bytes + store->delete_reserve_bytes - status.history_bytes,
                status.capacity_bytes);
    return status;
}
