/* Which restore points and shelved transactions are dropped, and when. There are three reasons:
 *
 * - Thinning: a point's neighbours are close enough to each other, for its age.
 * - Aging out: a view has been out of date for a day, and all such history holds more than a
 *   tenth of the store. In a store that manages its space, the limit is the size of the live tree
 *   or 1 GiB, and protected views age out too.
 * - Pressure: history has taken the groomer's slack, and writes are paying for that in copying.
 *   Or writes go on while history takes the room that a mirror needs for catching up.
 *
 * Deleting data makes history larger, but is not one of these reasons. Apart from them,
 * operations/apply.c has the oldest history dropped when a write does not fit.
 *
 * Shelved transactions are dropped like points, in the order of their shelving, but are never
 * thinned. The latest is protected like an undo point, and so are the recent ones, since no
 * other view has their work. */
#include "base/arith.h"
#include "base/buffer.h"
#include "store/history/history.h"
#include "store/index/index.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/lifecycle.h"
#include "store/public/status.h"
#include "store/public/views.h"
#include "store/space/space.h"
#include "store/versions/versions.h"

#include <math.h>

/* Finding out what old history holds takes a look at each of its chain entries, so it is done only
 * this often. */
#define AGE_REVIEW_NS (10 * NS_PER_MINUTE)
/* For thinning, a gap between two points may count for this much age, however young they are. */
#define CREDITED_GAP_NS (20 * NS_PER_S)

enum {
    /* A share is a divisor. Old history may hold this share of the store. */
    CAP_SHARE = 10,
    /* The groomer works well while this share of the store is free. */
    SLACK_SHARE = 5,
    /* Pressure is reviewed each time that writes have added this share of the store. */
    PRESSURE_SHARE = 64,
    /* Thinning leaves no gap that is longer than this share of its age. */
    GAP_SHARE = 8,
    /* Thinning spares this many of the newest points that commands made. It spares an end point
     * for as long as its start is kept. It also spares both ends of as many labelled spans. */
    SPARED_POINTS = 64,
    /* Past these counts, the oldest views go or lose their protection. */
    POINTS_MAX = 1000,
    PROTECTED_SHELVED_MAX = 64,
    SHELVED_MAX = 1000,
};

/* The index from which on the shelved views are less than a day old. */
static size_t first_recent_shelved(const struct container *container)
{
    size_t first = view_count(&container->views.shelved);
    while (first > 0 && !view_is_a_day_old(view_at(&container->views.shelved, first - 1)))
        first--;
    return first;
}

/* The index from which on the shelved views are protected: the latest, and the recent ones up to a
 * limit. */
static size_t first_protected_shelved(const struct container *container)
{
    size_t count = view_count(&container->views.shelved);
    size_t first = min_u64(first_recent_shelved(container), excess_u64(count, 1));
    return max_u64(first, excess_u64(count, PROTECTED_SHELVED_MAX));
}

/* The index from which on the points have been out of date for less than a day. A point serves to
 * undo the changes up to the next point, so its day starts when that one is made. */
static size_t first_recent_point(const struct container *container)
{
    size_t first = excess_u64(view_count(&container->views.points), 1);
    while (first > 0 && !view_is_a_day_old(view_at(&container->views.points, first)))
        first--;
    return first;
}

static bool is_in_use(const struct view *view)
{
    return view->pins > 0 || view->readers > 0;
}

static bool may_go(const struct view *view, enum yield_level level)
{
    return level == YIELD_OPEN ? view->pins == 0 : !is_in_use(view);
}

static uint64_t most_held_in_use(const struct buffer *views)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < view_count(views); i++)
        if (is_in_use(view_at(views, i)))
            bytes = max_u64(bytes, store_history_seen_by(view_at(views, i)));
    return bytes;
}

/* Two views may hold the same bytes, so in each container only the largest counts. */
uint64_t retention_bytes_in_use(const struct store *store)
{
    uint64_t bytes = 0;
    for (uint32_t id = 0; id < store->container_limit; id++) {
        const struct container *container = store->containers[id];
        if (container)
            bytes += max_u64(most_held_in_use(&container->views.points),
                             most_held_in_use(&container->views.shelved));
    }
    return bytes;
}

