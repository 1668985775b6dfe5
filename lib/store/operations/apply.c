/* Applying a batch: store_apply() encodes it, finds the space for it, and writes it. Finding space
 * may grow the image, collect, groom and drop history. */
#include "base/arith.h"
#include "log/log.h"
#include "store/format/value.h"
#include "store/history/history.h"
#include "store/index/index.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/space/space.h"
#include "store/write/write.h"

#include <errno.h>

/* Grooms until the demand fits. A tombstone takes space until the values that it hides are
 * erased. */
static int erase_hidden_values(struct store *store, const struct demand *demand)
{
    struct log_groom_pass pass;
    int result = log_groom_pass_begin(store->log, UINT64_MAX, &pass);
    while (result >= 0 && budget_shortfall(store, demand) > 0) {
        result = log_groom_step(store->log, &pass);
        if (result == 0 && !log_has_sync_work(store->log))
            break;
        if (result == 0)
            result = log_sync(store->log);
    }
    return result < 0 ? result : 0;
}

/* Whether the demand would not fit even if all history were dropped, in which case none is. A
 * deletion is exempt: it must always work, and even the room of the points' own facts may help
 * it. */
static bool is_beyond_history(const struct store *store, const struct demand *demand)
{
    uint64_t missing = budget_shortfall(store, demand);
    return demand->claim != CLAIM_DELETE && missing > 0 &&
           missing + retention_bytes_in_use(store) > store->index.history_bytes;
}

/* Drops one view of history for the demand, if that is allowed and can help. Returns 1, 0 or an
 * error. */
static int yield_point(struct store *store, const struct demand *demand, bool even_protected)
{
    enum yield_level most = !even_protected                 ? YIELD_ORDINARY
                            : demand->claim == CLAIM_DELETE ? YIELD_OPEN
                                                            : YIELD_PROTECTED;
    return demand->can_wait || is_beyond_history(store, demand) ? 0 : history_yield(store, most);
}

/* Frees space until the demand fits the budget. It does now whatever the background would have done
 * in time, so that ENOSPC never depends on the background's progress. */
static int reclaim(struct store *store, const struct demand *demand)
{
    for (;;) {
        while (budget_shortfall(store, demand) > 0 && collect_step(store))
            continue;
        if (budget_shortfall(store, demand) > 0)
            collect_forks(store);
        uint64_t missing = budget_shortfall(store, demand);
        int result = missing > 0 ? yield_point(store, demand, false) : 0;
        if (result > 0)
            continue;
        uint64_t from_history =
            is_beyond_history(store, demand)
                ? excess_u64(store->index.history_bytes, retention_bytes_in_use(store))
                : 0;
        if (result == 0 && missing > 0 && missing <= store->index.tombstone_bytes + from_history)
            result = erase_hidden_values(store, demand);
        if (result < 0 || budget_shortfall(store, demand) == 0)
            return result;
        result = yield_point(store, demand, true);
        if (result <= 0)
            return result < 0 ? result : -ENOSPC;
    }
}

/* Has the log make room for records that fit the budget. Only the host can lack space then, and
 * collecting or dropping history gives space back to it. */
static int make_room(struct store *store, const struct log_record *records, size_t count,
                     const struct demand *demand)
{
    enum store_claim claim = demand->claim;
    enum log_need need = claim == CLAIM_CONTROL  ? NEED_LAST_RESORT
                         : claim == CLAIM_DELETE ? NEED_DELETE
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

/* Makes room for the records, within what the claim allows. */
static int find_space(struct store *store, const struct log_record *records, size_t count,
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
    if (claim != CLAIM_CONTROL)
        growth_on_demand(store, &demand);
    if (claim == CLAIM_GROW && !can_wait)
        retention_on_growth(store, demand.bytes);
    int result = budget_shortfall(store, &demand) == 0 || budget_can_borrow(store, &demand) ? 0
                 : claim == CLAIM_SPARE ? -ENOSPC
                                        : reclaim(store, &demand);
    return result < 0 ? result : make_room(store, records, count, &demand);
}

/* Whether store_spare_history() covers a write to this view. */
static bool must_spare_history(const struct store *store, const struct view *view,
                               enum store_claim claim)
{
    return store->spares_history && claim != CLAIM_DELETE &&
           (view->info.kind != VIEW_TRANSACTION || view->info.is_edit);
}

int store_apply(struct store *store, struct batch *batch, enum store_claim claim)
{
    struct pending_group group;
    int result = group_encode(store, batch, &group);
    if (result == 0 && group.count > 0) {
        bool can_wait = batch->can_wait || must_spare_history(store, group.view, claim);
        result = find_space(store, group.records, group.count, claim, can_wait);
        if (result == 0)
            result = group_write(store, batch, &group);
        if (result == 0 && group.view->info.kind == VIEW_LIVE && group.view != facts_view(store))
            live_view_on_change(group.view->container, !batch->is_unseen);
    }
    group_free(&group);
    batch_free(batch);
    return result;
}
