#include "mirror/refill/damaged_log.h"

#include "base/arith.h"
#include "store/format/fact.h"
#include "store/format/value.h"
#include "store/store.h"

#include <errno.h>
#include <stdlib.h>

static struct found_record *find_in(const struct buffer *records, const struct log_record *record)
{
    struct found_record *all = records->data;
    size_t count = records->length / sizeof *all;
    for (size_t i = buffer_search(records, sizeof *all, record->lsn);
         i < count && all[i].stored.lsn == record->lsn; i++)
        if (opaque_record_is_held_at(&all[i].stored, record->address))
            return &all[i];
    return NULL;
}

static struct found_record *find(const struct damaged_log *damaged, const struct log_record *record)
{
    struct found_record *found = find_in(&damaged->found, record);
    return found ? found : find_in(&damaged->appended, record);
}

static void hold(struct damaged_log *damaged, const struct opaque_record *stored)
{
    log_hold(damaged->log, stored->address, opaque_record_cost(stored, stored->live));
}

static void release(struct damaged_log *damaged, const struct opaque_record *stored)
{
    log_release(damaged->log, stored->address, opaque_record_cost(stored, stored->live));
}

/* Keeps these blocks of a record that has just been appended. The caller has reserved room in
 * `appended`. */
static void track_appended(struct damaged_log *damaged, const struct log_record *record,
                           uint32_t blocks)
{
    struct found_record found = {.stored.live = blocks};
    opaque_record_describe(&found.stored, record);
    hold(damaged, &found.stored);
    size_t index = buffer_search(&damaged->appended, sizeof found, record->lsn + 1);
    (void)buffer_insert(&damaged->appended, index * sizeof found, &found, sizeof found);
}

/* If only some kept blocks of the record are damaged, appends a placeholder for just those, so that
 * the groomer can move the intact ones. */
static int split_off_damage(struct damaged_log *damaged, const struct log_record *record)
{
    int result = buffer_reserve(&damaged->appended, sizeof(struct found_record));
    struct opaque_record *stored = &find(damaged, record)->stored;
    struct log_record sound = *record;
    if (result == 0)
        result = opaque_record_read(stored, damaged->log, damaged->scratch, &sound);
    if (result != -EBADMSG)
        return result;
    result = opaque_record_salvage(stored, damaged->log, damaged->scratch, stored->live, &sound);
    if (result < 0 || sound.mask == 0 || sound.mask == stored->live)
        return result;
    struct log_record lost = value_lost(record, stored->live & ~sound.mask);
    result = log_append_moved(damaged->log, &lost);
    if (result < 0)
        return result;
    release(damaged, stored);
    stored->live = sound.mask;
    hold(damaged, stored);
    track_appended(damaged, &lost, lost.mask);
    return 0;
}

static int move(void *context, const struct log_record *record)
{
    struct damaged_log *damaged = context;
    if (!find(damaged, record))
        return is_replication_record(record)
                   ? replication_state_move(&damaged->replication, damaged->log, record)
                   : 0;
    int result = split_off_damage(damaged, record);
    struct opaque_record *stored = &find(damaged, record)->stored;
    struct log_record moved = *record;
    if (result == 0)
        result = opaque_record_move(stored, damaged->log, damaged->scratch, &moved);
    if (result < 0)
        return result;
    release(damaged, stored);
    opaque_record_describe(stored, &moved);
    hold(damaged, stored);
    return 0;
}

static bool is_metadata(void *context, const struct log_record *record)
{
    const struct damaged_log *damaged = context;
    return record->mask == damaged->all_blocks && find(damaged, record);
}

static enum found_kind kind_of(const struct log_record *record)
{
    struct fact fact;
    if (is_replication_record(record))
        return FOUND_REPLICATION_STATE;
    if (record->container != FACTS_CONTAINER || record->owner >= STORE_CONTAINERS_MAX ||
        (record->flags & KIND_MASK) != KIND_TOMBSTONE ||
        !fact_decode(record->name, record->name_length, &fact))
        return FOUND_ORDINARY;
    return fact.type == FACT_COMMIT || fact.type == FACT_ABORT ? FOUND_OUTCOME_TOMBSTONE
           : fact.type == FACT_ROLLBACK                        ? FOUND_ROLLBACK_TOMBSTONE
                                                               : FOUND_ORDINARY;
}