/* The oldest of the points before the index `end` that may go at this level, or NULL. */
static struct view *oldest_point(const struct container *container, size_t end,
                                 enum yield_level level)
{
    for (size_t i = 0; i < end; i++) {
        struct view *point = view_at(&container->views.points, i);
        if (may_go(point, level) && (level >= YIELD_PROTECTED || !is_undo_point(point)))
            return point;
    }
    return NULL;
}

/* The oldest of the shelved views before the index `end` that may go at this level, or NULL. */
static struct view *oldest_shelved(const struct container *container, size_t end,
                                   enum yield_level level)
{
    for (size_t i = 0; i < end; i++)
        if (may_go(view_at(&container->views.shelved, i), level))
            return view_at(&container->views.shelved, i);
    return NULL;
}

static struct view *older_of(struct view *point, struct view *shelved)
{
    return shelved && (!point || shelved->info.since_ns < point->info.created_ns) ? shelved : point;
}

struct view *retention_oldest(const struct container *container, enum yield_level level)
{
    size_t shelved = level >= YIELD_PROTECTED ? view_count(&container->views.shelved)
                                              : first_protected_shelved(container);
    return older_of(oldest_point(container, view_count(&container->views.points), level),
                    oldest_shelved(container, shelved, level));
}

/* The index from which on the shelved views do not age out. */
static size_t first_ageless_shelved(const struct container *container)
{
    size_t first = first_recent_shelved(container);
    return container->store->managed.is_on ? first
                                           : min_u64(first, first_protected_shelved(container));
}

static struct view *oldest_aged_out(const struct container *container)
{
    enum yield_level level = container->store->managed.is_on ? YIELD_PROTECTED : YIELD_ORDINARY;
    return older_of(oldest_point(container, first_recent_point(container), level),
                    oldest_shelved(container, first_ageless_shelved(container), level));
}

/* What thinning has met so far, on its way from the newest point to the oldest. */
struct sparing {
    uint32_t commands, marks, labels;
    version_t label_start; /* of the last label that was spared */
};

/* The newest mark is spared even without a label, since the next label will start there. */
static bool spares_mark(struct sparing *sparing, const struct view *mark)
{
    const struct view *start = store_label_start(mark);
    bool is_newest = ++sparing->marks == 1;
    if (!start || ++sparing->labels > SPARED_POINTS)
        return is_newest;
    sparing->label_start = start->info.id.number;
    return true;
}

static bool spares(struct sparing *sparing, const struct view *point, const struct view *previous)
{
    bool starts_label = point->info.id.number == sparing->label_start;
    if (store_is_mark(&point->info))
        return spares_mark(sparing, point) || starts_label;
    if (point->info.cause != CAUSE_TIME)
        return ++sparing->commands <= SPARED_POINTS;
    return starts_label || store_end_point(previous) == point;
}

/* The oldest point that thinning may drop, because its neighbours are close enough for their
 * age; or NULL.
 *
 * Age is summed from the gaps between the later points, and no gap counts for more than thinning
 * could have left. Neither a jump of the clock nor an idle week can then make points look old. */
static struct view *most_redundant(const struct container *container)
{
    const struct buffer *points = &container->views.points;
    struct view *found = NULL;
    struct sparing sparing = {0};
    double age_ns = 0;
    for (size_t i = view_count(points); i-- > 1;) {
        struct view *point = view_at(points, i);
        const struct view *next = view_at(points, i + 1);
        bool is_spared = spares(&sparing, point, view_at(points, i - 1));
        if (!next)
            continue;
        age_ns += fmin(time_between_views(point, next), age_ns / GAP_SHARE + CREDITED_GAP_NS);
        double gap_ns =
            time_between_views(view_at(points, i - 1), point) + time_between_views(point, next);
        bool marks_clock_change = point->info.since_ns > point->info.created_ns;
        if (gap_ns * GAP_SHARE <= age_ns && !is_spared && !is_in_use(point) &&
            !marks_clock_change && !is_undo_point(point))
            found = point;
    }
    size_t count = view_count(points);
    return found || count <= POINTS_MAX ? found : oldest_point(container, count, YIELD_ORDINARY);
}

/* The history that is to stay. Both buffers are lists of pointers to versions. */
struct kept {
    struct buffer viewers; /* all that these versions see stays */
    struct buffer roots;   /* all that these versions and their descendants hold stays */
    int result;
};

