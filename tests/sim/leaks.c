/* Finds leaks of space. The model knows nothing of space, so the check deletes everything, and
 * then expects the store to be nearly empty. */
#include "base/arith.h"
#include "store/format/fact.h"
#include "store/index/index.h"
#include "store/versions/versions.h"
#include "tests/sim/sim.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

enum {
    /* The allowance for the facts of rollbacks and expired points, and for the change and wipe
     * marks. */
    OTHER_BYTES_MAX = 4096,
};

static void must(const struct sim *sim, int result)
{
    if (result < 0 && !wear_is_out(sim))
        sim_fail(sim, "it fails: %s", strerror(-result));
}

static void empty(const struct sim *sim, struct fs_ref directory)
{
    struct fs *fs = sim->mounted.fs;
    for (uint32_t name = 0; name < ENTRY_NAMES; name++) {
        struct fs_attr attr;
        if (fs_lookup(fs, directory, entry_name(name), &attr) == -ENOENT)
            continue;
        if (S_ISDIR(attr.mode))
            empty(sim, (struct fs_ref){LIVE_VIEW, attr.ino});
        must(sim, fs_remove(fs, directory, entry_name(name), S_ISDIR(attr.mode), &(uint64_t){0}));
    }
}

struct needed {
    const struct store *store;
    uint64_t outcome_bytes;
    uint64_t other_bytes;
};

/* Adds up the facts that may rightly stay. Dead records in segments that are not worth grooming
 * still need the facts of their commits, aborts and rollbacks. */
static int count_needed(void *context, struct object *object)
{
    struct needed *needed = context;
    const struct chain_entry *entry = object->chain;
    struct fact fact;
    if (object->container == FACTS_CONTAINER && object->owner == WIPE_MARK_OWNER)
        needed->other_bytes += chain_entry_bytes(entry, entry->live);
    if (object->container != FACTS_CONTAINER || !entry || chain_entry_kind(entry) != KIND_VALUE ||
        !fact_decode(object->name, object->name_length, &fact))
        return 0;
    const struct stamp *stamp =
        fact.type == FACT_COMMIT || fact.type == FACT_ABORT
            ? stamp_find(needed->store->containers[object->owner], fact.outcome.stamp)
            : NULL;
    uint32_t bytes = chain_entry_cost(entry) + chain_entry_reserve(entry);
    if (stamp && stamp->records_on_flash > 0)
        needed->outcome_bytes += bytes;
    else if (fact.type == FACT_ROLLBACK || fact.type == FACT_EXPIRED_POINT ||
             fact.type == FACT_CHANGE_MARK)
        needed->other_bytes += bytes;
    return 0;
}

void leaks_check(struct sim *sim, uint64_t used_when_empty)
{
    struct fs *fs = sim->mounted.fs;
    struct fs_ref root = {LIVE_VIEW, FS_ROOT};
    sim->doing = "deleting everything";
    sim->disk->on_change = NULL;
    sim->disk->fault = FAULT_NONE;
    empty(sim, root);
    for (uint32_t i = 0; i < MODEL_XATTRS; i++)
        (void)fs_removexattr(fs, root, xattr_name(i));
    for (struct view_info view = {0}; fs_next_view(fs, view.id, &view) == 0;)
        must(sim, fs_drop(fs, view.id));
    must(sim, fs_sync(fs));
    mounted_abandon(&sim->mounted);
    must(sim, mounted_open(&sim->mounted, sim->disk, &sim->env.env, LOG_WRITE));
    must(sim, store_gc(sim->mounted.store));
    struct store_status status = fs_status(sim->mounted.fs, false).store;
    struct needed needed = {.store = sim->mounted.store};
    table_walk(&sim->mounted.store->index.table, count_needed, &needed);
    uint64_t allowed = used_when_empty + status.tombstone_bytes + needed.outcome_bytes +
                       min_u64(needed.other_bytes, OTHER_BYTES_MAX);
    if (status.used_bytes > allowed && !wear_is_out(sim))
        sim_fail(sim, "%ju bytes stay in use", (uintmax_t)(status.used_bytes - allowed));
}
