/* The budget. The log's capacity is divided as follows, from the top down:
 *
 *     a margin for letting go of versions (CLAIM_CONTROL)
 *     the delete reserve, enough to delete every object even if snapshots keep them all
 *     a margin for what a deletion needs in passing (CLAIM_DELETE)
 *     a margin for small changes and commits (CLAIM_ADJUST)
 *     the room for data, which is what df shows (CLAIM_GROW and CLAIM_SPARE)
 *
 * While history holds deleted objects, other writes may use a part of the delete reserve: see
 * budget_can_borrow().
 *
 * The replication state is not counted, and lives on the groomer's slack. A full store therefore
 * still fits once its mirror is promoted. */
#include "base/arith.h"
#include "log/log.h"
#include "store/parts.h"
#include "store/public/status.h"
#include "store/public/write.h"
#include "store/space/space.h"

#define SMALL_CREDIT_BYTES (16 * KIB)

/* The most that the log may hold after a write with this claim. */
static uint64_t limit_of(const struct log_usage *usage, enum store_claim claim)
{
    uint64_t margins = claim <= CLAIM_GROW ? 3 : claim == CLAIM_ADJUST ? 2 : 1;
    /* Retired blocks can leave more held than fits. Only deleting can correct that, so it goes by
     * the original capacity. */
    return excess_u64(claim == CLAIM_DELETE ? usage->new_capacity_bytes : usage->capacity_bytes,
                      margins * (usage->segment_bytes / 4));
}

uint64_t budget_shortfall(const struct store *store, const struct demand *demand)
{
    if (demand->claim == CLAIM_CONTROL)
        return 0;
    struct log_usage usage = log_usage(store->log, false);
    uint64_t total = usage.held_bytes - store->replication.state.held_bytes + demand->bytes;
    if (demand->claim != CLAIM_DELETE)
        total += store->index.delete_reserve_bytes + demand->reserve_bytes;
    /* A mirror fills its log past the budget, and may be promoted in that state. */
    if (demand->claim == CLAIM_DELETE && store->replication.state.identity.epoch > 1)
        total = excess_u64(total, usage.segment_bytes);
    return excess_u64(total, limit_of(&usage, demand->claim));
}

/* Deleting spends the delete reserve on tombstones. But while history holds the deleted objects,
 * their reserve is still counted too. Restore points should not be dropped for that double count. A
 * demand may therefore borrow as much as the tombstones take, and a little more so that a
 * transaction can begin. With CLAIM_SPARE, which may cost no point, it may borrow all that history
 * holds. A deletion that needs the reserve back gets it by dropping points. */
bool budget_can_borrow(const struct store *store, const struct demand *demand)
{
    struct log_usage usage = log_usage(store->log, false);
    bool is_spare = demand->claim == CLAIM_SPARE;
    uint64_t credit = is_spare ? store->index.history_bytes
                               : min_u64(store->index.history_bytes,
                                         store->index.tombstone_bytes + SMALL_CREDIT_BYTES);
    return demand->claim != CLAIM_DELETE && budget_shortfall(store, demand) <= credit &&
           usage.held_bytes - store->replication.state.held_bytes + demand->bytes <=
               limit_of(&usage, is_spare ? CLAIM_ADJUST : demand->claim);
}

struct store_status store_status(const struct store *store, bool in_full)
{
    struct store_status status = {
        .flash_bytes_written = flash_bytes_written(store->flash),
        .tombstone_bytes = store->index.tombstone_bytes,
        .history_bytes = store->index.history_bytes,
        .objects = store->index.table.objects.items,
        .dead_versions = store->versions.dead_count + store->versions.aborted_stamps,
        .found_bad_superblock = flash_found_bad_superblock(store->flash),
        .ages = flash_superblock(store->flash)->ageing.endurance > 0,
        .log = log_usage(store->log, in_full),
    };
    status.capacity_bytes = limit_of(&status.log, CLAIM_GROW);
    status.log.held_bytes -= store->replication.state.held_bytes;
    status.log.is_worn_out |= store->was_worn_out;
    status.log.losses += store->rejected_facts;
    for (uint32_t id = 0; id < store->container_limit; id++) {
        if (store->containers[id])
            status.rollbacks +=
                store->containers[id]->lineage.branches.length / sizeof(struct branch);
    }
    status.used_bytes =
        min_u64(status.log.held_bytes + store->index.delete_reserve_bytes - status.history_bytes,
                status.capacity_bytes);
    return status;
}
