/* Keeps times of change (ctimes) from going back when a rollback cannot renew them.
 *
 * A rollback brings back old inodes, and the layer above then rewrites them with the present
 * ctime. That takes many groups and needs space, so a crash or a full store can cut it short.
 * The rollback's own group therefore has a floor: a time that all ctimes are raised to, from the
 * rollback's version on. The floor is deleted once the inodes are rewritten. If it stays, a backup
 * takes unchanged files too, but misses none. */
#include "base/buffer.h"
#include "base/bytes.h"
#include "log/log.h"
#include "store/format/fact.h"
#include "store/format/value.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/read.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/replication/replication.h"
#include "store/versions/versions.h"

#include <errno.h>

enum {
    FLOOR_NAME_BYTES = 8 + 8
};

static struct store_key floor_key(const struct container *container, struct ctime_floor floor,
                                  uint8_t name[FLOOR_NAME_BYTES])
{
    uint8_t *at = name;
    put_u64(&at, floor.start);
    put_u64(&at, (uint64_t)floor.time_ns);
    return (struct store_key){FIRST_FLOOR_OWNER + container->id, name, FLOOR_NAME_BYTES};
}

static int delete_floor(struct container *container, struct ctime_floor floor)
{
    uint8_t name[FLOOR_NAME_BYTES];
    struct store_key key = floor_key(container, floor, name);
    struct batch batch = {0};
    batch_delete(&batch, facts_view(container->store), &key);
    return store_apply(container->store, &batch, CLAIM_CONTROL);
}

void ctime_floor_prepare(struct container *container, version_t start, struct batch *batch)
{
    struct store *store = container->store;
    if (buffer_reserve(&container->floors.in_force, sizeof(struct ctime_floor)) < 0)
        batch->error = -ENOMEM;
    /* A mirror of release 1 refuses the feature, and must not stop a rollback. */
    if (batch->error < 0 || replication_add_features(store, FLASH_FEATURE_COMMIT_TIMES) < 0)
        return;
    /* The clock may have been set back since the last floor. */
    int64_t now_ns = store->env->wall_ns(store->env->context);
    int64_t last_ns = store_ctime_floor(&container->live);
    container->floors.pending =
        (struct ctime_floor){start, now_ns > last_ns ? now_ns : last_ns + 1};
    uint8_t name[FLOOR_NAME_BYTES];
    struct store_key key = floor_key(container, container->floors.pending, name);
    batch_put(batch, facts_view(store), &key, NULL, 0);
}

/* The version whose floor applies to the view. The live view is above all floors. */
static version_t floor_version_of(const struct view *view)
{
    return view->info.kind == VIEW_LIVE ? VERSION_MAX : view_origin(view);
}

/* Deletes each floor that applies to no view, because a later floor has replaced it. */
static void delete_unused_floors(struct container *container)
{
    struct ctime_floor *floors = container->floors.in_force.data;
    for (size_t i = container->floors.in_force.length / sizeof *floors - 1; i-- > 0;) {
        if (!container_has_origin_in(container, floors[i].start, floors[i + 1].start) &&
            delete_floor(container, floors[i]) == 0)
            buffer_remove(&container->floors.in_force, i * sizeof *floors, sizeof *floors);
    }
}

void store_finish_rollback(struct container *container, bool has_renewed_all)
{
    struct ctime_floor floor = container->floors.pending;
    container->floors.pending = (struct ctime_floor){0};
    if (floor.start == 0 || (has_renewed_all && delete_floor(container, floor) == 0))
        return;
    (void)buffer_append(&container->floors.in_force, &floor, sizeof floor); /* room is reserved */
    delete_unused_floors(container);
}

int64_t store_ctime_floor(const struct view *view)
{
    const struct buffer *list = &view->container->floors.in_force;
    if (list->length == 0)
        return 0;
    const struct ctime_floor *floors = list->data;
    size_t after = buffer_search(list, sizeof *floors, floor_version_of(view) + 1);
    return after > 0 ? floors[after - 1].time_ns : 0;
}

static int load_floor(void *context, const struct store_key *key)
{
    if (key->name_length != FLOOR_NAME_BYTES)
        return 0;
    const uint8_t *at = key->name;
    struct ctime_floor floor = {.start = get_u64(&at)};
    floor.time_ns = (int64_t)get_u64(&at);
    return buffer_append(context, &floor, sizeof floor);
}

int ctime_floors_load(struct container *container)
{
    int result = store_scan(facts_view(container->store),
                            &(struct store_key){.owner = FIRST_FLOOR_OWNER + container->id},
                            load_floor, &container->floors.in_force);
    buffer_sort(&container->floors.in_force, sizeof(struct ctime_floor));
    return result;
}