static int replay(void *context, const struct log_record *record)
{
    struct damaged_log *damaged = context;
    int result = is_replication_record(record)
                     ? replication_state_replay(&damaged->replication, record)
                 : record_is_sound(record, damaged->all_blocks) ? 0
                                                                : -EBADMSG;
    struct found_record found = {.replay_order = damaged->found.length,
                                 .kind = kind_of(record),
                                 .closes_group = record->closes_group};
    opaque_record_describe(&found.stored, record);
    return result < 0 ? result : buffer_append(&damaged->found, &found, sizeof found);
}

static int compare_found(const void *left, const void *right)
{
    const struct found_record *a = left;
    const struct found_record *b = right;
    return a->stored.lsn != b->stored.lsn ? compare_u64(a->stored.lsn, b->stored.lsn)
                                          : compare_u64(a->replay_order, b->replay_order);
}

int damaged_log_open(struct damaged_log *damaged, struct backing *backing, const struct env *env,
                     enum log_mode mode, struct error *error)
{
    *damaged = (struct damaged_log){0};
    struct log_client client = {
        .context = damaged, .replay = replay, .move = move, .is_metadata = is_metadata};
    int result = flash_open(backing, env, mode == LOG_READ, &damaged->flash, error);
    if (result == 0 && mode == LOG_REPAIR)
        result = flash_set_under_refill(damaged->flash);
    if (result == 0)
        result = log_open(damaged->flash, env, mode, &client, &damaged->log);
    if (result != 0)
        return result;
    damaged->lacks_label = log_usage(damaged->log, false).losses > 0;
    damaged->all_blocks = bit_run(0, log_payload_max(damaged->log) / STORE_BLOCK_BYTES);
    damaged->scratch = malloc((size_t)2 * log_payload_max(damaged->log));
    result = damaged->scratch ? log_replay(damaged->log) : -ENOMEM;
    if (damaged->found.length > 0)
        qsort(damaged->found.data, damaged->found.length / sizeof(struct found_record),
              sizeof(struct found_record), compare_found);
    damaged->identity = replication_state_newest_identity(&damaged->replication, damaged->log);
    damaged->list_start = damaged->replication.record_list_start;
    replication_state_free(&damaged->replication);
    damaged->replication = (struct replication_state){0};
    return result;
}

void damaged_log_free(struct damaged_log *damaged)
{
    if (damaged->log)
        log_free(damaged->log);
    if (damaged->flash)
        flash_close(damaged->flash);
    replication_state_free(&damaged->replication);
    buffer_free(&damaged->found);
    buffer_free(&damaged->appended);
    free(damaged->scratch);
    *damaged = (struct damaged_log){0};
}

/* A record of the replication state has no blocks, so it is kept as if it had all that are asked
 * for. */
int damaged_log_keep(struct damaged_log *damaged, lsn_t lsn, uint32_t *blocks, bool verifies)
{
    struct found_record *all = damaged->found.data;
    size_t count = damaged->found.length / sizeof *all;
    for (size_t i = buffer_search(&damaged->found, sizeof *all, lsn);
         i < count && all[i].stored.lsn == lsn; i++) {
        struct opaque_record *stored = &all[i].stored;
        int result = verifies ? opaque_record_read(stored, damaged->log, damaged->scratch,
                                                   &(struct log_record){0})
                              : 0;
        if (result == -EBADMSG) {
            /* The segment must be erased, or the store would prefer this damaged record to the
             * fetched one. */
            log_mark_damaged(damaged->log, stored->address);
            continue;
        }
        if (result < 0)
            return result;
        stored->live = all[i].kind == FOUND_REPLICATION_STATE ? *blocks : *blocks & stored->mask;
        *blocks &= ~stored->live;
        hold(damaged, stored);
    }
    return 0;
}

/* The record goes to the groomer's stream, but room is made as for a new record. No segment is open
 * for new records, so that leaves the groomer its reserve. */
int damaged_log_append(struct damaged_log *damaged, const struct log_record *record,
                       uint32_t blocks)
{
    struct log_record own = *record;
    int result = log_make_room(damaged->log, &own, 1, NEED_GROWTH);
    if (result == 0)
        result = buffer_reserve(&damaged->appended, sizeof(struct found_record));
    if (result == 0)
        result = log_append_moved(damaged->log, &own);
    flash_push(damaged->flash);
    if (result == 0)
        track_appended(damaged, &own, blocks);
    return result;
}