static size_t version_count(const struct buffer *list)
{
    return list->length / sizeof(const struct version *);
}

static const struct version *version_at(const struct buffer *list, size_t index)
{
    return ((const struct version *const *)list->data)[index];
}

static bool is_after_a_root(const struct kept *kept, const struct version *version)
{
    for (size_t i = 0; i < version_count(&kept->roots); i++)
        if (version_sees(version, version_at(&kept->roots, i)))
            return true;
    return false;
}

static void keep(struct kept *kept, const struct version *version, bool is_root)
{
    if (kept->result < 0 || is_after_a_root(kept, version))
        return;
    kept->result = buffer_append(&kept->viewers, &version, sizeof(const struct version *));
    if (kept->result == 0 && is_root)
        kept->result = buffer_append(&kept->roots, &version, sizeof(const struct version *));
}

static void keep_those_in_use(struct kept *kept, const struct buffer *views)
{
    for (size_t i = 0; i < view_count(views); i++)
        if (is_in_use(view_at(views, i)))
            keep(kept, view_at(views, i)->version, false);
}

static struct kept list_kept(const struct container *container, bool keeps_recent)
{
    struct kept kept = {0};
    const struct buffer *points = &container->views.points;
    keep_those_in_use(&kept, points);
    keep_those_in_use(&kept, &container->views.shelved);
    for (size_t i = first_recent_point(container); keeps_recent && i < view_count(points); i++)
        keep(&kept, view_at(points, i)->version, true);
    bool keeps_undo = !keeps_recent || !container->store->managed.is_on;
    for (enum undo_kind kind = UNDO_COMMIT; keeps_undo && kind < UNDO_KINDS; kind++) {
        const struct view *point = undo_point(container, kind);
        if (point)
            keep(&kept, point->version, false);
    }
    size_t first =
        keeps_recent ? first_ageless_shelved(container) : first_protected_shelved(container);
    for (size_t i = first; i < view_count(&container->views.shelved); i++) {
        keep(&kept, view_at(&container->views.shelved, i)->version, false);
        keep(&kept, view_at(&container->views.shelved, i)->base->version, false);
    }
    return kept;
}

/* The bytes of a version that only history holds, and that the kept history does not. */
static uint64_t spare_bytes_of(const struct version *version, const struct kept *kept)
{
    size_t count = version_count(&kept->viewers);
    bool is_seen = false;
    for (size_t i = 0; i < count && !is_seen; i++)
        is_seen = version_sees(version_at(&kept->viewers, i), version);
    if (!is_seen)
        return version->history_bytes;
    uint64_t bytes = 0;
    for (const struct chain_entry *entry = version_first_entry(version); entry;
         entry = version_next_entry(entry)) {
        uint32_t blocks = entry->live & entry->hidden;
        for (size_t i = 0; i < count && blocks != 0; i++)
            blocks &= ~chain_entry_visible(entry, version_at(&kept->viewers, i));
        bytes += chain_entry_bytes(entry, blocks);
    }
    return bytes;
}

/* Whether more than `limit` bytes would be freed by dropping all history that is not protected, in
 * use, or with `keeps_recent` recent. Without the memory to tell, the answer is no. */
static bool holds_more_than(const struct container *container, uint64_t limit, bool keeps_recent)
{
    if (container->store->index.history_bytes <= limit)
        return false;
    struct kept kept = list_kept(container, keeps_recent);
    uint64_t bytes = 0;
    for (const struct version *version = container->tree.root;
         version && kept.result == 0 && bytes <= limit; version = version_next_preorder(version))
        if (version->history_bytes > 0 && !is_after_a_root(&kept, version))
            bytes += spare_bytes_of(version, &kept);
    buffer_free(&kept.viewers);
    buffer_free(&kept.roots);
    return bytes > limit;
}

/* The most that old history may hold. Half of the free space is left alone, or history would make
 * grooming expensive. */
static uint64_t cap_of(const struct store_status *status)
{
    return min_u64(status->capacity_bytes / CAP_SHARE,
                   (status->capacity_bytes - status->used_bytes) / 2);
}

/* The bytes that history can hold without taking the groomer's slack. A mirror keeps its old state
 * while it catches up, so it needs room for the store twice, and for what is written between two
 * reviews. */
static uint64_t room_of(const struct store *store, const struct store_status *status)
{
    uint64_t capacity = status->capacity_bytes;
    if (status->history_bytes <= cap_of(status)) /* the fast path for most writes */
        return cap_of(status);
    uint64_t slack = store_has_mirror(store) ? capacity / 2 + 2 * (capacity / PRESSURE_SHARE)
                                             : capacity / SLACK_SHARE;
    return max_u64(cap_of(status), excess_u64(capacity, status->used_bytes + slack));
}

void retention_on_growth(struct store *store, uint64_t bytes)
{
    struct pressure *pressure = &store->pressure;
    struct store_status status = store_status(store, false);
    if (status.history_bytes <= room_of(store, &status)) {
        *pressure = (struct pressure){0};
        return;
    }
    pressure->written_bytes += bytes;
    if (pressure->written_bytes >= status.capacity_bytes / PRESSURE_SHARE)
        *pressure =
            (struct pressure){.is_found = pressure->is_found || store_has_mirror(store) ||
                                          pressure->moved_bytes >= pressure->written_bytes / 2};
}

/* What old history may hold in a store that manages its space. Without the memory to tell the size
 * of the live tree, there is no limit. */
static uint64_t managed_cap_of(const struct container *container, const struct store_status *status)
{
    struct store_holdings holdings;
    if (store_holdings(container, &holdings) < 0)
        return UINT64_MAX;
    uint64_t live_bytes = excess_u64(status->log.held_bytes,
                                     status->history_bytes + status->tombstone_bytes +
                                         holdings.snapshot_bytes + holdings.transaction_bytes);
    return max_u64(live_bytes, container->store->managed.history_bytes_min);
}

static struct view *aged_out_victim(struct container *container, const struct store_status *status)
{
    const struct env *env = container->store->env;
    int64_t now_ns = env->steady_ns(env->context);
    const struct managed_space *managed = &container->store->managed;
    uint64_t cap = managed->is_on ? managed->history_bytes_min : cap_of(status);
    if (now_ns < container->history.age_review_due_ns || status->history_bytes <= cap)
        return NULL;
    struct view *victim = oldest_aged_out(container);
    if (victim && managed->is_on)
        cap = managed_cap_of(container, status);
    if (!victim || holds_more_than(container, cap, true))
        return victim;
    container->history.age_review_due_ns = now_ns + AGE_REVIEW_NS;
    return NULL;
}

struct view *retention_victim(struct container *container)
{
    struct store *store = container->store;
    struct view *victim = container->history.needs_thinning ? most_redundant(container) : NULL;
    container->history.needs_thinning = victim != NULL;
    if (!victim && view_count(&container->views.shelved) > SHELVED_MAX)
        victim = oldest_shelved(container, view_count(&container->views.shelved) - SHELVED_MAX,
                                YIELD_ORDINARY);
    if (victim || !collector_is_idle(store)) /* else the figures of space are not exact */
        return victim;
    struct store_status status = store_status(store, false);
    if (store->pressure.is_found && holds_more_than(container, room_of(store, &status), false))
        return retention_oldest(container, YIELD_ORDINARY);
    return aged_out_victim(container, &status);
}

/* A view that was a day old at the last review, or before, needs no further one. */
int64_t retention_wait_ns(const struct container *container)
{
    const struct store *store = container->store;
    if (!store->managed.is_on || store->index.history_bytes <= store->managed.history_bytes_min)
        return -1;
    int64_t now_ns = store->env->steady_ns(store->env->context);
    int64_t review_ns = container->history.age_review_due_ns;
    int64_t wait_ns = -1;
    for (size_t i = 0; i < view_count(&container->views.by_id); i++) {
        int64_t old_ns = view_day_ends_ns(view_at(&container->views.by_id, i));
        int64_t due_ns = old_ns > review_ns ? old_ns : review_ns;
        if (old_ns > review_ns - AGE_REVIEW_NS && due_ns > now_ns)
            wait_ns = sooner_ns(wait_ns, due_ns - now_ns);
    }
    return wait_ns;
}

void retention_on_idle(struct store *store)
{
    if (collector_is_idle(store))
        store->pressure.is_found = false;
}
